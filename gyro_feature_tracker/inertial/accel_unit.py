"""The accelerometer's unit, which gravity shows: in the mean over a quarter of a second, little else is left."""

import math
import statistics
from collections import deque

import numpy as np

from ..arrays import Floats
from ..errors import Notices
from ..sensors import GRAVITY

_BLOCK, _BLOCKS, _PATIENCE = 50, 16, 3
"""Readings in a block; and the blocks for which a small error of scale, and a gross one, must last."""
_UNITS = {"g": GRAVITY, "thousandths of g": GRAVITY / 1000}
"""Those that drivers send in place of m/s^2, by their size in it."""
_TOLERANCE, _USABLE = 1.25, 1.5


class AccelUnit:
    """Once the readings have shown the unit, it is kept: a fall is not a change of unit."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._block: list[list[float]] = []
        self._sizes: deque[float] = deque(maxlen=_BLOCKS)
        self._gain: float | None = None
        self._is_known = False

    def gain(self, accel: list[float]) -> float | None:
        """Take a reading. Returns what takes it to m/s^2; None if the readings hold no gravity."""
        self._block.append(accel)
        if len(self._block) == _BLOCK:
            self._judge(self._block)
            self._block = []
        elif not self._sizes:
            self._gain = _gain(np.array(self._block))
        return self._gain

    def _judge(self, block: list[list[float]]) -> None:
        """A robot may really accelerate so for a while, and readings without gravity may pass for another unit."""
        size, unit = math.hypot(*map(sum, zip(*block, strict=True))) / len(block) / GRAVITY, None
        if not self._is_known:
            gain, typical = _gain(np.array(block)), statistics.median((*self._sizes, size))
            unit = next((name for name, each in _UNITS.items() if each == gain and len(self._sizes) < 2), None)
            self._gain = gain if unit else 1.0 if 1 / _USABLE < typical < _USABLE else None
            self._is_known = unit is not None or 1 / _TOLERANCE < typical < _TOLERANCE
        self._sizes.append(size * (self._gain or 1))
        if unit:
            self._tell(
                f"Accelerations are about {size * GRAVITY:.2g} m/s^2 long, not 9.8, so they are read as {unit}. Set "
                "imu.accel_unit to the driver's unit (m/s^2 or g)."
            )
        elif self._gain is None and len(self._sizes) >= _PATIENCE:
            self._tell(
                f"The accelerometer reads about {statistics.median(self._sizes):.1f} times gravity, so it is not used, "
                "and the vertical is unknown. Have its driver leave gravity in, and convert by the sensor's range: at "
                "rest it must read +9.8 m/s^2 upward (REP 145)."
            )
        elif len(self._sizes) == _BLOCKS and (min(self._sizes) > _TOLERANCE or max(self._sizes) < 1 / _TOLERANCE):
            self._tell(
                f"The accelerometer reads about {statistics.median(self._sizes):.2g} times gravity, so its scale is "
                "wrong. Check that its driver converts by the range that the sensor is set to."
            )

    def _tell(self, text: str) -> None:
        if "accel_unit" not in self._notices.texts:
            self._notices.warn("accel_unit", text)


def _gain(readings: Floats) -> float | None:
    mean = readings.mean(axis=0)
    size = math.hypot(*mean)
    if 1 / _USABLE < size / GRAVITY < _USABLE:
        return 1.0
    # Without gravity, a shaken sensor can read about 1 too, but not steadily.
    is_steady = np.median(np.abs(np.linalg.norm(readings, axis=1) - size)) < 0.15 * size
    fitting = (gain for gain in _UNITS.values() if 1 / _TOLERANCE < size * gain / GRAVITY < _TOLERANCE)
    return next(fitting, None) if is_steady else None
