"""Scan lines across gravity, and the edges on them.

A scan line is a circle of constant elevation, sampled about a pixel apart. So it crosses every vertical at a right
angle whatever the tilt and the lens, and a camera that only turns scans the same places in every frame.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.np.unsafe.ndarray import to_fixed_tuple
from numpy.typing import NDArray

from ..arrays import Floats, Floats32, Image, Ints
from ..compiled import fast_inner_kernel, fast_kernel
from ..geometry.lens import focal_length, project_point

AZIMUTH, POLARITY, SLANT, U, V = range(5)
"""The columns of an array of edges. An azimuth is to the left of the optical axis, in radians times the focal."""

MAX_ELEVATION = math.radians(65)
MAX_SLANT = 0.6
"""The tangent of the angle from the vertical past which an edge is left out."""
MIN_CONTRAST = 3.0
CONTRAST_OVER_MEAN = 1.5
"""An edge stands this far above its line's mean contrast, so the threshold follows exposure, blur and noise."""

Indices = NDArray[np.int32]
_F = np.float32
_GATHER_LOW_BITS = 0x0102040810204080
_SPAN = 32
"""Samples between the points of a line that go through the lens model. Cubics join those."""
_T = np.arange(_SPAN) / _SPAN
_CUBIC = np.array(
    [
        -_T * (_T - 1) * (_T - 2) / 6,
        (_T + 1) * (_T - 1) * (_T - 2) / 2,
        -(_T + 1) * _T * (_T - 2) / 2,
        (_T + 1) * _T * (_T - 1) / 6,
    ],
    np.float32,
)


class ScanView(NamedTuple):
    """How the camera sees the scan lines."""

    lens: Floats
    level: Floats
    """The tilt: `level_from_camera`."""
    turn_per_row: Floats
    """The rotation vector from one row of a rolling shutter to the next."""
    half_view: float
    """The angle from the optical axis to the farthest corner."""


@fast_inner_kernel
def _trace(view: ScanView, height: int, elevation: float, step: float, side: int, knots: Floats32) -> None:
    """The pixels at azimuths `step` times -side ... side, each moved to where a rolling shutter saw it."""
    lens, level, turn_per_row, _ = view
    rise, radius = math.sin(elevation), math.cos(elevation)
    ahead, left = radius * math.cos(side * step), -radius * math.sin(side * step)
    cosine, sine = math.cos(step), math.sin(step)
    # As a tuple the lens stays in registers, and needs no reference counts.
    packed: Floats = to_fixed_tuple(lens, 14)  # type: ignore[call-arg]
    wx, wy, wz = turn_per_row[0], turn_per_row[1], turn_per_row[2]
    for knot in range(2 * side + 1):
        x = ahead * level[0, 0] + left * level[1, 0] + rise * level[2, 0]
        y = ahead * level[0, 1] + left * level[1, 1] + rise * level[2, 1]
        z = ahead * level[0, 2] + left * level[1, 2] + rise * level[2, 2]
        u, v = project_point(packed, x, y, z)
        for _ in range(2 if wx or wy or wz else 0):
            rows = v - (height - 1) / 2
            u, v = project_point(
                packed, x - rows * (wy * z - wz * y), y - rows * (wz * x - wx * z), z - rows * (wx * y - wy * x)
            )
        knots[0, knot], knots[1, knot] = u, v
        ahead, left = ahead * cosine - left * sine, left * cosine + ahead * sine


@fast_inner_kernel
def _join(knots: Floats32, count: int, width: int, height: int, path: Floats32) -> tuple[int, int]:
    """Fill in the pixels between knots, from the first span in view to the last. Returns its knot and their number."""
    first, last = count, 0
    for knot in range(1, count - 1):
        if 0 <= knots[0, knot] < width and 0 <= knots[1, knot] < height:
            first, last = min(first, max(knot - 1, 1)), min(knot + 1, count - 2)
    for axis in range(2):
        for knot in range(first, last):
            a, b, c, d = knots[axis, knot - 1], knots[axis, knot], knots[axis, knot + 1], knots[axis, knot + 2]
            start = np.uint64((knot - first) * _SPAN)
            for i in range(np.uint64(_SPAN)):
                path[axis, start + i] = a * _CUBIC[0, i] + b * _CUBIC[1, i] + c * _CUBIC[2, i] + d * _CUBIC[3, i]
    return first, max(last - first, 0) * _SPAN


@fast_inner_kernel
def _sample(
    image: Image, path: Floats32, count: int, offsets: Indices, quads: NDArray[np.uint16], greys: Floats32
) -> None:
    """Bilinear grey levels along a path; NaN where it is within a pixel of the border."""
    height, width = image.shape
    flat, right, bottom = image.reshape(-1), _F(width - 2), _F(height - 2)
    # Three loops, so that the arithmetic vectorizes although the fetches cannot.
    for i in range(count):
        u, v = path[0, i], path[1, i]
        inside = (u >= _F(1)) & (u < right) & (v >= _F(1)) & (v < bottom)
        offsets[i] = np.int32(v if inside else _F(0)) * np.int32(width) + np.int32(u if inside else _F(0))
    for i in range(count):
        top = np.uint64(offsets[i])
        below, one = top + np.uint64(width), np.uint64(1)
        quads[0, i], quads[1, i] = flat[top] | flat[top + one] << 8, flat[below] | flat[below + one] << 8
    for i in range(count):
        a, b = path[0, i] - np.floor(path[0, i]), path[1, i] - np.floor(path[1, i])
        upper = (_F(1) - a) * _F(np.int32(quads[0, i] & 255)) + a * _F(np.int32(quads[0, i] >> 8))
        lower = (_F(1) - a) * _F(np.int32(quads[1, i] & 255)) + a * _F(np.int32(quads[1, i] >> 8))
        greys[i] = upper + b * (lower - upper) + (_F(0) if offsets[i] else _F(np.nan))


@fast_inner_kernel
def _set_indices(flags: Image, count: int, found: Indices) -> int:
    """`np.flatnonzero(flags[:count])`, 64 flags at a time. `flags` has room for 64 more."""
    words, kept = flags.view(np.uint64), np.int64(0)
    for start in range(0, count, 64):
        mask = np.uint64(0)
        for word in range(8):
            byte = words[np.uint64(start // 8 + word)] * np.uint64(_GATHER_LOW_BITS) >> np.uint64(56)
            mask |= byte << np.uint64(8 * word)
        if count - start < 64:
            mask &= (np.uint64(1) << np.uint64(count - start)) - np.uint64(1)
        while mask:
            found[np.uint64(kept)] = start + np.int64(trailing_zeros(mask))  # type: ignore[call-arg]
            mask, kept = mask & mask - np.uint64(1), kept + 1
    return int(kept)


@fast_inner_kernel
def _mean(contrasts: Floats32, count: int) -> float:
    """Of those that are not NaN, to a sixteenth: the compiler vectorizes this only as a sum of integers."""
    total = valid = 0
    for i in range(count):
        sixteenths = np.int32(_F(16) * contrasts[i] + _F(1) if contrasts[i] >= _F(0) else _F(0))
        total, valid = total + int(sixteenths), valid + int(sixteenths > 0)
    return (total - valid) / (16 * max(valid, 1))


@fast_inner_kernel
def zero_crossings(greys: Floats32, laplacians: Floats32, contrasts: Floats32, flags: Image, found: Indices) -> int:
    """Write to `found` each i at which LoG5 changes sign between samples i + 2 and i + 3, on an edge of some contrast.

    `laplacians[i]` and `contrasts[i]` are LoG5 and the root of the paper's variance at sample i + 2. Returns how many.
    """
    count = len(greys) - 4
    # Slices, not offsets: the compiler would carry each sample to the next pass, and then could not vectorize.
    far_left, near_left, centre, near_right, far_right = greys, greys[1:], greys[2:], greys[3:], greys[4:]
    for i in range(count):
        left = centre[i] - _F(0.5) * (far_left[i] + near_left[i])
        right = centre[i] - _F(0.5) * (near_right[i] + far_right[i])
        laplacians[i], contrasts[i] = _F(2) * (left + right), np.sqrt(left * left + right * right)
    threshold = _F(2 * max(MIN_CONTRAST, CONTRAST_OVER_MEAN * _mean(contrasts, count)))
    next_laplacians, next_contrasts = laplacians[1:], contrasts[1:]
    for i in range(count - 1):
        rising = next_laplacians[i] > _F(0)
        # The other kind of crossing, against the slope, is the flat between two edges.
        steepest = ((laplacians[i] > _F(0)) != rising) & ((near_right[i] > centre[i]) == rising)
        flags[i] = steepest & (contrasts[i] + next_contrasts[i] > threshold)
    return _set_indices(flags, count - 1, found)


@fast_inner_kernel
def _slant(image: Image, u: _F, v: _F, du: _F, dv: _F) -> _F:
    """The image's gradient across a scan line that runs along (du, dv), over its gradient along the line."""
    column, row, one = np.uint64(np.int32(u + _F(0.5))), np.uint64(np.int32(v + _F(0.5))), np.uint64(1)
    by_u = _F(np.int32(image[row, column + one]) - np.int32(image[row, column - one]))
    by_v = _F(np.int32(image[row + one, column]) - np.int32(image[row - one, column]))
    return (by_v * du - by_u * dv) / (by_u * du + by_v * dv)


@fast_kernel
def find_edges(image: Image, view: ScanView, spacing: float, interpolate: bool) -> tuple[Floats32, Ints]:
    """The near-vertical edges of an image, line after line and by azimuth, and the index at which each line starts.

    Lines are `spacing` pixels apart, with the middle one on the horizon. Without `interpolate`, an edge is put halfway
    between its two samples.
    """
    height, width = image.shape
    lens, level, _, half_view = view
    focal = focal_length(lens)
    middle = int(MAX_ELEVATION * focal / spacing)
    most_knots = 2 * int(math.pi * focal / _SPAN) + 8
    most = most_knots * _SPAN
    knots, path = np.empty((2, most_knots), np.float32), np.empty((2, most), np.float32)
    greys, laplacians, contrasts = np.empty(most, np.float32), np.empty(most, np.float32), np.empty(most, np.float32)
    indices, quads, flags = np.empty(most, np.int32), np.empty((2, most), np.uint16), np.zeros(most + 64, np.uint8)
    starts = np.zeros(2 * middle + 2, np.int64)
    edges, count = np.empty((int(width * height / spacing / 4) + most, 5), np.float32), 0
    for line in range(2 * middle + 1):
        elevation = (line - middle) * spacing / focal
        radius = math.cos(elevation)
        reach = (math.cos(half_view) - math.sin(elevation) * level[2, 2]) / (radius * level[0, 2])
        if reach < 1 and count + most <= len(edges):
            step = _SPAN / (focal * radius)
            side = int(math.acos(max(reach, -1.0)) / step) + 2
            _trace(view, height, elevation, step, side, knots)
            first, samples = _join(knots, 2 * side + 1, width, height, path)
            _sample(image, path, samples, indices, quads, greys)
            for i in indices[: zero_crossings(greys[:samples], laplacians, contrasts, flags, indices)]:
                before, after = laplacians[i], laplacians[i + 1]
                share = before / (before - after) if interpolate else _F(0.5)
                du, dv = path[0, i + 3] - path[0, i + 2], path[1, i + 3] - path[1, i + 2]
                u, v = path[0, i + 2] + share * du, path[1, i + 2] + share * dv
                slant = _slant(image, u, v, du, dv)
                edges[count, AZIMUTH] = (_F((first - side) * _SPAN + i + 2) + share) * _F(1 / radius)
                edges[count, POLARITY], edges[count, SLANT] = _F(1) if after > 0 else _F(-1), slant
                edges[count, U], edges[count, V] = u, v
                count += int(abs(slant) < _F(MAX_SLANT))
        starts[line + 1] = count
    return edges[:count], starts
