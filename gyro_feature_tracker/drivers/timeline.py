"""One unbroken time for the camera and the IMU, whose stamps may jump when a clock is set or a driver errs."""

from collections import deque
from dataclasses import dataclass, field

from ..errors import Notices
from ..inertial.bridge import MIN_STEP_BACK_NS
from ..sensors import SECOND_NS

_MIN_CAMERA_LEAP_NS = SECOND_NS // 2
"""How far the camera's stamps may run ahead of those of an IMU that kept step with them."""
_IN_STEP_NS = SECOND_NS
"""Two sensors whose latest stamps are this near are on one clock."""
_REMEMBERED = 500
_QUEUED_NS = 2 * SECOND_NS
"""For so long after a stall, readings from before it may still be coming out of the queues."""


@dataclass
class _Sensor:
    name: str
    min_back_ns: int
    offset_ns: int = 0
    """What is added to its stamps."""
    time_ns: int | None = None
    period_ns: float = 0.0
    arrival_ns: int = 0
    stall: tuple[int, int] = (0, 0)
    """When its latest pause in arrivals ended, and how much of it the stamps have not shown."""
    other_time_ns: int | None = None
    """The other sensor's time when this one last reported."""
    recent: deque[int] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))
    earliest: set[int] = field(default_factory=set)
    """The first stamps of the run and of each stretch after a step back, where a bag that loops will come again."""


class Timeline:
    """Gives each reading a time that goes on evenly over a jump in its stamps.

    A sensor whose stamps jump gets an offset that puts the reading one period after its last. The other sensor takes
    the same offset if its stamps jump too, so the two stay aligned; if they do not, the first returns to the other's.
    `arrival_ns` is on any clock that tells a gap from a leap: a bag's log time, or the host's steady time.
    """

    def __init__(self, notices: Notices, *, live: bool = False) -> None:
        """A live timeline starts anew, and so may go back, when a bag loops or another one is played."""
        self._notices, self._live = notices, live
        self._min_leap_ns = (30 if live else 3) * SECOND_NS  # a player may skip ahead
        self._camera, self._imu = _Sensor("camera", SECOND_NS), _Sensor("IMU", MIN_STEP_BACK_NS)
        self._imu_offsets = deque([0], maxlen=4)
        self._settled_ns = 0
        """The offset that the sensors shared before the jump that is yet to be reported."""
        self._unreported: tuple[_Sensor, int, int] | None = None

    def frame(self, stamp_ns: int, arrival_ns: int) -> int:
        """The time of a frame. It fails to increase only for a stamp that is repeated or out of order."""
        return self._place(self._camera, self._imu, stamp_ns, arrival_ns)

    def imu(self, stamp_ns: int, arrival_ns: int) -> int:
        """The time of a gyro sample."""
        time_ns = self._place(self._imu, self._camera, stamp_ns, arrival_ns)
        if self._imu.offset_ns != self._imu_offsets[-1]:
            self._imu_offsets.append(self._imu.offset_ns)
        return time_ns

    def revised(self, stamp_ns: int, time_ns: int) -> tuple[int, int]:
        """A recent frame's time, given the IMU samples that have come since; and that time on the robot's clock.

        The latter is the frame's own stamp, unless the camera alone has gone astray.
        """
        shared_ns = stamp_ns + self._imu.offset_ns
        if time_ns - stamp_ns in self._imu_offsets:
            return time_ns, stamp_ns
        if time_ns < shared_ns < (self._imu.time_ns or 0) + _MIN_CAMERA_LEAP_NS // 2:
            return shared_ns, stamp_ns  # the leap was a gap in both
        return time_ns, time_ns - self._imu.offset_ns if _in_step(time_ns, self._imu) else stamp_ns

    def nearby(self, stamp_ns: int) -> int:
        """The time of another sensor's reading, such as depth, which is taken to share a clock with one of the two."""
        now_ns = self._camera.time_ns or self._imu.time_ns or 0
        times = (stamp_ns + offset_ns for offset_ns in (self._camera.offset_ns, self._imu.offset_ns, 0))
        return min(times, key=lambda time_ns: abs(time_ns - now_ns))

    def _place(self, sensor: _Sensor, other: _Sensor, stamp_ns: int, arrival_ns: int) -> int:
        if sensor.time_ns is not None and sensor.period_ns:
            if -_MIN_CAMERA_LEAP_NS < stamp_ns + sensor.offset_ns - sensor.time_ns < 0 and stamp_ns in sensor.recent:
                return sensor.time_ns  # sent again
            self._follow(sensor, other, stamp_ns, arrival_ns)
        time_ns = stamp_ns + sensor.offset_ns
        if sensor.time_ns is not None:
            step_ns = time_ns - sensor.time_ns
            if -sensor.min_back_ns < step_ns <= 0:
                return time_ns
            if 0 < step_ns < (1.5 * sensor.period_ns or SECOND_NS):
                sensor.period_ns += (step_ns - sensor.period_ns) * (0.05 if sensor.period_ns else 1)
            elif 0 < step_ns < SECOND_NS:
                sensor.period_ns *= 1.02  # a dropped reading, or a lower rate from now on
        if sensor.time_ns is not None and arrival_ns - sensor.arrival_ns > _IN_STEP_NS:
            sensor.stall = arrival_ns, arrival_ns - sensor.arrival_ns - (time_ns - sensor.time_ns)
        sensor.time_ns, sensor.arrival_ns, sensor.other_time_ns = time_ns, arrival_ns, other.time_ns
        sensor.recent.append(stamp_ns)
        if len(sensor.earliest) < _REMEMBERED // 10:
            sensor.earliest.add(stamp_ns)
        if self._unreported and self._unreported[0] is sensor:
            self._report(time_ns)
        return time_ns

    def _follow(self, sensor: _Sensor, other: _Sensor, stamp_ns: int, arrival_ns: int) -> None:
        """Choose the offset for a stamp."""
        assert sensor.time_ns is not None
        own_ns, shared_ns = (stamp_ns + each.offset_ns - sensor.time_ns for each in (sensor, other))
        if own_ns == shared_ns and 0 < own_ns < _MIN_CAMERA_LEAP_NS:
            return
        elapsed_ns = arrival_ns - sensor.arrival_ns
        if other.time_ns is not None and sensor.other_time_ns is not None:
            elapsed_ns = max(elapsed_ns, other.time_ns - sensor.other_time_ns)
        was_in_step = _in_step(sensor.time_ns, other)
        leap_ns = _MIN_CAMERA_LEAP_NS if was_in_step and sensor is self._camera else self._min_leap_ns
        if self._live and arrival_ns - sensor.stall[0] < _QUEUED_NS:
            leap_ns += max(sensor.stall[1], 0)
        steps = [step_ns for step_ns in (shared_ns, own_ns) if -sensor.min_back_ns < step_ns <= elapsed_ns + leap_ns]
        comes_into_step = not (steps or was_in_step) and _in_step(stamp_ns + other.offset_ns, other)
        if comes_into_step or self._rejoins(sensor, other, own_ns, shared_ns):
            sensor.offset_ns, self._unreported = other.offset_ns, None if own_ns > 0 else self._unreported
        elif sensor is self._imu and sensor.offset_ns == self._settled_ns and own_ns > 0 and own_ns in steps:
            return  # a gap, even if the camera has taken it for a leap
        elif steps:
            sensor.offset_ns += min(steps, key=lambda step_ns: abs(step_ns - sensor.period_ns)) - own_ns
        elif self._live and own_ns < 0 and (elapsed_ns > _IN_STEP_NS or stamp_ns in sensor.earliest):
            sensor.offset_ns = other.offset_ns = self._settled_ns = 0
            other.time_ns = None
        else:
            step_ns = round(elapsed_ns if elapsed_ns > _IN_STEP_NS else sensor.period_ns)
            sensor.offset_ns += step_ns - own_ns
            self._unreported = self._unreported or (sensor, own_ns - step_ns, sensor.time_ns)
            if own_ns < 0 and stamp_ns:
                sensor.earliest = {stamp_ns}

    def _rejoins(self, sensor: _Sensor, other: _Sensor, own_ns: int, shared_ns: int) -> bool:
        """Whether a leap of the camera was a gap after all, as the IMU has since caught up with its stamps."""
        if sensor is not self._camera or sensor.time_ns is None or other.time_ns is None or shared_ns <= own_ns:
            return False
        own_lag_ns, shared_lag_ns = (abs(other.time_ns - sensor.time_ns - each) for each in (own_ns, shared_ns))
        return shared_lag_ns < min(own_lag_ns - _MIN_CAMERA_LEAP_NS // 2, _IN_STEP_NS)

    def _report(self, now_ns: int) -> None:
        """Name the cause, once the other sensor has had the time to show whether it shares the jump."""
        assert self._unreported is not None
        sensor, jump_ns, at_ns = self._unreported
        other = self._imu if sensor is self._camera else self._camera
        shared = sensor.offset_ns == other.offset_ns != self._settled_ns
        returned = sensor.offset_ns == self._settled_ns
        if not (shared or returned or other.time_ns is None or abs(now_ns - at_ns) > _MIN_CAMERA_LEAP_NS):
            return
        self._unreported, self._settled_ns = None, other.offset_ns
        way = f"{abs(jump_ns) / SECOND_NS:.4g} s " + ("back" if jump_ns < 0 else "into the future")
        if shared:
            self._notices.warn(
                "clock step",
                f"The clock stepped {way}, for the camera and the IMU alike, and the pose went on over the step. "
                "Set the clock before the drivers start, and let it only slew after that.",
            )
        else:
            self._notices.warn(
                f"{sensor.name} stamps",
                f"The {sensor.name}'s stamps jumped {way}, so its readings were timed by their rate instead. "
                "Check the clock that its driver stamps from.",
            )


def _in_step(time_ns: int, other: _Sensor) -> bool:
    return other.time_ns is not None and abs(time_ns - other.time_ns) < _IN_STEP_NS
