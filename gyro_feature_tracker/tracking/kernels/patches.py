"""Kernels on 16x16 float32 patches. A patch's centre lies between its two middle rows and columns."""

import math

from ...arrays import Floats32, Image, Ints
from ...compiled import fast_inner_kernel
from .lanes import (
    LANES,
    Row,
    Words,
    as_row,
    at_least,
    filled,
    gather,
    get_row,
    inner_kernel,
    lane_numbers,
    larger,
    load_words,
    neighbours,
    put_row,
    rounded_down,
    scaled_words,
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
Weights = tuple[int, int, int, int]


@fast_inner_kernel
def layout_of(layouts: Ints, level: int) -> Layout:
    """One level of `Pyramid.layouts`."""
    return layouts[level, 0], layouts[level, 1], layouts[level, 2]


@inner_kernel
def sample(atlas: Image, layout: Layout, at: Vector, gain: float, patch: Floats32) -> None:
    """Fill `patch` with `gain` times the level around `at`, by the cubic B-spline.

    Unlike bilinear interpolation, it blurs by the same amount at every fraction of a pixel, so it pulls a match
    towards none of them.
    """
    row, column, across, down = locate(layout, at)
    a, b, c = (
        blur_along(atlas, row, column, across),
        blur_along(atlas, row + 1, column, across),
        blur_along(atlas, row + 2, column, across),
    )
    for k in range(SIDE):
        d = blur_along(atlas, row + k + 3, column, across)
        put_row(patch, k, gain / 256 * as_row(blur_down(a, b, c, d, down)))
        a, b, c = b, c, d


@fast_inner_kernel
def locate(layout: Layout, at: Vector) -> tuple[int, int, Weights, Weights]:
    """The first row and column of the atlas that a patch needs, and the spline's weights across and down."""
    (top, width, height), (x, y) = layout, at
    # Written so that NaN, too, ends up within the padding.
    x = (min(x, width - 1.0 + REACH) if x > -REACH else -REACH) - CENTRE + PAD
    y = (min(y, height - 1.0 + REACH) if y > -REACH else -REACH) - CENTRE + top
    return int(y) - 1, int(x) - 1, _spline_weights(x - int(x), 256), _spline_weights(y - int(y), 65536)


@fast_inner_kernel
def _spline_weights(t: float, whole: int) -> Weights:
    """Of the pixels at -1, 0, 1 and 2, for a position t from 0 to 1. Their sum and their centroid survive rounding."""
    a, d = int(whole / 6 * (1 - t) * (1 - t) * (1 - t) + 0.5), int(whole / 6 * t * t * t + 0.5)
    c = int(whole * t + 0.5) + a - 2 * d
    return a, whole - a - c - d, c, d


@fast_inner_kernel
def blur_along(atlas: Image, row: int, column: int, weights: Weights) -> Words:
    """256 times the spline, along one row."""
    a, b, c, d = weights
    left = a * load_words(atlas, row, column) + b * load_words(atlas, row, column + 1)
    return left + c * load_words(atlas, row, column + 2) + d * load_words(atlas, row, column + 3)


@fast_inner_kernel
def blur_down(a: Words, b: Words, c: Words, d: Words, weights: Weights) -> Words:
    """The spline across four such rows."""
    upper = scaled_words(a, weights[0]) + scaled_words(b, weights[1])
    return upper + scaled_words(c, weights[2]) + scaled_words(d, weights[3])


@fast_inner_kernel
def visible(layout: Layout, at: Vector) -> Box:
    """The part of the patch around `at` that lies inside the level."""
    (_, width, height), (x, y) = layout, at
    if not (-SIDE < x < width + SIDE and -SIDE < y < height + SIDE):
        return 0, 0, 0, 0
    return (
        max(math.ceil(CENTRE - x + 0.5), 0), min(math.floor(CENTRE - x + width - 0.5), SIDE),
        max(math.ceil(CENTRE - y + 0.5), 0), min(math.floor(CENTRE - y + height - 0.5), SIDE),
    )  # fmt: skip


@fast_inner_kernel
def overlap(a: Box, b: Box) -> Box:
    """What two boxes share."""
    return max(a[0], b[0]), min(a[1], b[1]), max(a[2], b[2]), min(a[3], b[3])


@fast_inner_kernel
def area(box: Box) -> int:
    """Its pixels."""
    return max(box[1] - box[0], 0) * max(box[3] - box[2], 0)


@fast_inner_kernel
def columns_of(box: Box) -> Row:
    """1 in the box's columns, and 0 elsewhere."""
    return at_least(lane_numbers(), box[0]) - at_least(lane_numbers(), max(box[1], box[0]))


@inner_kernel
def blend(memory: Floats32, gain: float, box: Box, share: float, patch: Floats32) -> None:
    """Move `patch` towards `gain` times `memory` by `share`, within the box, keeping its own brightness."""
    inside, differences = columns_of(box), filled(0)
    for row in range(box[2], box[3]):
        differences += get_row(patch, row) - gain * get_row(memory, row)
    offset, shares = total(differences * inside) / max(area(box), 1), share * inside
    for row in range(box[2], box[3]):
        new = get_row(patch, row)
        put_row(patch, row, new + shares * (gain * get_row(memory, row) + offset - new))


@fast_inner_kernel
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
            put_row(spare, row, gain * get_row(source, row))
        _warp_bilinear(spare, source_from_target, patch)
        return
    # No pixel moves much past its neighbour, so a parabola through three does it: along rows, then along columns.
    offsets = lane_numbers() - CENTRE
    shifts, growth = (a - b * c / d - 1) * offsets - b / d * CENTRE, filled(b / d)
    for row in range(SIDE):
        here = gain * get_row(source, row)
        left, right = neighbours(here)
        put_row(spare, row, _parabola(left, here, right, shifts))
        shifts += growth
    shifts, growth = c * offsets - (d - 1) * CENTRE, filled(d - 1)
    above = here = get_row(spare, 0)
    for row in range(SIDE - 1):
        below = get_row(spare, row + 1)
        put_row(patch, row, _parabola(above, here, below, shifts))
        above, here, shifts = here, below, shifts + growth
    put_row(patch, SIDE - 1, _parabola(above, here, here, shifts))


@fast_inner_kernel
def warp(patch: Floats32, source_from_target: Matrix, negligible: float, spare: Floats32) -> None:
    """`warp_into` the patch itself, unless no pixel moves more than `negligible`."""
    if reach(source_from_target) > negligible:
        warp_into(patch, 1.0, source_from_target, patch, spare)


@fast_inner_kernel
def _parabola(before: Row, here: Row, after: Row, shift: Row) -> Row:
    return here + shift * (0.5 * (after - before) + shift * (0.5 * (after + before) - here))


@inner_kernel
def _warp_bilinear(source: Floats32, source_from_target: Matrix, patch: Floats32) -> None:
    a, b, c, d = source_from_target
    offsets = lane_numbers() - CENTRE
    for row in range(SIDE):
        xs, ys = (
            _within(a * offsets + (CENTRE + b * (row - CENTRE))),
            _within(c * offsets + (CENTRE + d * (row - CENTRE))),
        )
        left, top = rounded_down(xs), rounded_down(ys)
        places, across = top * SIDE + left, xs - left
        upper, lower = gather(source, places), gather(source, places + SIDE)
        upper += across * (gather(source, places + 1) - upper)
        lower += across * (gather(source, places + (SIDE + 1)) - lower)
        put_row(patch, row, upper + (ys - top) * (lower - upper))


@fast_inner_kernel
def _within(places: Row) -> Row:
    """Short of a patch's last row or column. NaN becomes 0."""
    return 0.0 - larger(0.0 - larger(places, 0.0), 1.001 - SIDE)
