"""Matching one template on one level: Poling and Lerman's equation 12, by reweighted Gauss-Newton.

Their lambda is a constant. Here the balance between image and prior follows the measured noise: the image counts by
the information in it, so the prior decides only in the directions where the template's gradients are mostly noise.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats32, Image
from ..kernels.lanes import filled, inline_kernel, inner_kernel, larger, load, neighbours, store, total
from ..kernels.patches import SIDE, Box, Layout, columns_of, sample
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
WORK_ROWS = 4 * SIDE
_CENTRED, GRADIENT_X, GRADIENT_Y, RESIDUAL = range(0, WORK_ROWS, SIDE)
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
    regularized: bool | np.bool_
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
    count = max(box[1] - box[0], 0) * max(box[3] - box[2], 0)
    if count < _MIN_PIXELS:
        return Match(centre, inverse(prior), prior, ZERO, ZERO, 0, 2.0, 1.0, 1.0, (0.0, 0.0))
    mean, template_variance, sharpness = _prepare(template.pixels, box, count, noise, work)
    roughness = _SHRINK * template.noise_share * count * noise.roughness
    for _ in range(_MAX_ITERATIONS):
        sample(atlas, layout, (x, y), 1.0, work[RESIDUAL:])
        brightening, variance, image_variance = _moments(box, count, mean, work)
        hessian, gradient = _normal_equations(box, mean + brightening, _HUBER_SIGMAS * math.sqrt(variance), work)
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
def residual_structure(box: Box, work: Floats32) -> Symmetric:
    """The sum of g g^T over the gradients of the latest match's residual."""
    xx = xy = yy = filled(0)
    above = here = load(work, RESIDUAL + min(box[2], SIDE - 1), 0)
    for row in range(box[2], box[3]):
        (left, right), below = neighbours(here), load(work, RESIDUAL + min(row + 1, box[3] - 1), 0)
        gx, gy = right - left, below - above
        xx, xy, yy, above, here = xx + gx * gx, xy + gx * gy, yy + gy * gy, here, below
    inside = 0.25 * columns_of(box)
    return total(xx * inside), total(xy * inside), total(yy * inside)


@inline_kernel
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


@inline_kernel
def _prepare(template: Floats32, box: Box, count: int, noise: Noise, work: Floats32) -> tuple[float, float, float]:
    """Centre the template, and take out of its gradients what a change of exposure could mimic.

    Returns:
        The template's mean and variance, and its sharpness from 0 to 1.
    """
    inside, middle = columns_of(box), template[SIDE // 2, SIDE // 2]  # sums about the middle keep their precision
    t = tt = sum_x = sum_y = xt = yt = slopes = bends = filled(0)
    above, here = load(template, max(box[2] - 1, 0), 0), load(template, box[2], 0)
    for row in range(box[2], box[3]):
        (left, right), below = neighbours(here), load(template, min(row + 1, SIDE - 1), 0)
        value, gx, gy = here - middle, right - left, below - above
        store(work, GRADIENT_X + row, 0, gx)
        store(work, GRADIENT_Y + row, 0, gy)
        t, tt, sum_x, sum_y = t + value, tt + value * value, sum_x + gx, sum_y + gy
        bend = left + right + above + below - 4.0 * here
        if 0 < row < SIDE - 1:
            slopes, bends = slopes + gx * gx + gy * gy, bends + bend * bend
        xt, yt, above, here = xt + gx * value, yt + gy * value, here, below
    each = inside * (1 / count)
    mean, mean_x, mean_y = total(t * each), total(sum_x * each), total(sum_y * each)
    variance = max(total(tt * each) - mean * mean, 0.0) + MIN_VARIANCE
    gain_precision = 1 / (variance + noise.variance / (noise.independence * count * _GAIN_SIGMA**2))
    like_x, like_y = (
        (total(xt * each) - mean_x * mean) * gain_precision,
        (total(yt * each) - mean_y * mean) * gain_precision,
    )
    half = 0.5 * inside
    for row in range(box[2], box[3]):
        centred = (load(template, row, 0) - (middle + mean)) * inside
        store(work, _CENTRED + row, 0, centred)
        store(work, GRADIENT_X + row, 0, (load(work, GRADIENT_X + row, 0) - mean_x - like_x * centred) * half)
        store(work, GRADIENT_Y + row, 0, (load(work, GRADIENT_Y + row, 0) - mean_y - like_y * centred) * half)
    within = columns_of((max(box[0], 1), min(box[1], SIDE - 1), box[2], box[3]))
    return middle + mean, variance, min(4 * total(bends * within) / (_SHARP * total(slopes * within) + 1e-6), 1.0)


@inline_kernel
def _moments(box: Box, count: int, template_mean: float, work: Floats32) -> tuple[float, float, float]:
    """The sampled patch's mean less the template's, the variance of their difference, and its own."""
    sums = residuals = squares = filled(0)
    for row in range(box[2], box[3]):
        value = load(work, RESIDUAL + row, 0) - template_mean
        residual = value - load(work, _CENTRED + row, 0)
        sums, residuals, squares = sums + value, residuals + residual * residual, squares + value * value
    inside = columns_of(box)
    mean = total(sums * inside) / count
    variance, image_variance = total(residuals * inside) / count - mean**2, total(squares * inside) / count - mean**2
    return mean, max(variance, 0.0) + MIN_VARIANCE, max(image_variance, 0.0) + MIN_VARIANCE


@inline_kernel
def _normal_equations(box: Box, offset: float, threshold: float, work: Floats32) -> tuple[Symmetric, Vector]:
    """Turn the sampled patch into its residual r, and sum w g g^T and w g r. w is Huber's weight."""
    xx = xy = yy = xr = yr = filled(0)
    for row in range(box[2], box[3]):
        r = load(work, RESIDUAL + row, 0) - offset - load(work, _CENTRED + row, 0)
        store(work, RESIDUAL + row, 0, r)
        weight = threshold / larger(larger(r, 0.0 - r), threshold)
        gx, gy = load(work, GRADIENT_X + row, 0), load(work, GRADIENT_Y + row, 0)
        wx, wy = weight * gx, weight * gy
        xx, xy, yy, xr, yr = xx + wx * gx, xy + wx * gy, yy + wy * gy, xr + wx * r, yr + wy * r
    return (total(xx), total(xy), total(yy)), (total(xr), total(yr))
