"""The topics that tie a node to the Earth: either kind of compass and `gnss/fix` in, and `fix` out."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Vector3Stamped
from sensor_msgs import msg as sensor_msgs

from ...errors import InputError, Notices
from ...messages.gnss import antenna_position, fill_fix, read_fix
from ...messages.stages import stamped
from ...messages.standard import magnetic_field, stamp_ns
from ...sensors import CompassHeading, GnssFix, MagneticField
from .camera_node import CameraNode
from .frame_node import IMAGE_DEPTH
from .subscription import Source
from .transforms import Mounts


def subscribe_compass(node: CameraNode, take: Callable[[CompassHeading | MagneticField], object]) -> None:
    """`imu/mag` and `compass`."""
    node.subscribe([Source("imu/mag", sensor_msgs.MagneticField)], lambda field: take(magnetic_field(field)), 10)
    node.subscribe(
        [Source("compass", Vector3Stamped)],
        lambda heading: take(CompassHeading(stamp_ns(heading.header.stamp), heading.vector.z)),
        10,
    )


class FixTopics:
    """`gnss/fix` and `fix`."""

    def __init__(self, node: CameraNode, mounts: Mounts, take: Callable[[GnssFix], object]) -> None:
        self._node, self._mounts, self._take = node, mounts, take
        self._output = node.advertise(sensor_msgs.NavSatFix, "fix")
        self._input = node.subscribe([Source("gnss/fix", sensor_msgs.NavSatFix)], self._on_fix, 100)

    def publish(self, stamp: int, fix: GnssFix | None) -> None:
        """The camera's, where it is known."""
        node, source = self._node, self._input
        if fix:
            message = stamped(sensor_msgs.NavSatFix(), stamp, node.images.frame_id)
            fill_fix(message, fix)
            self._output.publish(message)
        if not source.count and source.silent and node.is_remapped("gnss/fix"):
            node.notices.state("gnss silent", f"No GNSS fix comes. {source.why_silent()}")

    def _on_fix(self, message: Any) -> None:
        node = self._node
        if self._input.topic == self._output.topic_name:
            raise InputError(f"the GNSS receiver and this node both publish {self._input.topic}: launch with fix:=NAME")
        notices = node.notices if node.published > IMAGE_DEPTH else Notices()  # TF has had its time
        frames = node.images.frame_id, message.header.frame_id.lstrip("/")
        self._take(read_fix(message, antenna_position(self._mounts.lookup, *frames, notices)))
