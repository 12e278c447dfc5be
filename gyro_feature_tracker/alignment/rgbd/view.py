"""An RGB-D frame, prepared for direct alignment: an undistorted pyramid, and the points that are worth warping."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Bools, Depth, Floats, Floats32, Image
from ...geometry.camera import Camera
from . import view_kernels as kernels
from .settings import RgbdSettings
from .shutter import Shutter

MAX_PIXELS = 160_000
"""Images are halved until they are this small. Finer detail is mostly blur and noise."""
MIN_PIXELS = 1000
"""The coarsest level has at least this many."""
POINTS = 4000
"""About how many points the finest level has. Each coarser one has half as many."""
MIN_POINTS = 50
_OBJECT_SHARE = 0.5
_NORMAL_QUARTILE = 0.32
"""A quarter of normal values lie within this many standard deviations of their mean."""


@dataclass(frozen=True, slots=True)
class Level:
    """One resolution of a view."""

    planes: Floats32
    k: Floats
    """(fx, fy, cx, cy)"""


@dataclass(frozen=True, slots=True)
class RgbdView:
    """Levels and their points, finest first. An anchor keeps the points alone."""

    levels: tuple[Level, ...]
    points: tuple[Floats32, ...]
    noise: float
    """Grey levels, at the finest level."""
    is_object: bool
    """The mask and the depth range leave out most of the scene, so the IMU says nothing about what is left."""
    shutter: Shutter
    velocity: Floats
    """The camera's twist a second, which bends the view if the shutter rolls."""

    @property
    def has_points(self) -> bool:
        """Whether there is enough depth to align another view with this one."""
        return self.points[0].shape[1] >= MIN_POINTS


class ViewMaker:
    """Prepares the frames of one camera. The mask is stretched to the image's size."""

    def __init__(self, camera: Camera, mask: Image | None = None) -> None:
        size = (camera.width, camera.height)
        given = np.ones((1, 1), np.uint8) if mask is None else (mask > 0).astype(np.uint8)
        self._mask = np.asarray(cv2.resize(given, size, interpolation=cv2.INTER_NEAREST), np.uint8)
        ideal = camera.undistorted()
        self._k = np.array([ideal.fx, ideal.fy, ideal.cx, ideal.cy])
        self._shutter = Shutter(camera.readout_time, ((size[1] - 1) / 2 - ideal.cy) / ideal.fy, size[1] / ideal.fy)
        self._scratch = np.zeros((2, camera.height, camera.width), np.float32)
        self._halvings = 0
        while math.prod(size) > MAX_PIXELS:
            size, self._k, self._halvings = (size[0] // 2, size[1] // 2), _halved(self._k), self._halvings + 1
        self._lens_map = None
        if camera.model != "pinhole" or any(camera.distortion):
            self._lens_map = _lens_map(camera, size, self._k, 2**self._halvings)

    def shows(self, pixels: Floats) -> Bools:
        """Which of the (n, 2) pixels the mask leaves in."""
        return self.under(pixels, self._mask)

    def under(self, pixels: Floats, grid: Image) -> Bools:
        """Whether a grid that is stretched over the image is set under each pixel."""
        cells = (pixels[:, ::-1] + 0.5) * grid.shape / self._mask.shape
        rows, columns = np.clip(cells.astype(np.int64), 0, np.subtract(grid.shape, 1)).T
        return grid[rows, columns] > 0

    def view(self, image: Image, depth: Depth, settings: RgbdSettings, cover: Image | None = None) -> RgbdView:
        """Prepare an image and the depth that is registered to it. `cover`, of any size, is set where things move."""
        # One layout each, since a kernel is compiled again for a read-only array.
        image, depth = np.require(image, np.uint8, ["C", "W"]), np.require(depth, np.float32, ["C", "W"])
        planes = self._scratch if self._halvings else self._scratch.copy()
        share = kernels.select_planes(image, depth, self._mask, settings.min_depth, settings.max_depth, planes)
        for _ in range(self._halvings):
            planes = kernels.halve(planes)
        if cover is not None:
            np.copyto(planes, np.nan, where=cv2.resize(cover, planes.shape[:0:-1], interpolation=cv2.INTER_NEAREST) > 0)
        if self._lens_map is not None:
            planes = np.array([self._undistorted(plane) for plane in planes])
        _smooth(planes[1])
        levels = [Level(planes, self._k)]
        while levels[-1].planes[0].size >= 4 * MIN_PIXELS and min(levels[-1].planes.shape[1:]) >= 16:
            levels.append(Level(kernels.halve(levels[-1].planes), _halved(levels[-1].k)))
        points = tuple(_points(level, POINTS >> index) for index, level in enumerate(levels))
        noise = _noise(planes[0])
        return RgbdView(tuple(levels), points, noise, share < _OBJECT_SHARE, self._shutter, np.zeros(6))

    def _undistorted(self, plane: Floats32) -> Floats32:
        assert self._lens_map is not None
        return cv2.remap(plane, *self._lens_map, cv2.INTER_LINEAR, borderValue=(math.nan,))  # type: ignore[return-value]


def _halved(k: Floats) -> Floats:
    """The intrinsics after 2x2 averaging."""
    return k / 2 - (0, 0, 0.25, 0.25)


def _lens_map(camera: Camera, size: tuple[int, int], k: Floats, shrink: int) -> tuple[Floats32, Floats32]:
    """For each pixel of an ideal pinhole, where the real lens puts it in the shrunken image."""
    u, v = np.meshgrid(np.arange(size[0]), np.arange(size[1]))
    pixels = camera.project(np.stack([(u - k[2]) / k[0], (v - k[3]) / k[1], np.ones(u.shape)], axis=-1))
    shrunken = np.nan_to_num((pixels + 0.5) / shrink - 0.5, nan=-10.0).T.reshape(2, *u.shape)
    return shrunken[0].astype(np.float32, order="C"), shrunken[1].astype(np.float32, order="C")


def _smooth(inverse_depth: Floats32) -> None:
    """In place. From one raw pixel to the next, a sensor's noise is steeper than most surfaces."""
    values = inverse_depth.reshape(-1)
    across = np.empty_like(values)
    kernels.smooth(values, 1, across)
    kernels.smooth(across, inverse_depth.shape[1], values)


def _noise(greys: Floats32) -> float:
    """The standard deviation of an image's noise, from the flattest quarter of a sample of 2x2 checkers."""
    rows = greys[:-1:6] - greys[1::6]
    checkers = np.abs(rows[:, :-1:6] - rows[:, 1::6]) / 2
    checkers = np.sort(checkers[checkers > 0])  # not what is missing, nor what is saturated
    return float(checkers[len(checkers) // 4]) / _NORMAL_QUARTILE if len(checkers) else 0.0


def _points(level: Level, wanted: int) -> Floats32:
    """Cells shrink with the area that has depth, so that a small object has as many points as a room."""
    area = np.count_nonzero(level.planes[1] > 0)
    return kernels.strongest_points(level.planes, level.k, max(round(math.sqrt(area / wanted)), 1)).copy()
