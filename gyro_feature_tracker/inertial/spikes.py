"""Single IMU samples that are far off on one axis, as after a torn read of the sensor's bus."""

from dataclasses import replace
from operator import sub

import numpy as np

from ..errors import Notices
from .draft import Draft

_MIN_SPIKE = (0.1,) * 3 + (5.0,) * 3  # rad/s, then m/s^2
_REPORTED_SPIKE = (1.0,) * 3 + (15.0,) * 3
_TYPICAL_STEPS = 6.0
"""How many times the typical step between samples a spike must be."""
_REPORTED_STEPS = 25.0
"""The same for one to be reported. Vibration reaches the lower bound, and in a wrong unit it is large too."""
_FOLLOWING = 0.05
_MAX_PERIOD_NS = 25_000_000
"""Between slower samples, a real shake can look like a spike."""


class SpikeFilter:
    """Replaces a spike by the mean of its neighbours. Only a sample that leaps waits for the next one."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._last: tuple[int, list[float]] | None = None
        self._held: Draft | None = None
        self._typical = [0.0] * 6
        self._steps = 0

    def push(self, sample: Draft) -> list[Draft]:
        """The samples that are now known to be sound, in order."""
        values = sample.gyro + (sample.accel or [])
        released = [self._judged(self._held, values)] if self._held else []
        last, self._held = self._last, None
        if last and 0 < sample.stamp_ns - last[0] <= _MAX_PERIOD_NS and self._leaps(last[1], values):
            self._held = sample
            return released
        self._last = sample.stamp_ns, values
        released.append(sample)
        return released

    def _leaps(self, before: list[float], values: list[float]) -> bool:
        leaps, self._steps, typicals = False, self._steps + 1, self._typical
        is_young = self._steps * _FOLLOWING < 0.5
        rate = 1 / self._steps if is_young else _FOLLOWING
        for axis, step in enumerate(map(abs, map(sub, values, before))):
            if step > _MIN_SPIKE[axis] and step > (usual := _TYPICAL_STEPS * typicals[axis]):
                leaps, step = True, step if is_young else max(usual, _MIN_SPIKE[axis])
            typicals[axis] += (step - typicals[axis]) * rate
        return leaps

    def _judged(self, sample: Draft, following: list[float]) -> Draft:
        """A knock moves several axes, and rings on. A spike is on one axis, and its neighbours agree."""
        assert self._last is not None
        values = np.array(sample.gyro + (sample.accel or []))
        count = min(len(self._last[1]), len(values), len(following))
        before, after = np.array(self._last[1][:count]), np.array(following[:count])
        middle = (before + after) / 2
        sizes = np.abs(values[:count] - middle)
        far = np.flatnonzero(sizes > np.maximum(_TYPICAL_STEPS * np.array(self._typical), _MIN_SPIKE)[:count])
        if len(far) == 1 and sizes[axis := far[0]] > 2 * abs(after[axis] - before[axis]):
            values[axis] = middle[axis]
            if sizes[axis] > max(_REPORTED_SPIKE[axis], _REPORTED_STEPS * self._typical[axis]):
                self._notices.warn(
                    "imu_spikes",
                    f"The {'gyro' if axis < 3 else 'accelerometer'} has spikes: single samples far off on one axis, as "
                    "after a torn bus read. Each is replaced by the mean of its neighbours; have the driver read all "
                    "registers in one burst.",
                )
        self._last = sample.stamp_ns, values.tolist()
        return replace(sample, gyro=values[:3].tolist(), accel=values[3:].tolist() or None)
