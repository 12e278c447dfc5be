"""A run's results as one MCAP file of standard messages, for Foxglove and RViz."""

import shutil
from pathlib import Path

import cv2
import numpy as np
from scipy.linalg import block_diag

from ..arrays import Floats
from ..geometry.trajectory import Trajectory
from ..messages import standard
from ..pipeline import FrameResult
from ..pose_fusion import PoseEstimate
from ..recordings.bags.writer import CAMERA_FRAME, BagWriter, blank, odometry, stamped, transforms
from ..sensors import SECOND_NS
from .painter import ResultPainter

_UNKNOWN_VARIANCE = 1e6
_MOST_PATH_POSES = 10_000
_JPEG_QUALITY = 75
_RAW_IMAGE_PERIOD_NS = SECOND_NS
"""/tracks/image stays for readers that take no CompressedImage. At every frame it would be most of the file."""


class ResultBag:
    """Takes each frame's result, and the final trajectory."""

    def __init__(self, path: Path) -> None:
        self._path, self._folder = path, path.with_name(f"{path.name}.folder")
        self._bag = BagWriter(self._folder)
        self._painter = ResultPainter()
        self._raw_image_ns: int | None = None

    def add(self, result: FrameResult) -> None:
        """Write /tf, /odom, /pose, /tracks, a keyframe's /landmarks, and the picture with its camera_info."""
        stamp_ns, pose = result.frame.stamp_ns, result.pose
        map_from_odom = pose.map_from_camera @ np.linalg.inv(pose.odom_from_camera)
        links = ("map", "odom", map_from_odom), ("odom", CAMERA_FRAME, pose.odom_from_camera)
        self._bag.write("/tf", stamp_ns, transforms(stamp_ns, *(links if pose.is_placed else links[1:])))

        odom = odometry(stamp_ns, "odom", pose.odom_from_camera)
        odom.pose.covariance = _covariance(pose.odom_covariance, pose.odom_from_camera, pose.has_position)
        standard.fill_vector(odom.twist.twist.linear, pose.velocity[:3])
        standard.fill_vector(odom.twist.twist.angular, pose.velocity[3:])
        odom.twist.covariance = _covariance(pose.velocity_covariance, np.eye(4), pose.has_position)
        self._bag.write("/odom", stamp_ns, odom)

        corrected = stamped("geometry_msgs/msg/PoseWithCovarianceStamped", stamp_ns, "map")
        standard.fill_pose(corrected.pose.pose.position, corrected.pose.pose.orientation, pose.map_from_camera)
        corrected.pose.covariance = _covariance(pose.map_covariance, pose.map_from_camera, pose.has_position)
        self._bag.write("/pose", stamp_ns, corrected)

        cloud = stamped("sensor_msgs/msg/PointCloud2", stamp_ns, CAMERA_FRAME)
        standard.fill_tracks(cloud, result.tracks, type(blank("sensor_msgs/msg/PointField")))
        self._bag.write("/tracks", stamp_ns, cloud)

        if pose.has_position and pose.keyframe.stamp_ns == stamp_ns:
            self._write_landmarks(pose)
        self._write_picture(result)

    def close(self, trajectory: Trajectory | None) -> None:
        """Write /path and the index. If the disk is full, the file is left with what it has."""
        try:
            if trajectory:
                self._write_path(trajectory)
            self._bag.close()
        finally:
            next(self._folder.glob("*.mcap")).rename(self._path)
            shutil.rmtree(self._folder)

    def _write_landmarks(self, pose: PoseEstimate) -> None:
        ids, points = pose.keyframe.points()
        odom_from_world = pose.odom_from_camera @ np.linalg.inv(pose.keyframe.world_from_camera)
        in_odom = points @ odom_from_world[:3, :3].T + odom_from_world[:3, 3]
        cloud = stamped("sensor_msgs/msg/PointCloud2", pose.stamp_ns, "odom")
        standard.fill_landmarks(cloud, ids, in_odom, type(blank("sensor_msgs/msg/PointField")))
        self._bag.write("/landmarks", pose.stamp_ns, cloud)

    def _write_picture(self, result: FrameResult) -> None:
        self._painter.add(result)
        stamp_ns, picture = result.frame.stamp_ns, self._painter.picture()
        self._bag.write_camera_info("/tracks/camera_info", stamp_ns, result.camera)
        jpeg = stamped("sensor_msgs/msg/CompressedImage", stamp_ns, CAMERA_FRAME)
        jpeg.format = "bgr8; jpeg compressed bgr8"  # as image_transport spells it
        jpeg.data = cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY))[1].ravel()
        self._bag.write("/tracks/image/compressed", stamp_ns, jpeg)
        if self._raw_image_ns is None or stamp_ns - self._raw_image_ns >= _RAW_IMAGE_PERIOD_NS:
            self._raw_image_ns = stamp_ns
            self._bag.write_image("/tracks/image", stamp_ns, picture, "bgr8")

    def _write_path(self, trajectory: Trajectory) -> None:
        last_ns, every = int(trajectory.stamps_ns[-1]), -(-len(trajectory) // _MOST_PATH_POSES)
        path = stamped("nav_msgs/msg/Path", last_ns, "map")
        for stamp_ns, pose in zip(trajectory.stamps_ns[::every].tolist(), trajectory.poses[::every], strict=True):
            path.poses.append(stamped("geometry_msgs/msg/PoseStamped", stamp_ns, "map"))
            standard.fill_pose(path.poses[-1].pose.position, path.poses[-1].pose.orientation, pose)
        self._bag.write("/path", last_ns, path)


def _covariance(in_camera_axes: Floats, frame_from_camera: Floats, has_position: bool) -> Floats:
    """The 36 numbers that ROS expects: in the fixed frame's axes, with an unobserved position marked so."""
    turn = block_diag(frame_from_camera[:3, :3], frame_from_camera[:3, :3])
    covariance = turn @ in_camera_axes @ turn.T
    return (covariance if has_position else block_diag(_UNKNOWN_VARIANCE * np.eye(3), covariance[3:, 3:])).ravel()
