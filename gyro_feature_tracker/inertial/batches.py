"""IMU samples that come in packets, each stamped as the driver unpacks it."""

from collections import deque
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import Notices
from ..sensors import SECOND_NS
from .draft import Draft
from .sample_clock import SampleClock

_BUNCHED = 0.45
"""Of the sample period: a shorter step between stamps is within a packet."""
_MAX_INTERVAL = 0.15
"""Seconds between packets. Longer pauses are gaps."""
_WATCHED_NS = 2 * SECOND_NS
_MAX_STEP_NS = SECOND_NS // 2
_SLEW = 0.2
"""Of the period: the most by which one step follows a correction of the clock."""


class BatchFilter:
    """Restamps batched samples by the sensor's own clock, and lets any other stream through as it is."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._last: Draft | None = None
        self._stamps: deque[int] = deque()
        self._restamper: _Restamper | None = None

    def push(self, sample: Draft) -> list[Draft]:
        """The samples whose times are now known, in order."""
        last, self._last = self._last, sample
        step_ns = sample.stamp_ns - last.stamp_ns if last else _MAX_STEP_NS
        if last and not step_ns and sample.gyro == last.gyro:
            return [] if self._restamper else [sample]  # sent twice
        if abs(step_ns) >= _MAX_STEP_NS or (self._restamper and self._restamper.has_failed):
            self._stamps.clear()
            self._restamper = None
        if self._restamper is None:
            self._watch(sample.stamp_ns)
        if self._restamper:
            return self._restamper.push(sample)
        # Equal stamps at the start may yet turn out to be packets, and are not reported as repeats.
        return [] if not step_ns and sample.stamp_ns - self._stamps[0] < _MAX_STEP_NS else [sample]

    def _watch(self, stamp_ns: int) -> None:
        stamps = self._stamps
        stamps.append(stamp_ns)
        while stamp_ns - stamps[0] > _WATCHED_NS:
            stamps.popleft()
        if len(stamps) < 3 or not 0 <= stamps[-2] - stamps[-3] < _BUNCHED * (stamp_ns - stamps[-2]):
            return  # only a long step after a short one can begin a packet
        times = (np.array(stamps) - stamps[0]) / SECOND_NS
        if packets := _find_packets(times):
            arrivals, counts = packets
            clock = SampleClock(arrivals, counts)
            self._restamper = _Restamper(clock, stamps[0], arrivals[-1], float(times[-2]))
            self._notices.warn(
                "imu_batched",
                f"The IMU's samples come in packets, about every {1e3 * clock.interval:.0f} ms, and are stamped on "
                "arrival. They were spaced evenly again; have the driver stamp them by the sensor's clock.",
            )


def _find_packets(times: Floats) -> tuple[list[float], list[int]] | None:
    """The arrivals and sizes of the last few packets, if these stamps are batched and the last one begins a packet."""
    steps = np.diff(times)
    bunched = np.abs(steps) < _BUNCHED * steps.mean()
    starts = np.flatnonzero(np.r_[True, ~bunched])[-9:]
    intervals, counts = np.diff(times[starts]), np.diff(starts)
    # Jitter bunches a stamp now and then, and a stall bunches one run of them.
    if bunched[-1] or bunched.sum() < 3 + len(steps) / 4 or np.count_nonzero(counts > 1) < 2:
        return None
    if intervals.min() <= 0 or np.median(intervals) > _MAX_INTERVAL:
        return None
    # Where many samples are lost the rest look bunched too, but their gaps are whole steps, and irregular.
    if (shortest := np.median(steps[bunched])) > 0.1 * steps.mean():
        gaps = steps[~bunched] / shortest
        is_regular = len(intervals) >= 5 and np.ptp(intervals) < 0.5 * shortest
        if np.mean(np.abs(gaps - gaps.round()) < 0.2) > 0.8 and not is_regular:
            return None
    return times[starts[:-1]].tolist(), counts.tolist()


class _Restamper:
    """Counts samples along the clock. Only a packet that comes after a pause waits, for the start of the next."""

    def __init__(self, clock: SampleClock, origin_ns: int, arrival: float, stamp: float) -> None:
        """`arrival` and `stamp` are the first and last of the clock's last packet, in seconds after `origin_ns`."""
        self.has_failed = False
        self._clock, self._origin_ns = clock, origin_ns
        self._arrival, self._stamp, self._count = arrival, stamp, 0
        self._held: list[Draft] | None = None
        self._time = clock.time(0)
        self._first_time = stamp
        """Earlier times are taken by samples that went through as they were."""

    def push(self, sample: Draft) -> list[Draft]:
        clock, ready = self._clock, []
        stamp = (sample.stamp_ns - self._origin_ns) / SECOND_NS
        if not self._count or stamp - self._stamp > _BUNCHED * clock.period:
            ready = self._close_packet(stamp) if self._count else []
            self._held = [] if stamp - self._arrival > 1.5 * clock.interval else None
            self._arrival, self._count = stamp, 0
        self._stamp, self._count = stamp, self._count + 1
        if self._held is None:
            return ready + self._restamp(sample, self._count)
        self._held.append(sample)
        return ready

    def _close_packet(self, next_arrival: float) -> list[Draft]:
        """A late packet follows a loss if the next is late too. Otherwise it was only held up."""
        clock, lost = self._clock, 0
        if self._held and clock.missing(next_arrival - clock.interval, self._count):
            lost = clock.missing(self._arrival, self._count)
        self._time += lost * clock.period
        held = enumerate(self._held or (), lost + 1)
        ready = [restamped for place, sample in held for restamped in self._restamp(sample, place)]
        clock.add(self._arrival, self._count, lost)
        self.has_failed = not clock.fits()
        return ready

    def _restamp(self, sample: Draft, place: int) -> list[Draft]:
        period = self._clock.period
        self._time += min(max(self._clock.time(place) - self._time, (1 - _SLEW) * period), (1 + _SLEW) * period)
        if self._time <= self._first_time:
            return []
        return [replace(sample, stamp_ns=self._origin_ns + round(self._time * SECOND_NS))]
