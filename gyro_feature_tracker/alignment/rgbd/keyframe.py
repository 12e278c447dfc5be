"""The RGB-D frame that later frames are aligned with, so that errors add up with distance and not with time."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...geometry.groups import SE3
from ...geometry.pose_change import PoseChange
from .assessment import Alignment
from .direct import align
from .view import RgbdView

_MIN_OVERLAP, _MIN_DETAIL = 0.88, 0.7
"""A keyframe is replaced early: over a wider baseline, the errors of a real lens outweigh the drift that is saved."""


class Keyframe:
    """Every frame since it has been aligned with it."""

    def __init__(self, view: RgbdView) -> None:
        self._view, self._key_from_latest = view, np.eye(4)

    def align(self, view: RgbdView, seconds: float, steps: Iterable[Floats]) -> Alignment | None:
        """Align the next frame, from each guess of its step in turn. The result's change is previous_from_this.

        It is the first alignment that its views bear out in detail, or else the best that they do not contradict.
        """
        plausible = []
        for step in steps:
            velocity = SE3.log(step) / seconds
            if not self._view.velocity.any():
                self._view.velocity[:] = velocity  # the first frame's, in place so that its anchor learns it too
            found = align(self._view, replace(view, velocity=velocity), self._key_from_latest @ step)
            if found and not found.failed:
                if found.agrees_in_detail or np.isnan(found.grey_correlation):
                    return self._advance(found)
                plausible.append(found)
        return self._advance(max(plausible, key=lambda found: found.detail_correlation)) if plausible else None

    @staticmethod
    def outlives(alignment: Alignment) -> bool:
        """Whether a keyframe that was aligned so is good for another frame."""
        is_close = alignment.overlap >= _MIN_OVERLAP and alignment.detail_correlation >= _MIN_DETAIL
        return is_close and alignment.proves_place

    def _advance(self, found: Alignment) -> Alignment:
        previous, self._key_from_latest = self._key_from_latest, found.change.earlier_from_later
        return replace(found, change=PoseChange(SE3.between(previous, self._key_from_latest), found.change.covariance))
