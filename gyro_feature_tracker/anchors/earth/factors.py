"""The unknowns at one moment on Earth, and the factors on them: a step, a fix and a compass reading."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...geometry import so3
from ...sensors import SECOND_NS, GnssFix
from .place import about_z

POSITION, YAW, SCALE, FIX_ERROR, COMPASS_ERROR, SIZE = slice(0, 3), 3, 4, slice(5, 8), 8, 9
"""East, north and up; the turn and the log of the scale from the track to those; the error that fixes share, in their
own sigmas; and the compass' lasting error, from its mounting and the declination."""
FIX_MEMORY = 15.0
"""Seconds for which a receiver repeats its error."""
_FRESH_SHARE = 0.15
"""Of a fix's sigma, the part that is new each time."""
_SCALE_MEMORY = 150.0
"""Metres of travel over which the scale's error changes."""
_WALK = np.array((0.05, 0.05, 0.05, math.radians(0.05))) ** 2
"""What a metre of travel adds to the variances of the position and the yaw."""
_COMPASS_SIGMA = math.radians(3)
_ANYWHERE = 1e6
_UNDIRECTED = 4.0
"""Steps whose direction is unknown add up faster than noise does: by this factor in variance."""


class Drift(NamedTuple):
    """What the odometry admits to, as variances summed since the start."""

    position: float = 0.0
    yaw: float = 0.0
    height: float = 0.0
    """Besides `position`."""


class North(NamedTuple):
    """A compass reading."""

    east: Floats
    """In the camera's axes, so that it holds wherever the pose is moved to."""
    variance: float


@dataclass(frozen=True, slots=True)
class Mark:
    """A moment at which a fix or the compass spoke."""

    stamp_ns: int
    pose: Floats
    """The camera on the track: in any level frame that does not jump."""
    drift: Drift
    scale_sigma: float
    fix: GnssFix | None = None
    north: North | None = None

    @property
    def compass_yaw(self) -> float:
        """The turn from the track to east, north and up, by the compass."""
        assert self.north is not None
        east = self.pose[:3, :3] @ self.north.east
        return -math.atan2(east[1], east[0])


class Gaussian(NamedTuple):
    """Of the unknowns."""

    mean: Floats
    covariance: Floats


class Residual(NamedTuple):
    """A measurement less its prediction, the prediction's Jacobian, and the measurement's noise."""

    value: Floats
    jacobian: Floats
    noise: Floats

    def squared_distance(self, state: Gaussian) -> float:
        """Mahalanobis'."""
        return float(self.value @ np.linalg.solve(self._covariance(state), self.value))

    def log_volume(self, state: Gaussian) -> float:
        """The log determinant of its covariance."""
        return float(np.linalg.slogdet(self._covariance(state))[1])

    def applied_to(self, state: Gaussian) -> Gaussian:
        """The Kalman update, in Joseph's form."""
        gain = np.linalg.solve(self._covariance(state), self.jacobian @ state.covariance).T
        rest = np.eye(SIZE) - gain @ self.jacobian
        return Gaussian(state.mean + gain @ self.value, rest @ state.covariance @ rest.T + gain @ self.noise @ gain.T)

    def _covariance(self, state: Gaussian) -> Floats:
        return self.jacobian @ state.covariance @ self.jacobian.T + self.noise


def prior(mark: Mark, yaw: float | None, yaw_sigma: float) -> Gaussian:
    """At the first mark."""
    mean = np.zeros(SIZE)
    mean[POSITION], mean[YAW] = about_z(yaw or 0.0) @ mark.pose[:3, 3], yaw or 0.0
    variances = (*[_ANYWHERE] * 3, yaw_sigma**2, mark.scale_sigma**2, 1, 1, 1, _COMPASS_SIGMA**2)
    return Gaussian(mean, np.diag(variances))


def step(state: Gaussian, before: Mark, after: Mark, *, has_yaw: bool) -> tuple[Gaussian, Floats]:
    """The unknowns at the next mark, and their Jacobian by those at the one before.

    p' = p + exp(scale) Rz(yaw) d, for the track's step d. The scale and the fixes' error are Gauss-Markov processes.
    """
    mean, jacobian, noise = state.mean.copy(), np.eye(SIZE), np.zeros(SIZE)
    shift = after.pose[:3, 3] - before.pose[:3, 3]
    metres, seconds = math.hypot(*shift), abs(after.stamp_ns - before.stamp_ns) / SECOND_NS
    moved = math.exp(mean[SCALE]) * about_z(mean[YAW]) @ shift * (has_yaw, has_yaw, 1)
    mean[POSITION] += moved
    jacobian[POSITION, YAW], jacobian[POSITION, SCALE] = (-moved[1], moved[0], 0), moved
    position, yaw, height = np.abs(np.subtract(after.drift, before.drift))
    noise[:4] = _WALK * metres + (position, position, position + height, yaw)
    noise[:2] += 0 if has_yaw else _UNDIRECTED * metres**2
    for at, sigma, age in (
        (slice(SCALE, SCALE + 1), after.scale_sigma, metres / _SCALE_MEMORY),
        (FIX_ERROR, 1.0, seconds / FIX_MEMORY),
    ):
        kept = math.exp(-age)
        mean[at], jacobian[at], noise[at] = kept * mean[at], kept * jacobian[at], sigma**2 * (1 - kept**2)
    return Gaussian(mean, jacobian @ state.covariance @ jacobian.T + np.diag(noise)), jacobian


def cut(
    state: Gaussian, jacobian: Floats, yaw: float | None, yaw_sigma: float, *, frees_position: bool
) -> tuple[Gaussian, Floats]:
    """The result of a `step` after which the yaw is only guessed, and the position perhaps unknown."""
    mean, kept = state.mean.copy(), np.diag(np.arange(SIZE) != YAW).astype(np.float64)
    covariance = kept @ state.covariance @ kept
    mean[YAW], covariance[YAW, YAW] = yaw or 0.0, yaw_sigma**2
    covariance[POSITION, POSITION] += frees_position * _ANYWHERE * np.eye(3)
    return Gaussian(mean, covariance), kept @ jacobian


def fix_residual(mean: Floats, mark: Mark, measured: Floats, *, has_yaw: bool) -> Residual:
    """The antenna is at p + Rz(yaw) lever, and is measured with the error L (shared + fresh), for covariance L L'."""
    assert mark.fix is not None
    assert mark.fix.covariance is not None
    lever = about_z(mean[YAW]) @ mark.pose[:3, :3] @ mark.fix.antenna
    known = lever * (has_yaw, has_yaw, 1)
    root, jacobian = np.linalg.cholesky(mark.fix.covariance), np.zeros((3, SIZE))
    jacobian[:, POSITION], jacobian[:, YAW], jacobian[:, FIX_ERROR] = np.eye(3), (-known[1], known[0], 0), root
    noise = _FRESH_SHARE**2 * mark.fix.covariance + np.sum((lever - known) ** 2) * np.diag((1.0, 1.0, 0.0))
    return Residual(measured - mean[POSITION] - known - root @ mean[FIX_ERROR], jacobian, noise)


def compass_residual(mean: Floats, mark: Mark) -> Residual:
    """The compass reads the yaw plus its lasting error."""
    assert mark.north is not None
    jacobian = np.zeros((1, SIZE))
    jacobian[0, [YAW, COMPASS_ERROR]] = 1.0
    value = so3.wrap(mark.compass_yaw - mean[YAW] - mean[COMPASS_ERROR])
    return Residual(np.array([value]), jacobian, np.array([[mark.north.variance]]))
