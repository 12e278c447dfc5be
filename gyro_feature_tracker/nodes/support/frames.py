"""How frames reach a stage: matched by stamp, held briefly for what is late, and dropped under overload."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ...messages.standard import stamp_ns
from ...sensors import SECOND_NS
from .filters import SimpleFilter, TimeSynchronizer
from .stage_node import StageNode
from .subscription import SILENCE, Subscription

BACKLOG = 6
"""The most frames that wait for a stage: enough to ride out a hiccup, too few to matter as a delay."""
MAX_WAIT = 0.1
"""Seconds for which a frame waits for an optional input."""
_UNMATCHED = 30
_POLL = 0.01


class Matcher:
    """Calls back with one message of each input, when all have the same stamp."""

    def __init__(self, count: int, callback: Callable[..., object]) -> None:
        self._filters = [SimpleFilter() for _ in range(count)]
        self._synchronizer = TimeSynchronizer(self._filters, queue_size=_UNMATCHED)
        self._synchronizer.registerCallback(self._on_match)
        self._callback = callback
        self._latest: list[int | None] = [None] * count
        self._unmatched_since: float | None = None

    def add(self, index: int, message: Any) -> None:
        """Take a message of one input."""
        stamp, latest = stamp_ns(message.header.stamp), self._latest[index]
        if latest is not None and stamp < latest:
            # A full queue evicts its lowest stamp, which after a bag has looped is always the new one.
            self._synchronizer.queues[index].clear()
        self._latest[index] = stamp
        if self._unmatched_since is None and None not in self._latest:
            self._unmatched_since = time.monotonic()
        self._filters[index].signalMessage(message)

    def why_unmatched(self, inputs: Sequence[Subscription]) -> str | None:
        """What is wrong, if every input flows and yet nothing has matched for a while."""
        if self._unmatched_since is None or any(subscription.silent for subscription in inputs):
            self._unmatched_since = None
        elif time.monotonic() - self._unmatched_since > SILENCE:
            stamps = ", ".join(
                f"{subscription.topic} at {(subscription.stamp_ns or 0) / SECOND_NS:.6f} s" for subscription in inputs
            )
            return f"The stamps never match ({stamps}): give every node the same image topic, and free some CPU."
        return None

    def _on_match(self, *messages: Any) -> None:
        self._unmatched_since = None
        self._callback(*messages)


class Extra:
    """The recent messages of an input that a frame would like to have, but can do without."""

    def __init__(self, tolerance_ns: int = 0) -> None:
        self._tolerance_ns = tolerance_ns
        self._recent: deque[tuple[int, Any]] = deque(maxlen=2 * BACKLOG)
        self._misses = 0

    def add(self, message: Any) -> None:
        """Take a message."""
        stamp = stamp_ns(message.header.stamp)
        if self._recent and stamp < self._recent[-1][0]:
            self._recent.clear()
        self._recent.append((stamp, message))
        self._misses = 0

    def due(self, stamp: int, subscription: Subscription) -> bool:
        """Whether this frame's message may be on its way. An input that has stopped is not waited for."""
        if self._misses >= 3 or not (subscription.has_publisher or self._recent):
            return False
        return not (self._recent and -self._tolerance_ns // 2 <= self._recent[-1][0] - stamp < SECOND_NS)

    def take(self, stamp: int) -> Any | None:
        """The message nearest to the frame, if it is near enough."""
        nearest = min(self._recent, key=lambda entry: abs(entry[0] - stamp), default=None)
        if nearest and abs(nearest[0] - stamp) <= self._tolerance_ns:
            return nearest[1]
        self._misses += 1
        return None

    def gap_ns(self, stamp: int) -> int | None:
        """How far from the frame the nearest message is."""
        return min((abs(each - stamp) for each, _ in self._recent), default=None)


@dataclass(frozen=True, slots=True)
class _Waiting:
    stamp_ns: int
    messages: tuple[Any, ...]
    since: float


class Backlog:
    """Hands frames to `work`, one at a time and in order.

    The work is an executor task, so messages are still read between frames, and the oldest frames are the ones dropped.
    `max_wait(stamp_ns)` says for how many seconds after its arrival a frame should be held; 0 once it has all it needs.
    A full backlog ends any wait but an infinite one, which `max_wait` must end itself.
    """

    def __init__(
        self, node: StageNode, work: Callable[..., object], max_wait: Callable[[int], float], size: int = BACKLOG
    ) -> None:
        self.dropped = 0
        self.seconds: deque[float] = deque(maxlen=30)
        """From arrival to the end of the work, for the latest frames."""
        self._node, self._work, self._max_wait = node, work, max_wait
        self._frames: deque[_Waiting] = deque(maxlen=size)
        self._scheduled = self._is_polling = False
        self._timer = node.create_timer(_POLL, self.look, clock=node.steady_clock)
        self._timer.cancel()

    def __len__(self) -> int:
        return len(self._frames)

    def add(self, *messages: Any) -> None:
        """Take the messages of one frame."""
        if len(self._frames) == self._frames.maxlen:
            self.dropped += 1
            self._node.notices.warn(
                "overload",
                "Frames come faster than they can be handled, and some are dropped; lower their size or rate.",
            )
        self._frames.append(_Waiting(stamp_ns(messages[0].header.stamp), messages, time.monotonic()))
        self.look()

    def look(self) -> None:
        """Start on the next frame if it is ready. Call it when something has come that a frame may be waiting for."""
        if self._scheduled:
            return
        held = bool(self._frames) and self._holds(self._frames[0])
        if held != self._is_polling:
            self._is_polling = held
            self._timer.reset() if held else self._timer.cancel()
        if self._frames and not held and (executor := self._node.executor):
            self._scheduled = True
            executor.create_task(self._next)

    def _holds(self, frame: _Waiting) -> bool:
        wait, full = self._max_wait(frame.stamp_ns), len(self._frames) == self._frames.maxlen
        return wait == math.inf or (not full and time.monotonic() - frame.since < wait)

    def _next(self) -> None:
        if not self._holds(self._frames[0]):  # the one that was ready may have been dropped since
            frame = self._frames.popleft()
            self._work(*frame.messages)
            self.seconds.append(time.monotonic() - frame.since)
        self._scheduled = False
        self.look()
