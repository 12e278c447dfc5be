"""What a depth image says under the features."""

import math

import numpy as np

from ..arrays import Depth, Floats
from ..compiled import kernel

_NOISE, _SCALE_ERROR = 0.003, 0.01
"""1/m, and a share of the inverse depth: the errors of a structured-light or active stereo sensor on a plane."""
_REACH = 2
"""Pixels by which a feature may miss its surface, since depth is never registered or timed exactly."""
_EDGE = 0.03
"""Inverse depths around a feature that spread by more than this share are of two surfaces."""


def inverse_distances(depth: Depth, pixels: Floats, bearings: Floats, limits: tuple[float, float]) -> Floats:
    """(2, n): each feature's inverse distance and its sigma; NaN on an edge, in a hole or outside the limits."""
    found = _inverse_depths(np.require(depth, np.float32, ["C", "W"]), np.require(pixels, np.float64, ["C", "W"]))
    usable = (found[0] * limits[0] <= 1) & (found[0] * limits[1] >= 1) & (bearings[:, 2] > 0)
    return found * np.where(usable, bearings[:, 2], np.nan)


@kernel
def _inverse_depths(depth: Depth, pixels: Floats) -> Floats:
    found = np.full((2, len(pixels)), np.nan)
    for i in range(len(pixels)):
        u, v = pixels[i, 0] + 0.5, pixels[i, 1] + 0.5
        if not (_REACH <= u < depth.shape[1] - _REACH and _REACH <= v < depth.shape[0] - _REACH):
            continue
        total = squares = 0.0
        count = 0
        for row in range(int(v) - _REACH, int(v) + _REACH + 1):
            for column in range(int(u) - _REACH, int(u) + _REACH + 1):
                z = depth[row, column]
                if 0 < z < np.inf:
                    total, squares, count = total + 1 / z, squares + 1 / z**2, count + 1
        if count >= 0.8 * (2 * _REACH + 1) ** 2:
            mean = total / count
            variance = max(squares / count - mean**2, 0.0)
            if variance < (_EDGE * mean + _NOISE) ** 2:
                found[0, i], found[1, i] = mean, math.sqrt(_NOISE**2 + (_SCALE_ERROR * mean) ** 2 + variance)
    return found
