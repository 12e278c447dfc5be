"""The RGB-D frame that later frames are aligned with, and where the camera has moved since."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Depth, Floats, Ints
from ...geometry import se3
from ...geometry.camera import Camera
from ...geometry.groups import SE3
from ...sensors import SECOND_NS
from ...tracking.tracks import Tracks
from .assessment import Alignment
from .direct import align
from .settings import RgbdSettings
from .view import RgbdView

_MIN_TRACKS = 8
_MIN_OVERLAP, _MIN_DETAIL = 0.88, 0.7
"""A keyframe is replaced early: over a wider baseline, the errors of a real lens outweigh the drift that is saved."""


@dataclass(frozen=True, slots=True)
class TrackPoints:
    """The tracks that have depth, as (n, 3) points in the camera's frame."""

    ids: Ints
    points: Floats

    @classmethod
    def of(cls, tracks: Tracks | None, depth: Depth | None, camera: Camera, settings: RgbdSettings) -> "TrackPoints":
        """Look up the depth under each track."""
        if tracks is None or depth is None:
            return cls(np.empty(0, np.int64), np.empty((0, 3)))
        inside = camera.contains(tracks.points) & (tracks.bearings[:, 2] > 0)
        (columns, rows), bearings = np.rint(tracks.points[inside]).astype(np.int64).T, tracks.bearings[inside]
        z = depth[rows, columns]
        chosen = (z > settings.min_depth) & (z < settings.max_depth)
        return cls(tracks.ids[inside][chosen], bearings[chosen] * (z[chosen] / bearings[chosen, 2])[:, None])


class Keyframe:
    """Poses are keyframe_from_camera."""

    def __init__(self, stamp_ns: int, view: RgbdView, tracks: TrackPoints) -> None:
        self._view, self._tracks = view, tracks
        self.pose = np.eye(4)
        """Of the latest frame."""
        self.seen_ns, self._seen_pose = stamp_ns, self.pose
        """Of the latest frame that had depth."""

    def guesses(self, coasted: Floats, turn: Floats | None, tracks: TrackPoints) -> Iterator[Floats]:
        """Poses to start the next frame from, the best first, given its step at a steady speed and its rotation."""
        steady = self.pose @ coasted
        if turn is not None:
            rotation, translation = self.pose[:3, :3] @ turn, steady[:3, 3]
            _, then, now = np.intersect1d(self._tracks.ids, tracks.ids, assume_unique=True, return_indices=True)
            if len(now) >= _MIN_TRACKS:
                translation = np.median(self._tracks.points[then] - tracks.points[now] @ rotation.T, axis=0)
            yield se3.from_parts(rotation, translation)
        yield steady
        yield self.pose

    def align(self, stamp_ns: int, view: RgbdView, guesses: Iterable[Floats]) -> Alignment | None:
        """The first alignment that its views bear out in detail, or else the best that they do not contradict."""
        plausible = []
        for guess in guesses:
            velocity = self._velocity(stamp_ns, guess)
            if not self._view.velocity.any():
                self._view.velocity[:] = velocity  # the first frame's, in place so that its anchor learns it too
            found = align(self._view, replace(view, velocity=velocity), guess)
            if found and not found.failed:
                if found.agrees_in_detail or np.isnan(found.grey_correlation):
                    return found
                plausible.append(found)
        return max(plausible, key=lambda found: found.detail_correlation, default=None)

    def mark_seen(self, stamp_ns: int) -> Floats:
        """Note that the latest frame was aligned, and return its twist a second."""
        velocity = self._velocity(stamp_ns, self.pose)
        self.seen_ns, self._seen_pose = stamp_ns, self.pose
        return velocity

    @staticmethod
    def outlives(alignment: Alignment) -> bool:
        """Whether a keyframe that was aligned so is good for another frame."""
        is_close = alignment.overlap >= _MIN_OVERLAP and alignment.detail_correlation >= _MIN_DETAIL
        return is_close and alignment.proves_place

    def _velocity(self, stamp_ns: int, pose: Floats) -> Floats:
        return SE3.log(SE3.between(self._seen_pose, pose)) * SECOND_NS / (stamp_ns - self.seen_ns)
