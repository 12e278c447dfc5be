"""Tilt from a gyro and an accelerometer."""

import numpy as np
from vqf import VQF

from ..arrays import Floats

_TICK = 0.02


class GravityFilter:
    """VQF (Laidig and Seel), which wants a fixed sample time, fed at any rate."""

    def __init__(self) -> None:
        # The bias comes from rest or from vision: VQF's own estimate stops at 2 degrees a second.
        self._vqf = VQF(_TICK, motionBiasEstEnabled=False, restBiasEstEnabled=False)
        self._accel_sum = np.zeros(3)
        self._accel_count = 0
        self._pending_seconds = _TICK

    def update(self, rate: Floats, accel: Floats, seconds: float) -> Floats:
        """Advance by `seconds` at the bias-free `rate`, and return world_from_imu as (x, y, z, w)."""
        self._vqf.updateGyr(rate * (seconds / _TICK))
        self._accel_sum += accel
        self._accel_count += 1
        ticks, self._pending_seconds = divmod(self._pending_seconds + seconds, _TICK)
        if ticks:
            for _ in range(int(ticks)):
                self._vqf.updateAcc(self._accel_sum / self._accel_count)
            self._accel_sum, self._accel_count = np.zeros(3), 0
        w, x, y, z = self._vqf.getQuat6D().tolist()
        return np.array((x, y, z, w))
