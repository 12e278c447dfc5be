"""Constant-velocity Kalman filters for many points at once (Bissacco, Ghiasi and Soatto's equation 3).

The two axes share one covariance. The velocity is what is left of a point's motion once the gyro's part is taken out.
"""

from dataclasses import dataclass, fields
from functools import cache

import numpy as np
from scipy.linalg import solve_discrete_are

from ...arrays import Bools, Floats, Ints
from ...compiled import kernel

MEASUREMENT_VARIANCE = 1.0
"""Their r, in px^2."""
TRANSITION = np.array([[1.0, 1.0], [0.0, 1.0]])
PROCESS_NOISE = np.diag([0.1, 3.0])
"""Their q_x and q_v."""
_WIDENINGS = 1  # their n_0


def steady_covariance() -> Floats:
    """The 2x2 covariance of position and velocity before a measurement, from the Riccati equation."""
    return solve_discrete_are(TRANSITION.T, np.array([[1.0], [0.0]]), PROCESS_NOISE, np.array([[MEASUREMENT_VARIANCE]]))


@cache
def _first_covariance() -> Floats:
    """Wider than the steady state by some predictions, so that the gates only ever shrink."""
    covariance = steady_covariance()
    for _ in range(_WIDENINGS):
        covariance = TRANSITION @ covariance @ TRANSITION.T + PROCESS_NOISE
    return covariance


@dataclass(frozen=True)
class Filters:
    """A row for each point."""

    positions: Floats
    velocities: Floats
    covariances: Floats

    @classmethod
    def started_at(cls, points: Floats) -> "Filters":
        """At rest."""
        return cls(points, np.zeros_like(points), _first_covariance()[None].repeat(len(points), axis=0))

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: Ints | Bools) -> "Filters":
        taken = np.flatnonzero(rows) if rows.dtype == bool else rows  # `take` is several times as fast as indexing
        return Filters(self.positions.take(taken, 0), self.velocities.take(taken, 0), self.covariances.take(taken, 0))

    def __add__(self, more: "Filters") -> "Filters":
        return Filters(*(np.concatenate([getattr(self, f.name), getattr(more, f.name)]) for f in fields(self)))

    @property
    def innovation_variances(self) -> Floats:
        """Their S, along either axis."""
        return self.covariances[:, 0, 0] + MEASUREMENT_VARIANCE

    def predicted(self, carried: Floats) -> "Filters":
        """One frame on, given where the camera's turn has `carried` the positions."""
        return Filters(carried + self.velocities, self.velocities, _predicted(self.covariances))

    def updated(self, measured: Floats) -> "Filters":
        """After (n, 2) measurements. A row that is NaN coasts."""
        return Filters(*_updated(self.positions, self.velocities, self.covariances, measured))


@kernel
def _predicted(covariances: Floats) -> Floats:
    """F P F^T + Q."""
    wider = np.empty_like(covariances)
    for i in range(len(covariances)):
        xx, xv, vv = covariances[i, 0, 0], covariances[i, 0, 1], covariances[i, 1, 1]
        wider[i, 0, 0], wider[i, 1, 1] = xx + 2 * xv + vv + PROCESS_NOISE[0, 0], vv + PROCESS_NOISE[1, 1]
        wider[i, 0, 1] = wider[i, 1, 0] = xv + vv
    return wider


@kernel
def _updated(positions: Floats, velocities: Floats, prior: Floats, measured: Floats) -> tuple[Floats, Floats, Floats]:
    positions, velocities, covariances = positions.copy(), velocities.copy(), prior.copy()
    for i in range(len(positions)):
        if np.isfinite(measured[i, 0]):
            variance = prior[i, 0, 0] + MEASUREMENT_VARIANCE
            gains = prior[i, 0, 0] / variance, prior[i, 1, 0] / variance
            for k in range(2):
                innovation = measured[i, k] - positions[i, k]
                positions[i, k] += gains[0] * innovation
                velocities[i, k] += gains[1] * innovation
                covariances[i, 0, k] -= gains[0] * prior[i, 0, k]
                covariances[i, 1, k] -= gains[1] * prior[i, 0, k]
    return positions, velocities, covariances
