"""pose_fusion's outputs: odom, pose, path and TF."""

import time
from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovariance, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path

from ...arrays import Floats
from ...geometry.trajectory import Trajectory
from ...messages.stages import stamped
from ...messages.standard import fill_pose, fill_vector
from .base_frame import BaseState
from .stage_node import StageNode
from .transforms import TFMessage, tf_message

PATH_POSES = 300
_PATH_PERIOD = 1.0


class PosePublishers:
    """Publishes in the frames that the node's parameters name."""

    def __init__(self, node: StageNode) -> None:
        self._parameters = parameters = node.parameters
        self._map, self._odom, self._base = (parameters.text(f"{name}_frame") for name in ("map", "odom", "base"))
        self._odometry = node.advertise(Odometry, "odom")
        self._pose = node.advertise(PoseWithCovarianceStamped, "pose")
        self._path = node.advertise(Path, "path", 1)
        self._tf = TFMessage and node.advertise(TFMessage, "/tf", 100)
        self._path_at = -_PATH_PERIOD

    def publish(self, stamp_ns: int, state: BaseState) -> None:
        """The outputs of one frame."""
        odometry = stamped(Odometry(child_frame_id=self._base), stamp_ns, self._odom)
        _fill(odometry.pose, state.odom_from_base, state.odom_covariance)
        fill_vector(odometry.twist.twist.linear, state.twist[:3])
        fill_vector(odometry.twist.twist.angular, state.twist[3:])
        odometry.twist.covariance = state.twist_covariance.ravel()
        self._odometry.publish(odometry)

        pose = stamped(PoseWithCovarianceStamped(), stamp_ns, self._map)
        _fill(pose.pose, state.map_from_base, state.map_covariance)
        self._pose.publish(pose)

        links = []
        if self._parameters["publish_map_tf"]:
            links.append((self._map, self._odom, state.map_from_base @ np.linalg.inv(state.odom_from_base)))
        if self._parameters["publish_odom_tf"]:
            links.append((self._odom, self._base, state.odom_from_base))
        if self._tf and links:
            self._tf.publish(tf_message(stamp_ns, links))

    def offer_path(self, stamp_ns: int, trajectory: Callable[[], Trajectory]) -> None:
        """Publish the base's trajectory, thinned, if it has a subscriber and the last one is old enough."""
        if time.monotonic() - self._path_at < _PATH_PERIOD or not self._path.get_subscription_count():
            return
        self._path_at = time.monotonic()
        whole, path = trajectory(), stamped(Path(), stamp_ns, self._map)
        for index in np.linspace(0, len(whole) - 1, min(len(whole), PATH_POSES)).round().astype(int):
            each = stamped(PoseStamped(), int(whole.stamps_ns[index]), self._map)
            fill_pose(each.pose.position, each.pose.orientation, whole.poses[index])
            path.poses.append(each)
        self._path.publish(path)


def _fill(message: PoseWithCovariance, pose: Floats, covariance: Floats) -> None:
    fill_pose(message.pose.position, message.pose.orientation, pose)
    message.covariance = covariance.ravel()
