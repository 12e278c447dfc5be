"""One frame of the adaptive tracker's work on each feature: template, match, deformation, covariance and loss test."""

import math
from typing import NamedTuple

from ...arrays import Floats, Image, Ints
from ...compiled import fast_inner_kernel
from ..kernels.lanes import inner_kernel, prefetch, rows_from
from ..kernels.matrices import Matrix, added, full
from ..kernels.patches import SIDE, layout_of, warp
from ..kernels.pyramid import OFFSET, PAD, SCALE
from ..kernels.symmetric import Symmetric, Vector, distance, moved, scaled
from .coarse_to_fine import (
    NEAR,
    PyramidMatch,
    Query,
    Workspace,
    cut_template,
    descend,
    match_finest,
    try_other_starts,
)
from .covariances import carry_drift_over, drift_of, update_covariances, warp_drift
from .deformation import fit_deformation
from .losses import is_lost, note_mismatch
from .matching import DAMPING, Match, Noise
from .memory import ROWS, STATE, History, Pool, State, matrix, put, vector
from .probes import FramePair, noise_of
from .templates import fine_template, needs_renewal, recall_coarse, remember_coarse, renew_reference, update_reference

# In pixels of level 0.
_ON_COURSE = 1.5  # from where a feature's own velocity takes it
_SETTLED_PARALLAX = 1.0
_SETTLED_DEVIATION = 2.5
_WELL_PLACED = 0.3  # a sigma, on the level in question
_NOISE_LIMITED = 0.07  # a sigma from the reference's noise that is worth averaging away
_RESIDUAL_GROWTH = 2.0  # from one frame to the next, beyond which a match on level 0 alone is not believed
_RESIDUAL_SHARE = 0.05  # of the template's variance, allowed on top of that
_DEFORMATION_SIGMA = 0.02  # a frame, beyond the prediction
_VELOCITY_GAIN = 0.5  # where noise limits the match; otherwise the last step is the best guess
_STATE_BYTES = STATE.itemsize


class Parts(NamedTuple):
    """What the tracker adds to the paper's, and the paper's own prior. The benchmark leaves them out one at a time."""

    scene_fit: bool = True
    measured_noise: bool = True
    prior: bool = True
    warp: bool = True
    reference: bool = True
    averaging: bool = True
    further_starts: bool = True
    retirement: bool = True


class FrameContext(NamedTuple):
    """What holds for every feature of a frame."""

    top: int
    """The first level to match. The pyramid has one more."""
    agreement: float
    parallax: float
    """Those of the `SceneMotion`."""
    prior_variance: float
    """Of a prediction by the scene's motion alone."""
    noise: Noise
    """Of level 0."""
    parts: Parts


class Features(NamedTuple):
    """A row for each feature."""

    slots: Ints
    """In the `Pool`."""
    points: Floats
    """In the previous image. The rest are in pixels of level 0."""
    predicted: Floats
    warps: Floats
    """(n, 4): take an offset from each prediction back to the previous frame."""
    priors: Floats
    """The `travel_priors`. Without any, a prior is centred on the prediction."""


class Results(NamedTuple):
    """A row for each feature. They are in pixels of the image, and the covariances are (n, 4)."""

    positions: Floats
    """NaN if lost."""
    covariances: Floats
    drifts: Floats


@inner_kernel
def follow_features(
    frames: FramePair, context: FrameContext, pool: Pool, features: Features, workspace: Workspace, out: Results
) -> None:
    """Find the features in this frame. None of them depends on any other."""
    count, priors, layout = len(features.slots), features.priors, layout_of(frames.layouts, 0)
    for i in range(count):
        history = History(rows_from(pool.templates, features.slots[i] * ROWS), pool.states[features.slots[i]])
        state, point = history.state, moved((OFFSET, OFFSET), SCALE, vector(features.points[i]))
        step_warp = added(matrix(features.warps[i]), 1.0, matrix(state.warp_rate))
        coasting = moved(vector(features.predicted[i]), 1.0, vector(state.velocity))
        _prefetch_image(frames.atlas, coasting)
        if not state.steps:
            renew_reference(frames.earlier, layout, point, history, False, workspace.work)
        warp_drift(state, step_warp)
        box = fine_template(frames, step_warp, history, workspace.templates, workspace.work)
        workspace.noise_shares[0] = state.error / (1 + state.error)
        top = 1 if state.settled and context.parallax < _SETTLED_PARALLAX else context.top
        centre, spread = vector(features.predicted[i]), (context.prior_variance, 0.0, context.prior_variance)
        if len(priors):
            centre, spread = vector(priors[i]), (priors[i, 2], priors[i, 3], priors[i, 4])
        _prefetch_history(pool, features.slots[min(i + 1, count - 1)])
        query = Query(point, centre, step_warp, spread, top, box, context.parts.prior)
        position, covariance = _follow(frames, context, query, coasting, history, workspace)
        put(out.positions[i], moved((-OFFSET / SCALE, -OFFSET / SCALE), 1 / SCALE, position))
        put(out.covariances[i], full(scaled(SCALE**-2, covariance)))
        put(out.drifts[i], full(scaled(SCALE**-2, drift_of(state))))
        if needs_renewal(state, step_warp) or not context.parts.reference:
            share = renew_reference(frames.atlas, layout, position, history, context.parts.averaging, workspace.work)
            carry_drift_over(state, share)


@fast_inner_kernel
def _prefetch_history(pool: Pool, slot: int) -> None:
    """Between frames the cache is lost to other work, and a feature would wait longer for memory than it computes."""
    for offset in range(0, _STATE_BYTES + 63, 64):
        prefetch(pool.state_bytes, slot, offset)
    for row in range(SIDE):
        prefetch(pool.templates, slot * ROWS + row, 0)


@fast_inner_kernel
def _prefetch_image(atlas: Image, at: Vector) -> None:
    """The patch around `at` on level 0, which arrives while its template is made."""
    if abs(at[0] + at[1]) < 1e6:
        left, top = PAD + int(at[0]) - SIDE // 2 - 1, PAD + int(at[1]) - SIDE // 2 - 1
        for row in range(top, top + SIDE + 4):
            prefetch(atlas, row, left)
            prefetch(atlas, row, left + SIDE + 3)


@fast_inner_kernel
def _follow(
    frames: FramePair, context: FrameContext, query: Query, coasting: Vector, history: History, workspace: Workspace
) -> tuple[Vector, Symmetric]:
    """One feature's position, NaN if it is lost, and the covariance of its step."""
    state, noise = history.state, context.noise
    found = _find(frames, context, query, coasting, history, workspace)
    position, deformation = _deform(found, noise, context.parts.warp, workspace)
    borrowed = max(context.prior_variance - min(query.spread[0], query.spread[2]), 0.0)
    covariance = update_covariances(state, found.fine, noise, deformation, borrowed)
    deviation = distance(position, coasting)
    lost = is_lost(found, frames, min(deviation, distance(position, query.predicted)), context.agreement, state)

    update_reference(state, found.fine, deformation, noise)
    by_noise = _variance(found.fine) * min(noise.variance / found.fine.variance, 1.0)
    state.renew = state.error * by_noise > _NOISE_LIMITED**2
    note_mismatch(state, found.fine, noise)
    state.steady = by_noise < _WELL_PLACED**2 and (deviation < _ON_COURSE or not state.steps)
    gain = _VELOCITY_GAIN if state.steps and by_noise > _NOISE_LIMITED**2 else 1.0
    put(state.velocity, moved(vector(state.velocity), gain, moved(position, -1.0, coasting)))
    state.steps += 1
    return (math.nan, math.nan) if lost else position, covariance


@fast_inner_kernel
def _find(
    frames: FramePair, context: FrameContext, query: Query, coasting: Vector, history: History, workspace: Workspace
) -> PyramidMatch:
    """On level 0 alone if the feature goes on as it went, as most do. Otherwise down the pyramid."""
    state = history.state
    if state.steady:
        found = match_finest(frames, query, coasting, workspace)
        usual = _RESIDUAL_GROWTH * state.residual + _RESIDUAL_SHARE * found.fine.template_variance
        if distance(found.fine.position, coasting) < _ON_COURSE and found.fine.variance < usual:
            state.coarse_error = 0.0
            return found
    for level in range(1, query.top + 1):
        patch = rows_from(workspace.templates, level * SIDE)
        cut_template(frames, query, level, patch)
        if level == 1:
            workspace.noise_shares[1] = recall_coarse(frames, history, patch)
        warp(patch, query.warp, 0.1, workspace.work)
    found = descend(frames, query, query.predicted, query.top, query.spread, workspace)
    if context.parts.further_starts and not _is_on_course(found.fine.position, query, coasting, state):
        found = try_other_starts(frames, query, found, coasting, workspace)
    if context.parts.averaging:
        noise = noise_of(frames, 1)
        remember_coarse(rows_from(workspace.templates, SIDE), workspace.noise_shares[1], found.coarse, noise, history)
        put(state.coarse_cut_at, query.point)
    with_scene = distance(found.fine.position, query.predicted) < _SETTLED_DEVIATION
    state.settled = with_scene and _variance(found.coarse) < _WELL_PLACED**2
    return found


@fast_inner_kernel
def _deform(found: PyramidMatch, noise: Noise, enabled: bool, workspace: Workspace) -> tuple[Vector, Matrix]:
    """The position once the patch may deform, and that deformation."""
    fine, none = found.fine, (0.0, 0.0, 0.0, 0.0)
    if not (enabled and fine.compared):
        return fine.position, none
    precision = noise.independence / fine.variance
    deformation, shift = fit_deformation(fine, precision, _DEFORMATION_SIGMA, workspace.work)
    return moved(fine.position, DAMPING, shift), added(none, DAMPING, deformation)


@fast_inner_kernel
def _is_on_course(position: Vector, query: Query, coasting: Vector, state: State) -> bool:
    """Whether it goes on as it went, with the scene. Other starts were then tried while the feature was new."""
    return bool(
        state.steps and distance(position, coasting) < _ON_COURSE and distance(position, query.predicted) < NEAR
    )


@fast_inner_kernel
def _variance(found: Match) -> float:
    return found.covariance[0] + found.covariance[2]
