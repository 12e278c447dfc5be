"""The IMU as the window sees it: its samples, through the model that the rig's blocks correct."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from ..estimation.factors.inertial import ImuFactor, ImuSpan, Stretch
from ..estimation.state import State
from ..inertial.gyro_model import GyroModel
from ..inertial.integration import MAX_GAP, MAX_OVERHANG
from ..inertial.noise import ImuNoise
from ..inertial.preintegration import ACCEL, END_SPAN, TIME
from ..sensors import SECOND_NS
from .samples import Samples

_MARGIN = END_SPAN / 2
"""Seconds of samples that a preintegration looks at beyond its ends."""


class Imu(NamedTuple):
    """Stamps that it is asked for are on the camera's clock. A sample with no acceleration has NaN."""

    samples: Samples
    model: GyroModel
    noise: ImuNoise
    first_ns: int
    """The window's first frame, from which the clock drifts."""

    def table(self, start_ns: int, first: float, last: float) -> Floats:
        """The samples around `first` to `last` seconds after a stamp, with the model's scale applied."""
        origin_ns = start_ns + round(self.model.time_offset * SECOND_NS)
        return self.samples.table(origin_ns, first, last, float(self.model.scale))

    def factor(self, stamps_ns: tuple[int, int], state: State, earlier: int, *, wants_accel: bool) -> ImuFactor | None:
        """From a keyframe of a state to a later stamp; None unless the gyro is usable, and saw all of the way."""
        (start_ns, end_ns), mounting = stamps_ns, self.model.camera_from_imu
        if mounting is None or not self.model.trusted:
            return None
        seconds, since = (end_ns - start_ns) / SECOND_NS, (start_ns - self.first_ns) / SECOND_NS
        span = ImuSpan(partial(self._stretch, start_ns, seconds), seconds, since + seconds / 2, mounting, self.noise)
        return ImuFactor.of(span, state, earlier, wants_accel=wants_accel)

    def up(self, stamp_ns: int) -> Floats | None:
        """A rough vertical in the camera's axes: the mean force around a frame."""
        force = self.table(stamp_ns, -0.25, 0.25)[:, ACCEL:].sum(axis=0)
        size = np.linalg.norm(force)
        return self.model.camera_from_imu @ force / size if self.model.usable and size > 0 else None

    def _stretch(self, start_ns: int, seconds: float, offset: float) -> Stretch | None:
        if not self.samples:
            return None
        table = self.table(start_ns, offset - _MARGIN, offset + seconds + _MARGIN)
        is_covered, has_accel = _inspect(table, offset, offset + seconds)
        return Stretch(table, has_accel, table[-1, TIME] >= offset + seconds + _MARGIN) if is_covered else None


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
