"""Lens models as kernels.

A lens is the array (model, fx, fy, cx, cy, limit, d0 ... d7). The d are OpenCV's distortion coefficients, and `limit`
is the radius, before distortion, past which the model folds back on itself and means nothing.
"""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import Function, kernel

RATIONAL, EQUIDISTANT = 0.0, 1.0


def _inline_kernel(function: Function) -> Function:
    return kernel(function, forceinline=True)


@_inline_kernel
def _radial(lens: Floats, r2: float) -> tuple[float, float]:
    """The factor by which the lens scales a radius, and its derivative by the squared radius."""
    if lens[0] == EQUIDISTANT:
        k1, k2, k3, k4 = lens[6], lens[7], lens[8], lens[9]
        return 1 + r2 * (k1 + r2 * (k2 + r2 * (k3 + r2 * k4))), k1 + r2 * (2 * k2 + r2 * (3 * k3 + r2 * 4 * k4))
    k1, k2, k3, k4, k5, k6 = lens[6], lens[7], lens[10], lens[11], lens[12], lens[13]
    inverse = 1 / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    factor = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) * inverse
    return factor, (k1 + r2 * (2 * k2 + r2 * 3 * k3) - factor * (k4 + r2 * (2 * k5 + r2 * 3 * k6))) * inverse


@_inline_kernel
def _distort(lens: Floats, x: float, y: float) -> tuple[float, float, float, float, float]:
    """The distorted (x, y), and the entries xx, xy and yy of its symmetric Jacobian."""
    r2 = x * x + y * y
    factor, slope = _radial(lens, r2)
    p1, p2 = (lens[8], lens[9]) if lens[0] == RATIONAL else (0.0, 0.0)
    return (
        x * factor + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
        y * factor + 2 * p2 * x * y + p1 * (r2 + 2 * y * y),
        factor + 2 * slope * x * x + 2 * p1 * y + 6 * p2 * x,
        2 * (slope * x * y + p1 * x + p2 * y),
        factor + 2 * slope * y * y + 2 * p2 * x + 6 * p1 * y,
    )


@kernel
def fold_radius(lens: Floats) -> float:
    """The first radius at which the distorted radius stops growing."""
    end = math.pi if lens[0] == EQUIDISTANT else 20.0
    for step in range(1, 4000):
        radius = end * step / 4000
        factor, slope = _radial(lens, radius**2)
        if not (factor > 0 and factor + 2 * slope * radius**2 > 0):
            return radius - end / 4000
    return end


@kernel
def project_point(lens: Floats, x: float, y: float, z: float) -> tuple[float, float]:
    """The pixel of a point in the camera frame; NaN where the lens cannot see it."""
    if lens[0] == EQUIDISTANT:
        across = max(math.sqrt(x * x + y * y), 1e-12)
        scale = math.atan2(across, z) / across
    else:
        scale = 1 / z
    x, y = x * scale, y * scale
    if not (scale > 0 and x * x + y * y <= lens[5] ** 2):
        return math.nan, math.nan
    x, y, _, _, _ = _distort(lens, x, y)
    return lens[1] * x + lens[3], lens[2] * y + lens[4]


@kernel
def unproject_pixel(lens: Floats, u: float, v: float) -> tuple[float, float, float]:
    """The unit bearing of a pixel, by Newton's method; NaN where no direction projects to it."""
    target_x, target_y = (u - lens[3]) / lens[1], (v - lens[4]) / lens[2]
    x, y = target_x, target_y
    for _ in range(20):
        radius = math.sqrt(x * x + y * y)
        if radius > lens[5]:
            x, y, radius = x * 0.95 * lens[5] / radius, y * 0.95 * lens[5] / radius, 0.95 * lens[5]
        at_x, at_y, xx, xy, yy = _distort(lens, x, y)
        dx, dy = target_x - at_x, target_y - at_y
        if dx * dx + dy * dy < 1e-18:
            if lens[0] == EQUIDISTANT:
                scale = math.sin(radius) / radius if radius > 0 else 1.0
                return x * scale, y * scale, math.cos(radius)
            scale = 1 / math.sqrt(1 + radius * radius)
            return x * scale, y * scale, scale
        inverse = 1 / (xx * yy - xy * xy)
        x, y = x + (yy * dx - xy * dy) * inverse, y + (xx * dy - xy * dx) * inverse
    return math.nan, math.nan, math.nan


@kernel
def project(lens: Floats, points: Floats) -> Floats:
    """(n, 3) points to (n, 2) pixels."""
    pixels = np.empty((len(points), 2))
    for i in range(len(points)):
        pixels[i, 0], pixels[i, 1] = project_point(lens, points[i, 0], points[i, 1], points[i, 2])
    return pixels


@kernel
def unproject(lens: Floats, pixels: Floats) -> Floats:
    """(n, 2) pixels to (n, 3) unit bearings."""
    bearings = np.empty((len(pixels), 3))
    for i in range(len(pixels)):
        bearings[i, 0], bearings[i, 1], bearings[i, 2] = unproject_pixel(lens, pixels[i, 0], pixels[i, 1])
    return bearings
