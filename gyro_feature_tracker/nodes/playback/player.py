"""Plays readings to the nodes as drivers would send them, and collects what comes back."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rosgraph_msgs.msg import Clock
from sensor_msgs import msg as sensor_msgs

from ...arrays import Bools, Floats, Image
from ...estimation.calibration import Calibration
from ...geometry import se3, so3
from ...geometry.camera import Camera
from ...geometry.stereo import SecondCamera
from ...geometry.trajectory import Trajectory
from ...messages.gnss import fill_fix
from ...messages.stages import imu_message, stamped
from ...messages.standard import (
    fill_camera_info,
    fill_image,
    fill_pair_info,
    fill_vector,
    fill_wheel_twist,
    quaternion,
    read_tracks,
    stamp_ns,
    vector,
)
from ...odometry.estimate import UNKNOWN_VARIANCE
from ...sensors import SECOND_NS, CompassHeading, Frame, GnssFix, ImuSample, MagneticField, Reading, WheelTwist
from ...tracking.tracks import Tracks
from ..executables import NODES
from ..support.base_frame import BASE_FROM_FORWARD_CAMERA
from ..support.spinning import new_executor
from ..support.stage_node import IMU_DEPTH
from ..support.transforms import STATIC_QOS, TFMessage, tf_message

CAMERA_FRAME, RIGHT_FRAME, IMU_FRAME = "camera_optical_frame", "right_optical_frame", "imu_link"
_ANTENNA_FRAME = "gnss_link"
_LONGEST_GAP_NS = 2 * SECOND_NS
_LONGEST_START = 600
_FRAMES_AHEAD = 3
SETTLE = 1.3
"""Seconds for the nodes to fit their subscriptions to these publishers."""


class Player(Node):  # type: ignore[misc]
    """A robot's sensors, played from readings. It serves its own callbacks whenever it waits."""

    def __init__(self, calibration: Calibration, *, namespace: str = "", clock: bool = False) -> None:
        super().__init__("play", namespace=namespace, start_parameter_services=False)
        self.calibration = calibration
        self.sent_at: dict[int, float] = {}
        """When each frame of the latest `play` was published, by its stamp."""
        self.frame_prefix = f"{self.get_namespace()}/".lstrip("/")
        self._outputs: dict[str, Any] = {}
        self._clock_publisher = self.create_publisher(Clock, "/clock", 10) if clock else None
        self._has_antenna = False
        self._spinner = new_executor()
        self._spinner.add_node(self)

    @property
    def base_from_camera(self) -> Floats:
        """The calibration's, or else the nodes' default."""
        given = self.calibration.base_from_camera
        return BASE_FROM_FORWARD_CAMERA if given is None else given

    def close(self) -> None:
        """Leave the graph."""
        self._spinner.shutdown()
        self.destroy_node()

    def publisher(self, topic: str, kind: type, qos: Any = 10) -> Any:
        """The publisher of a topic, made at its first use."""
        if topic not in self._outputs:
            self._outputs[topic] = self.create_publisher(kind, topic, qos)
        return self._outputs[topic]

    def advertise(self, readings: Iterable[Reading]) -> None:
        """Make the publishers that readings such as these need, and publish the mounting."""
        for reading in readings:
            for topic, message in self.messages(reading):
                self.publisher(topic, type(message), IMU_DEPTH if isinstance(reading, ImuSample | WheelTwist) else 10)
        base, camera, imu = (self.frame_prefix + frame for frame in ("base_link", CAMERA_FRAME, IMU_FRAME))
        links = [(base, camera, self.base_from_camera)]
        if second := self.calibration.right:
            links.append((camera, self.frame_prefix + RIGHT_FRAME, second.left_from_right))
        if self.calibration.gyro.camera_from_imu is not None:
            links.append((camera, imu, self.calibration.camera_from_imu_pose()))
        if TFMessage:
            self.publisher("/tf_static", TFMessage, STATIC_QOS).publish(tf_message(0, links))

    def messages(self, reading: Reading) -> Iterator[tuple[str, Any]]:
        """The topics and messages of a reading."""
        stamp, camera, imu = reading.stamp_ns, self.frame_prefix + CAMERA_FRAME, self.frame_prefix + IMU_FRAME
        if isinstance(reading, ImuSample):
            yield "imu/data_raw", deserialize_message(imu_message(reading, imu), sensor_msgs.Imu)
        elif isinstance(reading, Frame):
            lens, second = reading.camera or self.calibration.camera, self.calibration.right
            if lens and not lens.is_guess:
                info = stamped(sensor_msgs.CameraInfo(), stamp, camera)
                fill_pair_info(info, lens, second, is_right=False) if second else fill_camera_info(info, lens)
                yield "camera_info", info
            if reading.depth is not None:
                yield "depth", image_message(reading.depth, "32FC1", stamp, camera)
            if reading.right is not None and second:
                yield from self._right_messages(reading.right, lens or second.camera, second, stamp)
            yield "image", image_message(reading.image, "mono8" if reading.image.ndim == 2 else "rgb8", stamp, camera)
        elif isinstance(reading, WheelTwist):
            odometry = stamped(Odometry(), stamp, "wheel_odom")
            fill_wheel_twist(odometry, reading, self.frame_prefix + "base_link")
            yield "wheel/odom", odometry
        elif isinstance(reading, GnssFix):
            fix = stamped(sensor_msgs.NavSatFix(), stamp, self.frame_prefix + _ANTENNA_FRAME)
            fill_fix(fix, reading)
            yield "gnss/fix", fix
        elif isinstance(reading, CompassHeading):
            heading = stamped(Vector3Stamped(), stamp, camera)
            heading.vector.z = float(reading.heading)
            yield "compass", heading
        elif isinstance(reading, MagneticField):
            field = stamped(sensor_msgs.MagneticField(), stamp, imu)
            fill_vector(field.magnetic_field, reading.field)
            yield "imu/mag", field

    def _right_messages(
        self, image: Image, left: Camera, second: SecondCamera, stamp: int
    ) -> Iterator[tuple[str, Any]]:
        info = stamped(sensor_msgs.CameraInfo(), stamp, self.frame_prefix + RIGHT_FRAME)
        fill_pair_info(info, left, second, is_right=True)
        yield "right/camera_info", info
        yield "right/image", image_message(image, "mono8", stamp, info.header.frame_id)

    def publish(self, reading: Reading) -> None:
        """Send one reading now."""
        if self._clock_publisher:
            self._clock_publisher.publish(Clock(clock=stamped(Vector3Stamped(), reading.stamp_ns, "").header.stamp))
        if isinstance(reading, GnssFix) and TFMessage and not self._has_antenna:  # the first may come at any time
            frames = self.frame_prefix + CAMERA_FRAME, self.frame_prefix + _ANTENNA_FRAME
            link, self._has_antenna = (*frames, se3.from_parts(np.eye(3), reading.antenna)), True
            self.publisher("/tf_static", TFMessage, STATIC_QOS).publish(tf_message(0, [link]))
        for topic, message in self.messages(reading):
            if topic == "image":
                self.sent_at[reading.stamp_ns] = time.monotonic()
            self.publisher(topic, type(message)).publish(message)

    def play(self, readings: Iterable[Reading], rate: float = 1.0) -> Iterator[Frame]:
        """Publish at the pace of the stamps, times `rate`, and yield each frame once it is sent."""
        self.sent_at.clear()
        due, latest_ns = time.monotonic(), None
        for reading in readings:
            step_ns = 0 if latest_ns is None else reading.stamp_ns - latest_ns
            if abs(step_ns) > _LONGEST_GAP_NS:  # a stray stamp, another clock, or a break in the recording
                step_ns, latest_ns = 0, None
            if step_ns > 0 or latest_ns is None:
                # After a stall, catching up in one burst would look like overload.
                due, latest_ns = max(due + step_ns / SECOND_NS / rate, time.monotonic() - 0.1), reading.stamp_ns
            self.wait(due - time.monotonic())
            self.publish(reading)
            if isinstance(reading, Frame):
                yield reading

    def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Serve callbacks for that long, or until a condition holds. Returns whether it does."""
        end = time.monotonic() + seconds
        while not until():
            left = end - time.monotonic()
            self._spinner.spin_once(timeout_sec=min(max(left, 0.0), 0.05))
            if left <= 0 or time.monotonic() >= end:
                return bool(until())
        return True

    def ready_nodes(self) -> set[str]:
        """Which of the five nodes have joined their topics."""
        publishers = self.get_publishers_info_by_topic("/diagnostics")
        return {each.node_name for each in publishers if each.node_namespace == self.get_namespace()} & set(NODES)

    def wait_for_nodes(self, seconds: float, check: Callable[[], object] = lambda: None) -> set[str]:
        """Wait that long for the five nodes, and longer for any that is still compiling. Returns those missing."""
        seen: set[str] = set()

        def missing() -> set[str]:
            check()
            seen.update(name for name, space in self.get_node_names_and_namespaces() if space == self.get_namespace())
            return set(NODES) - self.ready_nodes()

        self.wait(seconds, until=lambda: not missing())
        self.wait(_LONGEST_START, until=lambda: not missing() & seen)
        self.wait(SETTLE)
        return missing()


class Listener:
    """When `tracks` and `odom` came for each frame, and the camera's poses."""

    def __init__(self, player: Player) -> None:
        self.received_at: dict[str, dict[int, float]] = {"tracks": {}, "odom": {}}
        self.track_counts: list[int] = []
        self._player = player
        self._cloud: sensor_msgs.PointCloud2 | None = None
        self._poses: dict[int, Any] = {}
        player.create_subscription(sensor_msgs.PointCloud2, "tracks", self._on_tracks, 100)
        player.create_subscription(Odometry, "odom", self._on_odom, 100)

    def latest_tracks(self) -> tuple[int, Tracks] | None:
        """With their stamp."""
        return self._cloud and (stamp_ns(self._cloud.header.stamp), read_tracks(self._cloud))

    def clear(self) -> None:
        """Forget what has been received."""
        self.received_at, self.track_counts, self._poses = {topic: {} for topic in self.received_at}, [], {}

    def keep_up(self) -> None:
        """Wait a little while the nodes are several frames behind, so that a slow machine drops none."""
        if due_ns := next(itertools.islice(reversed(self._player.sent_at), _FRAMES_AHEAD, None), None):
            self._player.wait(1.0, until=lambda: next(reversed(self.received_at["odom"]), 0) >= due_ns)

    def finish(self) -> None:
        """Wait for the last frame's pose."""
        last_ns = next(reversed(self._player.sent_at), None)
        self._player.wait(3.0, until=lambda: last_ns in self.received_at["odom"])

    def latencies(self, topic: str) -> list[float]:
        """Seconds from each image to its message, for the frames that got one."""
        received_at = self.received_at[topic]
        return [received_at[stamp] - at for stamp, at in self._player.sent_at.items() if received_at.get(stamp, 0) > at]

    def share(self, topic: str) -> float:
        """The part of the frames that got a message."""
        return len(self.latencies(topic)) / max(len(self._player.sent_at), 1)

    def odometry(self) -> Trajectory:
        """The camera's poses."""
        stamps = sorted(self._poses)
        poses = [pose_matrix(self._poses[stamp].pose) for stamp in stamps]
        return Trajectory(np.array(stamps, np.int64), np.reshape(poses, (-1, 4, 4)) @ self._player.base_from_camera)

    def has_position(self) -> Bools:
        """For each pose of `odometry`."""
        return np.array([self._poses[each].covariance[0] < UNKNOWN_VARIANCE / 2 for each in sorted(self._poses)], bool)

    def _on_tracks(self, cloud: sensor_msgs.PointCloud2) -> None:
        self.received_at["tracks"][stamp_ns(cloud.header.stamp)], self._cloud = time.monotonic(), cloud
        self.track_counts.append(cloud.width)

    def _on_odom(self, odometry: Odometry) -> None:
        self.received_at["odom"][stamp_ns(odometry.header.stamp)] = time.monotonic()
        self._poses[stamp_ns(odometry.header.stamp)] = odometry.pose


def pose_matrix(pose: Any) -> Floats:
    """A Pose, as a 4x4 transform."""
    return se3.from_parts(so3.from_quaternion(quaternion(pose.orientation)), vector(pose.position))


def image_message(pixels: Any, encoding: str, stamp: int, frame_id: str) -> sensor_msgs.Image:
    """An Image of these pixels."""
    message = stamped(sensor_msgs.Image(), stamp, frame_id)
    fill_image(message, pixels, encoding)
    return message
