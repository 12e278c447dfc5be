"""Finding one feature: down the pyramid from the prediction, and from other starts if that ends in a poor match."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Floats32
from ...compiled import kernel
from ..kernels.lanes import inner_kernel
from ..kernels.patches import SIDE, Matrix, new_rows, overlap, place_of, sample, visible, warp
from ..kernels.symmetric import (
    IDENTITY,
    ZERO,
    Symmetric,
    Vector,
    distance,
    inverse,
    largest_ratio,
    plus,
    scaled,
    stretched,
)
from .matching import WORK_ROWS, Match, Template, correlation, match, residual_structure
from .probes import FramePair, noise_of
from .search import SEARCH_SHAPE, search

# Of the prior between a level's match and the next finer one, in units of `Sought.spread`.
_FINE_SIGMA = 1.0
_MIDDLE_SIGMA = 1.0
_COARSE_SIGMA = 2.0
_WIDENING = 0.3  # where one level has had to move far, the next may have to as well
_FINE_TOLERANCE = 0.1  # px
_COARSE_TOLERANCE = 0.5
_FREE_SPREAD = 5.0
_NOISY = 2.0  # times the noise: a residual below this needs no explaining
_DOUBT = 0.5  # of the template's gradient energy in some direction, left in the residual
_EDGE_TEXTURE = 0.02  # of that energy in all directions: what is allowed along an edge
_BETTER = 0.95  # of the first residual: what another start has to reach
_NOISE_MARGIN = 0.3
_DETOUR = 0.05  # the log prior's weight in that choice


class Sought(NamedTuple):
    """A feature in the previous frame, and what the scene's motion says of it. Pixels are level 0's."""

    point: Vector
    predicted: Vector
    warp: Matrix
    spread: float
    """The scale of the prior."""
    top: int
    """The first level to match."""


class Found(NamedTuple):
    """The end of a descent."""

    fine: Match
    coarse: Match
    """On level 1."""
    structure: Symmetric
    """Of the fine match's residual."""
    likeness: float
    """The best correlation on any level."""


class Bench(NamedTuple):
    """One thread's room to work in."""

    templates: Floats32
    noise_shares: Floats
    """The feature's `Template` on each level."""
    work: Floats32
    block: Floats32


@kernel
def new_bench(levels: int) -> Bench:
    """For a pyramid of so many levels."""
    block = new_rows(SEARCH_SHAPE[0] * SEARCH_SHAPE[1] // SIDE).reshape(SEARCH_SHAPE)
    return Bench(new_rows(levels * SIDE), np.full(levels, 0.5), new_rows(WORK_ROWS), block)


@inner_kernel
def cut_template(frames: FramePair, sought: Sought, level: int, patch: Floats32) -> None:
    """Fill `patch` from around the feature in the previous frame, under this frame's exposure."""
    point = stretched(1 / (1 << level), sought.point)
    sample(frames.earlier, place_of(frames.places, level), point, frames.gain, patch)


@inner_kernel
def descend(frames: FramePair, sought: Sought, start: Vector, top: int, spread: float, bench: Bench) -> Found:
    """Match from level `top` down. What each level finds is the centre of the next one's prior."""
    at, covariance, moved, likeness = start, ZERO, 0.0, 0.0
    for level in range(top, -1, -1):
        place, size = place_of(frames.places, level), float(1 << level)
        centre = stretched(1 / size, at)
        sigma = spread * (_FINE_SIGMA if level == 0 else _MIDDLE_SIGMA if level == 1 else _COARSE_SIGMA * (level - 1))
        prior = scaled(size * size, inverse(plus(covariance, sigma * sigma + _WIDENING * moved * moved, IDENTITY)))
        box = overlap(visible(place, stretched(1 / size, sought.point)), visible(place, centre))
        template = Template(bench.templates[level * SIDE :], box, bench.noise_shares[level])
        tolerance = _COARSE_TOLERANCE if level else _FINE_TOLERANCE
        found = match(template, frames.atlas, place, noise_of(frames, level), centre, prior, tolerance, bench.work)
        moved, likeness = distance(found.position, centre) * size, max(likeness, correlation(found))
        at, covariance = stretched(size, found.position), scaled(size * size, found.covariance)
        if level == 1:
            coarse = found
    return Found(found, coarse, residual_structure(box, bench.work), likeness)


@inner_kernel
def look_further(frames: FramePair, sought: Sought, found: Found, coasting: Vector, bench: Bench) -> Found:
    """While the match is in doubt, start from `coasting`, from the best fit nearby, and from the pyramid's top.

    That is what keeps a feature on something near, or on something that moves by itself.
    """
    for attempt in range(3):
        if not _in_doubt(found, frames.noise[0, 0]):
            break
        start, top, spread = coasting, 1, sought.spread
        if attempt == 1:
            centre, place = stretched(0.5, sought.predicted), place_of(frames.places, 1)
            start = stretched(2.0, search(bench.templates[SIDE:], frames.atlas, place, centre, bench.block))
            spread = _FREE_SPREAD
        elif attempt == 2:
            start, top, spread = sought.predicted, len(frames.places) - 1, _FREE_SPREAD
            for level in range(sought.top + 1, top + 1):
                cut_template(frames, sought, level, bench.templates[level * SIDE :])
                warp(bench.templates[level * SIDE :], sought.warp, 0.1, bench.work)
        if attempt == 2 or distance(start, found.fine.position) > 1 + attempt:
            other = descend(frames, sought, start, top, spread, bench)
            if _is_better(other.fine, found.fine, coasting, frames.noise[0, 0]):
                found = other
    return found


@inner_kernel
def _in_doubt(found: Found, noise_variance: float) -> bool:
    """Whether the residual is more than noise, and in some direction nearly as textured as the template itself."""
    hessian = found.fine.hessian
    texture = plus(hessian, 1e-3 + _EDGE_TEXTURE * (hessian[0] + hessian[2]), IDENTITY)
    return found.fine.variance > _NOISY * noise_variance and largest_ratio(found.structure, texture) > _DOUBT


@inner_kernel
def _is_better(other: Match, first: Match, expected: Vector, noise_variance: float) -> bool:
    detour = math.log((1 + distance(other.position, expected)) / (1 + distance(first.position, expected)))
    cost = (other.variance + _NOISE_MARGIN * noise_variance) * (1 + _DETOUR * detour)
    return other.compared > first.compared / 2 and cost < _BETTER * first.variance
