"""Kernels on 16x16 float32 patches. A patch's centre lies between its two middle rows and columns."""

import math

from ..arrays import Floats32, Image
from ..compiled import kernel
from .lanes import LANES, Row, at_least, lane_numbers, load, neighbours, store
from .pyramid import PAD

SIDE = LANES
CENTRE = (SIDE - 1) / 2
REACH = PAD - SIDE // 2 - 3
"""How far outside its level a patch's centre can be."""

Place = tuple[int, int, int]
"""A level of a pyramid: its first row in the atlas, its width and its height."""
Box = tuple[int, int, int, int]
"""A part of a patch: its first column, the one after its last, and the same for rows."""
Matrix = tuple[float, float, float, float]
"""2x2, by rows."""


@kernel
def _spline_weights(t: float) -> tuple[float, float, float, float]:
    """Of the pixels at -1, 0, 1 and 2, for a position t from 0 to 1."""
    s = 1 - t
    return s * s * s * (1 / 6), 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t * (1 / 6)


@kernel
def sample(atlas: Image, place: Place, x: float, y: float, patch: Floats32) -> None:
    """Fill `patch` from around (x, y), by the cubic B-spline.

    Unlike bilinear interpolation, it blurs by the same amount at every fraction of a pixel, so it pulls a match
    towards none of them.
    """
    top, width, height = place
    # Written so that NaN, too, ends up within the padding.
    x = (min(x, width - 1.0 + REACH) if x > -REACH else -REACH) - CENTRE + PAD
    y = (min(y, height - 1.0 + REACH) if y > -REACH else -REACH) - CENTRE + top
    column, row = int(x), int(y)
    a, b, c, d = _spline_weights(x - column)
    e, f, g, h = _spline_weights(y - row)
    first = second = third = lane_numbers()
    for k in range(SIDE + 3):
        line = row + k - 1
        fourth = a * load(atlas, line, column - 1) + b * load(atlas, line, column)
        fourth = fourth + c * load(atlas, line, column + 1) + d * load(atlas, line, column + 2)
        if k >= 3:
            store(patch, k - 3, 0, e * first + f * second + g * third + h * fourth)
        first, second, third = second, third, fourth


@kernel
def visible(place: Place, x: float, y: float) -> Box:
    """The part of the patch around (x, y) that lies inside the level."""
    _, width, height = place
    if not (-SIDE < x < width + SIDE and -SIDE < y < height + SIDE):
        return 0, 0, 0, 0
    return (
        max(math.ceil(CENTRE - x + 0.5), 0), min(math.floor(CENTRE - x + width - 0.5), SIDE),
        max(math.ceil(CENTRE - y + 0.5), 0), min(math.floor(CENTRE - y + height - 0.5), SIDE),
    )  # fmt: skip


@kernel
def overlap(a: Box, b: Box) -> Box:
    """What two boxes share."""
    return max(a[0], b[0]), min(a[1], b[1]), max(a[2], b[2]), min(a[3], b[3])


@kernel
def columns_of(box: Box) -> Row:
    """1 in the box's columns, and 0 elsewhere."""
    return at_least(lane_numbers(), box[0]) - at_least(lane_numbers(), max(box[1], box[0]))


@kernel
def blend(memory: Floats32, box: Box, share: float, patch: Floats32) -> None:
    """Move `patch` towards `memory` by `share`, within the box."""
    shares = share * columns_of(box)
    for row in range(box[2], box[3]):
        new = load(patch, row, 0)
        store(patch, row, 0, new + shares * (load(memory, row, 0) - new))


@kernel
def warp(patch: Floats32, source_from_target: Matrix, gain: float, out: Floats32) -> None:
    """out(u) = gain patch(M u), with u counted from the centre. It overwrites `patch`."""
    a, b, c, d = source_from_target
    if not max(abs(a - 1) + abs(b), abs(c) + abs(d - 1)) * CENTRE < 1.2:
        _warp_bilinear(patch, source_from_target, gain, out)
        return
    # No pixel moves much past its neighbour, so a parabola through three does it: along rows, then along columns.
    offsets = lane_numbers() - CENTRE
    for row in range(SIDE):
        here = load(patch, row, 0)
        left, right = neighbours(here)
        shift = (a - b * c / d - 1) * offsets + b / d * (row - CENTRE)
        store(patch, row, 0, _parabola(left, here, right, shift))
    for row in range(SIDE):
        above, below = load(patch, max(row - 1, 0), 0), load(patch, min(row + 1, SIDE - 1), 0)
        store(out, row, 0, gain * _parabola(above, load(patch, row, 0), below, c * offsets + (d - 1) * (row - CENTRE)))


@kernel
def _parabola(before: Row, here: Row, after: Row, shift: Row) -> Row:
    return here + 0.5 * shift * (after - before + shift * (after + before - 2.0 * here))


@kernel
def _warp_bilinear(patch: Floats32, source_from_target: Matrix, gain: float, out: Floats32) -> None:
    a, b, c, d = source_from_target
    for row in range(SIDE):
        for column in range(SIDE):
            x = CENTRE + a * (column - CENTRE) + b * (row - CENTRE)
            y = CENTRE + c * (column - CENTRE) + d * (row - CENTRE)
            x, y = min(x, SIDE - 1.001) if x > 0 else 0.0, min(y, SIDE - 1.001) if y > 0 else 0.0
            i, j = int(y), int(x)
            upper = patch[i, j] + (x - j) * (patch[i, j + 1] - patch[i, j])
            lower = patch[i + 1, j] + (x - j) * (patch[i + 1, j + 1] - patch[i + 1, j])
            out[row, column] = gain * (upper + (y - i) * (lower - upper))
