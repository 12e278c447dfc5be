"""Constant-velocity Kalman filters for many points at once (Bissacco, Ghiasi and Soatto's equation 3).

The two axes share one covariance. The velocity is what is left of a point's motion once the gyro's part is taken out.
"""

from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np
from scipy.linalg import solve_discrete_are

from ..arrays import Bools, Floats, Ints

MEASUREMENT_VARIANCE = 1.0
"""Their r, in px^2."""
TRANSITION = np.array([[1.0, 1.0], [0.0, 1.0]])
PROCESS_NOISE = np.diag([0.1, 3.0])
"""Their q_x and q_v."""
_WIDENINGS = 1  # their n_0


@cache
def steady_covariance() -> Floats:
    """The 2x2 covariance of position and velocity before a measurement, from the Riccati equation."""
    return solve_discrete_are(TRANSITION.T, np.array([[1.0], [0.0]]), PROCESS_NOISE, np.array([[MEASUREMENT_VARIANCE]]))


def _predicted(covariances: Floats) -> Floats:
    return (covariances.reshape(-1, 4) @ np.kron(TRANSITION, TRANSITION).T).reshape(covariances.shape) + PROCESS_NOISE


@dataclass(frozen=True)
class Filters:
    """A row for each point."""

    positions: Floats
    velocities: Floats
    covariances: Floats

    @classmethod
    def started_at(cls, points: Floats) -> "Filters":
        """At rest, and wider than the steady state by some predictions, so that the gates only ever shrink."""
        covariance = steady_covariance()
        for _ in range(_WIDENINGS):
            covariance = _predicted(covariance)
        return cls(points, np.zeros_like(points), np.tile(covariance, (len(points), 1, 1)))

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: Ints | Bools) -> "Filters":
        return Filters(self.positions[rows], self.velocities[rows], self.covariances[rows])

    def __add__(self, more: "Filters") -> "Filters":
        return Filters(*(np.concatenate([getattr(self, f.name), getattr(more, f.name)]) for f in fields(self)))

    @property
    def innovation_variances(self) -> Floats:
        """Their S, along either axis."""
        return self.covariances[:, 0, 0] + MEASUREMENT_VARIANCE

    def predicted(self, carried: Floats) -> "Filters":
        """One frame on, given where the camera's turn has `carried` the positions."""
        return replace(self, positions=carried + self.velocities, covariances=_predicted(self.covariances))

    def updated(self, measured: Floats) -> "Filters":
        """After (n, 2) measurements. A row that is NaN coasts."""
        seen = np.isfinite(measured[:, :1])
        gains = seen * self.covariances[:, :, 0] / self.innovation_variances[:, None]
        innovations = np.where(seen, measured - self.positions, 0.0)
        return Filters(
            self.positions + gains[:, :1] * innovations,
            self.velocities + gains[:, 1:] * innovations,
            self.covariances - gains[:, :, None] * self.covariances[:, None, 0],
        )
