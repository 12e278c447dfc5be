"""The ray caster's kernels.

Rays are (3, n) unit vectors in the camera frame. A shape is (half sizes, rounded), a pose is a 3x4
`solid_from_camera`, and a surface is numbered 6 * solid + face.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Floats32, Image
from ..compiled import fast_kernel
from .texture import HEIGHT, LEVELS, WIDTH

Surfaces = NDArray[np.int32]
_F = np.float32
Index = int | np.int64
Vector = tuple[_F, _F, _F]
_LEVEL_STARTS = np.cumsum([0] + [((WIDTH >> level) + 1) * ((HEIGHT >> level) + 1) for level in range(LEVELS)])
_MAX_FOOTPRINT = 2 ** (LEVELS - 1) - 1
Span = tuple[Index, Index]
"""The first ray, and the one after the last."""


class PosedSolid(NamedTuple):
    """One solid, as the camera sees it."""

    pose: Floats32
    shape: Floats32
    number: int


class Beams(NamedTuple):
    """Rays, and how many radians wide each is."""

    rays: Floats32
    spreads: Floats32


class Hits(NamedTuple):
    """What each ray meets first; infinity and -1 where it meets nothing."""

    ranges: Floats32
    surfaces: Surfaces


class Appearance(NamedTuple):
    """What the scene looks like, wherever it is."""

    shapes: Floats32
    paints: Floats
    """For each surface, a row of `Solid.faces`."""
    texels: Image


class _Face(NamedTuple):
    solid: PosedSolid
    axis: int
    paint: Floats


@fast_kernel
def _row(pose: Floats32, axis: int) -> Vector:
    """As a tuple, which the compiler may keep in registers while a loop writes to arrays."""
    return pose[axis, 0], pose[axis, 1], pose[axis, 2]


@fast_kernel
def _dot(row: Vector, x: _F, y: _F, z: _F) -> _F:
    return row[0] * x + row[1] * y + row[2] * z


@fast_kernel
def _slab(origin: _F, direction: _F, half: _F) -> tuple[_F, _F]:
    """The distances at which a ray enters and leaves |x| < half."""
    inverse = _F(1) / direction
    low, high = (-half - origin) * inverse, (half - origin) * inverse
    return min(low, high), max(low, high)


@fast_kernel
def _hit_box(solid: PosedSolid, half: Vector, rays: Floats32, span: Span, hits: Hits) -> None:
    pose, (start, stop), (ranges, surfaces) = solid.pose, span, hits
    ox, oy, oz = pose[0, 3], pose[1, 3], pose[2, 3]
    to_x, to_y, to_z = _row(pose, 0), _row(pose, 1), _row(pose, 2)
    for i in range(np.uint64(start), np.uint64(stop)):
        x, y, z = rays[0, i], rays[1, i], rays[2, i]
        dx, dy, dz = _dot(to_x, x, y, z), _dot(to_y, x, y, z), _dot(to_z, x, y, z)
        in_x, out_x = _slab(ox, dx, half[0])
        in_y, out_y = _slab(oy, dy, half[1])
        in_z, out_z = _slab(oz, dz, half[2])
        enter, leave = max(in_x, in_y, in_z), min(out_x, out_y, out_z)
        outside = enter > 0
        t = enter if outside else leave
        on_x, on_y = (t == in_x) | (t == out_x), (t == in_y) | (t == out_y)
        heading = dx if on_x else dy if on_y else dz
        face = (0 if on_x else 2 if on_y else 4) + ((heading > 0) ^ outside)
        if (enter <= leave) & (t > 0) & (t < ranges[i]):
            ranges[i], surfaces[i] = t, 6 * solid.number + face


@fast_kernel
def _hit_ellipsoid(solid: PosedSolid, half: Vector, rays: Floats32, span: Span, hits: Hits) -> None:
    pose, (start, stop), (ranges, surfaces) = solid.pose, span, hits
    ox, oy, oz = pose[0, 3] / half[0], pose[1, 3] / half[1], pose[2, 3] / half[2]
    to_x, to_y, to_z = _row(pose, 0), _row(pose, 1), _row(pose, 2)
    for i in range(start, stop):
        x, y, z = rays[0, i], rays[1, i], rays[2, i]
        dx, dy, dz = _dot(to_x, x, y, z) / half[0], _dot(to_y, x, y, z) / half[1], _dot(to_z, x, y, z) / half[2]
        speed2 = dx * dx + dy * dy + dz * dz
        closest = -(ox * dx + oy * dy + oz * dz) / speed2
        inside = 1 - (ox + closest * dx) ** 2 - (oy + closest * dy) ** 2 - (oz + closest * dz) ** 2
        if inside > 0:
            t = closest - math.sqrt(inside / speed2)
            if 0 < t < ranges[i]:
                x, y, z = ox + t * dx, oy + t * dy, oz + t * dz
                most = max(abs(x), abs(y), abs(z))
                face = int(x > 0) if abs(x) == most else 2 + (y > 0) if abs(y) == most else 4 + (z > 0)
                ranges[i], surfaces[i] = t, 6 * solid.number + face


@fast_kernel
def hit(solid: PosedSolid, margin: float, rays: Floats32, span: Span, hits: Hits) -> None:
    """Record where a span of rays meets a solid, if that is nearer than their hits so far. A margin grows its box."""
    shape = solid.shape
    half = _F(shape[0] + margin), _F(shape[1] + margin), _F(shape[2] + margin)
    if shape[3] and not margin:
        _hit_ellipsoid(solid, half, rays, span, hits)
    else:
        _hit_box(solid, half, rays, span, hits)


@fast_kernel
def cast(poses: Floats32, shapes: Floats32, rays: Floats32) -> tuple[Floats32, Surfaces]:
    """The range and surface of each ray's first hit; infinity and -1 where there is none."""
    count = rays.shape[1]
    ranges, surfaces = np.full(count, np.inf, np.float32), np.full(count, -1, np.int32)
    for solid in range(len(shapes)):
        hit(PosedSolid(poses[solid], shapes[solid], solid), 0.0, rays, (np.int64(0), count), Hits(ranges, surfaces))
    return ranges, surfaces


@fast_kernel
def _texture_coordinates(face: _Face, beams: Beams, ranges: Floats32, span: Span, found: Floats32) -> None:
    """For rays that hit one face: the texel column and row, and the width of the pixel's footprint in texels."""
    ((pose, shape, _), axis, paint), (rays, spreads), (start, stop) = face, beams, span
    across, up = (1 if axis == 0 else 0), (1 if axis == 2 else 2)
    to_across, to_up, to_normal = _row(pose, across), _row(pose, up), _row(pose, axis)
    u0, v0 = _F((paint[0] + pose[across, 3] * paint[2]) % WIDTH), _F((paint[1] - pose[up, 3] * paint[2]) % HEIGHT)
    density, least_facing = _F(paint[2]), _F(0.6 if shape[3] else 0.02)
    for i in range(np.uint64(start), np.uint64(stop)):
        x, y, z, reach = rays[0, i], rays[1, i], rays[2, i], ranges[i] * density
        footprint = reach * spreads[i] / max(abs(_dot(to_normal, x, y, z)), least_facing)
        found[0, i] = u0 + reach * _dot(to_across, x, y, z)
        found[1, i] = v0 - reach * _dot(to_up, x, y, z)
        found[2, i] = min(max(footprint, _F(1)), _F(_MAX_FOOTPRINT))


@fast_kernel
def _add_level(texels: Image, level: int, found: Floats32, start: Index, stop: Index, greys: Floats32) -> None:
    """Add the bilinear look-up at one level, weighted by how near each footprint is to that level's texel size."""
    scale, origin = _F(1) / _F(1 << level), np.uint64(_LEVEL_STARTS[level])
    last_column, last_row, stride = (WIDTH >> level) - 1, (HEIGHT >> level) - 1, (WIDTH >> level) + 1
    places, quads = found[3].view(np.uint32), found[4].view(np.uint32)
    span = np.uint64(start), np.uint64(stop)
    # Three loops, so that the arithmetic vectorizes although the fetches cannot.
    for i in range(*span):
        column, row = np.int32(np.floor(found[0, i] * scale)), np.int32(np.floor(found[1, i] * scale))
        places[i] = (row & last_row) * stride + (column & last_column)
    for i in range(*span):
        top = origin + places[i]
        bottom, one = top + np.uint64(stride), np.uint64(1)
        quads[i] = texels[top] | texels[top + one] << 8 | texels[bottom] << 16 | texels[bottom + one] << 24
    for i in range(*span):
        u, v, size, quad = found[0, i] * scale, found[1, i] * scale, found[2, i] * scale, np.int32(quads[i])
        a, b = u - np.floor(u), v - np.floor(v)
        upper = (_F(1) - a) * _F(np.int32(quad & 255)) + a * _F(np.int32(quad >> 8 & 255))
        lower = (_F(1) - a) * _F(np.int32(quad >> 16 & 255)) + a * _F(np.int32(quad >> 24 & 255))
        greys[i] += max(min(_F(2) * size - _F(1), _F(2) - size), _F(0)) * (upper + b * (lower - upper))


@fast_kernel
def shade(
    poses: Floats32, appearance: Appearance, beams: Beams, hits: Hits, scratch: Floats32, greys: Floats32
) -> None:
    """The grey level of each beam, by trilinear look-up. `scratch` is (5, n)."""
    (shapes, paints, texels), (ranges, surfaces) = appearance, hits
    greys[:] = 0
    stop = np.int64(0)
    while stop < len(greys):
        start, surface = stop, surfaces[stop]
        while stop < len(greys) and surfaces[np.uint64(stop)] == surface:
            stop += 1
        if surface < 0:
            continue
        solid, axis, paint = surface // 6, surface % 6 // 2, paints[surface]
        face = _Face(PosedSolid(poses[solid], shapes[solid], solid), axis, paint)
        _texture_coordinates(face, beams, ranges, (start, stop), scratch)
        least, most = np.int32(_MAX_FOOTPRINT), np.int32(0)
        for i in range(np.uint64(start), np.uint64(stop)):
            least, most = min(least, np.int32(scratch[2, i])), max(most, np.int32(np.ceil(scratch[2, i])))
        for level in range(LEVELS):
            if least < 2 << level and 2 * most > 1 << level:
                _add_level(texels, level, scratch, start, stop, greys)
        gain, added = _F(paint[3]), _F(paint[4])
        for i in range(np.uint64(start), np.uint64(stop)):
            greys[i] = gain * greys[i] + added
