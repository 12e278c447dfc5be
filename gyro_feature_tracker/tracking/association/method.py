"""Bissacco, Ghiasi and Soatto's tracker: select points in every frame, and associate them with Kalman filters."""

from collections.abc import Callable

import numpy as np

from ...arrays import Bools, Floats, Image, Ints
from ...geometry.camera import Camera
from ..average_flow import average_flow
from ..follower import Follower
from ..selection.corners import within
from ..selection.selectors import select
from ..settings import TrackerSettings
from ..turn import Turn
from .kalman import Filters
from .pairing import Pairs, Selections, assign, index_selections, unit_patches, valid_pairs

INITIATION_FRAMES = 4
MAX_SPLITS = 3
MAX_COASTS = 3
"""Frames in a row for which a track may go without a point."""
MAX_INNOVATION = 25.0
"""Pixels."""
_MAX_CANDIDATES = 8  # for one track, which bounds the work on a repeating pattern

Pairing = Callable[[Filters, int], tuple[Filters, Pairs]]
"""Moves filters on to the new frame, and gives each up to so many of its points."""


class SelectAssociate(Follower):
    """Its features are the confirmed tracks. Tentative ones stay inside until their fourth frame."""

    def __init__(self, camera: Camera, settings: TrackerSettings) -> None:
        super().__init__(camera, settings)
        self._tracks, self._coasts = Filters.started_at(np.zeros((0, 2))), np.zeros(0, np.int64)
        self._initiator = Initiator()
        self._image: Image | None = None
        self._leftovers: tuple[Pairing, Floats, Bools] | None = None

    @property
    def coasting(self) -> Bools:
        """Which features found no point in the latest frame."""
        return self._coasts > 0

    def follow(
        self, image: Image, points: Floats, bearings: Floats, turn: Turn | None, detections: Floats | None
    ) -> tuple[Floats, Floats]:
        """See `Follower`."""
        earlier, self._image = image if self._image is None else self._image, image.copy()
        count = self.settings.selections
        selected = select(image, count, self.settings.selector) if detections is None else detections[:count]
        selections = index_selections(image, selected)
        pair = _pairing(earlier, image, turn, selections)
        tracks, pairs = pair(self._tracks, _MAX_CANDIDATES)
        chosen = assign(pairs, len(tracks), len(selected))
        measured = np.concatenate([selections.points, np.full((1, 2), np.nan)])[chosen]
        self._tracks, self._coasts = tracks.updated(measured), np.where(chosen < 0, self._coasts + 1, 0)
        self._leftovers = pair, selections.points, np.bincount(chosen + 1, minlength=len(selected) + 1)[1:] == 0
        ended = (self._coasts > MAX_COASTS) | (np.linalg.norm(measured - tracks.positions, axis=1) > MAX_INNOVATION)
        return np.where(ended[:, None], np.nan, self._tracks.positions), self._tracks.covariances[:, :1, :1] * np.eye(2)

    def adopt(self, points: Floats) -> None:
        """See `Follower`."""
        self._append(Filters.started_at(points))

    def keep(self, kept: Bools) -> None:
        """See `Follower`."""
        self._tracks, self._coasts = self._tracks[kept], self._coasts[kept]

    def discover(self, image: Image, held: Floats, allowed: Image | None, detections: Floats | None) -> Floats:
        """Give the points that no track took to the tentative ones, and adopt those that they confirm."""
        assert self._leftovers is not None
        pair, points, free = self._leftovers
        confirmed = self._initiator.advance(pair, points, free if allowed is None else free & within(allowed, points))
        confirmed = confirmed[self.camera.contains(confirmed.positions)]
        if allowed is not None:
            confirmed = confirmed[within(allowed, confirmed.positions)]
        self._append(confirmed)
        return confirmed.positions

    def _append(self, tracks: Filters) -> None:
        self._tracks, self._coasts = self._tracks + tracks, np.append(self._coasts, np.zeros(len(tracks), np.int64))


class Initiator:
    """Logic-based initiation: a seed splits in its second frame, and its best branch is confirmed in the fourth."""

    def __init__(self) -> None:
        none = Filters.started_at(np.zeros((0, 2))), np.zeros(0, np.int64), np.zeros(0)
        self._generations: list[tuple[Filters, Ints, Floats]] = [none] * (INITIATION_FRAMES - 1)
        """Youngest first: the branches, the seed of each, and the sum of its distances."""

    def advance(self, pair: Pairing, points: Floats, free: Bools) -> Filters:
        """Extend every branch by one of the `free` points or end it, start new seeds, and return what is confirmed."""
        grown, unclaimed = [], free.copy()
        for age, (branches, seeds, costs) in enumerate(self._generations):
            predicted, pairs = pair(branches, _MAX_CANDIDATES)
            rows, taken, distances = _nearest(pairs, free, 1 if age else MAX_SPLITS)
            grown.append((predicted[rows].updated(points[taken]), seeds[rows], costs[rows] + distances))
            unclaimed[taken] &= not age  # a split is only a guess, so its point may also be a seed
        branches, seeds, costs = grown.pop()
        best = assign(Pairs(seeds, taken, costs), seeds.max(initial=0) + 1, len(points))
        winners = np.flatnonzero(best[seeds] == taken)
        winners = winners[np.argsort(costs[winners], kind="stable")]
        count = int(unclaimed.sum())
        self._generations = [(Filters.started_at(points[unclaimed]), np.arange(count), np.zeros(count)), *grown]
        return branches[winners[np.unique(seeds[winners], return_index=True)[1]]]


def _pairing(earlier: Image, image: Image, turn: Turn | None, selections: Selections) -> Pairing:
    shift = average_flow(earlier, image) if turn is None else np.zeros(2)

    def pair(filters: Filters, most: int) -> tuple[Filters, Pairs]:
        patches = unit_patches(earlier, filters.positions)
        filters = filters.predicted(filters.positions + shift if turn is None else turn.predict(filters.positions))
        return filters, valid_pairs(filters.positions, filters.innovation_variances, patches, selections, most)

    return pair


def _nearest(pairs: Pairs, free: Bools, most: int) -> Pairs:
    """Of each track's pairs, the `most` nearest whose points are free."""
    usable = free[pairs.points]
    tracks, points, distances = pairs.tracks[usable], pairs.points[usable], pairs.distances[usable]
    kept = np.arange(len(tracks)) - np.searchsorted(tracks, tracks) < most
    return Pairs(tracks[kept], points[kept], distances[kept])
