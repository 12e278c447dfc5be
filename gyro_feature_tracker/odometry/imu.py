"""The IMU as the window sees it: its recent samples, and the calibration that the shared state corrects."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from ..geometry import so3
from ..inertial import preintegration
from ..inertial.gyro_model import GyroModel
from ..inertial.integration import MAX_GAP, MAX_OVERHANG
from ..inertial.noise import ImuNoise
from ..inertial.preintegration import ACCEL, GYRO, TIME
from ..sensors import SECOND_NS, ImuSample
from .state import GYRO_BIAS, GYRO_SCALE, KEYFRAME, MOUNTING, TIME_OFFSET, State

_KEPT_NS = 8 * SECOND_NS
_MARGIN = preintegration.END_SPAN / 2
"""Seconds of samples that a preintegration looks at beyond its ends."""
_NO_ACCEL = np.full(3, np.nan)


class Stretch(NamedTuple):
    """The samples around two frames."""

    samples: Floats
    has_accel: bool
    is_whole: bool
    """Whether they had reached the later frame."""


class Imu:
    """Stamps are on the camera's clock. A sample whose stamp does not increase starts the record afresh."""

    def __init__(self, model: GyroModel, noise: ImuNoise) -> None:
        self.noise = noise
        self._stamps_ns, self._readings, self._count = np.empty(256, np.int64), np.empty((256, 7)), 0
        self.use(model)

    @property
    def latest_ns(self) -> float:
        """The newest sample's stamp, on its own clock."""
        return int(self._stamps_ns[self._count - 1]) if self._count else -np.inf

    def use(self, model: GyroModel) -> None:
        """Take this calibration as the one to correct. Only a new window can go on from here."""
        self.model = model
        self._offset_ns = round(model.time_offset * SECOND_NS)
        self._mounting: tuple[Floats, Floats] | None = None

    def add(self, sample: ImuSample) -> None:
        """Take one cleaned sample."""
        if sample.gyro is None:
            return
        if self._count and sample.stamp_ns <= self._stamps_ns[self._count - 1]:
            self._count = 0
        if self._count == len(self._stamps_ns):
            recent = sample.stamp_ns - self._stamps_ns <= _KEPT_NS
            self._count = int(recent.sum())
            self._stamps_ns = np.resize(self._stamps_ns[recent], 2 * self._count + 256)
            self._readings = np.resize(self._readings[recent], (2 * self._count + 256, 7))
        self._stamps_ns[self._count], row = sample.stamp_ns, self._readings[self._count]
        row[GYRO:ACCEL], row[ACCEL:] = sample.gyro, _NO_ACCEL if sample.accel is None else sample.accel
        self._count += 1

    def samples(self, start_ns: int, first: float, last: float) -> Floats:
        """The table of samples around `first` to `last` seconds after a stamp, with the model's scale applied."""
        stamps_ns, origin_ns = self._stamps_ns[: self._count], start_ns + self._offset_ns
        low, high = stamps_ns.searchsorted((origin_ns + int(first * SECOND_NS), origin_ns + int(last * SECOND_NS)))
        around = slice(max(low - 1, 0), min(high + 1, self._count))
        table = self._readings[around].copy()
        table[:, TIME] = (stamps_ns[around] - origin_ns) * 1e-9
        table[:, GYRO:ACCEL] *= self.model.scale
        return table

    def stretch(self, start_ns: int, end_ns: int, calibration: Floats) -> Stretch | None:
        """The samples between two frames; None unless the gyro is usable, and saw all of it with no long gap."""
        first = calibration[preintegration.TIME_OFFSET]
        last = first + (end_ns - start_ns) / SECOND_NS
        if not (self.model.usable and self._count):
            return None
        table = self.samples(start_ns, first - _MARGIN, last + _MARGIN)
        is_covered, has_accel = _inspect(table, first, last)
        return Stretch(table, has_accel, table[-1, TIME] >= last + _MARGIN) if is_covered else None

    def camera_from_imu(self, shared: Floats) -> Floats:
        """The mounting, as corrected."""
        assert self.model.camera_from_imu is not None
        if self._mounting is None or self._mounting[0] is not shared:
            self._mounting = shared, so3.exp(shared[MOUNTING]) @ self.model.camera_from_imu
        return self._mounting[1]

    def corrected_model(self, state: State, covariance: Floats, lens_error: float) -> GyroModel:
        """What the window has learned. The covariance is that of its newest keyframe and its shared state.

        A rough lens misjudges every turn alike, so a rate that was learned through it is no surer than the lens.
        """
        shared, common = state.shared, covariance[KEYFRAME:, KEYFRAME:]
        scale = self.model.scale * float(np.exp(shared[GYRO_SCALE]))
        bias_sigma, mounting_sigma = np.sqrt(
            np.linalg.eigvalsh((covariance[GYRO_BIAS, GYRO_BIAS], common[MOUNTING, MOUNTING]))[:, -1]
        ).tolist()
        return replace(
            self.model,
            camera_from_imu=self.camera_from_imu(shared),
            bias=state.vectors[-1, GYRO_BIAS] / scale,
            time_offset=self.model.time_offset + float(shared[TIME_OFFSET]),
            scale=scale,
            mounting_sigma=mounting_sigma,
            bias_sigma=bias_sigma / scale,
            time_offset_sigma=float(np.sqrt(common[TIME_OFFSET, TIME_OFFSET])),
            scale_sigma=scale * float(np.sqrt(max(common[GYRO_SCALE, GYRO_SCALE], lens_error**2))),
        )


@kernel
def _inspect(table: Floats, first: float, last: float) -> tuple[bool, bool]:
    """Whether samples cover these times, and whether all have an acceleration. A missing one becomes zero."""
    is_covered, has_accel = max(table[0, TIME] - first, last - table[-1, TIME]) <= MAX_OVERHANG, True
    for row in range(len(table)):
        before, now = table[max(row - 1, 0), TIME], table[row, TIME]
        is_covered &= now - before <= MAX_GAP or now <= first or before >= last
        if np.isnan(table[row, ACCEL]):
            table[row, ACCEL], table[row, ACCEL + 1], table[row, ACCEL + 2], has_accel = 0.0, 0.0, 0.0, False
    return is_covered, has_accel
