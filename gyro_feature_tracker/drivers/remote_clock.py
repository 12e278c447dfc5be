"""Another computer's clock, from questions that it answers with its time."""

from collections import deque

_ANSWERS = 10
_MAX_ROUND_TRIP_NS = 1_000_000_000
_DRIFT_NS = 5_000_000
"""More than two clocks drift apart while an answer is kept."""


class RemoteClock:
    """It goes by the quickest of the latest answers. Until there is one, it is taken to be our own."""

    def __init__(self) -> None:
        self.offset_ns = 0
        """Its time less ours."""
        self._answers: deque[tuple[int, int]] = deque(maxlen=_ANSWERS)

    def add(self, asked_ns: int, remote_ns: int, answered_ns: int) -> None:
        """Take an answer. One that the earlier ones cannot explain shows a reboot, or a step of either clock."""
        trip_ns, offset_ns = answered_ns - asked_ns, remote_ns - (asked_ns + answered_ns) // 2
        if not 0 <= trip_ns < _MAX_ROUND_TRIP_NS:
            return
        if self._answers and abs(offset_ns - self.offset_ns) > (trip_ns + min(self._answers)[0]) // 2 + _DRIFT_NS:
            self._answers.clear()
        self._answers.append((trip_ns, offset_ns))
        self.offset_ns = min(self._answers)[1]
