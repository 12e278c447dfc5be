"""The ray caster's kernels.

Rays are (3, n) unit vectors in the camera frame. A shape is (half sizes, rounded), a pose is a 3x4
`solid_from_camera`, and a surface is numbered 6 * solid + face.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Floats32, Image
from ..compiled import fast_kernel
from .texture import HEIGHT, LEVELS, WIDTH

Surfaces = NDArray[np.int32]
_F = np.float32
_LEVEL_STARTS = np.cumsum([0] + [WIDTH * HEIGHT >> 2 * level for level in range(LEVELS)])
_MAX_FOOTPRINT = 2 ** (LEVELS - 1) - 1
_LEVEL_OF = np.log2(np.maximum(np.arange(_MAX_FOOTPRINT + 1), 1)).astype(np.int64)


@fast_kernel
def _turned(pose: Floats32, x: _F, y: _F, z: _F) -> tuple[_F, _F, _F]:
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z,
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z,
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z,
    )


@fast_kernel
def _slab(origin: _F, direction: _F, half: _F) -> tuple[_F, _F]:
    """The distances at which a ray enters and leaves |x| < half."""
    inverse = _F(1) / direction
    low, high = (-half - origin) * inverse, (half - origin) * inverse
    return (low if low < high else high), (high if low < high else low)


@fast_kernel
def _hit_box(
    pose: Floats32, half: tuple[_F, _F, _F], rays: Floats32, start: int, stop: int, solid: int,
    ranges: Floats32, surfaces: Surfaces,
) -> None:  # fmt: skip
    xs, ys, zs = rays[0, start:stop], rays[1, start:stop], rays[2, start:stop]
    ranges, surfaces = ranges[start:stop], surfaces[start:stop]
    ox, oy, oz = pose[0, 3], pose[1, 3], pose[2, 3]
    for i in range(len(xs)):
        dx, dy, dz = _turned(pose, xs[i], ys[i], zs[i])
        in_x, out_x = _slab(ox, dx, half[0])
        in_y, out_y = _slab(oy, dy, half[1])
        in_z, out_z = _slab(oz, dz, half[2])
        enter, leave = max(in_x, in_y, in_z), min(out_x, out_y, out_z)
        t = enter if enter > 0 else leave
        on_x, on_y = (t == in_x) | (t == out_x), (t == in_y) | (t == out_y)
        along = ox + t * dx if on_x else oy + t * dy if on_y else oz + t * dz
        face = (0 if on_x else 2 if on_y else 4) + (along > 0)
        hit = (enter <= leave) & (t > 0) & (t < ranges[i])
        ranges[i] = t if hit else ranges[i]
        surfaces[i] = 6 * solid + face if hit else surfaces[i]


@fast_kernel
def _hit_ellipsoid(
    pose: Floats32, half: tuple[_F, _F, _F], rays: Floats32, start: int, stop: int, solid: int,
    ranges: Floats32, surfaces: Surfaces,
) -> None:  # fmt: skip
    ox, oy, oz = pose[0, 3] / half[0], pose[1, 3] / half[1], pose[2, 3] / half[2]
    for i in range(start, stop):
        dx, dy, dz = _turned(pose, rays[0, i], rays[1, i], rays[2, i])
        dx, dy, dz = dx / half[0], dy / half[1], dz / half[2]
        speed2 = dx * dx + dy * dy + dz * dz
        closest = -(ox * dx + oy * dy + oz * dz) / speed2
        inside = 1 - (ox + closest * dx) ** 2 - (oy + closest * dy) ** 2 - (oz + closest * dz) ** 2
        if inside > 0:
            t = closest - math.sqrt(inside / speed2)
            if 0 < t < ranges[i]:
                x, y, z = ox + t * dx, oy + t * dy, oz + t * dz
                most = max(abs(x), abs(y), abs(z))
                face = int(x > 0) if abs(x) == most else 2 + (y > 0) if abs(y) == most else 4 + (z > 0)
                ranges[i], surfaces[i] = t, 6 * solid + face


@fast_kernel
def hit(
    pose: Floats32, shape: Floats32, margin: float, rays: Floats32, start: int, stop: int, solid: int,
    ranges: Floats32, surfaces: Surfaces,
) -> None:  # fmt: skip
    """Record where rays `start` to `stop` meet a solid, if that is nearer than `ranges`. A margin grows its box."""
    half = _F(shape[0] + margin), _F(shape[1] + margin), _F(shape[2] + margin)
    if shape[3] and not margin:
        _hit_ellipsoid(pose, half, rays, start, stop, solid, ranges, surfaces)
    else:
        _hit_box(pose, half, rays, start, stop, solid, ranges, surfaces)


@fast_kernel
def cast(poses: Floats32, shapes: Floats32, rays: Floats32) -> tuple[Floats32, Surfaces]:
    """The range and surface of each ray's first hit; infinity and -1 where there is none."""
    count = rays.shape[1]
    ranges, surfaces = np.full(count, np.inf, np.float32), np.full(count, -1, np.int32)
    for solid in range(len(shapes)):
        hit(poses[solid], shapes[solid], 0.0, rays, np.int64(0), count, solid, ranges, surfaces)
    return ranges, surfaces


@fast_kernel
def _bilinear(texels: Image, level: int, u: _F, v: _F) -> _F:
    scale = _F(1) / _F(1 << level)
    u, v = u * scale, v * scale
    column, row = np.floor(u), np.floor(v)
    a, b = u - column, v - row
    width, start = WIDTH >> level, _LEVEL_STARTS[level]
    left, right = np.uint64(int(column) & width - 1), np.uint64(int(column) + 1 & width - 1)
    top = np.uint64(start + (int(row) & (HEIGHT >> level) - 1) * width)
    bottom = np.uint64(start + (int(row) + 1 & (HEIGHT >> level) - 1) * width)
    upper = _F(texels[top + left]) + a * (_F(texels[top + right]) - _F(texels[top + left]))
    lower = _F(texels[bottom + left]) + a * (_F(texels[bottom + right]) - _F(texels[bottom + left]))
    return upper + b * (lower - upper)


@fast_kernel
def _texture_coordinates(
    pose: Floats32, shape: Floats32, paint: Floats, axis: int, rays: Floats32, spreads: Floats32, ranges: Floats32,
    start: int, stop: int, found: Floats32,
) -> None:  # fmt: skip
    """For rays that hit one face: the texel column and row, and the width of the pixel's footprint in texels."""
    across, down = (1 if axis == 0 else 0), (1 if axis == 2 else 2)
    density = _F(paint[2])
    u0, v0 = _F((paint[0] + pose[across, 3] * paint[2]) % WIDTH), _F((paint[1] - pose[down, 3] * paint[2]) % HEIGHT)
    xs, ys, zs = rays[0, start:stop], rays[1, start:stop], rays[2, start:stop]
    us, vs, footprints = found[0, start:stop], found[1, start:stop], found[2, start:stop]
    ranges, spreads = ranges[start:stop], spreads[start:stop]
    least_facing = _F(0.6 if shape[3] else 0.02)
    for i in range(len(xs)):
        dx, dy, dz = _turned(pose, xs[i], ys[i], zs[i])
        reach = ranges[i] * density
        us[i] = u0 + reach * (dy if axis == 0 else dx)
        vs[i] = v0 - reach * (dy if axis == 2 else dz)
        facing = max(abs(dx if axis == 0 else dy if axis == 1 else dz), least_facing)
        footprints[i] = min(max(reach * spreads[i] / facing, _F(1)), _F(_MAX_FOOTPRINT))


@fast_kernel
def shade(
    poses: Floats32, shapes: Floats32, paints: Floats, texels: Image, rays: Floats32, spreads: Floats32,
    ranges: Floats32, surfaces: Surfaces, count: int, scratch: Floats32, greys: Floats32,
) -> None:  # fmt: skip
    """The grey level of the first `count` rays, each `spreads` radians wide, by trilinear texture look-up."""
    stop = 0
    while stop < count:
        start, surface = stop, surfaces[stop]
        while stop < count and surfaces[stop] == surface:
            stop += 1
        if surface < 0:
            greys[start:stop] = 0
            continue
        solid, paint = surface // 6, paints[surface]
        axis = surface % 6 // 2
        _texture_coordinates(poses[solid], shapes[solid], paint, axis, rays, spreads, ranges, start, stop, scratch)
        gain, added = _F(paint[3]), _F(paint[4])
        for i in range(np.uint64(start), np.uint64(stop)):
            u, v, footprint = scratch[0, i], scratch[1, i], scratch[2, i]
            level = _LEVEL_OF[np.uint64(footprint)]
            grey = _bilinear(texels, level, u, v)
            if footprint > 1:
                grey += (footprint / _F(1 << level) - _F(1)) * (_bilinear(texels, level + 1, u, v) - grey)
            greys[i] = gain * grey + added
