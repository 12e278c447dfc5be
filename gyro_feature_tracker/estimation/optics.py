"""The cameras as blocks.

Pixels are measured in image widths, from the image's corner, so that a change of resolution changes nothing. A lens
block corrects the given lens: the logs of its focal length and of its aspect, its centre in focal lengths, and its
first four terms of distortion. Each of those is in the unit that moves the image's edge by its whole distance from the
centre, so one prior suits every model.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from ..geometry import lens as lenses
from ..geometry import se3, so3
from ..geometry.camera import COEFFICIENTS, Camera
from ..geometry.stereo import SecondCamera
from ..geometry.vectors import at, matrix, plus, product, put, tangents, times, unit, vector
from .blocks import BASELINE, LENS, RIGHT_LENS, RIGHT_ROTATION

_LENS, _RIGHT_LENS, _RIGHT_ROTATION, _BASELINE = (b.at.start for b in (LENS, RIGHT_LENS, RIGHT_ROTATION, BASELINE))
_TERMS = 4


class Optics(NamedTuple):
    """The left camera and the right one. Without a right one, the left stands in for it."""

    lenses: Floats
    """(2, 14), as `geometry.lens` takes them."""
    units: Floats
    """(2, 8): how the lenses' numbers change with a lens block."""
    right_from_left: Floats
    """3x3."""
    baseline: Floats
    """(3, 3): the right camera's centre in the left's frame, and how it moves with the two entries of BASELINE."""

    @classmethod
    def of(cls, left: Camera, right: SecondCamera | None) -> "Optics":
        """As given."""
        packed, units = zip(_packed(left), _packed(right.camera if right else left), strict=True)
        pose, baseline = right.left_from_right if right else np.eye(4), np.zeros((3, 3))
        if right and right.baseline:
            direction = tuple((pose[:3, 3] / right.baseline).tolist())
            baseline = right.baseline * np.array((direction, *tangents(direction, math.copysign(1.0, direction[2]))))
        return cls(np.array(packed), np.array(units), pose[:3, :3].T.copy(), baseline)

    def camera(self, given: Camera, side: int = 0) -> Camera:
        """One of the two, at the size and in the model of `given`."""
        fx, fy, cx, cy = (given.width * self.lenses[side, 1:5]).tolist()
        terms = self.lenses[side, 6 : 6 + max(len(given.distortion), min(len(COEFFICIENTS[given.model]), _TERMS))]
        return replace(given, fx=fx, fy=fy, cx=cx - 0.5, cy=cy - 0.5, distortion=tuple(terms.tolist()))

    def second_camera(self, given: SecondCamera) -> SecondCamera:
        """The right one, with its pose."""
        return SecondCamera(self.camera(given.camera, 1), se3.from_parts(self.right_from_left.T, self.baseline[0]))


def in_widths(pixels: Floats, width: int) -> Floats:
    """Pixels of an image of this width, as the factors take them."""
    return (pixels + 0.5) / width


@kernel
def corrected(given: Optics, shared: Floats) -> Optics:
    """With the values of the shared blocks."""
    packed, units, baseline = given.lenses.copy(), given.units.copy(), given.baseline.copy()
    for side, first in enumerate((_LENS, _RIGHT_LENS)):
        lens, block = packed[side], shared[first:]
        units[side, 0] = lens[1] = lens[1] * math.exp(block[0])
        units[side, 1] = lens[2] = lens[2] * math.exp(block[0] + block[1])
        for i in range(2):
            lens[3 + i] += units[side, 2 + i] * block[2 + i]
        for i in range(_TERMS):
            lens[6 + i] += units[side, 4 + i] * block[4 + i]
        lens[5] = lenses.fold_radius(lens)
    length = math.sqrt(baseline[0, 0] ** 2 + baseline[0, 1] ** 2 + baseline[0, 2] ** 2)
    if length > 0:
        moved = plus(at(baseline, 0, 0), shared[_BASELINE], at(baseline, 1, 0))
        put(baseline, 0, 0, times(length, unit(plus(moved, shared[_BASELINE + 1], at(baseline, 2, 0)))))
    right_from_left = product(so3.exp_of(vector(shared, _RIGHT_ROTATION)), matrix(given.right_from_left))
    return Optics(packed, units, np.array(right_from_left), baseline)


def _packed(camera: Camera) -> tuple[Floats, Floats]:
    lens, jacobians = camera.lens.copy(), np.zeros((2, 11))
    lens[1:3], lens[3:5] = lens[1:3] / camera.width, in_widths(lens[3:5], camera.width)
    radii = max(camera.width, camera.height) / 2 * np.linspace(1, 0.1, 10)
    bearings = camera.unproject(np.array((camera.cx, camera.cy)) + np.outer(radii, (0.8, 0.6)))
    edge = int(np.isfinite(bearings[:, 2]).argmax())  # the model may end before the image does
    x, y, z = bearings[edge].tolist()
    lenses.project_with_jacobians(lens, x, y, z, jacobians)
    shifts = np.hypot(*jacobians[:, -_TERMS:]) * camera.width / radii[edge]
    return lens, np.concatenate((lens[1:3], lens[1:3], np.where(shifts > 1e-2, 1 / np.maximum(shifts, 1e-2), 0.0)))
