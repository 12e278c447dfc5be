"""Predicting features from the gyro, the camera's travel and their own distances, where an estimator knows those."""

import numpy as np

from ...arrays import Floats
from ..turn import FrameTravel, Turn

_MIN_SIGMA = 0.3  # px: the gyro's and the lens's errors over a frame
_NUDGE = 1e-3  # 1/m


def predict_with_travel(turn: Turn, travel: FrameTravel, bearings: Floats) -> tuple[Floats, Floats]:
    """The pixels of the previous frame's bearings now, and their covariances as (n, 3).

    A distance that is uncertain stretches a covariance along the epipolar line alone. So where an edge crosses that
    line, what the image shows across the edge settles the position along it too.
    """
    shift, shift_sigma, rhos, rho_sigmas = travel
    rays = bearings - np.stack([rhos, rhos + _NUDGE])[..., None] * shift
    # The lens sees the ray from the new position, in the old axes.
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    predicted, nudged = turn.carry(rays.reshape(-1, 3))[0].reshape(2, -1, 2)
    u, v = ((nudged - predicted) * (rho_sigmas / _NUDGE)[:, None]).T
    round_part = _MIN_SIGMA**2 + (turn.camera.focal * shift_sigma * rhos) ** 2
    return predicted, np.column_stack([round_part + u * u, u * v, round_part + v * v])
