"""After a gap in the frames, the next one may overtake the readings that bridge the gap."""

import math
import time

from ...sensors import SECOND_NS
from .subscription import Subscription

_GAP_NS, _LONGEST_GAP_NS = SECOND_NS // 2, 600 * SECOND_NS
_NEAR_NS = SECOND_NS // 5
_STALL, _PATIENCE = 0.5, 4.0
"""Seconds without an image that make a stall, and for which the queues may be read after one. Fast DDS may take 3 s to
send again what it could not deliver."""


class CatchUp:
    """Tells when a frame should wait for `inputs`, the sensors that run between the frames."""

    def __init__(self) -> None:
        self.inputs: list[Subscription] = []
        self.processed_ns: int | None = None
        """The stamp of the latest frame that was worked on."""
        self._image_at, self._woke_at = math.inf, -math.inf
        self._woke_after_ns: int | None = None

    def add_image(self) -> None:
        """One has just come."""
        earlier, self._image_at = self._image_at, time.monotonic()
        # Slow frames all come after a pause, and must not renew the wait for a sensor that has died.
        if self._image_at - earlier > _STALL and self._woke_after_ns != self.processed_ns:
            self._woke_at, self._woke_after_ns = self._image_at, self.processed_ns

    def is_behind(self, stamp_ns: int) -> bool:
        """Whether a gap lies before this frame, and an input that had kept up is still in it."""
        if self.processed_ns is None or not _GAP_NS < stamp_ns - self.processed_ns < _LONGEST_GAP_NS:
            return False
        gap = range(self.processed_ns - _NEAR_NS, stamp_ns - _NEAR_NS)
        return any(each.stamp_ns is not None and each.stamp_ns in gap for each in self.inputs)

    def is_due(self, stamp_ns: int) -> bool:
        """Whether that is because this process has stalled, so that the readings wait in its queues."""
        return time.monotonic() - self._woke_at < _PATIENCE and self.is_behind(stamp_ns)
