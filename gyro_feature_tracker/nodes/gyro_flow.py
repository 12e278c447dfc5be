"""gyro_flow: IMU samples and frame stamps in; the camera's attitude at each frame out."""

from dataclasses import replace
from typing import Any

from sensor_msgs.msg import Imu

from ..drivers.stage_clock import StageClock
from ..inertial.gyro_flow import GyroFlow
from ..messages import serialization
from ..messages.stages import motion_message
from ..messages.standard import imu_sample, stamp_ns
from .support.checkpoint import keep_checkpoints
from .support.frame_node import FrameNode
from .support.stage_node import IMU_DEPTH
from .support.transforms import Mounts

_HELD_FRAMES = 25
"""The most frames held for late IMU samples. The other nodes keep images for a little longer."""
_BRIDGED_NS = 5_000_000
"""Holding the last rate for this long errs by a tenth of a pixel in a violent turn, which is not worth a wait."""


class GyroFlowNode(FrameNode):
    """Hosts `GyroFlow`. Of an image it reads only the header."""

    NAME, SECTIONS = "gyro_flow", ("gyro",)
    stage: GyroFlow
    stage_clock: StageClock

    def renew(self) -> None:
        """Make the stage."""
        self.stage = GyroFlow(self.gyro, self.settings.gyro, self.notices)
        self.stage_clock = StageClock(self.notices)
        self._started = False

    def join(self) -> None:
        """Read TF only if the file gives no mounting."""
        self._motion = self.advertise(Imu, "frame_motion", _HELD_FRAMES)
        self._mounts = Mounts(self) if self.gyro.camera_from_imu is None else None
        self.follow_frames(backlog=_HELD_FRAMES)
        self._imu = self.subscribe_optional(self.imu_sources(), self._on_imu, IMU_DEPTH, reliable=True)
        self.catch_up.inputs.append(self._imu)
        self.follow_gyro_model()
        keep_checkpoints(self)

    def max_wait(self, stamp: int) -> float:
        """Wait for samples while they can help. The first frame always does, since it sets which way is up."""
        worthwhile = self.stage.expects_imu or not self._started
        ready = self.stage.ready(self.stage_clock.time_of(stamp) - _BRIDGED_NS) and not self.catch_up.is_behind(stamp)
        return self.settings.gyro.max_wait if worthwhile and not ready else 0.0

    def process(self, image: Any, *others: Any) -> None:
        """Publish the attitude at the image's stamp."""
        camera_frame = image.header.frame_id
        if self._mounts and (mounted := self._mounts.mounted(self.gyro, camera_frame, self._imu.frame_id)):
            self._mounts.stop_reading_tf()
            self.on_gyro_model(mounted)
        self.stage.settings = self.settings.gyro
        stamp = stamp_ns(image.header.stamp)
        motion = self.stage.motion(self.stage_clock.time_of(stamp))
        self._motion.publish(motion_message(replace(motion, stamp_ns=stamp), camera_frame))
        self._started = True

    def _on_imu(self, message: serialization.Imu) -> None:
        self.stage.add_imu(self.stage_clock.timed(imu_sample(message)))


NODE = GyroFlowNode
