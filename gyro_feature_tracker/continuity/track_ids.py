"""Keeps the features of a restarted feature_tracker apart from those of the one before it."""

from dataclasses import replace

import numpy as np

from ..odometry.estimate import Keyframe
from ..tracking.tracks import Tracks


class TrackIds:
    """A new tracker counts its ids from zero again, so they are shifted past all that have been seen."""

    def __init__(self) -> None:
        self._latest = Tracks.none()
        self._shift = self._unused = 0
        """`_unused` is the lowest id that the present tracker has not shown."""

    def distinct(self, tracks: Tracks) -> Tracks:
        """The next frame's tracks, with ids that no other feature has had."""
        if not len(tracks):
            return tracks
        if self._reuses_ids(tracks):
            self._shift, self._unused = self._shift + self._unused, 0
        self._latest, self._unused = tracks, max(self._unused, int(tracks.ids.max()) + 1)
        return replace(tracks, ids=tracks.ids + self._shift)

    def as_published(self, keyframe: Keyframe) -> Keyframe | None:
        """With the ids that the tracker knows; None if it is of an earlier tracker."""
        return None if (keyframe.ids < self._shift).any() else replace(keyframe, ids=keyframe.ids - self._shift)

    def _reuses_ids(self, tracks: Tracks) -> bool:
        """A feature that is not new was in the frame before, and has aged since."""
        _, before, now = np.intersect1d(self._latest.ids, tracks.ids, assume_unique=True, return_indices=True)
        return int((tracks.ages[now] > self._latest.ages[before]).sum()) < int((tracks.ids < self._unused).sum())
