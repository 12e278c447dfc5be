"""The window's landmarks, with the observations of each."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from .factors.reprojection import DIRECTION, OBSERVATION, ORIGIN, POINT, RHO, SEEN
from .observations import Observations, common


class Landmarks(NamedTuple):
    """A track that is cut goes on as a new landmark, so several may have one id. Only one of those is still seen."""

    ids: Ints
    points: Floats
    """(n, POINT)"""
    observations: Floats
    """(n, keyframes, OBSERVATION)"""

    @classmethod
    def none(cls) -> "Landmarks":
        """Those of a window with one keyframe, before it has looked."""
        return cls(np.empty(0, np.int64), np.empty((0, POINT)), np.empty((0, 1, OBSERVATION)))

    @property
    def seen(self) -> Bools:
        """Which keyframes see each: (n, keyframes)."""
        return self.observations[:, :, SEEN] > 0

    def take(self, chosen: Ints | Bools) -> "Landmarks":
        """Some of them."""
        if chosen.dtype == bool and chosen.all():
            return self
        rows = chosen.nonzero()[0] if chosen.dtype == bool else chosen
        return Landmarks(self.ids[rows], self.points.take(rows, 0), self.observations.take(rows, 0))

    def current(self) -> Ints:
        """Those that the newest keyframe sees, in the order of their ids."""
        rows = np.flatnonzero(self.observations[:, -1, SEEN])
        return rows[self.ids[rows].argsort()]

    def continued(self, seen: Observations) -> "Landmarks":
        """With a new keyframe that sees these. A landmark that ends after one observation says nothing, and goes."""
        current = self.current()
        ours, theirs = common(self.ids[current], seen.ids)
        counts = self.observations[:, :, SEEN].sum(axis=1)
        counts[current[ours]] += 1
        rows, keyframes = np.flatnonzero(counts > 1), self.observations.shape[1]
        observations = np.zeros((len(rows), keyframes + 1, OBSERVATION))
        observations[:, :-1] = self.observations.take(rows, 0)
        observations[rows.searchsorted(current[ours]), -1] = seen.rows.take(theirs, 0)
        return Landmarks(self.ids[rows], self.points.take(rows, 0), observations)

    def begun(self, seen: Observations, points: Floats) -> "Landmarks":
        """With a new landmark, at its place among `points`, for each of the newest keyframe's tracks that has none."""
        is_new = np.ones(len(seen.ids), bool)
        is_new[common(seen.ids, self.ids[self.current()])[0]] = False
        rows = seen.rows[is_new]
        observations = np.zeros((len(rows), *self.observations.shape[1:]))
        observations[:, -1] = rows
        new = seen.ids[is_new], points[is_new], observations
        return Landmarks(*(np.concatenate(pair) for pair in zip(self, new, strict=True)))

    def at_distance(self, rho: float) -> "Landmarks":
        """All at one inverse distance."""
        return self._replace(points=np.column_stack((self.points[:, :RHO], np.full(len(self.ids), rho))))

    def before_newest(self) -> "Landmarks":
        """Without what the newest keyframe saw of them."""
        observations = self.observations.copy()
        observations[:, -1] = 0.0
        return self._replace(observations=observations)

    def without_keyframe(self, index: int, kept: Bools) -> "Landmarks":
        """Some of them, with that keyframe's observations dropped."""
        seen, keyframes = self.observations[:, :, SEEN], self.observations.shape[1]
        rows, others = np.flatnonzero(kept & (seen.sum(axis=1) - seen[:, index] > 1)), np.arange(keyframes - 1)
        places = rows[:, None] * keyframes + others + (others >= index)
        return Landmarks(self.ids[rows], self.points[rows], self.observations.reshape(-1, OBSERVATION).take(places, 0))


def rhos_from(points: Floats, position: Floats) -> Floats:
    """The inverse distances of landmarks (n, POINT) from a position."""
    rays = points[:, DIRECTION:RHO] + points[:, RHO:] * (points[:, ORIGIN:DIRECTION] - position)
    return points[:, RHO] / np.sqrt(np.einsum("ij,ij->i", rays, rays))
