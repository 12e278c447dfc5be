"""What the IMU says of the tracks before any geometry: whether the camera rests, and which tracks are fixed to it."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import kernel
from ..estimation.observations import Observations, common
from ..geometry.camera import Camera
from ..inertial.gyro_model import GyroModel
from ..inertial.preintegration import GYRO, TIME
from ..sensors import SECOND_NS
from .imu import Imu

_STILL = 0.6
"""Pixels. A track that has stayed this near to one place has not moved."""
_GROUP = 10
_BLOCK, _BLOCKS = 0.1, 3
"""The IMU is judged by its means over this many stretches of this many seconds, which vibration hardly shows in."""
_STEADY = np.repeat((0.006, 0.06), 3)
"""rad/s and m/s^2 by which those means may differ at rest."""
_SETTLING_NS = SECOND_NS // 2
_NONE = np.empty((0, 2))


class Stillness:
    """Call `drop_fixed_tracks` once a frame."""

    def __init__(self) -> None:
        self.at_rest = False
        self.fixed_pixels = _NONE
        """The pixels of the latest frame's tracks that are on the robot."""
        self._ids, self._born_ns = np.empty((2, 0), np.int64)
        self._marks = np.empty((0, 2))
        """Where each track was when it last counted as moving."""
        self._marked_ns = np.empty(0, np.int64)
        self._turned_ns = -(2**62)
        self._resting: Floats | None = None

    def drop_fixed_tracks(
        self, stamp_ns: int, seen: Observations, camera: Camera, imu: Imu, gyro: GyroModel
    ) -> Observations:
        """The tracks that may be the world's. The others have never moved while the camera turned and the rest did."""
        if len(seen.ids):
            self._follow(stamp_ns, seen)
        has_moved = self._marked_ns > self._born_ns
        suspects = (self._born_ns < stamp_ns) > has_moved
        calm = int(np.count_nonzero(self._marked_ns <= stamp_ns - _SETTLING_NS))
        could_rest = self.at_rest or (len(seen.ids) > 0 and calm >= max(0.7 * len(suspects), _GROUP))
        could_be_fixed = np.count_nonzero(suspects) >= _GROUP and np.count_nonzero(has_moved) >= _GROUP
        means = self._means(imu, stamp_ns) if could_rest or could_be_fixed else None
        self._detect_rest(means if could_rest else None, calm >= _GROUP / 2 or len(seen.ids) < _GROUP)
        self.fixed_pixels = _NONE
        if means is None or self.at_rest or not (could_be_fixed and len(seen.ids)):
            return seen
        # A rate that changes is a turn, whatever the bias is.
        rates, bias, bias_sigma = means[:, :3], gyro.scale * gyro.bias, gyro.scale * gyro.bias_sigma
        rate = max(float(np.ptp(rates, axis=0).max()), float(np.linalg.norm(rates[-1] - bias)) - 3 * bias_sigma)
        if rate * _BLOCK * camera.focal > _STILL:
            self._turned_ns = stamp_ns
        is_fixed = suspects & (self._born_ns < self._turned_ns)
        self.fixed_pixels = seen.pixels[is_fixed]
        return seen.take(~is_fixed)

    def _follow(self, stamp_ns: int, seen: Observations) -> None:
        marks, (born_ns, marked_ns) = seen.pixels.astype(float, "C"), np.full((2, len(seen.ids)), stamp_ns, np.int64)
        _carry_over((self._ids, self._marks, self._born_ns, self._marked_ns), (seen.ids, marks, born_ns, marked_ns))
        self._ids, self._marks, self._born_ns, self._marked_ns = seen.ids, marks, born_ns, marked_ns

    def _means(self, imu: Imu, stamp_ns: int) -> Floats | None:
        """(blocks, 6) of the gyro and the accelerometer, up to this frame."""
        samples = np.nan_to_num(imu.table(stamp_ns, -_BLOCK * _BLOCKS, 0.0))
        edges = np.unique(samples[:, TIME].searchsorted(_BLOCK * np.arange(-_BLOCKS, 0)))
        edges = edges[edges < len(samples)]
        if not (imu.model.usable and len(edges) > 1):
            return None
        return np.add.reduceat(samples[:, GYRO:], edges) / np.diff(edges, append=len(samples))[:, None]

    def _detect_rest(self, means: Floats | None, some_agree: bool) -> None:
        """A rest begins when most tracks and the IMU are still. It lasts while the IMU is, and any group of tracks."""
        if means is None:
            self.at_rest = False
            return
        mean = means.mean(axis=0)
        self._resting = mean if self._resting is None or not self.at_rest else 0.99 * self._resting + 0.01 * mean
        self.at_rest = some_agree and bool((np.abs(means - self._resting) < _STEADY).all())


@kernel
def _carry_over(before: tuple[Ints, Floats, Ints, Ints], now: tuple[Ints, Floats, Ints, Ints]) -> None:
    """Each is ids, marks, and the stamps of birth and of marking. A track that has stayed near its mark keeps it."""
    (old_ids, old_marks, old_born_ns, old_marked_ns), (ids, marks, born_ns, marked_ns) = before, now
    theirs, ours = common(old_ids, ids)
    for n in range(len(ours)):
        i, j = theirs[n], ours[n]
        born_ns[j] = old_born_ns[i]
        if (marks[j, 0] - old_marks[i, 0]) ** 2 + (marks[j, 1] - old_marks[i, 1]) ** 2 < _STILL**2:
            marks[j, 0], marks[j, 1], marked_ns[j] = old_marks[i, 0], old_marks[i, 1], old_marked_ns[i]
