"""The inverse distances of features, from a pair of images and its calibration."""

import cv2
import numpy as np

from ..arrays import Floats, Image
from ..estimation.observations import Ranges
from ..estimation.optics import in_widths
from ..geometry.camera import Camera
from ..geometry.stereo import SecondCamera
from ..tracking.kernels.pyramid import SCALE, Pyramid, shrunk, to_image, to_level
from .epipolar import OFF_CURVE, PIXEL, RHO, SIGMA, WHITENING, Pair, find_all

_MAX_PARALLAX = 0.35
"""Radians. Nothing is looked for that is nearer than the baseline over this."""
_MARGIN = 4.0
"""Pixels that are searched beyond where a feature may be."""
_MAX_OFF_CURVE = 1.0
"""Pixels by which a match may miss the curve by more than the others do. What they share is the calibration's error."""
_MAX_SIGMA = 0.7
"""Pixels. An edge along the curve is less sure than this, and may be anywhere."""
_MAX_ZOOM = 1.2
"""Patches match only at about one scale, so a right image that differs by more is resized."""
_NEIGHBOURS = np.array([(0, 0), (1, 0), (0, 1)]) / SCALE


class StereoMatcher:
    """`look` at a pair, and then `measure` in it."""

    def __init__(self, left: Camera, right: SecondCamera) -> None:
        self._left, self._right_from_left = left, np.linalg.inv(right.left_from_right)
        self.rho_per_pixel = 1 / (right.baseline * right.camera.focal)
        """What a pixel of disparity is worth, in 1/m."""
        self._max_rho = _MAX_PARALLAX / right.baseline
        lens, zoom = right.camera, left.focal / right.camera.focal
        if not 1 / _MAX_ZOOM < zoom < _MAX_ZOOM:
            lens = lens.resized(round(zoom * lens.width), round(zoom * lens.height))
        self._right_size = lens.width, lens.height
        small = shrunk(left), shrunk(lens)
        first, second = self._pyramids = [Pyramid(each.width, each.height, 2) for each in small]
        origin = tuple(self._right_from_left[:3, 3].tolist())
        self._pair = Pair(first.atlas, first.layouts, second.atlas, second.layouts, small[1].lens, origin)

    def look(self, left: Image, right: Image) -> None:
        """Take the images."""
        if right.shape[::-1] != self._right_size:
            way = cv2.INTER_AREA if right.shape[1] > self._right_size[0] else cv2.INTER_CUBIC
            right = np.asarray(cv2.resize(right, self._right_size, interpolation=way), np.uint8)
        for pyramid, image in zip(self._pyramids, (left, right), strict=True):
            pyramid.fill(np.require(image, np.uint8, ["C", "W"]))

    def measure(
        self, pixels: Floats, rhos: Floats | float = 0.0, sigmas: Floats | float = np.inf, *, may_be_bent: bool = True
    ) -> Ranges:
        """The inverse distance of each pixel, and its match. What is known narrows the search."""
        margin = _MARGIN * self.rho_per_pixel
        reach = np.where(sigmas < 0.3 * rhos + margin, 4 * sigmas + margin, np.inf)
        limits = np.empty((len(pixels), 2))
        limits[:, 0], limits[:, 1] = np.maximum(rhos - reach, -margin), np.minimum(rhos + reach, self._max_rho)
        rays = self._left.unproject(pixels[:, None] + _NEIGHBOURS) @ self._right_from_left[:3, :3].T
        found = find_all(self._pair, to_level(pixels), rays.reshape(-1, 3, 3), limits)
        is_sound = found[:, SIGMA] < _MAX_SIGMA * self.rho_per_pixel
        is_sound &= found[:, RHO] > -3 * found[:, SIGMA] - self.rho_per_pixel / 2
        if is_sound.any():
            misses = np.abs(found[:, OFF_CURVE] - may_be_bent * _median(found[is_sound, OFF_CURVE]))
            is_sound &= misses < max(_MAX_OFF_CURVE * SCALE, may_be_bent * 4 * _median(misses[is_sound]))
        found[~is_sound], width = np.nan, self._right_size[0]
        matches = np.hstack(
            (in_widths(to_image(found[:, PIXEL:WHITENING]), width), found[:, WHITENING:] * SCALE * width)
        )
        return Ranges(found[:, RHO], found[:, SIGMA], matches)


def _median(values: Floats) -> float:
    """NumPy's takes ten times as long on so few."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
