"""A landmark's look: grey levels on a grid across its bearing, upright in the world, whatever the lens and roll."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Floats32, Image
from ...compiled import fast_kernel
from ...geometry.lens import project_point
from ...geometry.vectors import Vector, at, cross, dot, plus, put, times, unit

SIDE = 12
_INNER = 8
"""The side of the middle part, which is aligned: the rim suffers most from a slanted surface."""
_RIM = (SIDE - _INNER) // 2
_ITERATIONS, _CONVERGED, _MAX_SHIFT = 6, 0.05, 3.0
_CORRELATED_SAMPLES = 4.0
"""How many neighbouring residuals count as one."""
_WARP_SIGMA = 0.1
"""Samples: what a perfect match still errs by, since the surface's slant is not known."""


class Picture(NamedTuple):
    """An image, shrunk until its pixels are about as far apart as a patch's samples."""

    greys: Image
    shrink: float
    lens: Floats
    """Of the full image, to which all pixel coordinates refer."""


class Aligned(NamedTuple):
    """Where n patches were found."""

    pixels: Floats
    correlations: Floats
    """NaN for a patch that is not in the image."""
    whitening: Floats
    """(n, 6): two rows that take an error of the bearing to standard deviations."""


@fast_kernel
def grid_axes(directions: Floats, up: Floats, pitch: float) -> Floats:
    """(n, 6): the steps from one sample to the next, to the right and down."""
    axes = np.empty((len(directions), 6))
    for i in range(len(directions)):
        direction = at(directions, i, 0)
        right = unit(plus(cross(direction, (up[0], up[1], up[2])), 1e-9, (1.0, 1.0, 1.0)))
        put(axes, i, 0, times(pitch, right))
        put(axes, i, 3, times(pitch, cross(direction, right)))
    return axes


@fast_kernel
def sample(picture: Picture, pixels: Floats, directions: Floats, axes: Floats) -> tuple[Image, Bools]:
    """The patches (n, SIDE * SIDE) around these pixels, and which of them lie inside the image."""
    patches, inside = np.zeros((len(pixels), SIDE * SIDE), np.uint8), np.zeros(len(pixels), np.bool_)
    values = np.empty(SIDE * SIDE, np.float32)
    for i in range(len(pixels)):
        warp = _warp(picture, at(directions, i, 0), at(axes, i, 0), at(axes, i, 3))
        inside[i] = _read(
            values, SIDE, picture.greys, pixels[i, 0] * picture.shrink, pixels[i, 1] * picture.shrink, warp
        )
        for k in range(SIDE * SIDE if inside[i] else 0):
            patches[i, k] = values[k] + 0.5
    return patches, inside


@fast_kernel
def align(picture: Picture, patches: Image, pixels: Floats, directions: Floats, axes: Floats) -> Aligned:
    """Lucas-Kanade with a gain and an offset, from these pixels. `axes` are the patches' as this camera sees them."""
    found, correlations, whitening = pixels.copy(), np.full(len(pixels), np.nan), np.zeros((len(pixels), 6))
    template, values = np.empty((3, _INNER * _INNER), np.float32), np.empty(_INNER * _INNER, np.float32)
    for i in range(len(pixels)):
        direction, right, down = at(directions, i, 0), at(axes, i, 0), at(axes, i, 3)
        a, b, c, d = warp = _warp(picture, direction, right, down)
        xx, xy, yy = _template(template, patches[i])
        x = y = 0.0
        for _ in range(_ITERATIONS):
            u, v = pixels[i, 0] * picture.shrink + a * x + b * y, pixels[i, 1] * picture.shrink + c * x + d * y
            if not _read(values, _INNER, picture.greys, u, v, warp):
                break
            correlations[i], by_x, by_y = _compare(template, values)
            scale = 1 / (max(correlations[i], 0.5) * (xx * yy - xy * xy))
            dx, dy = scale * (xy * by_y - yy * by_x), scale * (xy * by_x - xx * by_y)
            x, y = x + dx, y + dy
            if not x * x + y * y < _MAX_SHIFT**2:
                correlations[i] = 0.0
                break
            if dx * dx + dy * dy < _CONVERGED**2:
                break
        if correlations[i] > 0:
            found[i, 0] += (a * x + b * y) / picture.shrink
            found[i, 1] += (c * x + d * y) / picture.shrink
            noise = (1 / correlations[i] ** 2 - 1) * _CORRELATED_SAMPLES / _INNER**2 / (xx * yy - xy * xy)
            covariance = noise * yy + _WARP_SIGMA**2, -noise * xy, noise * xx + _WARP_SIGMA**2
            first, second = _whitening(direction, right, down, covariance)
            put(whitening, i, 0, first)
            put(whitening, i, 3, second)
    return Aligned(found, correlations, whitening)


@fast_kernel
def _warp(picture: Picture, direction: Vector, right: Vector, down: Vector) -> tuple[float, float, float, float]:
    """By rows, the 2x2 from samples to the shrunk image's pixels."""
    u, v = project_point(picture.lens, *direction)
    right_u, right_v = project_point(picture.lens, *plus(direction, 1.0, right))
    down_u, down_v = project_point(picture.lens, *plus(direction, 1.0, down))
    shrink = picture.shrink
    return shrink * (right_u - u), shrink * (down_u - u), shrink * (right_v - v), shrink * (down_v - v)


@fast_kernel
def _read(values: Floats32, side: int, greys: Image, u: float, v: float, warp: tuple[float, ...]) -> bool:
    """Fill a grid by bilinear interpolation, if it is all inside."""
    (a, b, c, d), half = warp, (side - 1) / 2
    reach_u, reach_v = half * (abs(a) + abs(b)) + 0.01, half * (abs(c) + abs(d)) + 0.01
    if not (reach_u < u < greys.shape[1] - 1 - reach_u and reach_v < v < greys.shape[0] - 1 - reach_v):
        return False
    for row in range(side):
        x, y = u - a * half + b * (row - half), v - c * half + d * (row - half)
        for column in range(side):
            left, top = np.uint32(x), np.uint32(y)
            right, bottom, s, t = left + np.uint32(1), top + np.uint32(1), x - left, y - top
            upper = (1 - s) * greys[top, left] + s * greys[top, right]
            lower = (1 - s) * greys[bottom, left] + s * greys[bottom, right]
            values[row * side + column] = upper + t * (lower - upper)
            x, y = x + a, y + c
    return True


@fast_kernel
def _template(template: Floats32, patch: Image) -> Vector:
    """Fill the patch's middle, of unit length, and its gradients less what a gain or an offset explains.

    Returns the entries xx, xy and yy of their Hessian.
    """
    for row in range(_INNER):
        for column in range(_INNER):
            k, j = row * _INNER + column, (row + _RIM) * SIDE + column + _RIM
            template[0, k] = patch[j]
            template[1, k] = (np.float32(patch[j + 1]) - np.float32(patch[j - 1])) / 2
            template[2, k] = (np.float32(patch[j + SIDE]) - np.float32(patch[j - SIDE])) / 2
    for row in range(3):
        _centre(template[row])
    scale = 1 / math.sqrt(_dot(template[0], template[0]) + 1e-3)
    along_x, along_y = scale**2 * _dot(template[0], template[1]), scale**2 * _dot(template[0], template[2])
    for k in range(_INNER * _INNER):
        template[1, k] = scale * (template[1, k] - along_x * template[0, k])
        template[2, k] = scale * (template[2, k] - along_y * template[0, k])
        template[0, k] *= scale
    by_x, by_y = template[1], template[2]
    return _dot(by_x, by_x) + 1e-3, _dot(by_x, by_y), _dot(by_y, by_y) + 1e-3


@fast_kernel
def _compare(template: Floats32, values: Floats32) -> Vector:
    """The normalized values' product with each row of the template."""
    _centre(values)
    scale = 1 / math.sqrt(_dot(values, values) + 1e-3)
    return scale * _dot(template[0], values), scale * _dot(template[1], values), scale * _dot(template[2], values)


@fast_kernel
def _whitening(direction: Vector, right: Vector, down: Vector, covariance: Vector) -> tuple[Vector, Vector]:
    """The dual of the grid's axes, times the inverse Cholesky factor of a covariance (xx, xy, yy) in samples."""
    (xx, xy, yy), volume = covariance, dot(direction, cross(right, down))
    to_x, to_y = times(1 / volume, cross(down, direction)), times(1 / volume, cross(direction, right))
    return times(1 / math.sqrt(xx), to_x), times(1 / math.sqrt(yy - xy * xy / xx), plus(to_y, -xy / xx, to_x))


@fast_kernel
def _centre(values: Floats32) -> None:
    total = np.float32(0)
    for k in range(len(values)):
        total += values[k]
    for k in range(len(values)):
        values[k] -= total / np.float32(len(values))


@fast_kernel
def _dot(a: Floats32, b: Floats32) -> float:
    total = np.float32(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return float(total)
