"""Direct RGB-D alignment as an estimator for drift reduction."""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...geometry.groups import SE3
from ..pose_change import PoseChange
from . import kernels
from .direct import align
from .view import RgbdView

_USEFUL_SHIFT = 0.6
"""The share of the field of view by which a view can shift and still be aligned."""
_USEFUL_ANGLE = 0.6
"""Radians by which the direction from which a surface is seen can change."""


class RgbdEstimator:
    """Registers views with depth. How far apart two poses are depends on the scene, so `look_at` the latest view."""

    group = SE3

    def __init__(self) -> None:
        self._centre, self._field = np.array([0.0, 0.0, 2.0]), 1.0

    def look_at(self, view: RgbdView) -> None:
        """Take the distance of the scene, and the field of view, from a view that has points."""
        points, level = view.points[0][:3, ::16], view.levels[0]
        self._centre = np.median(points, axis=1).astype(np.float64)
        self._field = 2 * math.atan(math.sqrt(level.planes[0].size / (level.k[0] * level.k[1])) / 2)

    def register(self, anchor: RgbdView, view: RgbdView, guess: Floats) -> PoseChange | None:
        """anchor_from_view, where both shape and texture bear it out."""
        alignment = align(anchor, view, guess)
        return alignment.change if alignment and alignment.proves_place else None

    def separation(self, change: Floats) -> float:
        """How far the middle of the scene moves across the image, and how far the camera moves around it."""
        centre, travel = self._centre, change[:3, 3]
        moved, distance = change[:3, :3] @ centre + travel, math.hypot(*centre)
        cosine = float(moved @ centre) / max(math.hypot(*moved) * distance, 1e-12)
        shift, orbit = math.acos(min(max(cosine, -1.0), 1.0)), math.hypot(*travel) / distance
        roll = math.atan2(change[1, 0] - change[0, 1], change[0, 0] + change[1, 1])
        return math.hypot(shift / (_USEFUL_SHIFT * self._field), orbit / _USEFUL_ANGLE, roll / (2 * _USEFUL_ANGLE))

    def signature(self, view: RgbdView) -> Floats:
        """The view's thumbnail."""
        return view.signature

    def keep(self, view: RgbdView) -> RgbdView | None:
        """The points alone."""
        return replace(view, levels=()) if view.has_points and view.points[0][kernels.GREY].std() > 1 else None

    def size(self, view: RgbdView) -> int:
        """The bytes of the points and the signature."""
        return sum(points.nbytes for points in view.points) + view.signature.nbytes
