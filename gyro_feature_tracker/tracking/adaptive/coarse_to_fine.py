"""Finding one feature: down the pyramid from the prediction, and from other starts if that ends in a poor match."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Floats32
from ...compiled import fast_inner_kernel
from ..kernels.lanes import inner_kernel, new_rows, rows_from
from ..kernels.matrices import Matrix
from ..kernels.patches import SIDE, Box, layout_of, overlap, sample, visible, warp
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
from .matching import WORK_ROWS, Match, Start, Template, correlation, match, residual_structure
from .probes import FramePair, noise_of
from .search import SEARCH_SHAPE, search

NEAR = 3.0
"""Pixels from its prediction within which a feature moves with the scene."""
_COARSE_SIGMA = 2.0  # times the spread of a prediction, for each level above 1
_WIDENING = 0.3  # where one level has had to move far, the next may have to as well
_FINE_TOLERANCE = 0.25  # px
_COARSE_TOLERANCE = 0.5
_FREE_SPREAD = 25.0, 0.0, 25.0
_NO_PRIOR = 1e-3, 0.0, 1e-3
_NOISY = 2.0  # times the noise: a residual below this needs no explaining
_MAX_RESIDUAL_TEXTURE = 0.5  # of the template's gradient energy in some direction, left in the residual
_EDGE_TEXTURE = 0.02  # of that energy in all directions: what is allowed along an edge
_BETTER = 0.95  # of the first residual: what another start has to reach
_NOISE_MARGIN = 0.3
_DETOUR = 0.05  # the log prior's weight in that choice


class Query(NamedTuple):
    """A feature in the previous frame, and what the scene's motion says of it. Pixels are level 0's."""

    point: Vector
    predicted: Vector
    warp: Matrix
    spread: Symmetric
    """The covariance of the prediction."""
    top: int
    """The first level to match."""
    box: Box
    """The valid part of the template on level 0."""
    regularized: bool
    """That of `Start`."""


class PyramidMatch(NamedTuple):
    """The end of a descent."""

    fine: Match
    coarse: Match
    """On level 1, or the fine match again if there was no other."""
    structure: Symmetric
    """Of the fine match's residual; 0 if no other level was matched."""
    ncc: float
    """The best correlation on any level."""


class Workspace(NamedTuple):
    """One thread's scratch arrays."""

    templates: Floats32
    noise_shares: Floats
    """The feature's `Template` on each level."""
    work: Floats32
    block: Floats32


def new_workspace(levels: int) -> Workspace:
    """For a pyramid of so many levels."""
    block = new_rows(SEARCH_SHAPE[0] * SEARCH_SHAPE[1] // SIDE).reshape(SEARCH_SHAPE)
    return Workspace(new_rows(levels * SIDE), np.full(levels, 0.5), new_rows(WORK_ROWS), block)


@inner_kernel
def cut_template(frames: FramePair, query: Query, level: int, patch: Floats32) -> None:
    """Fill `patch` from around the feature in the previous frame, under this frame's exposure."""
    point = stretched(1 / (1 << level), query.point)
    sample(frames.earlier, layout_of(frames.layouts, level), point, frames.gain, patch)


@inner_kernel
def descend(
    frames: FramePair, query: Query, start: Vector, top: int, spread: Symmetric, workspace: Workspace
) -> PyramidMatch:
    """Match from level `top`, which is 1 or more, down. What each level finds is the centre of the next one's prior."""
    at, covariance, shift, ncc = start, ZERO, 0.0, 0.0
    for level in range(top, -1, -1):
        size, looseness = float(1 << level), max(_COARSE_SIGMA * (level - 1), 1.0)
        centre = stretched(1 / size, at)
        covariance = plus(plus(covariance, looseness * looseness, spread), _WIDENING * shift * shift, IDENTITY)
        found = _match_level(frames, query, level, centre, scaled(size * size, inverse(covariance)), workspace)
        shift, ncc = distance(found.position, centre) * size, max(ncc, correlation(found))
        at, covariance = stretched(size, found.position), scaled(size * size, found.covariance)
        if level == 1:
            coarse = found
    return PyramidMatch(found, coarse, residual_structure(workspace.work), ncc)


@fast_inner_kernel
def match_finest(frames: FramePair, query: Query, start: Vector, workspace: Workspace) -> PyramidMatch:
    """Match on level 0 alone."""
    found = _match_level(frames, query, 0, start, inverse(query.spread), workspace)
    return PyramidMatch(found, found, ZERO, max(correlation(found), 0.0))


@fast_inner_kernel
def _match_level(
    frames: FramePair, query: Query, level: int, centre: Vector, prior: Symmetric, workspace: Workspace
) -> Match:
    layout = layout_of(frames.layouts, level)
    valid = visible(layout, stretched(1 / (1 << level), query.point)) if level else query.box
    box, tolerance = overlap(valid, visible(layout, centre)), _COARSE_TOLERANCE if level else _FINE_TOLERANCE
    template = Template(rows_from(workspace.templates, level * SIDE), box, workspace.noise_shares[level])
    start = Start(centre, prior if query.regularized else _NO_PRIOR, tolerance, query.regularized)
    return match(template, frames.atlas, layout, noise_of(frames, level), start, workspace.work)


@inner_kernel
def try_other_starts(
    frames: FramePair, query: Query, found: PyramidMatch, coasting: Vector, workspace: Workspace
) -> PyramidMatch:
    """While the match is poor, start from `coasting`, from the best fit nearby, and from the pyramid's top.

    That is what keeps a feature on something near, or on something that moves by itself.
    """
    overwritten = False
    for attempt in range(3):
        if not _is_poor(found, frames.noise[0, 0]):
            break
        start, top, spread = coasting, 1, query.spread
        if attempt == 1:
            centre, layout = stretched(0.5, query.predicted), layout_of(frames.layouts, 1)
            start = stretched(
                2.0, search(rows_from(workspace.templates, SIDE), frames.atlas, layout, centre, workspace.block)
            )
            spread = _FREE_SPREAD
        elif attempt == 2:
            start, top, spread = query.predicted, len(frames.layouts) - 1, _FREE_SPREAD
            for level in range(query.top + 1, top + 1):
                cut_template(frames, query, level, rows_from(workspace.templates, level * SIDE))
                warp(rows_from(workspace.templates, level * SIDE), query.warp, 0.1, workspace.work)
        if attempt == 2 or distance(start, found.fine.position) > 1 + attempt:
            other = descend(frames, query, start, top, spread, workspace)
            overwritten = not _is_better(other.fine, found.fine, coasting, frames.noise[0, 0])
            found = found if overwritten else other
    if not overwritten:
        return found
    # The deformation is fitted to the work rows, which must hold the match that won.
    again = match_finest(frames, query, found.fine.position, workspace)
    return PyramidMatch(again.fine, found.coarse, again.structure, found.ncc)


@inner_kernel
def _is_poor(found: PyramidMatch, noise_variance: float) -> bool:
    """Whether the residual is more than noise, and in some direction nearly as textured as the template itself."""
    hessian = found.fine.hessian
    texture = plus(hessian, 1e-3 + _EDGE_TEXTURE * (hessian[0] + hessian[2]), IDENTITY)
    return (
        found.fine.variance > _NOISY * noise_variance
        and largest_ratio(found.structure, texture) > _MAX_RESIDUAL_TEXTURE
    )


@inner_kernel
def _is_better(other: Match, first: Match, expected: Vector, noise_variance: float) -> bool:
    detour = math.log((1 + distance(other.position, expected)) / (1 + distance(first.position, expected)))
    cost = (other.variance + _NOISE_MARGIN * noise_variance) * (1 + _DETOUR * detour)
    return other.compared > first.compared / 2 and cost < _BETTER * first.variance
