"""The recent past of a gyro."""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..sensors import SECOND_NS
from .gyro_model import GyroModel
from .integration import Gyro, Integral, integrate


class GyroHistory:
    """The last `seconds` of raw rates. A stamp that does not increase starts it afresh."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._span_ns = seconds * SECOND_NS
        self._stamps_ns = np.empty(256, np.int64)
        self._rates = np.empty((256, 3))
        self._count = 0
        self.latest_ns = 0
        """The stamp of the newest sample, if there is one."""

    def __len__(self) -> int:
        return self._count

    def add(self, stamp_ns: int, rate: Floats) -> None:
        """Append one sample."""
        if self._count and stamp_ns <= self.latest_ns:
            self._count = 0
        if self._count == len(self._stamps_ns):
            recent = stamp_ns - self._stamps_ns <= self._span_ns
            self._count = int(recent.sum())
            self._stamps_ns = np.resize(self._stamps_ns[recent], 2 * self._count + 256)
            self._rates = np.resize(self._rates[recent], (2 * self._count + 256, 3))
        self._stamps_ns[self._count], self._rates[self._count] = stamp_ns, rate
        self._count, self.latest_ns = self._count + 1, stamp_ns

    def integrate(self, camera_stamps_ns: Ints, model: GyroModel) -> Integral:
        """Integrate up to sorted camera stamps, with the model's time offset, bias and scale taken out."""
        return integrate(self.gyro(model), camera_stamps_ns + round(model.time_offset * SECOND_NS))

    def gyro(self, model: GyroModel) -> Gyro:
        """The samples, for a kernel. It is valid until the next one comes."""
        bias = np.array(model.bias, np.float64)
        return Gyro(self._stamps_ns[: self._count], self._rates[: self._count], bias, float(model.scale))
