"""imu_bridge: raw IMU messages in; ordered SI samples with gravity out."""

import functools
from dataclasses import replace
from typing import Any

from sensor_msgs.msg import Imu

from ..inertial.bridge import ImuBridge
from ..messages.stages import imu_message, rest_message
from ..messages.standard import imu_sample
from .support.stage_node import IMU_DEPTH, StageNode
from .support.subscription import Source

_UNSTAMPED_RUN = 10
"""Zero stamps in a row that show a driver to give none. A stray one is dropped, as any stray stamp is."""


class ImuBridgeNode(StageNode):
    """Hosts `ImuBridge`."""

    NAME, SECTIONS = "imu_bridge", ("imu",)
    stage: ImuBridge

    def renew(self) -> None:
        """Make the stage."""
        self.stage = ImuBridge(self.settings.imu, self.notices)
        self.stage.update(self.gyro)
        self._unstamped = 0

    def join(self) -> None:
        """One topic with both sensors, or one for each."""
        self._data = self.advertise(Imu, "imu/data", IMU_DEPTH)
        self._rest = self.advertise(Imu, "imu/rest_bias")
        self._both = self.subscribe([Source("imu/data_raw", Imu)], self._on_imu, IMU_DEPTH)
        self._gyro = self.subscribe([Source("imu/gyro", Imu)], functools.partial(self._on_imu, accel=None), IMU_DEPTH)
        self.subscribe([Source("imu/accel", Imu)], functools.partial(self._on_imu, gyro=None), IMU_DEPTH)
        self.follow_gyro_model()

    def faults(self) -> list[str]:
        """Neither topic gives rates."""
        if self._both.silent and self._gyro.silent:
            return [(self._gyro if self._gyro.has_publisher else self._both).why_silent()]
        return []

    def figures(self) -> dict[str, object]:
        """Drops."""
        return {"samples dropped": self._both.count + self._gyro.count - self.published}

    def _on_imu(self, message: Imu, **absent: Any) -> None:
        raw, frame_id = replace(imu_sample(message), **absent), message.header.frame_id
        self._unstamped = 0 if raw.stamp_ns else self._unstamped + 1
        if self._unstamped >= _UNSTAMPED_RUN:
            self.notices.warn("imu unstamped", "IMU messages have no stamps, so they get their time of arrival.")
            raw = replace(raw, stamp_ns=self.get_clock().now().nanoseconds)
        self.stage.settings = self.settings.imu
        if sample := self.stage.push(raw):
            self._data.publish(imu_message(sample, frame_id))
            self.published += 1
        if rest := self.stage.take_rest():
            self._rest.publish(rest_message(rest, frame_id))


NODE = ImuBridgeNode
