"""How far each point of an RGB-D alignment is believed, before the Huber weight of its own residual."""

import numpy as np

from ...arrays import Floats, Floats32, Ints
from ...compiled import fast_kernel
from . import kernels

_FAINT = 2.8
"""A gradient of this many times the image's noise, a pixel, is trusted by half."""
_NEAR, _LEAST_NEAR_TRUST = 1.1, 0.25
"""A point with this many times the median inverse depth has as much weight in the translation as any may have."""
_TILES = 8
_MOVING_RATIO = 1.5
"""A tile whose residuals are this many times the typical tile's probably shows something that moves."""


class Trust:
    """Weights from 0 to 1 for the points of one level, whose grey levels have this much noise."""

    def __init__(self, points: Floats32, focal: float, noise: float) -> None:
        # Where the image is flat its gradients are noise, which would hold the fit wherever it started.
        gradients = np.hypot(*points[kernels.GREY_X : kernels.W])
        strength = np.minimum(gradients / np.float32(_FAINT * focal * noise), 10) ** 6
        self._texture = strength / (1 + strength)
        # One near object would otherwise fit itself with a translation, and the far scene with a turn to match.
        inverses = points[kernels.W]
        near = np.float32(_NEAR * np.sort(inverses[::8])[len(inverses) // 16] if len(inverses) else 1)
        self._distance = np.clip((near / inverses) ** 2, _LEAST_NEAR_TRUST, 1)
        self._tiles = tiles(points, _TILES)

    def given(self, residuals: Floats32, sigma: float, cutoff: float) -> tuple[Floats32, Floats32]:
        """The trust in each point's brightness and depth, given the brightness residuals and their scale.

        A thing that moves has many residuals that are each too small to be an outlier. Together they stand out.
        """
        totals, counts = tile_sums(residuals, self._texture, self._tiles, _TILES**2, sigma * cutoff)
        mean_residuals = (totals / sigma + 1) / (counts + 1)
        order = np.argsort(mean_residuals)
        typical = mean_residuals[order[np.searchsorted(np.cumsum(counts[order]), counts.sum() / 2)]]
        by_tile = (np.minimum(_MOVING_RATIO * typical / mean_residuals, 1) ** 4).astype(np.float32)
        rigid = by_tile[self._tiles] * self._distance
        return rigid * self._texture, rigid


def tiles(points: Floats32, side: int) -> Ints:
    """Each point's tile, in a square grid over the part of the image that has points."""
    places = points[:2] * points[kernels.W]
    places -= places.min(axis=1, keepdims=True, initial=np.inf)
    column, row = (places / (1.001 * places.max(axis=1, keepdims=True, initial=1e-6)) * side).astype(np.int64)
    return row * side + column


@fast_kernel
def tile_sums(residuals: Floats32, weights: Floats32, tiles: Ints, count: int, cap: float) -> Floats:
    """(2, count): each tile's sum of weight * min(|residual|, cap), and its sum of weights. NaN is left out."""
    sums = np.zeros((2, count))
    for i in range(len(residuals)):
        if residuals[i] == residuals[i]:
            sums[0, tiles[i]] += weights[i] * min(abs(residuals[i]), cap)
            sums[1, tiles[i]] += weights[i]
    return sums
