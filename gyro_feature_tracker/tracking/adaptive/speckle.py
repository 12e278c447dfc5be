"""Dots that are fixed to the camera and lie over the whole scene: a depth camera's projector, dust, hot pixels.

They are in every patch, and drag each match towards no motion. They give themselves away when the image's fine detail
stays in place, and yet nothing does once small spots are removed by a morphological opening or closing.
"""

from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from ...arrays import Floats32, Image
from ...compiled import fast_kernel

_CHECK_EVERY = 4  # frames
_BANDS, _BAND_ROWS = 4, 20
_SIDES = (7, 13)  # px, of the squares in which a spot is removed
_FIXED, _GONE = 0.25, 0.1  # correlations of the detail in two frames, at the same pixels
_LEFT_OVER = 1 / 3  # of that correlation, once the spots are removed
_SPOTS_FIXED = 0.55  # the same, of the spots alone
_MIN_SCENE = 0.01  # of the detail's energy. With less left, the spots are the scene, as stars are


class _Bands(NamedTuple):
    pixels: Image
    detail: Floats32


class _Removal(NamedTuple):
    operation: int
    side: int

    def of(self, image: Image) -> Image:
        return np.asarray(cv2.morphologyEx(image, self.operation, np.ones((self.side, self.side), np.uint8)))


_REMOVALS = [_Removal(operation, side) for side, operation in product(_SIDES, (cv2.MORPH_OPEN, cv2.MORPH_CLOSE))]


class SpeckleFilter:
    """Watches a few bands of the frames, and removes spots from them while those are fixed in the image."""

    def __init__(self, height: int) -> None:
        rows = min(_BAND_ROWS, height // _BANDS)
        middles = (np.arange(_BANDS) + 0.5) * height / _BANDS
        self._rows = (middles.astype(np.int64)[:, None] + np.arange(rows) - rows // 2).ravel()
        self._removal: _Removal | None = None
        self._earlier: _Bands | None = None
        self._frames = self._trials = 0

    def apply(self, image: Image) -> Image:
        """The image to track in."""
        return image if self._removal is None else self._removal.of(image)

    def watch(self, image: Image) -> bool:
        """Take the next frame, unfiltered. Returns whether `apply` has changed."""
        self._frames += 1
        is_early = self._frames <= 2 * _CHECK_EVERY  # a few dragged steps are enough to spoil an estimator's start
        if self._frames % _CHECK_EVERY and not is_early:
            return False
        pixels, earlier, before = image.take(self._rows, axis=0), self._earlier, self._removal
        bands = _Bands(pixels, _detail(pixels))
        fixed = 0.0 if earlier is None else _correlation(earlier.detail, bands.detail)
        if earlier is not None and fixed > _FIXED and before is None:
            # The earlier frame is kept, so that slow motion adds up. A camera at rest comes here at every check.
            self._trials += 1
            trials = _REMOVALS if is_early else [_REMOVALS[self._trials % len(_REMOVALS)]]
            self._removal = next((each for each in trials if _explains(each, earlier, bands)), None)
        else:
            self._earlier, self._removal = bands, None if fixed < _GONE else before
        return self._removal != before


def _explains(removal: _Removal, earlier: _Bands, later: _Bands) -> bool:
    """Whether what it removes stayed in place, and what it leaves is a scene that did not."""
    then, now = _detail(removal.of(earlier.pixels)), _detail(removal.of(later.pixels))
    return (
        _correlation(earlier.detail - then, later.detail - now) > _SPOTS_FIXED
        and _correlation(then, now) < _LEFT_OVER * _correlation(earlier.detail, later.detail)
        and bool(np.vdot(now, now) > _MIN_SCENE * np.vdot(later.detail, later.detail))
    )


@fast_kernel
def _detail(bands: Image) -> Floats32:
    """A second difference along every other row, over about a spot's width."""
    detail = np.empty(((len(bands) + 1) // 2, bands.shape[1] - 6), np.float32)
    for y in range(len(detail)):
        row = bands[2 * y]
        for x in range(detail.shape[1]):
            detail[y, x] = np.int32(2 * np.int32(row[x + 3]) - row[x] - row[x + 6])
    return detail


@fast_kernel
def _correlation(a: Floats32, b: Floats32) -> float:
    ab = aa = bb = np.float32(0)
    for y in range(len(a)):
        for x in range(a.shape[1]):
            ab, aa, bb = ab + a[y, x] * b[y, x], aa + a[y, x] * a[y, x], bb + b[y, x] * b[y, x]
    return float(ab / np.sqrt(aa * bb + 1e-9))
