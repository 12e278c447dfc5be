"""The turn between two feature tables: to a bin by sequence alignment, then to a fraction of a pixel.

Edges that lie on the same scan line in matching bins are paired. Under a turn about gravity every pair moves alike. The
fit also allows for what else can move them, at azimuth a and elevation e:

- tan e cos a, tan e sin a, and the edge's slant: an error in the change of tilt.
- tan e cos a below the horizon alone: travel over a floor.
- sin a cos a: travel towards the scene.
- sin^2 a: travel across the scene, or a wrong focal length. Both look almost like a turn, and this small bend is the
  only sign of them, so it is a measure of how wrong the turn can be.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats32
from ..compiled import fast_inner_kernel, kernel
from ..tracking.kernels.lanes import LANES, filled, inner_kernel, larger, load, store, total
from ..tracking.kernels.sweep import sweep
from .feature_table import BIN_WIDTH, FeatureTable
from .scan_lines import AZIMUTH, POLARITY, SLANT
from .sequences import Counts, align_sequences

MIN_BINS = 5
MIN_PAIRS_A_BIN = 2
MIN_SHARE = 0.2
"""Of the edges that both frames could see, this share must agree. Unrelated views of a busy scene reach 0.17."""

_F = np.float32
_NEAR_BINS = 2
_PAIRING_RANGE = 4.0
_KERNEL_WIDTHS = (3.0, 1.5, 1.0, 1.0)
"""Pixels at which Tukey's weight reaches zero, in each round of the fit."""
_ONE, _BEND, _SPREAD, _ROLL, _PITCH, _SLANT, _FLOOR, _SHIFT, _MID_AZIMUTH, _WEIGHT = range(10)
_TERMS = 7
_TERM_SIGMAS = (1e3, 10.0, 10.0, 3.0, 3.0, 3.0, 3.0)
"""Pixels: priors so weak that they only matter for a term that the edges cannot tell from another."""
_EDGE_SIGMA = 0.3
_LEAST_EDGE_SIGMA = 0.02
"""Pixels. Two copies of one frame agree exactly, which says nothing of the turn."""


class Match(NamedTuple):
    """How far the level frame turned to the left, and the signs that it also travelled. All but `bins` are radians."""

    bins: int
    step: float
    sigma: float
    """What the edges' noise alone gives, as do the other sigmas."""
    bend: float
    bend_sigma: float
    spread: float
    spread_sigma: float
    scatter: float
    """How far whole verticals stray from the fit, beyond chance."""


def match(earlier: FeatureTable, later: FeatureTable, estimate: float) -> Match | None:
    """Align two tables of one camera and spacing. `estimate`, in radians, only picks the match. None if unsure."""
    found = align_tables(earlier, later, estimate)
    return found if found.bins else None


@kernel
def align_tables(earlier: FeatureTable, later: FeatureTable, estimate: float) -> Match:
    """`match`, with 0 bins for none."""
    focal, rejected = later.focal, math.nan
    # Widely first, in case the gyro is wrong. Foliage can give a false peak there, which the pairs then refuse.
    for reach in (len(later.counts) // 4, _NEAR_BINS):
        shift = _align_bins(earlier.counts, later.counts, estimate * focal, reach)
        if shift == rejected:
            break
        pairs, count, in_view = _pair(earlier, later, shift)
        bins, inliers, (offset, a, b, c, d, e, f) = _fit(pairs, count)
        if bins >= MIN_BINS and inliers >= MIN_SHARE * in_view:
            return Match(
                bins, (shift + offset) / focal, a / focal, b / focal, c / focal, d / focal, e / focal, f / focal
            )
        rejected = shift
    return Match(0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@kernel
def _align_bins(earlier: Counts, later: Counts, estimate: float, reach: int) -> float:
    """The shift in pixels, within `reach` bins of the estimate."""
    size = max(len(earlier), len(later))
    guess = round(min(max(estimate / BIN_WIDTH, -size), size))
    # With empty bins on both sides, no edge falls off the end, so a shift gains nothing by overlapping less.
    half = size // 2 + abs(guess) + reach
    u, v = np.zeros(2 * half, np.int32), np.zeros(2 * half, np.int32)
    for padded, counts in ((u, earlier), (v, later)):
        for i in range(len(counts)):
            padded[half - len(counts) // 2 + i] = counts[i]
    return align_sequences(u, v, guess, guess - reach, guess + reach)[0] * BIN_WIDTH


@kernel
def _pair(before: FeatureTable, now: FeatureTable, shift: float) -> tuple[Floats32, int, int]:
    """The fit's terms for each pair, as columns; how many pairs; and how many edges were in view of both frames."""
    (_, _, _, earlier, earlier_starts, _), (_, focal, spacing, later, later_starts, _) = before, now
    pairs, count, in_view = np.zeros((_WEIGHT + 1, len(later) + LANES), np.float32), 0, 0
    lines = len(later_starts) - 1
    for line in range(lines):
        j, last = earlier_starts[line], earlier_starts[line + 1] - 1
        if last < j:
            continue
        rise = _F(math.tan((line - lines // 2) * spacing / focal))
        leftmost, rightmost = earlier[last, AZIMUTH] + _F(_PAIRING_RANGE), earlier[j, AZIMUTH] - _F(_PAIRING_RANGE)
        for i in range(later_starts[line], later_starts[line + 1]):
            azimuth, polarity = later[i, AZIMUTH] + _F(shift), later[i, POLARITY]
            while j < last and earlier[j + 1, AZIMUTH] < azimuth:
                j += 1
            after = min(j + 1, last)
            below = azimuth - earlier[j, AZIMUTH] + _F(100) * abs(polarity - earlier[j, POLARITY])
            above = earlier[after, AZIMUTH] - azimuth + _F(100) * abs(polarity - earlier[after, POLARITY])
            other = j if abs(below) < abs(above) else after
            pairs[_SHIFT, count], pairs[_MID_AZIMUTH, count] = (
                earlier[other, AZIMUTH] - azimuth,
                azimuth - _F(shift / 2),
            )
            pairs[_SLANT, count], pairs[_ROLL, count] = (earlier[other, SLANT] + later[i, SLANT]) / _F(2), rise
            count += (abs(earlier[other, AZIMUTH] - azimuth) < _F(_PAIRING_RANGE)) & (
                polarity == earlier[other, POLARITY]
            )
            in_view += (rightmost < azimuth) & (azimuth < leftmost)
    for i in range(count):
        (sine, cosine), rise = _sine_and_cosine(pairs[_MID_AZIMUTH, i] * _F(1 / focal)), pairs[_ROLL, i]
        pairs[_ONE, i], pairs[_BEND, i], pairs[_SPREAD, i] = 1, sine * sine, sine * cosine
        pairs[_ROLL, i], pairs[_PITCH, i] = rise * cosine, rise * sine
        pairs[_FLOOR, i] = min(rise, _F(0)) * cosine
    return pairs, count, in_view


@fast_inner_kernel
def _sine_and_cosine(angle: _F) -> tuple[_F, _F]:
    """To 0.001 over a whole turn, by the series of half the angle. Unlike the library's, they vectorize."""
    x = angle * angle
    sine = angle * (_F(1 / 2) - x * (_F(1 / 48) - x * (_F(1 / 3840) - x * _F(1 / 645120))))
    cosine = _F(1) - x * (_F(1 / 8) - x * (_F(1 / 384) - x * (_F(1 / 46080) - x * _F(1 / 10321920))))
    return _F(2) * sine * cosine, _F(1) - _F(2) * sine * sine


@inner_kernel
def _weighted_sum(pairs: Floats32, count: int, first: int, second: int) -> float:
    sums = filled(0)
    for i in range(0, count, LANES):
        sums += load(pairs, _WEIGHT, i) * load(pairs, first, i) * load(pairs, second, i)
    return total(sums)


@inner_kernel
def _refit(pairs: Floats32, width: float, terms: Floats, inverse: Floats, count: int) -> None:
    """One round of reweighted least squares. It adds to `terms`, and leaves the residuals in the row _SHIFT."""
    for i in range(0, count, LANES):
        residuals = load(pairs, _SHIFT, i) * (1 / width)
        root = larger(1.0 - residuals * residuals, 0.0) * load(pairs, _ONE, i)  # which is 0 past the last pair
        store(pairs, _WEIGHT, i, root * root)
    for row in range(_TERMS):
        for column in range(row + 1):
            inverse[row, column] = _weighted_sum(pairs, count, row, column)
        prior = (_EDGE_SIGMA / _TERM_SIGMAS[row]) ** 2
        inverse[row, row] += prior
        inverse[row, _TERMS] = _weighted_sum(pairs, count, row, _SHIFT) - prior * terms[row]
    sweep(inverse)
    for row in range(_TERMS):
        change = inverse[row, _TERMS]
        terms[row] += change
        for i in range(0, count, LANES):
            store(pairs, _SHIFT, i, load(pairs, _SHIFT, i) - change * load(pairs, row, i))


@kernel
def _fit(pairs: Floats32, count: int) -> tuple[int, float, tuple[float, ...]]:
    """The bins matched; the pairs that agree; and in pixels, the shift left over and the rest of a `Match`."""
    terms, inverse = np.zeros(_TERMS), np.empty((_TERMS, _TERMS + 1))
    for width in _KERNEL_WIDTHS:
        _refit(pairs, width, terms, inverse, count)
    inliers = _weighted_sum(pairs, count, _ONE, _ONE)
    if inliers < 2 * _TERMS:
        return 0, inliers, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    squares = _weighted_sum(pairs, count, _SHIFT, _SHIFT)
    sigma = math.sqrt(max(squares / (inliers - _TERMS), _LEAST_EDGE_SIGMA**2))
    # The turn is read where the edges are. At the optical axis it would take on the bend's noise.
    at = _weighted_sum(pairs, count, _ONE, _BEND) / inliers
    variance = inverse[_ONE, _ONE] + at * (2 * inverse[_ONE, _BEND] + at * inverse[_BEND, _BEND])
    bins, scatter = _measure_bin_agreement(pairs, count)
    return bins, inliers, (
        terms[_ONE] + at * terms[_BEND], sigma * math.sqrt(variance), terms[_BEND],
        sigma * math.sqrt(inverse[_BEND, _BEND]), terms[_SPREAD], sigma * math.sqrt(inverse[_SPREAD, _SPREAD]),
        math.sqrt(scatter),
    )  # fmt: skip


@kernel
def _measure_bin_agreement(pairs: Floats32, count: int) -> tuple[int, float]:
    """How many bins hold enough pairs that agree, and the mean square by which whole bins stray from the fit."""
    farthest = _F(0)
    for i in range(count):
        farthest = max(farthest, abs(pairs[_MID_AZIMUTH, i]))
    sums = np.zeros((int(2 * farthest / BIN_WIDTH) + 2, 4), np.float32)
    for i in range(count):
        own, residual = np.uint64(int((pairs[_MID_AZIMUTH, i] + farthest) / _F(BIN_WIDTH))), pairs[_SHIFT, i]
        sums[own, 0] += pairs[_WEIGHT, i] > _F(0.5)
        sums[own, 1] += _F(1)
        sums[own, 2] += residual
        sums[own, 3] += residual * residual
    bins, products, couples, squares = 0, 0.0, 1.0, 0.0
    for index in range(len(sums)):
        bins += sums[index, 0] >= MIN_PAIRS_A_BIN
        # Products of different pairs' residuals: noise averages out of those, and a shared depth does not.
        products += sums[index, 2] ** 2 - sums[index, 3]
        couples += sums[index, 1] * (sums[index, 1] - 1)
        squares += sums[index, 3]
    by_chance = squares / count * math.sqrt(2 / couples)
    return bins, max(products / couples - 3 * by_chance, 0.0)
