"""message_filters where it imports. Every robot has it; for ROS from PyPI, a stand-in for the calls used here."""

from collections.abc import Callable, Sequence
from typing import Any

__all__ = ["SimpleFilter", "TimeSynchronizer"]


class StandInFilter:
    """Passes messages on to its callbacks."""

    def __init__(self) -> None:
        self._callbacks: list[tuple[Callable[..., object], tuple[object, ...]]] = []

    def registerCallback(self, callback: Callable[..., object], *extra: object) -> None:  # noqa: N802
        """Call `callback(*messages, *extra)` on each output."""
        self._callbacks.append((callback, extra))

    def signalMessage(self, *messages: object) -> None:  # noqa: N802
        """Give one output."""
        for callback, extra in self._callbacks:
            callback(*messages, *extra)


class StandInSynchronizer(StandInFilter):
    """Outputs one message of each input when all have the same stamp. A full queue evicts its lowest stamp."""

    def __init__(self, fs: Sequence[StandInFilter], queue_size: int) -> None:
        super().__init__()
        self.queues: list[dict[int, Any]] = [{} for _ in fs]
        self._size = queue_size
        for source, queue in zip(fs, self.queues, strict=True):
            source.registerCallback(self._add, queue)

    def _add(self, message: Any, queue: dict[int, Any]) -> None:
        stamp_ns = message.header.stamp.sec * 1_000_000_000 + message.header.stamp.nanosec
        queue[stamp_ns] = message
        if len(queue) > self._size:
            del queue[min(queue)]
        if all(stamp_ns in each for each in self.queues):
            self.signalMessage(*(each[stamp_ns] for each in self.queues))
            for each in self.queues:
                for passed in [known for known in each if known <= stamp_ns]:
                    del each[passed]


try:
    from message_filters import SimpleFilter, TimeSynchronizer
except ImportError:
    SimpleFilter, TimeSynchronizer = StandInFilter, StandInSynchronizer
