"""A frame's tracks, as the factors take them."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiled import kernel
from ..geometry.camera import Camera
from ..geometry.lens import project_point
from ..geometry.vectors import at, plus, put, tangents
from ..tracking.tracks import Tracks
from .depth_cues import Rangefinder
from .factors.reprojection import BEARING, OBSERVATION, PHASE, RANGE, RANGE_WEIGHT, SEEN, WHITENING
from .rough_lens import lens_error

_LEAST_SIGMA = 0.2
"""Pixels, added to each track's own error: what a good calibration leaves."""


class Observations(NamedTuple):
    """In the order of their ids."""

    ids: Ints
    pixels: Floats
    rows: Floats
    """(n, OBSERVATION)"""
    lens_error: float = 0.0
    """See `rough_lens`."""

    @classmethod
    def of(cls, tracks: Tracks, camera: Camera) -> "Observations":
        """Those tracks that have a bearing and a covariance."""
        covariances = tracks.covariances if tracks.drift_covariances is None else tracks.drift_covariances
        arrays = (np.ascontiguousarray(each, np.float64) for each in (tracks.points, tracks.bearings, covariances))
        rows = _rows(camera.lens, camera.height, *arrays)
        every = cls(tracks.ids, tracks.points, rows, lens_error(camera))
        if rows[:, SEEN].all() and (tracks.ids[1:] > tracks.ids[:-1]).all():
            return every
        order = tracks.ids.argsort()
        return every.take(order[rows[order, SEEN] > 0])

    def ranged(self, measure: Rangefinder, rhos: Floats, sigmas: Floats) -> "Observations":
        """With the inverse distances that a rangefinder gives, when it is told to expect these."""
        rows = self.rows.copy()
        found, found_sigmas = measure(self.ids, self.pixels, rows[:, BEARING : BEARING + 3].copy(), rhos, sigmas)
        known = np.isfinite(found) & (found_sigmas > 0)
        rows[known, RANGE], rows[known, RANGE_WEIGHT] = found[known], 1 / found_sigmas[known]
        return self._replace(rows=rows)

    def take(self, chosen: Ints | Bools) -> "Observations":
        """Some of them."""
        return Observations(self.ids[chosen], self.pixels[chosen], self.rows[chosen], self.lens_error)


@kernel
def common(first_ids: Ints, second_ids: Ints) -> tuple[Ints, Ints]:
    """Where the ids that two increasing lists share are in each."""
    first, second = np.empty(len(first_ids), np.int64), np.empty(len(first_ids), np.int64)
    count = j = 0
    for i in range(len(first_ids)):
        while j < len(second_ids) and second_ids[j] < first_ids[i]:
            j += 1
        if j < len(second_ids) and second_ids[j] == first_ids[i]:
            first[count], second[count], count = i, j, count + 1
    return first[:count], second[:count]


@kernel
def _rows(lens: Floats, height: int, pixels: Floats, bearings: Floats, covariances: Floats) -> Floats:
    rows, nudge = np.zeros((len(pixels), OBSERVATION)), 1e-5
    for i in range(len(pixels)):
        bearing = at(bearings, i, 0)
        u, v = project_point(lens, bearing[0], bearing[1], bearing[2])
        xx, yy = covariances[i, 0, 0] + _LEAST_SIGMA**2, covariances[i, 1, 1] + _LEAST_SIGMA**2
        xy = covariances[i, 0, 1]
        across, total = tangents(bearing, 1.0), 0.0
        for j in range(2):  # the pixels that a radian along each tangent makes, times the inverse Cholesky factor
            x, y, z = plus(bearing, nudge, across[j])
            moved = project_point(lens, x, y, z)
            du, dv = (moved[0] - u) / nudge, (moved[1] - v) / nudge
            rows[i, WHITENING + j] = du / math.sqrt(xx)
            rows[i, WHITENING + 2 + j] = (dv - du * xy / xx) / math.sqrt(yy - xy * xy / xx)
            total += rows[i, WHITENING + j] + rows[i, WHITENING + 2 + j]
        put(rows, i, BEARING, bearing)
        rows[i, PHASE], rows[i, SEEN] = pixels[i, 1] / (height - 1) - 0.5, math.isfinite(total)
    return rows
