"""A frame's tracks, as the factors take them."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiled import kernel
from ..geometry.camera import Camera
from ..tracking.tracks import Tracks
from .factors.reprojection import OBSERVATION, PHASE, PIXEL, RANGE, RANGE_WEIGHT, RIGHT_PIXEL, SEEN, WHITENING
from .optics import in_widths

_LEAST_SIGMA = 0.2
"""Pixels, added to each track's own error: what a good calibration leaves."""


class Ranges(NamedTuple):
    """The inverse distances of n features along their bearings, in 1/m, with their sigmas; NaN where there is none."""

    rhos: Floats
    sigmas: Floats
    matches: Floats | None = None
    """(n, 6), if a second camera gave them: an observation's columns from RIGHT_PIXEL on."""


class Observations(NamedTuple):
    """In the order of their ids."""

    ids: Ints
    pixels: Floats
    rows: Floats
    """(n, OBSERVATION)"""

    @classmethod
    def of(cls, tracks: Tracks, camera: Camera) -> "Observations":
        """Those tracks that have a covariance. Of the camera, only the image's size matters."""
        covariances = tracks.covariances if tracks.drift_covariances is None else tracks.drift_covariances
        arrays = (np.ascontiguousarray(each, float) for each in (in_widths(tracks.points, camera.width), covariances))
        every = cls(tracks.ids, tracks.points, rows := _rows(camera.width, camera.height, *arrays))
        if rows[:, SEEN].all() and (tracks.ids[1:] > tracks.ids[:-1]).all():
            return every
        order = tracks.ids.argsort()
        return every.take(order[rows[order, SEEN] > 0])

    def ranged(self, found: Ranges) -> "Observations":
        """With these measurements."""
        rows, known = self.rows.copy(), np.isfinite(found.rhos) & (found.sigmas > 0)
        rows[known, RANGE], rows[known, RANGE_WEIGHT] = found.rhos[known], 1 / found.sigmas[known]
        if found.matches is not None:
            rows[known, RIGHT_PIXEL:] = found.matches[known]
        return self._replace(rows=rows)

    def unranged(self) -> "Observations":
        """Without them."""
        rows = self.rows.copy()
        rows[:, RANGE:] = 0.0
        return self._replace(rows=rows)

    def loosened(self, sigma: float) -> "Observations":
        """With one more error, in image widths."""
        rows, (a, b, c) = self.rows.copy(), self.rows[:, WHITENING:PHASE].T
        xx, xy, yy = 1 / a**2 + sigma**2, -b / (a * a * c), (a * a + b * b) / (a * c) ** 2 + sigma**2
        last = 1 / np.sqrt(yy - xy * xy / xx)
        rows[:, WHITENING:PHASE] = np.column_stack((1 / np.sqrt(xx), -last * xy / xx, last))
        return self._replace(rows=rows)

    def take(self, chosen: Ints | Bools) -> "Observations":
        """Some of them."""
        return Observations(self.ids[chosen], self.pixels[chosen], self.rows[chosen])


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
def _rows(width: int, height: int, places: Floats, covariances: Floats) -> Floats:
    rows = np.zeros((len(places), OBSERVATION))
    for i in range(len(places)):
        xx, yy = covariances[i, 0, 0] + _LEAST_SIGMA**2, covariances[i, 1, 1] + _LEAST_SIGMA**2
        xy, (u, v) = covariances[i, 0, 1], places[i]
        first, last = width / np.sqrt(xx), width / np.sqrt(yy - xy * xy / xx)
        rows[i, WHITENING], rows[i, WHITENING + 1], rows[i, WHITENING + 2] = first, -last * xy / xx, last
        rows[i, PIXEL], rows[i, PIXEL + 1], rows[i, PHASE] = u, v, (v * width - 0.5) / (height - 1) - 0.5
        rows[i, SEEN] = math.isfinite(first + last + u + v)
    return rows
