"""Scan lines across gravity, and the edges on them.

A scan line is a circle of constant elevation, sampled about a pixel apart. So it crosses every vertical at a right
angle whatever the tilt and the lens, and a camera that only turns scans the same places in every frame.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from ..arrays import Floats, Floats32, Image, Ints
from ..compiled import fast_inner_kernel, kernel
from ..geometry.lens import focal_length
from ..geometry.vectors import cross, matrix, plus, unrotate
from ..tracking.kernels.lanes import (
    LANES,
    at_least,
    filled,
    gather_pairs,
    larger,
    load,
    magnitude,
    positive_lanes,
    rounded_down,
    square_root,
    store,
    store_offsets,
    totals,
)
from ..tracking.turn import project_inline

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
_U, _V, GREY, LAPLACIAN, CONTRAST, LINE_ROWS = range(6)
"""The rows of a line's samples."""
SLACK = 2 * LANES
"""Columns that the kernels may touch beyond a line's last sample."""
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
def _direction(angle: float) -> tuple[float, float]:
    return math.cos(angle), math.sin(angle)


@fast_inner_kernel
def _trace(
    view: ScanView, height: int, elevation: tuple[float, float], step: float, side: int, knots: Floats32
) -> None:
    """The pixels at azimuths `step` times -side ... side, each moved to where a rolling shutter saw it."""
    lens, level, turn_per_row, _ = view
    (radius, rise), (ahead, left), (cosine, sine) = elevation, _direction(-side * step), _direction(step)
    ahead, left = radius * ahead, radius * left
    tilt, turn = matrix(level), (turn_per_row[0], turn_per_row[1], turn_per_row[2])
    for knot in range(2 * side + 1):
        ray = unrotate(tilt, (ahead, left, rise))
        u, v = project_inline(lens, *ray)
        if turn[0] or turn[1] or turn[2]:
            rows = v - (height - 1) / 2 + 1e-6
            moved = project_inline(lens, *plus(ray, -rows, cross(turn, ray)))
            gain = rows / (rows - (moved[1] - v))  # the move changes the row, which changes the move
            u, v = u + gain * (moved[0] - u), v + gain * (moved[1] - v)
        knots[0, knot], knots[1, knot] = u, v
        ahead, left = ahead * cosine - left * sine, left * cosine + ahead * sine


@fast_inner_kernel
def _join(knots: Floats32, count: int, width: int, height: int, line: Floats32) -> tuple[int, int]:
    """Fill in the pixels between knots, from the first span in view to the last. Returns its knot and their number."""
    first, last = count, 0
    for knot in range(1, count - 1):
        if 0 <= knots[0, knot] < width and 0 <= knots[1, knot] < height:
            first, last = min(first, max(knot - 1, 1)), min(knot + 1, count - 2)
    for axis in range(2):
        for knot in range(first, last):
            a, b, c, d = knots[axis, knot - 1], knots[axis, knot], knots[axis, knot + 1], knots[axis, knot + 2]
            for i in range(0, _SPAN, LANES):
                near = a * load(_CUBIC, 0, i) + b * load(_CUBIC, 1, i)
                store(line, axis, (knot - first) * _SPAN + i, near + c * load(_CUBIC, 2, i) + d * load(_CUBIC, 3, i))
    return first, max(last - first, 0) * _SPAN


@fast_inner_kernel
def _sample(image: Image, line: Floats32, count: int, offsets: Indices) -> None:
    """Bilinear grey levels along a line; NaN where it is within a pixel of the border, and past its end."""
    height, width = image.shape
    middle_u, middle_v = (width - 2) / 2, (height - 2) / 2
    for i in range(0, count, LANES):
        u, v = rounded_down(load(line, _U, i)), rounded_down(load(line, _V, i))
        inside = at_least(middle_u - 1, magnitude(u - middle_u)) * at_least(middle_v - 1, magnitude(v - middle_v))
        store_offsets(offsets, i, larger(u * inside, 0.0), larger(v * inside, 0.0), width)  # NaN becomes 0
        store(line, GREY, i, 0.0 / inside)
    for i in range(0, count, LANES):
        (a, b), (c, d) = gather_pairs(image, offsets, i, 0), gather_pairs(image, offsets, i, 1)
        u, v = load(line, _U, i), load(line, _V, i)
        across, down = u - rounded_down(u), v - rounded_down(v)
        upper, lower = a + across * (b - a), c + across * (d - c)
        store(line, GREY, i, load(line, GREY, i) + upper + down * (lower - upper))
    store(line, GREY, count, np.nan)
    store(line, GREY, count + LANES, np.nan)


@fast_inner_kernel
def zero_crossings(line: Floats32, count: int, found: Indices) -> int:
    """Write to `found` each i at which LoG5 changes sign between samples i + 2 and i + 3, on an edge of some contrast.

    The line's LAPLACIAN and CONTRAST at i become LoG5 and the root of the paper's variance at sample i + 2. Returns how
    many were found. `count` is a multiple of 32, and NaN follows the samples.
    """
    sums = known = filled(0)
    for i in range(0, count + 1, LANES):
        centre = load(line, GREY, i + 2)
        left = centre - 0.5 * (load(line, GREY, i) + load(line, GREY, i + 1))
        right = centre - 0.5 * (load(line, GREY, i + 3) + load(line, GREY, i + 4))
        contrast = square_root(left * left + right * right)
        store(line, LAPLACIAN, i, 2.0 * (left + right))
        store(line, CONTRAST, i, contrast)
        sums, known = sums + larger(contrast, 0.0), known + at_least(contrast, 0.0)
    contrasts, samples = totals((sums, known))
    threshold, kept = 2 * max(MIN_CONTRAST, CONTRAST_OVER_MEAN * contrasts / max(samples, 1.0)), 0
    for start in range(0, count, 4 * LANES):
        edges = 0  # many at once, since the processor cannot foresee where the loop below ends
        for i in range(start, min(start + 4 * LANES, count), LANES):
            rising = positive_lanes(load(line, LAPLACIAN, i + 1))
            crosses = positive_lanes(load(line, LAPLACIAN, i)) ^ rising
            # The other kind of crossing, against the slope, is the flat between two edges.
            is_flat = positive_lanes(load(line, GREY, i + 3) - load(line, GREY, i + 2)) ^ rising
            strong = positive_lanes(load(line, CONTRAST, i) + load(line, CONTRAST, i + 1) - threshold)
            edges |= (crosses & strong & ~is_flat) << (i - start)
        while edges:
            found[np.uint64(kept)] = start + trailing_zeros(edges)  # type: ignore[call-arg]
            edges, kept = edges & edges - 1, kept + 1
    return kept


@fast_inner_kernel
def _slant(image: Image, u: _F, v: _F, du: _F, dv: _F) -> _F:
    """The image's gradient across a scan line that runs along (du, dv), over its gradient along the line."""
    column, row, one = np.uint64(np.int32(u + _F(0.5))), np.uint64(np.int32(v + _F(0.5))), np.uint64(1)
    by_u = _F(np.int32(image[row, column + one]) - np.int32(image[row, column - one]))
    by_v = _F(np.int32(image[row + one, column]) - np.int32(image[row - one, column]))
    return (by_v * du - by_u * dv) / (by_u * du + by_v * dv)


@kernel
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
    columns = (most + SLACK + LANES) // 1024 * 1024 + 1024 - LANES  # so no load looks like a recent store, 4 KiB away
    knots, samples = np.empty((2, most_knots), np.float32), np.empty((LINE_ROWS, columns), np.float32)
    indices = np.empty(most, np.int32)
    starts = np.zeros(2 * middle + 2, np.int64)
    edges, count = np.empty((int(width * height / spacing / 4) + most, 5), np.float32), 0
    least_depth, (cosine, sine) = math.cos(half_view), _direction(spacing / focal)
    radius, rise = _direction(-middle * spacing / focal)
    is_past = False  # the image's top
    for line in range(2 * middle + 1):
        reach = (least_depth - rise * level[2, 2]) / (radius * level[0, 2])
        if reach < 1 and not is_past and count + most <= len(edges):
            step = _SPAN / (focal * radius)
            side = int(math.acos(max(reach, -1.0)) / step) + 2
            _trace(view, height, (radius, rise), step, side, knots)
            first, length = _join(knots, 2 * side + 1, width, height, samples)
            is_past = count > 0 and length == 0
            _sample(image, samples, length, indices)
            for k in range(zero_crossings(samples, length, indices)):
                i, two, three = np.uint64(indices[k]), np.uint64(indices[k] + 2), np.uint64(indices[k] + 3)
                before, after = samples[LAPLACIAN, i], samples[LAPLACIAN, i + np.uint64(1)]
                share = before / (before - after) if interpolate else _F(0.5)
                du, dv = samples[_U, three] - samples[_U, two], samples[_V, three] - samples[_V, two]
                u, v = samples[_U, two] + share * du, samples[_V, two] + share * dv
                slant = _slant(image, u, v, du, dv)
                edge = edges[np.uint64(count)]
                edge[AZIMUTH] = (_F((first - side) * _SPAN + indices[k] + 2) + share) * _F(1 / radius)
                edge[POLARITY], edge[SLANT], edge[U], edge[V] = _F(1) if after > 0 else _F(-1), slant, u, v
                count += int(abs(slant) < _F(MAX_SLANT))
        starts[line + 1] = count
        radius, rise = radius * cosine - rise * sine, rise * cosine + radius * sine
    return edges[:count], starts
