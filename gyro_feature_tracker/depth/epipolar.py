"""Finding the left image's features in the right one, along their epipolar curves.

Neither image is rectified: a candidate inverse distance is projected through the right lens, so any lens will do. A
search by correlation on level 1 of the tracker's pyramids is refined on level 0, with the surface's slant and the two
cameras' exposures left free.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats32, Image, Ints
from ..compiled import fast_inner_kernel
from ..geometry.lens import project_point
from ..geometry.vectors import at, plus
from ..tracking.kernels.checkerboard import LINES, around_line, line_inside, line_of, rows_of_line, sample_lines
from ..tracking.kernels.lanes import (
    filled,
    get_row,
    inner_kernel,
    lane_numbers,
    new_rows,
    put_row,
    rows_from,
    total,
    totals,
)
from ..tracking.kernels.matrices import Matrix, inverted, product
from ..tracking.kernels.patches import CENTRE, SIDE, Box, area, layout_of, overlap, sample, visible, warp_into
from ..tracking.kernels.sweep import sweep
from ..tracking.kernels.symmetric import Vector, distance, stretched

RHO, SIGMA, OFF_CURVE, PIXEL, WHITENING, COLUMNS = 0, 1, 2, 3, 5, 9
"""The columns of the result: inverse distance and its sigma; by how much the match misses the curve; its pixel; and the
2x2 matrix that whitens its error. Pixels are those of level 0."""

_STRIDE, _MAX_STRIDES = 2.5, 256
"""Pixels of level 0 from one candidate to the next."""
_MIN_COARSE_NCC, _MIN_NCC = 0.5, 0.85
_UNIQUE = 1.5
"""Any other peak must leave this many times as much of the patch unexplained as the best."""
_ITERATIONS, _CONVERGED = 6, 0.02
_MIN_PIXELS = 100
_INNER = 1, SIDE - 1, 1, SIDE - 1
_PRIOR_PRECISIONS = tuple(sigma**-2 for sigma in (3.0, 3.0, 0.1, 0.1))
"""Of a step along the curve, of the miss across it, both in pixels, and of the two slopes of the disparity."""
_UNKNOWNS = 6
"""Those four, the gain and the offset."""
_CORRELATED, _LEAST_SIGMA = 6.0, 0.04
"""How many pixels share one error after the pyramid's blur, and the pixels by which even a perfect match errs."""


class Pair(NamedTuple):
    """The atlases and layouts of two `Pyramid`s, and the right camera as it would take level 0."""

    left: Image
    left_layouts: Ints
    right: Image
    right_layouts: Ints
    lens: Floats
    left_origin: tuple[float, float, float]
    """In the right camera's frame."""


class _Workspace(NamedTuple):
    source: Floats32
    template: Floats32
    patch: Floats32
    lines: Floats32
    """Checkerboards: the template's and the patch's, and then the columns of [J r]."""
    system: Floats
    scores: Floats
    """The candidates' inverse distances, and their correlations."""


def find_all(pair: Pair, points: Floats, rays: Floats, limits: Floats) -> Floats:
    """(n, COLUMNS), with NaN where there is no sure match.

    Args:
        pair: The two images.
        points: (n, 2) on the left's level 0.
        rays: (n, 3, 3) in the right camera's axes: the bearing of each point, and of the pixels right of and below it.
        limits: (n, 2) inverse distances to search between.
    """
    found, rows = np.full((len(points), COLUMNS), np.nan), new_rows(3 * SIDE + (3 + _UNKNOWNS) * LINES)
    patches = rows[:SIDE], rows[SIDE:], rows[2 * SIDE :], rows[3 * SIDE :]
    _find_each(
        pair,
        points,
        rays,
        limits,
        _Workspace(*patches, np.empty((_UNKNOWNS, _UNKNOWNS + 1)), np.empty((2, _MAX_STRIDES))),
        found,
    )
    return found


@inner_kernel
def _find_each(pair: Pair, points: Floats, rays: Floats, limits: Floats, work: _Workspace, found: Floats) -> None:
    for i in range(len(points)):
        point = points[i, 0], points[i, 1]
        rho = _search(pair, point, rays[i], (limits[i, 0], limits[i, 1]), work)
        if rho == rho:
            _refine(found[i], pair, point, rays[i], rho, work)


@inner_kernel
def _project_ray(pair: Pair, rays: Floats, which: int, rho: float) -> Vector:
    x, y, z = plus(at(rays, which, 0), rho, pair.left_origin)
    return project_point(pair.lens, x, y, z)


@fast_inner_kernel
def _trace_curve(pair: Pair, rays: Floats, rho: float) -> tuple[Vector, Vector, float]:
    """The pixel at an inverse distance, the curve's direction there, and its pixels for each 1/m."""
    here, nudge = _project_ray(pair, rays, 0, rho), 1e-4
    there = _project_ray(pair, rays, 0, rho + nudge)
    length = distance(here, there)
    return here, ((there[0] - here[0]) / length, (there[1] - here[1]) / length), length / nudge


@fast_inner_kernel
def _right_from_left(pair: Pair, rays: Floats, rho: float) -> Matrix:
    """How the lenses and the cameras' turn deform a patch that faces the left camera."""
    here = _project_ray(pair, rays, 0, rho)
    across, down = _project_ray(pair, rays, 1, rho), _project_ray(pair, rays, 2, rho)
    return across[0] - here[0], down[0] - here[0], across[1] - here[1], down[1] - here[1]


@fast_inner_kernel
def _search(pair: Pair, point: Vector, rays: Floats, limits: Vector, work: _Workspace) -> float:
    """The inverse distance at which level 1 correlates best; NaN if that is poor, or if another is nearly as good."""
    left, right = layout_of(pair.left_layouts, 1), layout_of(pair.right_layouts, 1)
    rhos, nccs, rho, count = work.scores[0], work.scores[1], limits[0], 0
    deformation = _right_from_left(pair, rays, rho)
    if not abs(deformation[0] * deformation[3] - deformation[1] * deformation[2]) > 0.1:
        return np.nan
    sample(pair.left, left, stretched(0.5, point), 1.0, work.source)
    warp_into(work.source, 1.0, inverted(deformation), work.template, work.patch)
    for k in range(LINES):
        put_row(work.lines, k, line_of(work.template, k))
    own, (pixel, _, rate) = visible(left, stretched(0.5, point)), _trace_curve(pair, rays, rho)
    while count < _MAX_STRIDES and (count < 3 or rho < limits[1]) and rate > 0:
        sample_lines(pair.right, right, stretched(0.5, pixel), rows_from(work.lines, LINES))
        rhos[count], nccs[count] = rho, _correlation(work.lines, overlap(own, visible(right, stretched(0.5, pixel))))
        earlier, rho, count = pixel, rho + _STRIDE / rate, count + 1
        pixel = _project_ray(pair, rays, 0, rho)
        rate *= distance(pixel, earlier) / _STRIDE
    best, rival = 0, -1.0
    for k in range(count):
        best = k if nccs[k] > nccs[best] else best
    for k in range(count):
        rival = max(rival, nccs[k]) if abs(k - best) > 2 else rival
    if count == 0 or nccs[best] < _MIN_COARSE_NCC or 1 - rival < _UNIQUE * (1 - nccs[best]) + 0.01:
        return np.nan
    if not 0 < best < count - 1:
        return float(rhos[best])
    before, peak, after = nccs[best - 1], nccs[best], nccs[best + 1]
    return float(
        rhos[best] + (rhos[best + 1] - rhos[best]) * (after - before) / (4 * peak - 2 * (before + after) + 1e-9)
    )


@fast_inner_kernel
def _refine(found: Floats, pair: Pair, point: Vector, rays: Floats, rho: float, work: _Workspace) -> None:
    """Gauss-Newton on level 0. It fills a row of the result, if it finds a match."""
    left, right, system = layout_of(pair.left_layouts, 0), layout_of(pair.right_layouts, 0), work.system
    sample(pair.left, left, point, 1.0, work.source)
    own, facing = overlap(visible(left, point), _INNER), _right_from_left(pair, rays, rho)
    off_curve = slope_x = slope_y = 0.0
    for _ in range(_ITERATIONS):
        pixel, (ex, ey), rate = _trace_curve(pair, rays, rho)
        pixel = pixel[0] - off_curve * ey, pixel[1] + off_curve * ex
        box = overlap(own, visible(right, pixel))
        if area(box) < _MIN_PIXELS:
            break
        slant = 1 + ex * slope_x, ex * slope_y, ey * slope_x, 1 + ey * slope_y
        warp_into(work.source, 1.0, inverted(product(slant, facing)), work.template, work.patch)
        sample(pair.right, right, pixel, 1.0, work.patch)
        ncc = _fill_columns(work, box, (ex, ey))
        _normal_equations(rows_from(work.lines, 2 * LINES), area(box), system)
        for k, value in enumerate((0.0, off_curve, slope_x, slope_y)):
            system[k, k] += _PRIOR_PRECISIONS[k]
            system[k, _UNKNOWNS] += value * _PRIOR_PRECISIONS[k]
        sweep(system)
        along, across = -system[0, _UNKNOWNS], -system[1, _UNKNOWNS]
        rho, off_curve = rho + along / rate, off_curve + across
        slope_x, slope_y = slope_x - system[2, _UNKNOWNS], slope_y - system[3, _UNKNOWNS]
        if along * along + across * across < _CONVERGED**2:
            u, v = pixel[0] + along * ex - across * ey, pixel[1] + along * ey + across * ex
            a, b = math.sqrt(system[0, 0] + _LEAST_SIGMA**2), math.sqrt(system[1, 1] + _LEAST_SIGMA**2)
            for k, value in enumerate((rho, a / rate, off_curve, u, v, ex / a, ey / a, -ey / b, ex / b)):
                found[k] = value if ncc >= _MIN_NCC else np.nan
            break


@fast_inner_kernel
def _fill_columns(work: _Workspace, box: Box, along: Vector) -> float:
    """[J r] for the right patch less the left one at the same exposure. Returns their correlation.

    The gradients are the mean of the two's.
    """
    lines, columns = work.lines, rows_from(work.lines, 2 * LINES)
    for k in range(LINES):
        put_row(lines, k, line_of(work.template, k))
        put_row(lines, LINES + k, line_of(work.patch, k))
    mean, variance, own_mean, own_variance, covariance = _moments(lines, box)
    gain = math.sqrt(own_variance / variance)
    for row in range(SIDE):
        put_row(work.patch, row, 0.25 * (gain * get_row(work.template, row) + get_row(work.patch, row)))
    for k in range(LINES):
        (left, right, above, below), inside = around_line(work.patch, k), line_inside(box, k)
        gx, gy = inside * (right - left), inside * (below - above)
        jacobian, centred = along[0] * gx + along[1] * gy, inside * (get_row(lines, k) - mean)
        put_row(columns, k, jacobian)
        put_row(columns, LINES + k, along[0] * gy - along[1] * gx)
        put_row(columns, 2 * LINES + k, jacobian * (lane_numbers() - CENTRE))
        put_row(columns, 3 * LINES + k, jacobian * (rows_of_line(k) - CENTRE))
        put_row(columns, 4 * LINES + k, centred)
        put_row(columns, 5 * LINES + k, inside)
        put_row(columns, 6 * LINES + k, inside * (get_row(lines, LINES + k) - own_mean) - gain * centred)
    return covariance / math.sqrt(variance * own_variance)


@fast_inner_kernel
def _normal_equations(columns: Floats32, pixels: int, system: Floats) -> None:
    """J^T [J r], over the variance that r itself shows."""
    squares = filled(0)
    for k in range(_UNKNOWNS * LINES, (_UNKNOWNS + 1) * LINES):
        squares += get_row(columns, k) * get_row(columns, k)
    weight = pixels / (_CORRELATED * (total(squares) + 0.015 * pixels))
    for i in range(_UNKNOWNS):
        a = b = c = d = e = f = r = filled(0)
        for k in range(LINES):
            own = get_row(columns, i * LINES + k)
            a, b = a + own * get_row(columns, k), b + own * get_row(columns, LINES + k)
            c, d = c + own * get_row(columns, 2 * LINES + k), d + own * get_row(columns, 3 * LINES + k)
            e, f = e + own * get_row(columns, 4 * LINES + k), f + own * get_row(columns, 5 * LINES + k)
            r += own * get_row(columns, 6 * LINES + k)
        for j, value in enumerate(totals((a, b, c, d, e, f, r))):
            system[i, j] = weight * value


@fast_inner_kernel
def _correlation(lines: Floats32, box: Box) -> float:
    """-1 where too little of the two is in view."""
    if area(box) < _MIN_PIXELS:
        return -1.0
    _, variance, _, other_variance, covariance = _moments(lines, box)
    return covariance / math.sqrt(variance * other_variance)


@fast_inner_kernel
def _moments(lines: Floats32, box: Box) -> tuple[float, float, float, float, float]:
    """The mean and variance of each of two checkerboards, and their covariance."""
    n = a = aa = b = bb = ab = filled(0)
    origins = (
        lines[LINES // 2, SIDE // 2],
        lines[LINES + LINES // 2, SIDE // 2],
    )  # sums about these keep their precision
    for k in range(LINES):
        inside = line_inside(box, k)
        x, y = (get_row(lines, k) - origins[0]) * inside, (get_row(lines, LINES + k) - origins[1]) * inside
        n, a, aa, b, bb, ab = n + inside, a + x, aa + x * x, b + y, bb + y * y, ab + x * y
    count, mean, other, square, other_square, both = totals((n, a, b, aa, bb, ab))
    mean, other = mean / count, other / count
    variance, other_variance = square / count - mean**2 + 0.03, other_square / count - other**2 + 0.03
    return origins[0] + mean, variance, origins[1] + other, other_variance, both / count - mean * other
