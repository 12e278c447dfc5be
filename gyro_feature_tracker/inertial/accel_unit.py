"""The accelerometer's unit, which gravity shows: over a quarter of a second, little else is left of the readings."""

import statistics
from collections import deque

from ..errors import Notices
from ..sensors import GRAVITY

_BLOCK, _BLOCKS = 50, 16
_UNITS = {"g": GRAVITY, "thousandths of g": GRAVITY / 1000}
"""Those that drivers send in place of m/s^2, by their size in it."""
_TOLERANCE = 1.25


class AccelUnit:
    """Once a block of readings has shown the unit, it is kept: a fall is not a change of unit."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._sizes: list[float] = []
        self._medians: deque[float] = deque(maxlen=_BLOCKS)
        self._gain: float | None = None
        self._is_known = False

    def gain(self, size: float) -> float | None:
        """Take a reading's length. Returns what takes it to m/s^2; None if the readings hold no gravity."""
        self._sizes.append(size)
        is_full = len(self._sizes) == _BLOCK
        if not self._is_known and (is_full or not self._medians):
            self._gain = _gain(self._sizes)
        if is_full:
            self._judge(statistics.median(self._sizes))
            self._sizes, self._is_known = [], self._gain is not None
        return self._gain

    def _judge(self, typical: float) -> None:
        """A gross error shows at once. One of scale must last, since a robot may really accelerate so for a while."""
        self._medians.append(typical * (self._gain or 1) / GRAVITY)
        if not self._is_known and self._gain != 1:
            unit = next((name for name, gain in _UNITS.items() if gain == self._gain), None)
            self._notices.warn(
                "accel_unit",
                f"Accelerations are about {typical:.2g} m/s^2 long, not 9.8, so they are "
                f"{f'read as {unit}' if unit else 'not used'}. Set imu.accel_unit to the driver's unit (m/s^2 or g), "
                "and have it leave gravity in.",
            )
        elif len(self._medians) == _BLOCKS and (min(self._medians) > _TOLERANCE or max(self._medians) < 1 / _TOLERANCE):
            self._notices.warn(
                "accel_unit",
                f"The accelerometer reads about {statistics.median(self._medians):.2g} times gravity, so its scale is "
                "wrong. Check that its driver converts by the range that the sensor is set to.",
            )


def _gain(sizes: list[float]) -> float | None:
    typical = statistics.median(sizes)
    if GRAVITY / 5 < typical < GRAVITY * 5:
        return 1.0
    # Without gravity, a shaken sensor can read about 1 too, but not steadily.
    is_steady = statistics.median(abs(size / typical - 1) for size in sizes) < 0.15
    fitting = (gain for gain in _UNITS.values() if 1 / _TOLERANCE < typical * gain / GRAVITY < _TOLERANCE)
    return next(fitting, None) if is_steady else None
