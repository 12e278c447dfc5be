"""Trying every whole-pixel position near a prediction, for a feature that Gauss-Newton did not find."""

import math

from ...arrays import Floats32, Image
from ..kernels.lanes import Row, filled, inner_kernel, lane_numbers, load, store, totals
from ..kernels.patches import CENTRE, SIDE, Layout
from ..kernels.pyramid import PAD
from ..kernels.symmetric import Vector

_DISTANCE_PENALTY = 0.04  # how much better a fit must be, for each square pixel from the middle
_STRIDE = 2  # of the template's rows: on a blurred level, the others add little
_PIXELS = SIDE * SIDE // _STRIDE
_BLOCK = 2 * SIDE - 1
SEARCH_SHAPE = _BLOCK + 1, 4 * SIDE
_SUMS, _SQUARES = 2 * SIDE, 3 * SIDE


@inner_kernel
def search(template: Floats32, atlas: Image, layout: Layout, centre: Vector, block: Floats32) -> Vector:
    """Of 16x16 positions around `centre`, the one where the template fits best, whatever the brightness there."""
    top, width, height = layout
    left = (int(min(centre[0], width - 1.0)) if centre[0] > 0 else 0) - SIDE + 1
    first = (int(min(centre[1], height - 1.0)) if centre[1] > 0 else 0) - SIDE + 1
    sums = squares = filled(0)
    for row in range(0, SIDE, _STRIDE):
        sums, squares = sums + load(template, row, 0), squares + load(template, row, 0) * load(template, row, 0)
    mean, squared = totals((sums * (1 / _PIXELS), squares))
    energy = squared - _PIXELS * mean**2
    _fill(atlas[top + first :], PAD + left, mean, block)
    best, found = math.inf, centre
    across = lane_numbers() + (left + CENTRE - centre[0])
    for down in range(SIDE):
        y = first + down + CENTRE
        costs = _costs(template, mean, block[down:]) + energy
        store(block, _BLOCK, 0, costs * (1.0 + _DISTANCE_PENALTY * (across * across + (y - centre[1]) ** 2)))
        for lane in range(SIDE):
            if block[_BLOCK, lane] < best:
                best, found = block[_BLOCK, lane], (left + lane + CENTRE, y)
    return found


@inner_kernel
def _fill(atlas: Image, left: int, offset: float, block: Floats32) -> None:
    """Copy the pixels, and put beside each row its running sums of 16 values and of their squares."""
    for row in range(_BLOCK):
        for column in (0, SIDE):
            store(block, row, column, load(atlas, row, left + column) - offset)
    for row in range(_BLOCK):
        sums = squares = filled(0)
        for column in range(SIDE):
            values = load(block, row, column)
            sums, squares = sums + values, squares + values * values
        store(block, row, _SUMS, sums)
        store(block, row, _SQUARES, squares)


@inner_kernel
def _costs(template: Floats32, mean: float, block: Floats32) -> Row:
    """The squared residual at 16 positions along the block's top, less the template's own energy."""
    sums = squares = products = filled(0)
    for row in range(0, SIDE, _STRIDE):
        line = filled(0)  # a sum of its own, so that rows overlap in the processor
        for column in range(SIDE):
            line += template[row, column] * load(block, row, column)
        sums, squares = sums + load(block, row, _SUMS), squares + load(block, row, _SQUARES)
        products += line
    return squares - sums * sums * (1 / _PIXELS) - 2.0 * (products - mean * sums)
