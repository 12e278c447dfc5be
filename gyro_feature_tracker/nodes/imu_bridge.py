"""imu_bridge: raw IMU messages in; ordered SI samples with gravity out."""

import functools
from dataclasses import replace
from typing import Any

from sensor_msgs.msg import Imu

from ..inertial.bridge import ImuBridge
from ..messages import serialization
from ..messages.stages import imu_message, rest_message
from ..messages.standard import imu_sample, report_marked_absent
from .support.stage_node import IMU_DEPTH, StageNode
from .support.subscription import Subscription, imu_source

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
        self._data: Any = None
        self._received = 0
        self._foreign: Subscription | None = None
        self._rest = self.advertise(Imu, "imu/rest_bias")
        self._both = self.subscribe([imu_source("imu/data_raw")], self._on_imu, IMU_DEPTH)
        self._gyro = self.subscribe([imu_source("imu/gyro")], functools.partial(self._on_imu, accel=None), IMU_DEPTH)
        self.subscribe([imu_source("imu/accel")], functools.partial(self._on_imu, gyro=None), IMU_DEPTH)
        self.follow_gyro_model()

    def follow_graph(self) -> None:
        """Leave `imu/data` to a robot that has its own, and read that if there is no raw topic."""
        super().follow_graph()
        hidden, usual = (self.resolve_topic_name(source.topic) for source in self.imu_sources())
        publishers = {(each.node_name, each.node_namespace) for each in self.get_publishers_info_by_topic(usual)}
        others = {each for each in publishers if "UNKNOWN" not in each[0]} - {(self.get_name(), self.get_namespace())}
        is_input = any(each.topic == usual for each in self.inputs)
        topic = hidden if others or is_input else usual
        if self._data is None or self._data.topic_name != topic:
            if self._data is not None:
                self.destroy_publisher(self._data)
            self._data = self.advertise(Imu, topic, IMU_DEPTH)
            if topic == hidden:
                self.get_logger().info(f"{usual} is the robot's own, so the cleaned samples go to {hidden}.")
        if others and not (is_input or self._has_raw_topic):
            self._foreign = self.subscribe([imu_source("imu/data")], self._on_foreign, IMU_DEPTH)

    def faults(self) -> list[str]:
        """Neither topic gives rates."""
        if self._both.silent and self._gyro.silent and (self._foreign is None or self._foreign.silent):
            return [(self._gyro if self._gyro.has_publisher else self._both).why_silent()]
        return []

    def figures(self) -> dict[str, object]:
        """Drops."""
        return {"samples dropped": self._received - self.published}

    @property
    def _has_raw_topic(self) -> bool:
        return self._both.has_publisher or self._gyro.has_publisher

    def _on_foreign(self, message: serialization.Imu) -> None:
        if not self._has_raw_topic:
            self._on_imu(message)

    def _on_imu(self, message: serialization.Imu, **absent: Any) -> None:
        raw, frame_id = imu_sample(message), message.header.frame_id
        if absent:
            raw = replace(raw, **absent)
        if "gyro" not in absent:
            self._received += 1
            report_marked_absent(message, "The IMU's topic", self.notices)
        self._unstamped = 0 if raw.stamp_ns else self._unstamped + 1
        if self._unstamped >= _UNSTAMPED_RUN:
            self.notices.warn("imu unstamped", "IMU messages have no stamps, so they get their time of arrival.")
            raw = replace(raw, stamp_ns=self.get_clock().now().nanoseconds)
        self.stage.settings = self.settings.imu
        for sample in self.stage.push(raw):
            self._data.publish(imu_message(sample, frame_id))
            self.published += 1
        if rest := self.stage.take_rest():
            self._rest.publish(rest_message(rest, frame_id))


NODE = ImuBridgeNode
