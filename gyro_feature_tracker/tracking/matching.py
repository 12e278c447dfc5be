"""Matching one template on one level: Poling and Lerman's equation 12, by reweighted Gauss-Newton."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats32, Image
from ..compiled import kernel
from .lanes import filled, larger, load, neighbours, store, total
from .patches import SIDE, Box, Place, columns_of, sample
from .symmetric import Symmetric, Vector, inverse, plus, positive_part, sandwich, squared_length, times

_MIN_PIXELS = 24
_MIN_VARIANCE = 0.03  # grey levels^2: what rounding to bytes leaves after interpolation
_CENTRED, _GRADIENT_X, _GRADIENT_Y, _RESIDUAL = range(0, 4 * SIDE, SIDE)


class Match(NamedTuple):
    """What the image alone says of a template's position, in the level's pixels."""

    x: float
    y: float
    """Where the search ended."""
    information: Symmetric
    pull: Vector
    """The information times the step from (x, y) to the best match."""
    variance: float
    """Of the residual, in grey levels squared."""
    template_variance: float
    image_variance: float
    correlation: float
    brightening: float
    """The image's mean less the template's."""


@kernel
def new_workspace() -> Floats32:
    """Room for `match` to work in."""
    return np.zeros((4 * SIDE, SIDE), np.float32)


@kernel
def prior_weight(squared_deviations: float, P) -> float:
    """The reweighting of the log prior, k ln(1 + s), with s = sqrt(1 + squared_deviations); 1 at no deviation."""
    s = math.sqrt(1 + squared_deviations * P[0])
    return 2 / (s * (1 + s))


@kernel
def match(
    template: Floats32, box: Box, noise_share: float, atlas: Image, place: Place,
    centre: Vector, prior: Symmetric, tolerance: float, work: Floats32, P
) -> Match:  # fmt: skip
    """Search from `centre`, where a prior with the information `prior` holds the template."""
    x, y = centre
    count = max(box[1] - box[0], 0) * max(box[3] - box[2], 0)
    if count < _MIN_PIXELS:
        return Match(x, y, (0.0, 0.0, 0.0), (0.0, 0.0), math.nan, 0.0, 0.0, 0.0, 0.0)
    mean, energy = _prepare(template, box, count, work, P)
    residual = work[_RESIDUAL:]
    for remaining in range(int(P[1]), -1, -1):
        sample(atlas, place, x, y, residual)
        brightening, product, image_energy = _moments(box, count, mean, work)
        gain = min(max(product / energy, 0.8), 1.25) if P[21] == 0 else 1.0
        variance = max((image_energy - 2 * gain * product + gain * gain * energy) / count, 0.0) + _MIN_VARIANCE
        hessian, slope = _normal_equations(box, mean + brightening * (1 - P[22]), gain, P[2] * math.sqrt(variance), work)
        away = x - centre[0], y - centre[1]
        weight = P[3] * variance * prior_weight(squared_length(prior, away), P)
        held = times(prior, away)
        step = times(inverse(plus(hessian, weight, prior)), (slope[0] + weight * held[0], slope[1] + weight * held[1]))
        length = math.sqrt(step[0] ** 2 + step[1] ** 2)
        if not (length > tolerance and remaining):
            break
        scale = min(P[4], 2 / length)
        x, y = x - scale * step[0], y - scale * step[1]
    information, pull = _evidence(hessian, slope, _residual_structure(box, work), variance, count, noise_share, P)
    correlation = product / math.sqrt(energy * image_energy)
    return Match(x, y, information, pull, variance, energy / count, image_energy / count, correlation, brightening)


@kernel
def _prepare(template: Floats32, box: Box, count: int, work: Floats32, P) -> tuple[float, float]:
    """Centre the template, and take out of its gradients what a change of gain or offset could mimic."""
    inside = columns_of(box)
    sums = filled(0)
    for row in range(box[2], box[3]):
        sums += load(template, row, 0)
    mean = total(sums * inside) / count
    tt = sum_x = sum_y = xt = yt = filled(0)
    for row in range(box[2], box[3]):
        here = load(template, row, 0)
        left, right = neighbours(here)
        above, below = load(template, max(row - 1, 0), 0), load(template, min(row + 1, SIDE - 1), 0)
        t, gx, gy = (here - mean) * inside, (right - left) * (0.5 * inside), (below - above) * (0.5 * inside)
        store(work, _CENTRED + row, 0, t)
        store(work, _GRADIENT_X + row, 0, gx)
        store(work, _GRADIENT_Y + row, 0, gy)
        tt, sum_x, sum_y, xt, yt = tt + t * t, sum_x + gx, sum_y + gy, xt + gx * t, yt + gy * t
    energy = total(tt) + count * _MIN_VARIANCE
    mean_x, mean_y = inside * (total(sum_x) / count * (1 - P[22])), inside * (total(sum_y) / count * (1 - P[22]))
    like_x, like_y = total(xt) / energy * (1 - P[21]), total(yt) / energy * (1 - P[21])
    for row in range(box[2], box[3]):
        t = load(work, _CENTRED + row, 0)
        store(work, _GRADIENT_X + row, 0, load(work, _GRADIENT_X + row, 0) - mean_x - like_x * t)
        store(work, _GRADIENT_Y + row, 0, load(work, _GRADIENT_Y + row, 0) - mean_y - like_y * t)
    return mean, energy


@kernel
def _moments(box: Box, count: int, template_mean: float, work: Floats32) -> tuple[float, float, float]:
    """The sampled patch's mean less the template's, its product with the template, and its own energy."""
    sums = products = squares = filled(0)
    for row in range(box[2], box[3]):
        value = load(work, _RESIDUAL + row, 0) - template_mean
        sums, products, squares = sums + value, products + value * load(work, _CENTRED + row, 0), squares + value * value
    inside = columns_of(box)
    mean = total(sums * inside) / count
    return mean, total(products), max(total(squares * inside) - count * mean * mean, 0.0) + count * _MIN_VARIANCE


@kernel
def _normal_equations(box: Box, offset: float, gain: float, knee: float, work: Floats32) -> tuple[Symmetric, Vector]:
    """Turn the sampled patch into its residual r, and sum w g g^T and w g r. The loss is |r|, rounded within `knee`."""
    xx = xy = yy = xr = yr = filled(0)
    for row in range(box[2], box[3]):
        r = load(work, _RESIDUAL + row, 0) - offset - gain * load(work, _CENTRED + row, 0)
        store(work, _RESIDUAL + row, 0, r)
        weight = knee / larger(larger(r, 0.0 - r), knee)
        gx, gy = load(work, _GRADIENT_X + row, 0), load(work, _GRADIENT_Y + row, 0)
        wx, wy = weight * gx, weight * gy
        xx, xy, yy, xr, yr = xx + wx * gx, xy + wx * gy, yy + wy * gy, xr + wx * r, yr + wy * r
    return (total(xx), total(xy), total(yy)), (total(xr), total(yr))


@kernel
def _residual_structure(box: Box, work: Floats32) -> Symmetric:
    """The sum of g g^T over the residual's own gradients."""
    xx = xy = yy = filled(0)
    for row in range(box[2], box[3]):
        left, right = neighbours(load(work, _RESIDUAL + row, 0))
        gx = right - left
        gy = load(work, _RESIDUAL + min(row + 1, box[3] - 1), 0) - load(work, _RESIDUAL + max(row - 1, box[2]), 0)
        xx, xy, yy = xx + gx * gx, xy + gx * gy, yy + gy * gy
    inside = 0.25 * columns_of(box)
    return total(xx * inside), total(xy * inside), total(yy * inside)


@kernel
def _evidence(
    hessian: Symmetric, slope: Vector, noise: Symmetric, variance: float, count: int, noise_share: float, P
) -> tuple[Symmetric, Vector]:
    """The information M H^-1 M / s^2 and its pull, where M is the part of the Hessian H that is not noise."""
    floor = P[5] * (hessian[0] + hessian[2]) + count * _MIN_VARIANCE / 4
    signal = positive_part(plus(plus(hessian, -P[6] * noise_share, noise), -floor, (1.0, 0.0, 1.0)))
    correlation_at_two = min(max(1 - (noise[0] + noise[2]) / (count * variance), 0.05), 0.9)
    precision = -math.log(correlation_at_two) / (math.tau * variance)
    spread = inverse(plus(hessian, 1e-3, (1.0, 0.0, 1.0)))
    pull = times(signal, times(spread, slope))
    return plus((0.0, 0.0, 0.0), precision, sandwich(signal, spread)), (-precision * pull[0], -precision * pull[1])


@kernel
def fuse(found: Match, centre: Vector, prior: Symmetric, P) -> tuple[Vector, Symmetric, float]:
    """The position that best suits both a match and the log prior, its covariance, and the prior's weight there."""
    at_end = times(found.information, (found.x - centre[0], found.y - centre[1]))
    pull = at_end[0] + found.pull[0], at_end[1] + found.pull[1]
    away = found.x - centre[0], found.y - centre[1]
    for _ in range(3):
        weight = prior_weight(squared_length(prior, away), P)
        covariance = inverse(plus(found.information, weight, prior))
        away = times(covariance, pull)
    return (centre[0] + away[0], centre[1] + away[1]), covariance, weight
