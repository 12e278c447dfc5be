"""pose_fusion's outputs: odom, odom/fast, pose, path, landmarks, status, resets, placed and TF."""

import time
from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Bool, String, UInt32

from ...arrays import Floats
from ...continuity.base_frame import BaseOdometry, BasePose
from ...geometry.trajectory import Trajectory
from ...messages.serialization import write
from ...messages.stages import stamped
from ...messages.standard import fill_landmarks, fill_pose, fill_travel, pose_numbers
from ...odometry.estimate import Keyframe, Status
from ...pose_fusion import PoseEstimate
from .stage_node import StageNode, latched
from .tf_links import TfLinks
from .transforms import Mounts

PATH_POSES = 300
_PATH_PERIOD = 1.0
_FAST_PERIOD_NS = 10_000_000


class PosePublishers:
    """Publishes in the frames that the node's parameters name."""

    def __init__(self, node: StageNode, mounts: Mounts) -> None:
        self._map, self._odom = (node.parameters.text(f"{name}_frame") for name in ("map", "odom"))
        self.base_frame = node.parameters.text("base_frame").strip().rpartition(" ")[2]
        """The last of the candidates, until TF places the camera on another."""
        self._odometry = node.advertise(Odometry, "odom")
        self._fast = node.advertise(
            Odometry, "odom/fast" if node.is_remapped("odom/fast") else f"{self._odometry.topic_name}/fast"
        )
        self._pose = node.advertise(PoseWithCovarianceStamped, "pose")
        self._path = node.advertise(Path, "path", 1)
        self._landmarks = node.advertise(PointCloud2, "landmarks", 2)
        self._travel = node.advertise(PointCloud2, "tracks/_travel", 1)
        kinds = {"status": String, "resets": UInt32, "placed": Bool}
        self._states = {topic: node.advertise(kind, topic, latched()) for topic, kind in kinds.items()}
        self._tf = TfLinks(node, mounts)
        self._path_at, self._fast_due_ns = -_PATH_PERIOD, 0
        self._said: dict[str, object] = {}

    def publish(self, stamp_ns: int, odometry: BaseOdometry, in_map: BasePose, *, is_placed: bool) -> None:
        """The outputs of one frame. TF cannot mark a transform as unknown, so the map's waits for `is_placed`."""
        self._odometry.publish(self._odometry_message(stamp_ns, odometry))
        self._pose.publish(write((stamp_ns, (self._map,), _numbers(in_map))))
        map_from_base = in_map.frame_from_base if is_placed else None
        self._tf.publish_frame(stamp_ns, self.base_frame, odometry.pose.frame_from_base, map_from_base)

    def publish_carried(self, stamp_ns: int, odometry: BaseOdometry) -> None:
        """`odom` and TF in place of a frame's."""
        self._odometry.publish(self._odometry_message(stamp_ns, odometry))
        self._tf.publish_carried(stamp_ns, self.base_frame, odometry.pose.frame_from_base)

    def say(self, status: Status | None, resets: int, *, is_placed: bool) -> None:
        """Publish whichever of these has changed."""
        for topic, value in {"resets": resets, "placed": bool(is_placed), "status": status and status.value}.items():
            if value is not None and value != self._said.get(topic):
                self._said[topic] = value
                self._states[topic].publish(self._states[topic].msg_type(data=value))

    def offer_fast(self, stamp_ns: int, odometry: Callable[[], BaseOdometry | None]) -> None:
        """Publish the odometry at an IMU sample, if it has a subscriber and its turn has come."""
        if 0 < self._fast_due_ns - stamp_ns <= _FAST_PERIOD_NS or not self._fast.get_subscription_count():
            return
        # Turns keep their beat, so that jitter in the stamps does not lower the rate.
        lateness_ns = min(abs(stamp_ns - self._fast_due_ns), _FAST_PERIOD_NS // 4)
        self._fast_due_ns = stamp_ns - lateness_ns + _FAST_PERIOD_NS
        if found := odometry():
            self._fast.publish(self._odometry_message(stamp_ns, found))

    def offer_landmarks(self, stamp_ns: int, keyframe: Keyframe, odom_from_camera: Floats) -> None:
        """Publish a new keyframe's landmarks in odom, if they have a subscriber."""
        if self._landmarks.get_subscription_count():
            ids, points = keyframe.points()
            odom_from_world = odom_from_camera @ np.linalg.inv(keyframe.world_from_camera)
            cloud = stamped(PointCloud2(), stamp_ns, self._odom)
            fill_landmarks(cloud, ids, points @ odom_from_world[:3, :3].T + odom_from_world[:3, 3], PointField)
            self._landmarks.publish(cloud)

    def offer_travel(self, stamp_ns: int, estimate: PoseEstimate) -> None:
        """Tell feature_tracker the velocity and the features' distances, if it has asked."""
        if self._travel.get_subscription_count() and (travel := estimate.travel):
            cloud = stamped(PointCloud2(), stamp_ns, "")
            fill_travel(cloud, travel, PointField)
            self._travel.publish(cloud)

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

    def _odometry_message(self, stamp_ns: int, odometry: BaseOdometry) -> bytes:
        twist = odometry.twist.tolist() + odometry.twist_covariance.ravel().tolist()
        return write((stamp_ns, (self._odom, self.base_frame), _numbers(odometry.pose) + twist))


def _numbers(pose: BasePose) -> list[float]:
    """Of a PoseWithCovariance."""
    return pose_numbers(pose.frame_from_base) + pose.covariance.ravel().tolist()
