"""A keyframe while its image is at hand, and what is kept of it as an anchor."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import cv2
import numpy as np

from ...arrays import Bools, Floats, Floats32, Image, Ints
from ...geometry import so3
from ...geometry.camera import Camera
from . import descriptors, patches

MAX_LANDMARKS = 160
_PITCH_PIXELS = 2.3
"""Between a patch's samples, in an image whose sides have a mean of at most `_LARGE_SIDE`."""
_LARGE_SIDE = 640
_SKEW_SHARE, _RATE_SIGMA = 0.4, 0.5
_WELL_KNOWN = 0.1
"""The relative sigma of a distance that can carry the scale over."""


def pitch_for(camera: Camera) -> float:
    """The angle between a patch's samples that suits a camera."""
    return _PITCH_PIXELS * max(math.sqrt(camera.width * camera.height) / _LARGE_SIDE, 1.0) / camera.focal


@dataclass(frozen=True)
class Exposure:
    """How directions from the camera's centre at mid-frame become pixels under a rolling shutter."""

    camera: Camera
    readout_time: float = 0.0
    twist: Floats = field(default_factory=lambda: np.zeros(6))
    given: Camera | None = None
    """The lens that `camera` was learned from."""

    @property
    def skew(self) -> float:
        """Radians: the sigma of the turn during the readout. Neither the readout time nor the rate is known well."""
        return _SKEW_SHARE * (math.hypot(*self.twist[3:].tolist()) + _RATE_SIGMA) * abs(self.readout_time) + 1e-6

    def phases(self, pixels: Floats) -> Floats:
        """(n, 1): when each was read out, from -0.5 to 0.5."""
        return pixels[:, 1:] / (self.camera.height - 1) - 0.5

    def pixels(self, directions: Floats, inverse_distances: Floats) -> Floats:
        """(n, 2); NaN where the lens cannot see."""
        flow = self._flow(directions, inverse_distances, self.camera.project(directions))
        return self.camera.project(directions - flow)

    def directions(self, pixels: Floats, inverse_distances: Floats) -> Floats:
        """The inverse of `pixels`."""
        bearings = self.camera.unproject(pixels)
        return unit(bearings + self._flow(bearings, inverse_distances, pixels))

    def _flow(self, directions: Floats, inverse_distances: Floats, pixels: Floats) -> Floats:
        speeds = inverse_distances[:, None] * self.twist[:3] - directions @ so3.hat(self.twist[3:].copy())
        return self.readout_time * self.phases(pixels) * speeds


@dataclass
class Landmarks:
    """Points with their looks, in a camera's axes: 164 bytes each, whatever the image's size."""

    points: Floats32
    """(n, 5): a direction, an inverse distance and its sigma."""
    patches: Image
    up: Floats
    """What the patches are upright by: the z of the odometry's world."""
    pitch: float
    skew: float
    """That of the exposure from which the directions came."""
    is_metric: bool
    """Otherwise the distances have no unit."""
    exposure: Exposure | None = None
    ids: Ints | None = None
    """Those of its tracks. Only an anchor of this run has these two."""

    @property
    def size(self) -> int:
        """Bytes."""
        return self.points.nbytes + self.patches.nbytes

    def seen_through(self, exposure: Exposure) -> Floats:
        """The points, with their directions put right by all that has since been learned of the same lens."""
        points, then = self.points.astype(np.float64), self.exposure
        if then and then.given and then.given is exposure.given:
            now = replace(then, camera=exposure.camera.resized(then.camera.width, then.camera.height))
            directions = replace(now, readout_time=exposure.readout_time).directions(
                then.pixels(points[:, :3], points[:, 3]), points[:, 3]
            )
            points[:, :3] = np.where(np.isfinite(directions), directions, points[:, :3])
        return points

    def take_refined(self, rows: Ints, points: Floats) -> None:
        """Take metric points of the same keyframe for some rows. A direction or a distance may be NaN."""
        has_direction, has_distance = np.isfinite(points[:, 2]), np.isfinite(points).all(axis=1) & (points[:, 3] > 0)
        self.points[rows[has_direction], :3] = points[has_direction, :3]
        self.refine(rows[has_distance], points[has_distance], np.eye(4), is_metric=True)

    def refine(self, rows: Ints, later: Floats, own_from_later: Floats, *, is_metric: bool) -> None:
        """Take better distances for some rows from a later keyframe's `points`. The rest follow in scale."""
        rays = later[:, :3] @ own_from_later[:3, :3].T + later[:, 3:4] * own_from_later[:3, 3]
        lengths = np.sqrt(np.einsum("ij,ij->i", rays, rays))
        old, new = self.points[rows, 3:], np.column_stack((later[:, 3] / lengths, later[:, 4] / lengths**2))
        known = (old[:, 1] < _WELL_KNOWN * old[:, 0]) & (new[:, 1] < _WELL_KNOWN * new[:, 0])
        if np.count_nonzero(known) >= 8:
            self.points[:, 3:] *= median(new[known, 0] / old[known, 0])
        elif is_metric != self.is_metric:
            if len(rows) < 8:
                return
            self.points[:, 3:] = median(new[:, 0])
        better = new[:, 1] < 1.2 * self.points[rows, 4]
        self.points[rows[better], 3:], self.is_metric = new[better], is_metric


@dataclass(frozen=True)
class Snapshot:
    """A keyframe's image with its tracks. Most are never looked at, so all work is put off."""

    image: Image
    exposure: Exposure
    pixels: Floats
    points: Floats
    """As in `Landmarks`."""
    up: Floats
    pitch: float
    is_metric: bool

    @cached_property
    def scene(self) -> float:
        """The inverse distance of a typical landmark."""
        return max(median(self.points[:, 3]), 1e-3)

    @cached_property
    def picture(self) -> patches.Picture:
        """The image at the patches' resolution."""
        camera, greys, shrink = self.exposure.camera, self.image, 1.0
        while shrink * self.pitch * camera.focal > 1.6 and min(greys.shape) >= 2 * patches.SIDE:
            greys, shrink = np.asarray(cv2.pyrDown(greys), np.uint8), shrink / 2
        return patches.Picture(np.ascontiguousarray(greys), shrink, camera.lens)

    @cached_property
    def _sampled(self) -> tuple[Image, Bools]:
        directions = np.ascontiguousarray(self.points[:, :3])
        axes = patches.grid_axes(directions, self.up, self.pitch)
        return patches.sample(self.picture, np.ascontiguousarray(self.pixels, np.float64), directions, axes)

    @cached_property
    def described(self) -> Ints:
        """The tracks that are far enough from the border to have a patch."""
        return np.flatnonzero(self._sampled[1])

    @cached_property
    def descriptors(self) -> Floats32:
        """Of those."""
        return descriptors.describe(self._sampled[0][self.described])

    @cached_property
    def kept(self) -> Ints:
        """Those of them that an anchor holds: old and young tracks alike."""
        count = min(len(self.described), MAX_LANDMARKS)
        return self.described[np.arange(count) * len(self.described) // max(count, 1)]

    def landmarks(self) -> Landmarks:
        """What an anchor holds."""
        points, looks = self.points[self.kept].astype(np.float32), self._sampled[0][self.kept]
        return Landmarks(points, looks, self.up, self.pitch, self.exposure.skew, self.is_metric, self.exposure)


def unit(vectors: Floats) -> Floats:
    """Each row over its length."""
    return vectors / np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]


def median(values: Floats) -> float:
    """The upper one, at a tenth of NumPy's cost."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
