"""Half of a patch's pixels, as 8 lines. Line k takes its even columns from row 2 k, and its odd ones from the next.

After the pyramid's blur and the spline's, the other half adds little. Every other row alone would err by a tenth more.
"""

from ...arrays import Floats32, Image
from ...compiled import fast_inner_kernel
from .lanes import LANES, Row, as_row, at_least, filled, get_row, magnitude, put_row, shuffle
from .patches import SIDE, Box, Layout, blur_along, blur_down, columns_of, locate
from .symmetric import Vector

LINES = SIDE // 2
interleave = shuffle(lane + LANES * (lane % 2) for lane in range(LANES))
"""The even lanes of one row, and the odd lanes of another."""
# Each lane's neighbour in the first row. At the patch's edge, the lane itself in the second.
_left_of, _right_of = shuffle([SIDE, *range(SIDE - 1)]), shuffle([*range(1, SIDE), 2 * SIDE - 1])


@fast_inner_kernel
def sample_lines(atlas: Image, layout: Layout, at: Vector, lines: Floats32) -> None:
    """The lines of the patch that `patches.sample` would give."""
    row, column, across, down = locate(layout, at)
    first, second = blur_along(atlas, row, column, across), blur_along(atlas, row + 1, column, across)
    last = blur_along(atlas, row + 2, column, across)
    a, b = interleave(first, second), interleave(second, last)
    for k in range(LINES):
        first, second = (
            blur_along(atlas, row + 2 * k + 3, column, across),
            blur_along(atlas, row + 2 * k + 4, column, across),
        )
        c, d = interleave(last, first), interleave(first, second)
        put_row(lines, k, 1 / 256 * as_row(blur_down(a, b, c, d, down)))
        a, b, last = c, d, second


@fast_inner_kernel
def line_of(patch: Floats32, k: int) -> Row:
    """One line of a whole patch."""
    return interleave(get_row(patch, 2 * k), get_row(patch, 2 * k + 1))


@fast_inner_kernel
def around_line(patch: Floats32, k: int) -> tuple[Row, Row, Row, Row]:
    """The pixels left of, right of, above and below a line's. The patch's edge repeats."""
    upper, lower = get_row(patch, 2 * k), get_row(patch, 2 * k + 1)
    here, beside = interleave(upper, lower), interleave(lower, upper)
    above, below = get_row(patch, max(2 * k - 1, 0)), get_row(patch, min(2 * k + 2, SIDE - 1))
    return _left_of(beside, here), _right_of(beside, here), interleave(above, upper), interleave(lower, below)


@fast_inner_kernel
def rows_of_line(k: int) -> Row:
    """The row of each of a line's pixels."""
    return interleave(filled(0), filled(1)) + 2 * k


@fast_inner_kernel
def line_inside(box: Box, k: int) -> Row:
    """1 for a line's pixels in the box, and 0 for the others."""
    return columns_of(box) * at_least((box[3] - box[2]) / 2, magnitude(rows_of_line(k) - (box[2] + box[3] - 1) / 2))
