"""What a node says about itself, on /diagnostics and in its log."""

import time
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ...errors import Notices

_NOTICE_LIFE = 5.0
"""Seconds for which a notice stays in the status after it last came up."""


class Health:
    """A fault stops a node's output, and is an ERROR. A notice is survived, and is a WARN while it recurs."""

    def __init__(self, node: Node, notices: Notices) -> None:
        self._node, self._notices = node, notices
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._totals: dict[str, int] = {}
        self._noticed: dict[str, tuple[int, float]] = {}
        self._causes: set[str] = set()
        self._reported_at = time.monotonic()

    def report(self, faults: list[str], totals: Mapping[str, int], values: Mapping[str, object]) -> None:
        """Publish a status. Each of the running `totals` is shown as a rate."""
        now = time.monotonic()
        seconds, self._reported_at = now - self._reported_at, now
        rates = {f"{name} rate (Hz)": (total - self._totals.get(name, 0)) / seconds for name, total in totals.items()}
        self._totals = dict(totals)
        self._log(faults)
        warnings = self._recent_notices(now)
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if faults else DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK,
            name=self._node.get_fully_qualified_name().lstrip("/"),
            message=" ".join(faults + warnings) or "OK",
            hardware_id="gyro_feature_tracker",
            values=[KeyValue(key=key, value=_text(value)) for key, value in {**rates, **values}.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(array)

    def forget_notices(self) -> None:
        """They were of the run before a reset."""
        self._notices.clear()
        self._noticed.clear()

    def _log(self, faults: list[str]) -> None:
        """Each fault once, for as long as it lasts. Its numbers may change meanwhile."""
        causes = {"".join(filter(str.isalpha, fault)): fault for fault in faults}
        for cause in causes.keys() - self._causes:
            self._node.get_logger().warning(causes[cause])
        if self._causes and not causes:
            self._node.get_logger().info("The inputs are flowing.")
        self._causes = set(causes)

    def _recent_notices(self, now: float) -> list[str]:
        for kind, count in self._notices.counts.items():
            if count != self._noticed.get(kind, (0, now))[0]:
                self._noticed[kind] = count, now
        return [self._notices.texts[kind] for kind, (_, at) in self._noticed.items() if now - at < _NOTICE_LIFE]


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
