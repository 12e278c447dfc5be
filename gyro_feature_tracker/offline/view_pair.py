"""Two frames' shared tracks, boiled down to what the focal length is fitted to."""

from dataclasses import dataclass

import cv2
import numpy as np

from ..arrays import Floats
from ..tracking.tracks import Tracks

SAMPLES = 32
_TOLERANCE_PX = 3.0


@dataclass(frozen=True)
class ViewPair:
    """Each array is (2, SAMPLES, 2): pixels of the earlier frame, and where they went in the later one."""

    earlier_ns: int
    later_ns: int
    by_homography: Floats
    as_tracked: Floats

    @classmethod
    def between(cls, earlier_ns: int, earlier: Tracks, later_ns: int, later: Tracks) -> "ViewPair | None":
        """None if the frames share too few tracks."""
        _, then, now = np.intersect1d(earlier.ids, later.ids, assume_unique=True, return_indices=True)
        if len(then) < SAMPLES:
            return None
        matches = np.array([earlier.points[then], later.points[now]])
        homography, on_plane = cv2.findHomography(matches[0], matches[1], cv2.RANSAC, _TOLERANCE_PX)
        _, rigid = cv2.findFundamentalMat(matches[0], matches[1], cv2.FM_RANSAC, _TOLERANCE_PX)
        if homography is None:
            return None
        pixels = _sample(matches[:, on_plane.ravel() > 0])[0]
        moved = cv2.perspectiveTransform(pixels[None], homography)[0]
        inliers = on_plane if rigid is None else on_plane | rigid
        return cls(earlier_ns, later_ns, np.array([pixels, moved]), _sample(matches[:, inliers.ravel() > 0]))


def _sample(matches: Floats) -> Floats:
    return matches[:, np.linspace(0, matches.shape[1] - 1, SAMPLES).astype(int)]
