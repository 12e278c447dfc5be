"""Finding the left image's features in the right one, along their epipolar curves.

Neither image is rectified: a candidate inverse distance is projected through the right lens, so any lens will do. A
search by correlation on level 1 of the tracker's pyramids is refined on level 0, with the surface's slant and the two
cameras' exposures left free.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats32, Image, Ints
from ..compiled import fast_kernel
from ..estimation import solver
from ..geometry.lens import project_point
from ..geometry.vectors import at, plus
from ..tracking.kernels.lanes import filled, inner_kernel, lane_numbers, load, neighbours, new_rows, store, total
from ..tracking.kernels.matrices import Matrix, inverted, product
from ..tracking.kernels.patches import (
    CENTRE,
    SIDE,
    Box,
    columns_of,
    layout_of,
    overlap,
    sample,
    visible,
    warp,
)
from ..tracking.kernels.symmetric import Vector, stretched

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
_PRIOR_SIGMAS = 3.0, 3.0, 0.1, 0.1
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


@fast_kernel
def find_all(pair: Pair, points: Floats, rays: Floats, limits: Floats) -> Floats:
    """(n, COLUMNS), with NaN where there is no sure match.

    Args:
        pair: The two images.
        points: (n, 2) on the left's level 0.
        rays: (n, 3, 3) in the right camera's axes: the bearing of each point, and of the pixels right of and below it.
        limits: (n, 2) inverse distances to search between.
    """
    found, work = np.full((len(points), COLUMNS), np.nan), new_rows((5 + _UNKNOWNS) * SIDE)
    scores = np.empty((2, _MAX_STRIDES))
    for i in range(len(points)):
        point = points[i, 0], points[i, 1]
        rho = _search(pair, point, rays[i], limits[i], scores, work)
        if rho == rho:
            _refine(found[i], pair, point, rays[i], rho, work)
    return found


@fast_kernel
def _project_ray(pair: Pair, rays: Floats, which: int, rho: float) -> Vector:
    x, y, z = plus(at(rays, which, 0), rho, pair.left_origin)
    return project_point(pair.lens, x, y, z)


@fast_kernel
def _trace_curve(pair: Pair, rays: Floats, rho: float) -> tuple[Vector, Vector, float]:
    """The pixel at an inverse distance, the curve's direction there, and its pixels for each 1/m."""
    here, nudge = _project_ray(pair, rays, 0, rho), 1e-4
    there = _project_ray(pair, rays, 0, rho + nudge)
    length = math.hypot(there[0] - here[0], there[1] - here[1])
    return here, ((there[0] - here[0]) / length, (there[1] - here[1]) / length), length / nudge


@fast_kernel
def _right_from_left(pair: Pair, rays: Floats, rho: float) -> Matrix:
    """How the lenses and the cameras' turn deform a patch that faces the left camera."""
    here = _project_ray(pair, rays, 0, rho)
    across, down = _project_ray(pair, rays, 1, rho), _project_ray(pair, rays, 2, rho)
    return across[0] - here[0], down[0] - here[0], across[1] - here[1], down[1] - here[1]


@fast_kernel
def _search(pair: Pair, point: Vector, rays: Floats, limits: Floats, scores: Floats, work: Floats32) -> float:
    """The inverse distance at which level 1 correlates best; NaN if that is poor, or if another is nearly as good."""
    template, patch = work[:SIDE], work[SIDE : 2 * SIDE]
    left, right = layout_of(pair.left_layouts, 1), layout_of(pair.right_layouts, 1)
    rhos, nccs, rho, count = scores[0], scores[1], limits[0], 0
    deformation = _right_from_left(pair, rays, rho)
    if not abs(deformation[0] * deformation[3] - deformation[1] * deformation[2]) > 0.1:
        return np.nan
    sample(pair.left, left, stretched(0.5, point), 1.0, template)
    warp(template, inverted(deformation), 0.2, patch)
    own = visible(left, stretched(0.5, point))
    while count < _MAX_STRIDES and (count < 3 or rho < limits[1]):
        pixel, _, rate = _trace_curve(pair, rays, rho)
        if not rate > 0:
            break
        sample(pair.right, right, stretched(0.5, pixel), 1.0, patch)
        rhos[count], nccs[count] = (
            rho,
            _correlation(template, patch, overlap(own, visible(right, stretched(0.5, pixel)))),
        )
        rho, count = rho + _STRIDE / rate, count + 1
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


@fast_kernel
def _refine(found: Floats, pair: Pair, point: Vector, rays: Floats, rho: float, work: Floats32) -> None:
    """Gauss-Newton on level 0. It fills a row of the result, if it finds a match."""
    source, template, patch = work[:SIDE], work[SIDE : 2 * SIDE], work[2 * SIDE : 3 * SIDE]
    left, right = layout_of(pair.left_layouts, 0), layout_of(pair.right_layouts, 0)
    sample(pair.left, left, point, 1.0, source)
    own, facing = overlap(visible(left, point), _INNER), _right_from_left(pair, rays, rho)
    off_curve = slope_x = slope_y = 0.0
    for _ in range(_ITERATIONS):
        pixel, (ex, ey), rate = _trace_curve(pair, rays, rho)
        pixel = pixel[0] - off_curve * ey, pixel[1] + off_curve * ex
        box = overlap(own, visible(right, pixel))
        if _area(box) < _MIN_PIXELS:
            break
        for row in range(SIDE):
            store(template, row, 0, load(source, row, 0))
        slant = 1 + ex * slope_x, ex * slope_y, ey * slope_x, 1 + ey * slope_y
        warp(template, inverted(product(slant, facing)), 0.01, patch)
        sample(pair.right, right, pixel, 1.0, patch)
        system = _normal_equations(template, patch, box, (ex, ey), work[3 * SIDE :])
        system *= _area(box) / (_CORRELATED * (system[-1, -1] + 0.03 * _area(box)))
        for k, value in enumerate((0.0, off_curve, slope_x, slope_y)):
            system[k, k] += _PRIOR_SIGMAS[k] ** -2
            system[k, -1] += value * _PRIOR_SIGMAS[k] ** -2
        factor = solver.cholesky(system)
        step = solver.minimizer(factor)
        rho, off_curve, slope_x, slope_y = (
            rho + step[0] / rate,
            off_curve + step[1],
            slope_x + step[2],
            slope_y + step[3],
        )
        if math.hypot(step[0], step[1]) < _CONVERGED:
            if _correlation(template, patch, box) >= _MIN_NCC:
                covariance = solver.covariance(factor)
                along, across = (
                    math.sqrt(covariance[0, 0] + _LEAST_SIGMA**2),
                    math.sqrt(covariance[1, 1] + _LEAST_SIGMA**2),
                )
                u, v = pixel[0] + step[0] * ex - step[1] * ey, pixel[1] + step[0] * ey + step[1] * ex
                for k, value in enumerate(
                    (rho, along / rate, off_curve, u, v, ex / along, ey / along, -ey / across, ex / across)
                ):
                    found[k] = value
            break


@fast_kernel
def _normal_equations(template: Floats32, patch: Floats32, box: Box, along: Vector, columns: Floats32) -> Floats:
    """[J r]^T [J r] for the right patch less the left one at the same exposure. The gradients are the two's mean."""
    mean, variance, own_mean, own_variance, _ = _moments(template, patch, box)
    gain, inside, xs = math.sqrt(own_variance / variance), columns_of(box), lane_numbers() - CENTRE
    for row in range(box[2], box[3]):
        before, after = neighbours(gain * load(template, row, 0) + load(patch, row, 0))
        below, above = (
            gain * load(template, row + 1, 0) + load(patch, row + 1, 0),
            gain * load(template, row - 1, 0) + load(patch, row - 1, 0),
        )
        gx, gy = 0.25 * inside * (after - before), 0.25 * inside * (below - above)
        jacobian, centred = along[0] * gx + along[1] * gy, inside * (load(template, row, 0) - mean)
        store(columns, row, 0, jacobian)
        store(columns, SIDE + row, 0, along[0] * gy - along[1] * gx)
        store(columns, 2 * SIDE + row, 0, jacobian * xs)
        store(columns, 3 * SIDE + row, 0, jacobian * (row - CENTRE))
        store(columns, 4 * SIDE + row, 0, centred)
        store(columns, 5 * SIDE + row, 0, inside)
        store(columns, 6 * SIDE + row, 0, inside * (load(patch, row, 0) - own_mean) - gain * centred)
    system = np.empty((_UNKNOWNS + 1, _UNKNOWNS + 1))
    for i in range(len(system)):
        for j in range(i + 1):
            sums = filled(0)
            for row in range(box[2], box[3]):
                sums += load(columns, i * SIDE + row, 0) * load(columns, j * SIDE + row, 0)
            system[i, j] = system[j, i] = total(sums)
    return system


@inner_kernel
def _correlation(first: Floats32, second: Floats32, box: Box) -> float:
    """-1 where too little of the two is in view."""
    if _area(box) < _MIN_PIXELS:
        return -1.0
    _, variance, _, other_variance, covariance = _moments(first, second, box)
    return covariance / math.sqrt(variance * other_variance)


@inner_kernel
def _moments(first: Floats32, second: Floats32, box: Box) -> tuple[float, float, float, float, float]:
    """The mean and variance of each patch, and their covariance."""
    a = aa = b = bb = ab = filled(0)
    origins = first[SIDE // 2, SIDE // 2], second[SIDE // 2, SIDE // 2]  # sums about the middle keep their precision
    for row in range(box[2], box[3]):
        x, y = load(first, row, 0) - origins[0], load(second, row, 0) - origins[1]
        a, aa, b, bb, ab = a + x, aa + x * x, b + y, bb + y * y, ab + x * y
    each = columns_of(box) * (1 / _area(box))
    mean, other = total(a * each), total(b * each)
    variance, other_variance = total(aa * each) - mean**2 + 0.03, total(bb * each) - other**2 + 0.03
    return origins[0] + mean, variance, origins[1] + other, other_variance, total(ab * each) - mean * other


@inner_kernel
def _area(box: Box) -> int:
    return max(box[1] - box[0], 0) * max(box[3] - box[2], 0)
