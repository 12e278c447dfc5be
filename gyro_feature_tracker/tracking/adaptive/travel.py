"""Predicting features from the gyro, the camera's travel and their own distances, where an estimator knows those."""

import numpy as np

from ...arrays import Floats
from ...compiled import kernel
from ...geometry.vectors import at, plus, put, unit
from ..turn import FrameTravel, Turn

_MIN_SIGMA = 0.3  # px: the gyro's and the lens's errors over a frame
_NUDGE = 1e-3  # 1/m


def predict_with_travel(turn: Turn, travel: FrameTravel, bearings: Floats) -> tuple[Floats, Floats]:
    """The pixels of the previous frame's bearings now, and their covariances as (n, 3).

    A distance that is uncertain stretches a covariance along the epipolar line alone. So where an edge crosses that
    line, what the image shows across the edge settles the position along it too.
    """
    shift, shift_sigma, rhos, rho_sigmas = travel
    pixels = turn.carry(_rays(bearings, shift, rhos))[0]
    return pixels[: len(rhos)], _covariances(pixels, rhos, rho_sigmas, turn.camera.focal * shift_sigma)


@kernel
def _rays(bearings: Floats, shift: Floats, rhos: Floats) -> Floats:
    """(2 n, 3) from the new position, in the old axes: to each feature, and then to each a little nearer."""
    rays = np.empty((2 * len(rhos), 3))
    for row in range(len(rays)):
        i = row % len(rhos)
        put(rays, row, 0, unit(plus(at(bearings, i, 0), -rhos[i] - _NUDGE * (row > i), (shift[0], shift[1], shift[2]))))
    return rays


@kernel
def _covariances(pixels: Floats, rhos: Floats, rho_sigmas: Floats, sigma_by_rho: float) -> Floats:
    covariances = np.empty((len(rhos), 3))
    for i in range(len(rhos)):
        gain, nudged = rho_sigmas[i] / _NUDGE, len(rhos) + i
        u, v = gain * (pixels[nudged, 0] - pixels[i, 0]), gain * (pixels[nudged, 1] - pixels[i, 1])
        round_part = _MIN_SIGMA**2 + (sigma_by_rho * rhos[i]) ** 2
        put(covariances, i, 0, (round_part + u * u, u * v, round_part + v * v))
    return covariances
