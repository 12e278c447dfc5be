"""Kernels on 16x16 float32 patches. A patch's centre lies between its two middle rows and columns."""

import math

from ...arrays import Floats32, Image, Ints
from .lanes import (
    LANES,
    Row,
    at_least,
    between,
    filled,
    inline_kernel,
    inner_kernel,
    lane_numbers,
    load,
    neighbours,
    store,
    total,
)
from .matrices import Matrix
from .pyramid import PAD
from .symmetric import Vector

SIDE = LANES
CENTRE = (SIDE - 1) / 2
REACH = PAD - SIDE // 2 - 3
"""How far outside its level a patch's centre can be."""

Layout = tuple[int, int, int]
"""A level of a pyramid: its first row in the atlas, its width and its height."""
Box = tuple[int, int, int, int]
"""A part of a patch: its first column, the one after its last, and the same for rows."""
Four = tuple[float, float, float, float]


@inner_kernel
def layout_of(layouts: Ints, level: int) -> Layout:
    """One level of `Pyramid.layouts`."""
    return layouts[level, 0], layouts[level, 1], layouts[level, 2]


@inner_kernel
def _spline_weights(t: float) -> Four:
    """Of the pixels at -1, 0, 1 and 2, for a position t from 0 to 1."""
    s = 1 - t
    return s * s * s * (1 / 6), 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t * (1 / 6)


@inline_kernel
def sample(atlas: Image, layout: Layout, at: Vector, gain: float, patch: Floats32) -> None:
    """Fill `patch` with `gain` times the level around `at`, by the cubic B-spline.

    Unlike bilinear interpolation, it blurs by the same amount at every fraction of a pixel, so it pulls a match
    towards none of them.
    """
    (top, width, height), (x, y) = layout, at
    # Written so that NaN, too, ends up within the padding.
    x = (min(x, width - 1.0 + REACH) if x > -REACH else -REACH) - CENTRE + PAD
    y = (min(y, height - 1.0 + REACH) if y > -REACH else -REACH) - CENTRE + top
    column, row = int(x), int(y)
    across, (a, b, c, d) = _spline_weights(x - column), _spline_weights(y - row)
    a, b, c, d = gain * a, gain * b, gain * c, gain * d
    first, second = _along(atlas, row - 1, column, across), _along(atlas, row, column, across)
    third = _along(atlas, row + 1, column, across)
    for k in range(SIDE):
        fourth = _along(atlas, row + k + 2, column, across)
        store(patch, k, 0, a * first + b * second + c * third + d * fourth)
        first, second, third = second, third, fourth


@inline_kernel
def _along(atlas: Image, row: int, column: int, weights: Four) -> Row:
    a, b, c, d = weights
    first, fourth = load(atlas, row, column - 1), load(atlas, row, column + 2)
    second, third = between(first, fourth)
    return a * first + d * fourth + b * second + c * third


@inner_kernel
def visible(layout: Layout, at: Vector) -> Box:
    """The part of the patch around `at` that lies inside the level."""
    (_, width, height), (x, y) = layout, at
    if not (-SIDE < x < width + SIDE and -SIDE < y < height + SIDE):
        return 0, 0, 0, 0
    return (
        max(math.ceil(CENTRE - x + 0.5), 0), min(math.floor(CENTRE - x + width - 0.5), SIDE),
        max(math.ceil(CENTRE - y + 0.5), 0), min(math.floor(CENTRE - y + height - 0.5), SIDE),
    )  # fmt: skip


@inner_kernel
def overlap(a: Box, b: Box) -> Box:
    """What two boxes share."""
    return max(a[0], b[0]), min(a[1], b[1]), max(a[2], b[2]), min(a[3], b[3])


@inner_kernel
def columns_of(box: Box) -> Row:
    """1 in the box's columns, and 0 elsewhere."""
    return at_least(lane_numbers(), box[0]) - at_least(lane_numbers(), max(box[1], box[0]))


@inner_kernel
def blend(memory: Floats32, gain: float, box: Box, share: float, patch: Floats32) -> None:
    """Move `patch` towards `gain` times `memory` by `share`, within the box, keeping its own brightness."""
    inside, differences = columns_of(box), filled(0)
    for row in range(box[2], box[3]):
        differences += load(patch, row, 0) - gain * load(memory, row, 0)
    offset, shares = total(differences * inside) / max((box[1] - box[0]) * (box[3] - box[2]), 1), share * inside
    for row in range(box[2], box[3]):
        new = load(patch, row, 0)
        store(patch, row, 0, new + shares * (gain * load(memory, row, 0) + offset - new))


@inner_kernel
def reach(source_from_target: Matrix) -> float:
    """The farthest that a warp moves any pixel of a patch, along either axis."""
    a, b, c, d = source_from_target
    return max(abs(a - 1) + abs(b), abs(c) + abs(d - 1)) * CENTRE


@inner_kernel
def warp_into(source: Floats32, gain: float, source_from_target: Matrix, patch: Floats32, spare: Floats32) -> None:
    """Set patch(u) to gain source(M u), with u counted from the centre. `patch` may be `source`."""
    a, b, c, d = source_from_target
    if reach(source_from_target) > 1.2:
        for row in range(SIDE):
            store(spare, row, 0, gain * load(source, row, 0))
        _warp_bilinear(spare, source_from_target, patch)
        return
    # No pixel moves much past its neighbour, so a parabola through three does it: along rows, then along columns.
    offsets = lane_numbers() - CENTRE
    shifts, growth = (a - b * c / d - 1) * offsets - b / d * CENTRE, filled(b / d)
    for row in range(SIDE):
        here = gain * load(source, row, 0)
        left, right = neighbours(here)
        store(spare, row, 0, _parabola(left, here, right, shifts))
        shifts += growth
    shifts, growth = c * offsets - (d - 1) * CENTRE, filled(d - 1)
    above = here = load(spare, 0, 0)
    for row in range(SIDE):
        below = load(spare, min(row + 1, SIDE - 1), 0)
        store(patch, row, 0, _parabola(above, here, below, shifts))
        above, here, shifts = here, below, shifts + growth


@inner_kernel
def warp(patch: Floats32, source_from_target: Matrix, negligible: float, spare: Floats32) -> None:
    """`warp_into` the patch itself, unless no pixel moves more than `negligible`."""
    if reach(source_from_target) > negligible:
        warp_into(patch, 1.0, source_from_target, patch, spare)


@inner_kernel
def _parabola(before: Row, here: Row, after: Row, shift: Row) -> Row:
    return here + 0.5 * shift * (after - before + shift * (after + before - 2.0 * here))


@inner_kernel
def _warp_bilinear(source: Floats32, source_from_target: Matrix, patch: Floats32) -> None:
    a, b, c, d = source_from_target
    for row in range(SIDE):
        for column in range(SIDE):
            x = CENTRE + a * (column - CENTRE) + b * (row - CENTRE)
            y = CENTRE + c * (column - CENTRE) + d * (row - CENTRE)
            x, y = min(x, SIDE - 1.001) if x > 0 else 0.0, min(y, SIDE - 1.001) if y > 0 else 0.0
            i, j = int(y), int(x)
            upper = source[i, j] + (x - j) * (source[i, j + 1] - source[i, j])
            lower = source[i + 1, j] + (x - j) * (source[i + 1, j + 1] - source[i + 1, j])
            patch[row, column] = upper + (y - i) * (lower - upper)
