"""Whether the depth is registered to the image. If it is, the tracks' points keep their distances from each other.

Depth through another lens belongs to other rays, which slide over the scene as the camera moves. The same test with
the depth zoomed and shifted then fits far better, and tells by how much.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..arrays import Depth, Floats
from ..estimation.observations import common
from ..tracking.tracks import Tracks

_WARPS = np.array(list(itertools.product(1.12 ** np.array((0, *range(-5, 0), *range(1, 6))), (0.0, -0.04, 0.04))))
"""The zooms, and the shifts as shares of the width. The first is none."""
_MIN_TRACKS, _MIN_FLOW = 40, 0.1
"""Two views are compared once their tracks have moved by this share of the width."""
_NOISE, _BETTER = 0.002, 1.8
"""A sensor's own strain; and the factor by which a warp must cut the strain, to be taken for the cause."""
_IN_A_ROW, _MOST_PAIRS = 3, 30
"""So many pairs of views must agree on that. After so many in all, the check ends."""


class _View(NamedTuple):
    tracks: Tracks
    depths: Floats
    """(warps, n)"""


class RegistrationCheck:
    """Call `add` for every frame that has depth."""

    def __init__(self) -> None:
        self.zoom: float | None = None
        """The depth's focal length over the image's, once it has proved not to be registered."""
        self._first: _View | None = None
        self._gains: list[Floats] = []
        """For each pair of views, the factor by which each warp cuts the strain."""

    def add(self, depth: Depth, tracks: Tracks) -> None:
        """Take a frame."""
        if self.zoom or len(self._gains) >= _MOST_PAIRS:
            return
        tracks, first = tracks.take(tracks.ids.argsort()), self._first
        then, now = common((first.tracks if first else Tracks.none()).ids, tracks.ids)
        if first is None or len(now) < _MIN_TRACKS:
            self._first = _sampled(depth, tracks)
        elif np.median(np.linalg.norm(tracks.points[now] - first.tracks.points[then], axis=1)) > _MIN_FLOW * len(
            depth.T
        ):
            self._first = second = _sampled(depth, tracks)
            self._judge(_strains(_points(first)[:, then], _points(second)[:, now]))

    def _judge(self, strains: Floats) -> None:
        if np.isfinite(strains[0]):
            self._gains.append(strains[0] / np.hypot(strains, _NOISE))
            gains = np.min(self._gains[-_IN_A_ROW:], axis=0)
            if len(self._gains) >= _IN_A_ROW and gains.max() > _BETTER:
                self.zoom = float(_WARPS[gains.argmax(), 0])


def _sampled(depth: Depth, tracks: Tracks) -> _View:
    size = np.array(depth.shape[::-1])
    pixels = _WARPS[:, :1, None] * (tracks.points - size / 2) + size / 2 + _WARPS[:, 1:, None] * (size[0], 0)
    u, v = np.moveaxis(np.rint(pixels).astype(int).clip(0, size - 1), -1, 0)
    is_known = ((pixels >= 0) & (pixels < size)).all(axis=2) & (depth[v, u] > 0) & np.isfinite(depth[v, u])
    return _View(tracks, np.where(is_known & (tracks.bearings[:, 2] > 0), depth[v, u], np.nan))


def _points(view: _View) -> Floats:
    return view.depths[:, :, None] * view.tracks.bearings / np.maximum(view.tracks.bearings[:, 2:], 1e-6)


def _strains(before: Floats, after: Floats) -> Floats:
    """For each warp, by what share of their distance pairs of points have typically come apart; infinite of few."""
    strains = np.full(len(before), np.inf)
    for warp, views in enumerate(zip(before, after, strict=True)):
        both = np.array(views)[:, np.isfinite(views).all(axis=(0, 2))]
        if both.shape[1] >= _MIN_TRACKS:
            lengths = np.linalg.norm(both - np.roll(both, both.shape[1] // 3, axis=1), axis=2)
            strains[warp] = np.median(np.abs(lengths[1] - lengths[0]) / both[0, :, 2])
    return strains
