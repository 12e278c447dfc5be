"""Whether a stereo pair is what its calibration says, and if not, what is wrong with it.

Each suspicion is tried on the images, and judged by the share of features that then find a match on their epipolar
curves.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Image
from ..errors import Notices
from ..geometry.camera import Camera
from ..geometry.groups import SE3
from ..geometry.stereo import SecondCamera
from .stereo_matcher import StereoMatcher

SAMPLE = 40
MIN_FEATURES = 15
GOOD_SHARE, _LEAST_SHARE = 0.55, 0.15
"""Above the first, nothing is suspected. Below the second, the matches are taken for chance."""
_MISMATCHES_TO_TELL = 4
_STEP = "The stereo pair is out of step: each right image is a frame {} than its stamp says, so one camera is used. "
_STEP += "Trigger the two cameras together, and check how the driver pairs their frames."
_FAULTS = {
    "swapped": "The stereo cameras are swapped, or the baseline has the wrong sign, so one camera is used. Exchange "
    "the two image topics, or correct the calibration.",
    "late": _STEP.format("older"),
    "early": _STEP.format("newer"),
    "mismatch": "The right image does not match the left along the calibration's epipolar lines, so one camera is "
    "used. Check that its lens is clear, that the two are triggered together, and that the calibration is of these "
    "images.",
}


class Shot(NamedTuple):
    """A pair of images, and the features of the left one."""

    left: Image
    right: Image
    pixels: Floats


class StereoAudit:
    """A fault stands until the images speak against it. A pair that is out of step looks sound while it is still."""

    def __init__(self, left: Camera, right: SecondCamera, notices: Notices) -> None:
        self.fault: str | None = None
        self._notices, self._mismatches = notices, 0
        self._as_given = StereoMatcher(left, right)
        self._swapped = None
        if (left.width, left.height) == (right.camera.width, right.camera.height):
            self._swapped = StereoMatcher(right.camera, SecondCamera(left, SE3.inverse(right.left_from_right)))

    def check(self, now: Shot, before: Shot | None) -> bool:
        """Check a frame, with the one before it. Returns whether all looks well."""
        own = _share(self._as_given, now)
        if own > GOOD_SHARE and self.fault not in ("late", "early"):
            self.fault, self._mismatches = None, 0
            return True
        rivals = {"swapped": _share(self._swapped, now)} if self._swapped else {}
        if before and len(before.pixels) >= MIN_FEATURES:
            rivals["late"] = _share(self._as_given, before._replace(right=now.right))
            rivals["early"] = _share(self._as_given, now._replace(right=before.right))
        best = max(rivals, key=rivals.__getitem__, default="")
        self._mismatches = self._mismatches + 1 if max([own, *rivals.values()]) < _LEAST_SHARE else 0
        if _beats(rivals.get(best, 0.0), own):
            self.fault = best
        elif _beats(own, rivals.get(self.fault or "", 0.0)):
            self.fault = None
        elif "late" in rivals and self.fault in (None, "mismatch") and self._is_bent(now):
            self.fault, self._mismatches = None, 0
        elif self._mismatches:
            self.fault = self.fault or "mismatch"
        if self.fault and (self.fault != "mismatch" or self._mismatches >= _MISMATCHES_TO_TELL):
            self._notices.warn(f"stereo {self.fault}", _FAULTS[self.fault])
        return False

    def _is_bent(self, now: Shot) -> bool:
        """Whether its matches all miss their curves alike. The window can learn why."""
        return _share(self._as_given, now, may_be_bent=True) > GOOD_SHARE


def _share(matcher: StereoMatcher, shot: Shot, *, may_be_bent: bool = False) -> float:
    matcher.look(shot.left, shot.right)
    sample = shot.pixels[:: -(-len(shot.pixels) // SAMPLE)]
    return float(np.isfinite(matcher.measure(sample, may_be_bent=may_be_bent).rhos).mean())


def _beats(share: float, other: float) -> bool:
    return share > 1.5 * other + _LEAST_SHARE
