"""What the pose rests on once the frames have stopped."""

import math
import time
from collections import deque

from ..odometry.estimate import Status
from ..sensors import SECOND_NS

_MISSED_FRAMES = 3
_MIN_OUTAGE_NS = SECOND_NS // 2
_MIN_SILENCE = 1.0
_MIN_PAUSE_NS, _MAX_PERIOD_NS = 3 * SECOND_NS // 20, SECOND_NS // 20
"""Without frames, odom goes on after this long, and at least this often."""


class Outage:
    """Coasting is judged by the sensors' own stamps, so that a bag may play slowly. Silence has only the wall clock."""

    def __init__(self) -> None:
        self._status: Status | None = None
        self._frame_ns: int | None = None
        self._frame_at, self._turn = 0.0, -1
        self._steps_ns: deque[int] = deque(maxlen=5)
        self._sensors: dict[str, tuple[int, int, float]] = {}
        """Each one's time at the latest frame, its latest time, and when that came."""

    def add_frame(self, time_ns: int, status: Status) -> None:
        """A frame's pose has been found."""
        if self._frame_ns is not None and time_ns > self._frame_ns:
            self._steps_ns.append(time_ns - self._frame_ns)
        self._status, self._frame_ns, self._frame_at = status, time_ns, time.monotonic()
        self._turn = -1
        self._sensors = {name: (latest_ns, latest_ns, at) for name, (_, latest_ns, at) in self._sensors.items()}

    def add_reading(self, sensor: str, time_ns: int) -> None:
        """A sensor that can carry the pose has spoken."""
        self._sensors[sensor] = self._sensors.get(sensor, (time_ns,))[0], time_ns, time.monotonic()

    def take_turn(self, sensor: str, *, has_images: bool) -> int | None:
        """The time for which a pose is due in place of a frame's, now that this sensor has spoken.

        These poses lag as the frames did, and lie between the frames' own times, since TF takes only one for a stamp.
        While images still come, their poses are likelier late than missing, and are given longer.
        """
        if self._frame_ns is None or sensor not in self._sensors:
            return None
        (then_ns, latest_ns, _), step_ns = self._sensors[sensor], min(self._steps_ns, default=_MAX_PERIOD_NS)
        carried_ns = latest_ns - max(then_ns, self._frame_ns)
        if carried_ns <= max(_MIN_OUTAGE_NS if has_images else _MIN_PAUSE_NS, _MISSED_FRAMES * step_ns):
            return None
        period_ns = step_ns // math.ceil(step_ns / _MAX_PERIOD_NS)
        if (turn := (carried_ns - period_ns // 2) // period_ns) <= self._turn:
            return None
        self._turn = turn
        return self._frame_ns + turn * period_ns + period_ns // 2

    def lose(self) -> None:
        """The stage that had the pose is gone."""
        self._status = Status.LOST

    def status(self) -> Status | None:
        """As of now; None before the first frame. Once it is lost, it stays so until a frame comes."""
        if self._status in (None, Status.LOST):
            return self._status
        limit_ns = max(_MIN_OUTAGE_NS, _MISSED_FRAMES * min(self._steps_ns, default=0))
        since = time.monotonic() - max(_MIN_SILENCE, limit_ns / SECOND_NS)
        carried_ns = [abs(latest_ns - then_ns) for then_ns, latest_ns, at in self._sensors.values() if at > since]
        if not carried_ns and self._frame_at < since:
            self._status = Status.LOST
        elif max(carried_ns, default=0) > limit_ns:
            self._status = Status.COASTING
        return self._status
