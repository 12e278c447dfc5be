"""autopilot: odom in; MAVLink ODOMETRY out, for PX4 and ArduPilot."""

from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType  # type: ignore[attr-defined]
from rclpy.node import Node
from std_msgs.msg import String, UInt32

from ..errors import Notices
from ..messages.mavlink import Quality, odometry_fields
from ..messages.standard import stamp_ns
from ..sensors import SECOND_NS
from ..settings import Spec
from .support.health import Health
from .support.mavlink_link import MavlinkLink
from .support.parameters import Parameters
from .support.stage_node import latched
from .support.subscription import Source, Subscription

PARAMETERS = {"url": Spec("", "The autopilot's link, as pymavlink spells it.")}
_SAME_CLOCK_NS = 10 * SECOND_NS


class AutopilotNode(Node):  # type: ignore[misc]
    """It is silent while the position is unknown, which makes the autopilot fall back on its other sensors."""

    def __init__(self) -> None:
        super().__init__("autopilot")
        self._notices = Notices(lambda text: self.get_logger().warning(text))
        url = Parameters(self, PARAMETERS, (), self._notices).text("url")
        self._link = MavlinkLink(url, lambda: self.get_clock().now().nanoseconds)
        self._quality, self._status = Quality(), ""
        self._resets: int | None = None
        self._reset_counter = self._sent = self._sent_ns = self._sent_counter = 0

    def connect(self) -> None:
        """Join the topics, and open the link."""
        self._health = Health(self, self._notices)
        self.create_subscription(UInt32, "resets", self._on_resets, latched())
        self.create_subscription(String, "status", lambda message: setattr(self, "_status", message.data), latched())
        self._odom = Subscription(self, [Source("odom", Odometry)], self._on_odom, 10)
        self.create_timer(1.0, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._link.start()

    def _on_resets(self, message: UInt32) -> None:
        """It is sent only at a change or by a new process, so each is a break, even if it counts from zero again."""
        self._reset_counter += message.data if self._resets is None else max(message.data - self._resets, 1)
        self._resets = message.data

    def _on_odom(self, message: Odometry) -> None:
        stamp, now_ns = stamp_ns(message.header.stamp), self.get_clock().now().nanoseconds
        if 0 <= self._sent_ns - stamp < _SAME_CLOCK_NS and self._sent_counter == self._reset_counter:
            return  # a late frame's, after poses that were carried beyond it
        if not ((fields := odometry_fields(message)) and (quality := self._quality.of(message, self._status))):
            return
        self._sent, self._sent_ns, self._sent_counter = self._sent + 1, stamp, self._reset_counter
        if abs(now_ns - stamp) > _SAME_CLOCK_NS:
            text = "odom is not stamped by this node's clock, so it gets its time of arrival; check use_sim_time."
            self._notices.warn("clock", text)
            stamp = now_ns
        time_usec = max(stamp + self._link.clock.offset_ns, 0) // 1000
        self._link.send(
            "odometry", time_usec=time_usec, reset_counter=self._reset_counter % 256, quality=quality, **fields
        )

    def _report(self) -> None:
        self._odom.follow_publishers()
        faults = [self._odom.why_silent() if self._odom.silent else "", self._link.trouble]
        if self._odom.count and not self._status:
            faults.append("No status comes, so no pose is sent: run this node in pose_fusion's namespace.")
        figures = {"status": self._status, "reset_counter": self._reset_counter % 256}
        self._health.report(list(filter(None, faults)), {"output": self._sent}, figures)


NODE = AutopilotNode
