"""Matching one template on one level: Poling and Lerman's equation 12, by reweighted Gauss-Newton.

Their lambda is a constant. Here the balance between image and prior follows the measured noise: the image counts by
the information in it, so the prior decides only in the directions where the template's gradients are mostly noise.

Only a patch's `checkerboard` is compared, and each of its pixels is counted twice.
"""

import math
from typing import NamedTuple

from ...arrays import Floats32, Image
from ...compiled import fast_inner_kernel
from ..kernels.checkerboard import LINES, around_line, interleave, line_inside, line_of, sample_lines
from ..kernels.lanes import (
    filled,
    get_row,
    inner_kernel,
    larger,
    magnitude,
    neighbours,
    put_row,
    rows_from,
    totals,
)
from ..kernels.patches import SIDE, Box, Layout, area, columns_of
from ..kernels.symmetric import (  # fmt: skip
    IDENTITY,
    ZERO,
    Symmetric,
    Vector,
    inverse,
    plus,
    positive_part,
    sandwich,
    scaled,
    squared_length,
    times,
)

MIN_VARIANCE = 0.03
"""Grey levels squared: what rounding to bytes leaves after interpolation."""
WORK_ROWS = 5 * LINES
GRADIENT_X, GRADIENT_Y, RESIDUAL, _CENTRED, _INSIDE = range(0, WORK_ROWS, LINES)
_MIN_PIXELS = 24
_MAX_ITERATIONS = 5
_MAX_STEP = 2.0  # px
DAMPING = 0.9  # central differences understate the slope, so a full step overshoots
_HUBER_SIGMAS = 1.5  # standard deviations of the residual, within which the loss |r| is rounded
_GAIN_SIGMA = 0.01  # of a patch's contrast from one frame to the next, beyond the whole scene's change
_TAIL = 0.5
_SHRINK = 0.8
_ANISOTROPY = 0.001  # of a patch's gradient energy: what aliasing puts along a perfect edge
_SLANT = 0.045  # of its sum of gx gy: finite differences bend a slanted edge, and so put more along it
_RIM_LOSS = 0.91  # of the gradient energy: a template's rim has differences over one pixel, not two
_SHARP = 0.65  # the energy of second differences over that of first ones, across an edge that is in focus


class Noise(NamedTuple):
    """The difference between two well-aligned patches of one level."""

    variance: float
    roughness: float
    """The variance of its gradient along either axis."""
    independence: float
    """How many independent samples a pixel is worth. Blur lowers it."""


class Template(NamedTuple):
    """The patch to find."""

    pixels: Floats32
    box: Box
    """The part of it that both frames show."""
    noise_share: float
    """Of the residual's noise: a half for a single frame's patch, less for an average."""


class Start(NamedTuple):
    """Where a search begins, and when it ends."""

    centre: Vector
    prior: Symmetric
    """The information of a log prior that holds the template at `centre`."""
    tolerance: float
    """Pixels: a shorter step is the last."""
    regularized: bool
    """If not, the image is believed in every direction, as by Lucas and Kanade, and `prior` only damps the steps."""


class Match(NamedTuple):
    """Where a template fits, in the level's pixels, and how well."""

    position: Vector
    covariance: Symmetric
    """If the residual were all noise."""
    prior: Symmetric
    """The prior's information, reweighted at `position`."""
    hessian: Symmetric
    signal: Symmetric
    """What is left of it without noise and aliasing: the M H^-1 M of `_split`."""
    compared: int
    """Pixels."""
    variance: float
    """Of the residual, in grey levels squared."""
    template_variance: float
    image_variance: float
    step: Vector
    """The last one, which the residual in the work rows does not hold yet."""


@inner_kernel
def match(template: Template, atlas: Image, layout: Layout, noise: Noise, start: Start, work: Floats32) -> Match:
    """Search one level for the template."""
    centre, prior, tolerance, regularized = start
    (x, y), box = centre, template.box
    count = area(box)
    if count < _MIN_PIXELS:
        return Match(centre, inverse(prior), prior, ZERO, ZERO, 0, 2.0, 1.0, 1.0, (0.0, 0.0))
    each, mean, template_variance, sharpness = _prepare(template.pixels, box, noise, work)
    roughness = _SHRINK * template.noise_share * count * noise.roughness
    for _ in range(_MAX_ITERATIONS):
        sample_lines(atlas, layout, (x, y), rows_from(work, RESIDUAL))
        brightening, variance, image_variance = _moments(each, mean, work)
        hessian, gradient = _normal_equations(brightening, _HUBER_SIGMAS * math.sqrt(variance), work)
        signal, inverse_hessian = _split(hessian, scaled(roughness, IDENTITY), sharpness)
        precision = noise.independence / variance
        away = x - centre[0], y - centre[1]
        if not regularized:
            signal, away = hessian, (0.0, 0.0)
        reweighted = scaled(_prior_weight(squared_length(prior, away)), prior)
        useful = sandwich(signal, inverse_hessian)
        covariance = inverse(plus(reweighted, precision, useful))
        image_gradient, prior_gradient = times(signal, times(inverse_hessian, gradient)), times(reweighted, away)
        step = times(
            covariance,
            (precision * image_gradient[0] + prior_gradient[0], precision * image_gradient[1] + prior_gradient[1]),
        )
        length = math.sqrt(step[0] ** 2 + step[1] ** 2)
        scale = min(DAMPING, _MAX_STEP / length)
        x, y = x - scale * step[0], y - scale * step[1]
        if not length > tolerance:
            break
    last = -scale * step[0], -scale * step[1]
    if length <= tolerance:  # short enough for the linear model to say what it took off the residual
        gained = -2 * (last[0] * gradient[0] + last[1] * gradient[1]) - squared_length(hessian, last)
        variance -= max(min(gained / count, 0.75 * variance, min(variance, image_variance) - MIN_VARIANCE), 0.0)
    return Match(
        (x, y), covariance, reweighted, hessian, useful, count, variance, template_variance, image_variance, last
    )


@inner_kernel
def correlation(found: Match) -> float:
    """Between the template and the image; 0 if either is blank."""
    product = (found.template_variance + found.image_variance - found.variance - MIN_VARIANCE) / 2
    return product / math.sqrt(found.template_variance * found.image_variance)


@inner_kernel
def independence(variance: float, roughness: float) -> float:
    """See `Noise`. It takes the autocorrelation to be a Gaussian, of which the roughness gives the value at 2 px."""
    return -math.log(min(max(1 - 2 * roughness / variance, 0.05), 0.9)) / math.tau


@inner_kernel
def information(found: Match, structure: Symmetric, noise_share: float) -> Symmetric:
    """What the image alone says of the position, if all of the residual, with that `residual_structure`, is error."""
    if not found.compared:
        return ZERO
    signal, inverse_hessian = _split(
        found.hessian, plus(scaled(1.2 * noise_share, structure), found.compared / 100, IDENTITY), 1.0
    )
    roughness = (structure[0] + structure[2]) / (2 * found.compared)
    return scaled(independence(found.variance, roughness) / found.variance, sandwich(signal, inverse_hessian))


@inner_kernel
def residual_structure(work: Floats32) -> Symmetric:
    """The sum of g g^T over the gradients of the latest match's residual, from between the checkerboard's squares."""
    xx = xy = yy = counted = compared = filled(0)
    for k in range(LINES):
        earlier, later = max(k - 1, 0), min(k + 1, LINES - 1)
        here, inside = get_row(work, RESIDUAL + k), get_row(work, _INSIDE + k)
        (left, right), (left_inside, right_inside) = neighbours(here), neighbours(inside)
        gy = interleave(get_row(work, RESIDUAL + later) - here, here - get_row(work, RESIDUAL + earlier))
        far = interleave(get_row(work, _INSIDE + later) * (later - k), get_row(work, _INSIDE + earlier) * (k - earlier))
        whole = inside * far * left_inside * right_inside
        gx, gy = (right - left) * whole, gy * whole
        xx, xy, yy, counted, compared = xx + gx * gx, xy + gx * gy, yy + gy * gy, counted + whole, compared + inside
    within = columns_of((1, SIDE - 1, 0, 0))
    a, b, c, some, every = totals((xx * within, xy * within, yy * within, counted * within, compared))
    return scaled(0.5 * _RIM_LOSS * every / max(some, 1.0), (a, b, c))


@fast_inner_kernel
def _split(hessian: Symmetric, noise: Symmetric, sharpness: float) -> tuple[Symmetric, Symmetric]:
    """The part M of a Hessian H that is not noise, and H^-1. A match's information is proportional to M H^-1 M."""
    aliasing = _ANISOTROPY * (hessian[0] + hessian[2]) + _SLANT * sharpness**2 * abs(hessian[1])
    signal = plus(plus(hessian, -1.0, noise), -aliasing, IDENTITY)
    return positive_part(signal), inverse(plus(hessian, 1e-3 + 1e-6 * (hessian[0] + hessian[2]), IDENTITY))


@inner_kernel
def _prior_weight(squared_deviations: float) -> float:
    """The reweighting of the log prior ln(1 + s), with its tip rounded: s^2 = 1 + deviations^2 / 2. It starts at 1."""
    s = math.sqrt(1 + _TAIL * squared_deviations)
    return 2 / (s * (1 + s))


@fast_inner_kernel
def _prepare(template: Floats32, box: Box, noise: Noise, work: Floats32) -> tuple[float, float, float, float]:
    """Centre the template, and take out of its gradients what a change of exposure could mimic.

    Returns:
        Each compared pixel's share in a mean; the template's mean and variance; and its sharpness from 0 to 1.
    """
    middle = template[SIDE // 2, SIDE // 2]  # sums about the middle keep their precision
    count = slopes = bends = filled(0)
    for k in range(LINES):
        here, (left, right, above, below), inside = line_of(template, k), around_line(template, k), line_inside(box, k)
        gx, gy, count = (right - left) * inside, (below - above) * inside, count + inside
        put_row(work, _INSIDE + k, inside)
        put_row(work, _CENTRED + k, (here - middle) * inside)
        put_row(work, GRADIENT_X + k, gx)
        put_row(work, GRADIENT_Y + k, gy)
        if 0 < k < LINES - 1:
            bend = (left + right + above + below - 4.0 * here) * inside
            slopes, bends = slopes + gx * gx + gy * gy, bends + bend * bend
    within = columns_of((1, SIDE - 1, 0, 0))
    pixels, slope, curvature = totals((count, slopes * within, bends * within))
    mean, variance = _centre(1 / pixels, noise.variance / (noise.independence * 2 * pixels * _GAIN_SIGMA**2), work)
    return 1 / pixels, middle + mean, variance, min(4 * curvature / (_SHARP * slope + 1e-6), 1.0)


@fast_inner_kernel
def _centre(each: float, gain_prior: float, work: Floats32) -> tuple[float, float]:
    """The second half of `_prepare`. Returns the mean that it took out of the template, and the variance."""
    t = tt = sum_x = sum_y = xt = yt = filled(0)
    for k in range(LINES):
        value, gx, gy = get_row(work, _CENTRED + k), get_row(work, GRADIENT_X + k), get_row(work, GRADIENT_Y + k)
        t, sum_x, sum_y = t + value, sum_x + gx, sum_y + gy
        tt, xt, yt = tt + value * value, xt + gx * value, yt + gy * value
    mean, mean_x, mean_y, square, with_x, with_y = totals((t, sum_x, sum_y, tt, xt, yt))
    mean, mean_x, mean_y = each * mean, each * mean_x, each * mean_y
    variance = max(each * square - mean * mean, 0.0) + MIN_VARIANCE
    like_x = (each * with_x - mean_x * mean) / (variance + gain_prior)
    like_y = (each * with_y - mean_y * mean) / (variance + gain_prior)
    for k in range(LINES):
        inside = get_row(work, _INSIDE + k)
        centred = get_row(work, _CENTRED + k) - mean * inside
        put_row(work, _CENTRED + k, centred)
        put_row(work, GRADIENT_X + k, 0.5 * (get_row(work, GRADIENT_X + k) - mean_x * inside - like_x * centred))
        put_row(work, GRADIENT_Y + k, 0.5 * (get_row(work, GRADIENT_Y + k) - mean_y * inside - like_y * centred))
    return mean, variance


@fast_inner_kernel
def _moments(each: float, template_mean: float, work: Floats32) -> tuple[float, float, float]:
    """Subtract the template from the sampled patch. Returns the mean and variance of that, and the patch's variance."""
    sums = residuals = squares = filled(0)
    for k in range(LINES):
        value = (get_row(work, RESIDUAL + k) - template_mean) * get_row(work, _INSIDE + k)
        residual = value - get_row(work, _CENTRED + k)
        put_row(work, RESIDUAL + k, residual)
        sums, residuals, squares = sums + value, residuals + residual * residual, squares + value * value
    mean, residual_square, square = totals((sums * each, residuals * each, squares * each))
    return mean, max(residual_square - mean**2, 0.0) + MIN_VARIANCE, max(square - mean**2, 0.0) + MIN_VARIANCE


@fast_inner_kernel
def _normal_equations(offset: float, threshold: float, work: Floats32) -> tuple[Symmetric, Vector]:
    """Take the offset out of the residual r, and sum w g g^T and w g r. w is Huber's weight."""
    xx = xy = yy = xr = yr = filled(0)
    for k in range(LINES):
        r = get_row(work, RESIDUAL + k) - offset
        put_row(work, RESIDUAL + k, r)
        weight = 2 * threshold / larger(magnitude(r), threshold)
        gx, gy = get_row(work, GRADIENT_X + k), get_row(work, GRADIENT_Y + k)
        wx, wy = weight * gx, weight * gy
        xx, xy, yy, xr, yr = xx + wx * gx, xy + wx * gy, yy + wy * gy, xr + wx * r, yr + wy * r
    a, b, c, x, y = totals((xx, xy, yy, xr, yr))
    return (a, b, c), (x, y)
