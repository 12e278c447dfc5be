"""The kernels of direct RGB-D alignment. NaN marks a value that is missing.

An image comes as `planes`, (2, height, width): grey levels and inverse depth. Inverse depth is linear across a plane,
so interpolating it is exact there, and a stereo or structured-light sensor's noise in it is the same at every range.

`points` is (9, n), with the rows X to W_Y: a position, then each plane's value and its gradient. Gradients are by
the normalized image coordinates x / z and y / z, and so do not depend on the resolution.
"""

import math

import numpy as np

from ...arrays import Floats, Floats32
from ...compiled import fast_kernel

X, Y, Z, GREY, GREY_X, GREY_Y, W, W_X, W_Y = range(9)
RESIDUAL = 8
"""The last row of a linear system. Before it come the derivatives by the twist, the gain and the offset."""
MAX_SLOPE = 6.0
"""The tangent of the steepest view of a surface. Anything steeper is taken for the edge of an object."""
STEEP_GREYS = 10.0
"""Grey levels a pixel. At this gradient, errors of position (aliasing, blur) add as much as noise does."""
STEEP_SLOPE = 2.0
"""The same for depth, as a tangent."""
OCCLUDED = 0.2
"""A point that is this much farther than the surface it lands on, as a fraction, is hidden."""

_NAN, _ZERO, _HALF, _ONE = np.float32(np.nan), np.float32(0), np.float32(0.5), np.float32(1)


@fast_kernel
def roll(points: Floats32, sweep: Floats, middle: float) -> None:
    """Move each point by the twist `sweep * (y / z - middle)`, to first order: what a rolling shutter does to it."""
    tx, ty, tz = np.float32(sweep[0]), np.float32(sweep[1]), np.float32(sweep[2])
    wx, wy, wz = np.float32(sweep[3]), np.float32(sweep[4]), np.float32(sweep[5])
    xs, ys, zs = points[X], points[Y], points[Z]
    for i in range(len(xs)):
        x, y, z = xs[i], ys[i], zs[i]
        time = y / z - np.float32(middle)
        xs[i], ys[i], zs[i] = (
            x + time * (tx + wy * z - wz * y),
            y + time * (ty + wz * x - wx * z),
            z + time * (tz + wx * y - wy * x),
        )


@fast_kernel
def _bilinear(plane: Floats32, v: int, u: int, down: float, across: float) -> tuple[float, float, float]:
    """The interpolated value, and its interpolated differences over two pixels."""
    left, here, right, beyond = np.uint64(u - 1), np.uint64(u), np.uint64(u + 1), np.uint64(u + 2)
    above, upper, lower, below = np.uint64(v - 1), np.uint64(v), np.uint64(v + 1), np.uint64(v + 2)
    a, b, c, d = plane[upper, here], plane[upper, right], plane[lower, here], plane[lower, right]
    wa, wb, wc, wd = (_ONE - down) * (_ONE - across), (_ONE - down) * across, down * (_ONE - across), down * across
    return (
        wa * a + wb * b + wc * c + wd * d,
        wa * (b - plane[upper, left]) + wb * (plane[upper, beyond] - a)
        + wc * (d - plane[lower, left]) + wd * (plane[lower, beyond] - c),
        wa * (c - plane[above, here]) + wb * (d - plane[above, right])
        + wc * (plane[below, here] - a) + wd * (plane[below, right] - b),
    )  # fmt: skip


@fast_kernel
def warp(points: Floats32, motion: Floats32, planes: Floats32, k: Floats, sweep: Floats, middle: float) -> Floats32:
    """The points moved by a 4x4 motion and rolled, with the values and gradients of the planes where they land."""
    count = points.shape[1]
    warped = np.empty((9, count), np.float32)
    for axis in range(3):
        a, b, c, d = motion[axis, 0], motion[axis, 1], motion[axis, 2], motion[axis, 3]
        for i in range(count):
            warped[axis, i] = a * points[X, i] + b * points[Y, i] + c * points[Z, i] + d
    roll(warped, sweep, middle)
    fx, fy, cx, cy = np.float32(k[0]), np.float32(k[1]), np.float32(k[2]), np.float32(k[3])
    for plane in range(2):
        values, first = planes[plane], GREY + 3 * plane
        for i in range(count):
            z = warped[Z, i]
            u, v = fx * warped[X, i] / z + cx, fy * warped[Y, i] / z + cy
            value, across, down = _NAN, _NAN, _NAN
            if z > 0 and 1 <= u < planes.shape[2] - 2 and 1 <= v < planes.shape[1] - 2:
                column, row = int(u), int(v)
                value, across, down = _bilinear(values, row, column, v - np.float32(row), u - np.float32(column))  # type: ignore[assignment]
            warped[first, i], warped[first + 1, i], warped[first + 2, i] = value, _HALF * fx * across, _HALF * fy * down
    return warped


@fast_kernel
def linearize(points: Floats32, warped: Floats32, focal: float, gain: float, offset: float) -> Floats32:
    """(2, 9, n): the brightness and depth constraints, for a twist that multiplies the motion on the left.

    The residuals are `grey(warp) - gain * grey - offset` and `w(warp) - 1 / z`, scaled down where gradients are steep.
    A constraint that does not hold, out of view or behind something, has a NaN residual.
    """
    count = points.shape[1]
    system = np.zeros((2, 9, count), np.float32)
    steep_greys, gain32, offset32 = np.float32(1 / (STEEP_GREYS * focal) ** 2), np.float32(gain), np.float32(offset)
    for i in range(count):
        steepness = (points[GREY_X, i] * points[GREY_X, i] + points[GREY_Y, i] * points[GREY_Y, i]) * steep_greys
        scale = _ONE / math.sqrt(_ONE + steepness)
        residual = warped[GREY, i] - gain32 * points[GREY, i] - offset32
        hidden = warped[W, i] * warped[Z, i] > np.float32(1 + OCCLUDED)
        holds = (abs(warped[GREY_X, i] + warped[GREY_Y, i]) >= _ZERO) & ~hidden
        system[0, RESIDUAL, i] = scale * residual if holds else _NAN
        system[0, 7, i] = -scale
    for i in range(count):
        slope2 = (warped[W_X, i] * warped[W_X, i] + warped[W_Y, i] * warped[W_Y, i]) / (warped[W, i] * warped[W, i])
        scale = _ONE / math.sqrt(_ONE + slope2 * np.float32(1 / STEEP_SLOPE**2))
        holds = slope2 < np.float32(MAX_SLOPE**2)
        system[1, RESIDUAL, i] = scale * (warped[W, i] - _ONE / warped[Z, i]) if holds else _NAN
        system[1, 7, i] = -scale
    for term in range(2):
        _fill_derivatives(system[term], warped, points[GREY], term)
    return system


@fast_kernel
def _fill_derivatives(rows: Floats32, warped: Floats32, greys: Floats32, is_depth: int) -> None:
    """The paper's equation 13: each residual's derivative by the moved point, times [I, -hat(point)]."""
    across, down, depth = warped[GREY_X + 3 * is_depth], warped[GREY_Y + 3 * is_depth], np.float32(is_depth)
    x, y, z, scales, residuals = warped[X], warped[Y], warped[Z], rows[7], rows[RESIDUAL]
    for i in range(len(x)):
        scale = -scales[i] / z[i]
        holds = residuals[i] == residuals[i]
        rows[0, i] = scale * across[i] if holds else _ZERO
        rows[1, i] = scale * down[i] if holds else _ZERO
        rows[2, i] = scale * (depth - across[i] * x[i] - down[i] * y[i]) / z[i] if holds else _ZERO
    for axis in range(3):
        p, q, by_p, by_q = warped[(axis + 1) % 3], warped[(axis + 2) % 3], rows[(axis + 1) % 3], rows[(axis + 2) % 3]
        for i in range(len(x)):
            rows[3 + axis, i] = p[i] * by_q[i] - q[i] * by_p[i]
    for i in range(len(x)):
        scales[i] = _ZERO if is_depth else scales[i]
        rows[6, i] = scales[i] * greys[i]


@fast_kernel
def huber(residuals: Floats32, trust: Floats32, sigma: float, corner: float, cutoff: float) -> tuple[Floats32, float]:
    """The weights of reweighted least squares and the mean cost, times `trust`. It is flat past `cutoff` sigmas."""
    weights = np.empty(len(residuals), np.float32)
    inverse, corner32, cutoff32 = np.float32(1 / sigma), np.float32(corner), np.float32(cutoff)
    total, count = _ZERO, 0
    for i in range(len(residuals)):
        size = abs(residuals[i]) * inverse
        counted = size if size < cutoff32 else cutoff32
        inner = counted if counted < corner32 else corner32
        weight = corner32 / size if size > corner32 else _ONE
        weights[i] = trust[i] * weight * inverse * inverse if size < cutoff32 else _ZERO
        total += trust[i] * inner * (counted - _HALF * inner) if size == size else _ZERO
        count += size == size
    return weights, float(total / max(count, 1))


@fast_kernel
def weighted_products(first: Floats32, second: Floats32, weights: Floats32) -> Floats:
    """`first @ diag(weights) @ second.T`. Columns of `first` whose weight is zero may hold NaN."""
    products = np.empty((len(first), len(second)))
    weighted = np.empty(len(weights), np.float32)
    for row in range(len(first)):
        for i in range(len(weights)):
            weighted[i] = first[row, i] * weights[i] if weights[i] > 0 else _ZERO
        for column in range(len(second)):
            total = _ZERO
            for i in range(len(weights)):
                total += weighted[i] * second[column, i]
            products[row, column] = total
    return products
