"""Predicting features from the gyro, the camera's travel and their own distances, where an estimator knows those."""

import numpy as np

from ...arrays import Floats
from ...compiled import kernel
from ...geometry.lens import focal_length
from ...geometry.vectors import plus
from ..kernels.pyramid import OFFSET, SCALE
from ..turn import FrameTravel, Transfer, in_registers, turned_pixel
from .memory import put

NO_PRIORS = np.zeros((0, 5))
_MIN_SIGMA = 0.3  # px: the gyro's and the lens's errors over a frame
_NUDGE = 1e-3  # 1/m


@kernel
def travel_priors(
    gyro: Transfer, travel: FrameTravel, points: Floats, bearings: Floats, by_scene: Floats, scene_variance: float
) -> Floats:
    """(n, 5): each feature's pixel now, and its covariance. No rows if most are far from where the scene went.

    A distance that is uncertain stretches a covariance along the epipolar line alone. So where an edge crosses that
    line, what the image shows across the edge settles the position along it too.
    """
    (shift, shift_sigma, rhos), lens = travel, in_registers(gyro.lens)
    priors, agreeing, sigma_by_rho = np.empty((len(rhos), 5)), 0, focal_length(gyro.lens) * shift_sigma
    for i in range(len(rhos)):
        rho, row, step = rhos[i, 0], SCALE * points[i, 1] + OFFSET, (shift[0], shift[1], shift[2])
        ray = plus((bearings[i, 0], bearings[i, 1], bearings[i, 2]), -rho, step)
        (x, y), nearer = turned_pixel(gyro, lens, ray, row), turned_pixel(gyro, lens, plus(ray, -_NUDGE, step), row)
        u, v = rhos[i, 1] / _NUDGE * (nearer[0] - x), rhos[i, 1] / _NUDGE * (nearer[1] - y)
        round_part = _MIN_SIGMA**2 + (sigma_by_rho * rho) ** 2
        agreeing += (x - by_scene[i, 0]) ** 2 + (y - by_scene[i, 1]) ** 2 < 4 * scene_variance
        unseen = by_scene[i, 0], by_scene[i, 1], scene_variance, 0.0, scene_variance
        put(priors[i], (x, y, round_part + u * u, u * v, round_part + v * v) if np.isfinite(u * v) else unseen)
    return priors[: len(rhos) if agreeing > len(rhos) / 2 else 0]
