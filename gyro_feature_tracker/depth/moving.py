"""Telling the things that move from the still world, by the tracks that have depth.

A person who walks in is a minority at first, and so stands out. That is remembered, and handed on to the tracks and
pixels near theirs in space, so the world still sets the motion when it has become the minority itself.
"""

import functools
import math

import cv2
import numpy as np

from ..arrays import Depth, Floats, Floats32, Image, Ints
from ..compiled import fast_kernel
from ..estimation import pnp
from ..geometry.camera import Camera
from ..geometry.pose_change import PoseChange
from ..sensors import SECOND_NS

_FIT_SIGMA, _LEAST_RESIDUAL = 0.003, 0.002
"""Radians: the error of a still track's step, and the least residual that is taken as typical."""
_RANGE_WEIGHT = 0.15
"""A relative error of distance counts as this many radians."""
_INLIER_CHI2 = 9.0
_STANDS_OUT = 4.0
"""A track moves if its residual is this many times a typical still one's."""
_RESIDUAL_SECONDS, _BELIEF_SECONDS = 0.2, 1.0
"""For how long a track's residuals add up, and how long one that has stopped is still mistrusted."""
_BLUR, _REACH = 0.05, 0.15
"""Radians: votes from within the first count alike, and one from beyond the second counts for little."""
_DEPTH_WEIGHT = 2.0
"""A step in depth by some share counts as this many times that angle."""
_GROUP = 8
_MIN_POINTS = 10
_GRID = 48, 64
_ANY_STEP = PoseChange(np.eye(4), np.eye(6))
_STILL = 0.25
_LEAST_STILL_SHARE = 0.1
"""With less of the view than this left for the world, the two may have been mixed up."""


class MovingThings:
    """For every frame that has depth: `follow` its tracks, `cover` what moves, and then `find_moving_tracks`."""

    def __init__(self) -> None:
        self._stamp_ns, self._seconds, self._any = 0, 0.0, False
        self._ids, self._points, self._before = np.empty(0, np.int64), np.empty((0, 3)), np.empty((0, 3))
        """The tracks, with their places in this frame and in the one before; NaN for a new one."""
        self._residuals = np.empty((0, 3))
        """How far each has lately moved against the world."""
        self._beliefs = np.empty(0)
        """From 0 to 1: that it is on something that moves, or did a moment ago."""

    def follow(self, stamp_ns: int, ids: Ints, points: Floats, expected: PoseChange | None) -> Floats | None:
        """Take the tracks' places (n, 3) in the camera's frame. Returns the camera's step, if still ones show it."""
        self._seconds, self._stamp_ns = abs(stamp_ns - self._stamp_ns) / SECOND_NS, stamp_ns
        _, then, now = np.intersect1d(self._ids, ids, assume_unique=True, return_indices=True)
        before, residuals, beliefs = np.full_like(points, np.nan), np.zeros_like(points), np.zeros(len(ids))
        before[now], residuals[now], beliefs[now] = self._points[then], self._residuals[then], self._beliefs[then]
        if self._any and len(now):
            neighbours = _vote(points[now], beliefs[now], points)
            beliefs = np.where(np.isnan(before[:, 0]), neighbours, (beliefs + neighbours) / 2)
        self._ids, self._points, self._before, self._residuals, self._beliefs = ids, points, before, residuals, beliefs
        still, guess = now[beliefs[now] < _STILL], expected or _ANY_STEP
        if len(still) < _MIN_POINTS:
            return None
        start = np.ascontiguousarray(guess.earlier_from_later)
        prior = pnp.PosePrior(start, np.asarray(np.linalg.inv(guess.covariance), np.float64), _INLIER_CHI2)
        pairs = pnp.between_points(before[still], points[still], _FIT_SIGMA, _FIT_SIGMA / _RANGE_WEIGHT)
        return pnp.consensus(pairs, start, prior).pose

    def find_moving_tracks(self, step: Floats) -> None:
        """Find the tracks that do not move as the world does, given previous_from_this."""
        old = np.flatnonzero(np.isfinite(self._before[:, 0]))
        pairs = pnp.between_points(self._before[old], self._points[old], 1.0, 1 / _RANGE_WEIGHT)
        residuals = pnp.residuals(pairs, np.ascontiguousarray(step))
        residuals = residuals + math.exp(-self._seconds / _RESIDUAL_SECONDS) * self._residuals[old]
        self._residuals[old] = residuals
        sizes, beliefs = np.linalg.norm(residuals, axis=1), self._beliefs[old]
        typical = np.median(np.append(sizes[beliefs < _STILL], np.zeros(_MIN_POINTS)))  # a few do not set the scale
        stands_out = sizes > _STANDS_OUT * max(typical, _LEAST_RESIDUAL)
        self._beliefs[old] = np.where(stands_out, 1.0, math.exp(-self._seconds / _BELIEF_SECONDS) * beliefs)
        self._any = self._beliefs.sum() >= _GROUP
        if self._any:
            self._any = int(np.count_nonzero(_vote(self._points, self._beliefs, self._points) > 0.5)) >= _GROUP

    def cover(self, depth: Depth, camera: Camera) -> Image | None:
        """A coarse grid over the latest frame, which is set on and beside the things that move; None if none does."""
        if not self._any:
            return None
        rows, columns, rays = _grid(camera)
        z = depth[rows, columns]
        known = (z > 0) & (z < np.inf) & np.isfinite(rays[..., 0])
        cover = np.zeros(z.shape, np.uint8)
        cover[known] = _vote(self._points, self._beliefs, rays[known] * z[known, None]) > 0.5
        if np.count_nonzero(cover) > (1 - _LEAST_STILL_SHARE) * np.count_nonzero(known):
            return None
        return np.asarray(cv2.dilate(cover, np.ones((3, 3), np.uint8)), np.uint8)


@functools.lru_cache(2)
def _grid(camera: Camera) -> tuple[Ints, Ints, Floats]:
    """The row, the column and the point at unit depth of the middle of each cell."""
    down, across = (
        ((np.arange(count) + 0.5) * side / count).astype(np.int64)
        for side, count in zip((camera.height, camera.width), _GRID, strict=True)
    )
    columns, rows = np.meshgrid(across, down)
    bearings = camera.unproject(np.stack((columns, rows), axis=-1)).reshape(*_GRID, 3)
    return rows, columns, bearings / np.where(bearings[..., 2:] > 0, bearings[..., 2:], np.nan)


def _vote(voters: Floats, beliefs: Floats, points: Floats) -> Floats:
    """The mean belief of the voters near each point. Where none is near, the world is still."""
    return _weighted_means(_places(voters), beliefs.astype(np.float32), _places(points))


def _places(points: Floats) -> Floats32:
    """(3, n): coordinates in which a step across the view counts for less than a step in depth."""
    x, y, z = points.T
    return np.array([x / z, y / z, _DEPTH_WEIGHT * np.log(z)], np.float32)


@fast_kernel
def _weighted_means(voters: Floats32, beliefs: Floats32, places: Floats32) -> Floats:
    means, floor = np.empty(places.shape[1]), np.float32(_BLUR**2)
    xs, ys, zs = voters[0], voters[1], voters[2]
    for i in range(len(means)):
        x, y, z = places[0, i], places[1, i], places[2, i]
        total, weights = np.float32(0), np.float32(_REACH**-6)
        for j in range(len(xs)):
            square = floor + (xs[j] - x) * (xs[j] - x) + (ys[j] - y) * (ys[j] - y) + (zs[j] - z) * (zs[j] - z)
            weight = np.float32(1) / (square * square * square)
            total, weights = total + weight * beliefs[j], weights + weight
        means[i] = total / weights
    return means
