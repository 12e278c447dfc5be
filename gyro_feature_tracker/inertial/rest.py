"""The gyro's bias while the IMU lies still."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..sensors import SECOND_NS
from .draft import Draft

REST_NS = SECOND_NS
_MIN_SAMPLES = 12
_MAX_BIAS = 0.2  # rad/s
_MAX_GYRO_SPREAD, _MAX_GYRO_DRIFT = 0.015, 0.002  # rad/s
_MAX_ACCEL_SPREAD, _MAX_ACCEL_DRIFT = 0.02, 0.004  # of the mean's length


@dataclass(frozen=True, slots=True)
class RestBias:
    """The mean rate over the second before `stamp_ns`. A slow steady turn looks the same, so vision may overrule it."""

    stamp_ns: int
    bias: Floats
    sigma: float


class RestDetector:
    """Judges the samples one second at a time."""

    def __init__(self) -> None:
        self._block: list[Draft] = []

    def add(self, sample: Draft) -> RestBias | None:
        """Take one sample. The result comes with the sample that ends a still second."""
        self._block.append(sample)
        if sample.stamp_ns - self._block[0].stamp_ns < REST_NS:
            return None
        block, self._block = self._block, []
        if len(block) < _MIN_SAMPLES:
            return None
        rates = np.array([each.gyro for each in block])
        if np.linalg.norm(rates.mean(axis=0)) > _MAX_BIAS or not _steady(rates, _MAX_GYRO_SPREAD, _MAX_GYRO_DRIFT):
            return None
        accels = np.array([each.accel for each in block if each.accel is not None])
        if len(accels) >= _MIN_SAMPLES:
            size = float(np.linalg.norm(accels.mean(axis=0)))
            if not _steady(accels, _MAX_ACCEL_SPREAD * size, _MAX_ACCEL_DRIFT * size):
                return None
        sigma = 2 * rates.std(axis=0).max() / np.sqrt(len(rates))  # doubled, as a gyro's noise is filtered
        return RestBias(sample.stamp_ns, rates.mean(axis=0), max(float(sigma), 1e-4))


def _steady(values: Floats, max_spread: float, max_drift: float) -> bool:
    """Whether the values scatter little, and their thirds have the same mean."""
    if values.std(axis=0).max() > max_spread:
        return False
    thirds = np.array([part.mean(axis=0) for part in np.array_split(values, 3)])
    return bool(thirds.std(axis=0).max() <= max_drift)
