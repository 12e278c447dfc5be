"""One frame of the adaptive tracker's work on each feature: template, match, loss test and covariance."""

import math
from typing import NamedTuple

from ...arrays import Floats, Ints
from ...compiled import kernel
from ..kernels.lanes import inner_kernel
from ..kernels.patches import SIDE, Matrix, layout_of, warp
from ..kernels.symmetric import IDENTITY, Symmetric, Vector, distance, inverse, plus, scaled
from .coarse_to_fine import PyramidMatch, Query, Workspace, cut_template, descend, new_workspace, try_other_starts
from .matching import Match, Noise, information
from .memory import LAST_POSITION, NCC, REMEMBERED_LEVELS, ROWS, SETTLED, VELOCITY, History, Pool, recall, remember
from .probes import FramePair, noise_of

_MIN_PRIOR_SCALE = 0.6  # px
_PRIOR_SCALE_BY_PARALLAX = 4.0
_NOISE_ALLOWANCE = 4.0  # times the noise: the residual that is not held against a feature
_NEAR_MISMATCH = 0.7  # the most that a match may have where it was expected
_FAR_MISMATCH = 0.2
_NEAR = 3.0  # px
_COARSE_SHARE = 0.3  # of level 1 in a mismatch
_CERTAIN_NCC = 0.95  # a correlation, like the next two
_HIGH_NCC = 0.7
_LOW_NCC = 0.2
_NCC_RATE = 0.2
_MIN_AGREEMENT = 0.2  # below this, there is no scene to ride on
_SETTLED_PARALLAX = 1.0  # px, like the next three
_SETTLED_DEVIATION = 2.5
_SETTLED_SIGMA = 0.3
_ON_COURSE = 1.5
_TYPICAL_NOISE = 1.3
_NOISE_WEIGHT = 0.43
_MISMATCH_WEIGHT = 2.7
_PRIOR_WEIGHT = 2.0
_EDGE_SHARE = 0.6
_MIN_ERROR = 0.002  # px
_STRAIN_ERROR = 0.5  # px of error for each unit of a patch's deformation


class FrameContext(NamedTuple):
    """What holds for every feature of a frame."""

    top: int
    """The first level to match. The pyramid has one more."""
    agreement: float
    parallax: float
    """Those of the `SceneMotion`."""
    warp_share: float
    use_memory: bool
    try_other_starts: bool
    """Those of the `Parts`."""


class Features(NamedTuple):
    """A row for each feature."""

    slots: Ints
    """In the `Pool`."""
    points: Floats
    """In the previous frame."""
    predicted: Floats
    warps: Floats
    """As `Turn.carry` returns them."""


@kernel
def follow_features(
    frames: FramePair, context: FrameContext, pool: Pool, features: Features, positions: Floats, covariances: Floats
) -> None:
    """Write the features' new `positions`, NaN if lost, and `covariances`. No feature depends on any other."""
    slots, points, predicted, warps = features
    workspace = new_workspace(len(frames.layouts))
    prior_scale = _MIN_PRIOR_SCALE + _PRIOR_SCALE_BY_PARALLAX * context.parallax
    for i in range(len(points)):
        a, b, c, d, share = warps[i, 0, 0], warps[i, 0, 1], warps[i, 1, 0], warps[i, 1, 1], context.warp_share
        local = 1 + share * (a - 1), share * b, share * c, 1 + share * (d - 1)
        history = History(pool.templates[slots[i] * ROWS :], pool.states[slots[i]])
        top = 1 if history.state[SETTLED] and context.parallax < _SETTLED_PARALLAX else context.top
        query = Query((points[i, 0], points[i, 1]), (predicted[i, 0], predicted[i, 1]), local, prior_scale, top)
        (positions[i, 0], positions[i, 1]), (xx, xy, yy) = _follow(frames, context, query, history, workspace)
        covariances[i, 0, 0], covariances[i, 0, 1], covariances[i, 1, 0], covariances[i, 1, 1] = xx, xy, xy, yy


@inner_kernel
def _follow(
    frames: FramePair, context: FrameContext, query: Query, history: History, workspace: Workspace
) -> tuple[Vector, Symmetric]:
    """One feature's position, NaN if it is lost, and its covariance."""
    state = history.state
    for level in range(query.top + 1):
        patch = workspace.templates[level * SIDE :]
        cut_template(frames, query, level, patch)
        workspace.noise_shares[level] = recall(history, level, layout_of(frames.layouts, level), frames.gain, patch)
        warp(patch, query.warp, 0.1 if level else 0.004, workspace.work)
    found = descend(frames, query, query.predicted, query.top, query.prior_scale, workspace)
    coasting = query.predicted[0] + state[VELOCITY], query.predicted[1] + state[VELOCITY + 1]
    if context.try_other_starts and not _is_on_course(found, query, coasting, state):
        found = try_other_starts(frames, query, found, coasting, workspace)
    for level in range(REMEMBERED_LEVELS if context.use_memory else 0):
        patch, matched = workspace.templates[level * SIDE :], found.coarse if level else found.fine
        remember(patch, workspace.noise_shares[level], matched, noise_of(frames, level), level, history)
    deviation = min(distance(found.fine.position, coasting), distance(found.fine.position, query.predicted))
    lost = _is_mismatch(found, frames, deviation) | _has_faded(found.ncc, context.agreement, state)
    for k in range(2):
        state[VELOCITY + k] = (state[VELOCITY + k] + found.fine.position[k] - query.predicted[k]) / 2
        state[LAST_POSITION + k] = query.point[k]
    state[SETTLED] = _is_settled(found, query)
    covariance = _step_covariance(found, workspace.noise_shares[0], noise_of(frames, 0), query.warp)
    return (math.nan, math.nan) if lost else found.fine.position, covariance


@inner_kernel
def _is_on_course(found: PyramidMatch, query: Query, coasting: Vector, state: Floats) -> bool:
    """Whether it goes on as it went, with the scene. Other starts were then tried while the feature was new."""
    is_new, position = not state[NCC], found.fine.position
    return not is_new and distance(position, coasting) < _ON_COURSE and distance(position, query.predicted) < _NEAR


@inner_kernel
def _is_settled(found: PyramidMatch, query: Query) -> bool:
    """Whether it moved with the scene, and level 1 placed it well. Next time, the levels above would add nothing."""
    xx, _, yy = found.coarse.covariance
    return distance(found.fine.position, query.predicted) < _SETTLED_DEVIATION and xx + yy < _SETTLED_SIGMA**2


@inner_kernel
def _is_mismatch(found: PyramidMatch, frames: FramePair, deviation: float) -> bool:
    """Whether something else is there. The farther a match is from its prediction, the likelier a look-alike is."""
    limit = _FAR_MISMATCH + (_NEAR_MISMATCH - _FAR_MISMATCH) / (1 + (deviation / _NEAR) ** 2)
    fine, coarse = _mismatch(found.fine, frames.noise[0, 0]), _mismatch(found.coarse, frames.noise[1, 0])
    return not found.fine.compared or fine + _COARSE_SHARE * (coarse - fine) > limit


@inner_kernel
def _mismatch(found: Match, noise_variance: float) -> float:
    """About 1 - correlation, leaving out what noise accounts for."""
    return (found.variance - _NOISE_ALLOWANCE * noise_variance) / (found.template_variance + found.image_variance)


@inner_kernel
def _has_faded(ncc: float, agreement: float, state: Floats) -> bool:
    """Whether nothing is there: suddenly, or for long, or with no scene around it on whose motion it could ride."""
    usual = state[NCC] or 0.5
    state[NCC] = usual + _NCC_RATE * (ncc - usual)
    if agreement < _MIN_AGREEMENT:
        return ncc < _CERTAIN_NCC
    return (usual > _HIGH_NCC and ncc < _LOW_NCC) or state[NCC] < _LOW_NCC


@inner_kernel
def _step_covariance(found: PyramidMatch, noise_share: float, noise: Noise, local: Matrix) -> Symmetric:
    """Of the step, with the weights that the simulator's errors call for.

    Blurred noise costs more than its roughness suggests. A residual beyond the noise costs more still, since it means
    a change of shape, of which a shift hides a part. The prior is kept loose for the search, so it counts for more.
    On a straight edge only one direction errs, so the ellipse holds its share with less.
    """
    fine, explained = found.fine, _TYPICAL_NOISE * noise.variance
    error_variance = _NOISE_WEIGHT * explained / math.sqrt(noise.independence)
    error_variance += _MISMATCH_WEIGHT * max(fine.variance - explained, 0.0)
    xx, xy, yy = fine.hessian
    error_variance *= min(_EDGE_SHARE + 4 * (xx * yy - xy * xy) / ((xx + yy) ** 2 + 1e-9), 1.0)
    image_information = scaled(fine.variance / error_variance, information(fine, found.structure, noise_share))
    strain = (local[0] - 1) ** 2 + local[1] ** 2 + local[2] ** 2 + (local[3] - 1) ** 2
    return plus(
        inverse(plus(image_information, _PRIOR_WEIGHT, fine.prior)), _MIN_ERROR**2 + _STRAIN_ERROR**2 * strain, IDENTITY
    )
