"""One frame of the adaptive tracker's work on each feature: template, match, verdict and covariance."""

import math
from typing import NamedTuple

from ...arrays import Floats, Floats32, Ints
from ...compiled import kernel
from ..kernels.lanes import inner_kernel
from ..kernels.patches import SIDE, Matrix, place_of, warp
from ..kernels.symmetric import IDENTITY, Symmetric, Vector, distance, inverse, plus, scaled
from .coarse_to_fine import Bench, Found, Sought, cut_template, descend, look_further, new_bench
from .matching import Match, Noise, information
from .memory import LIKENESS, REMEMBERED_LEVELS, ROWS, SEEN_AT, SETTLED, VELOCITY, recall, remember
from .probes import FramePair, noise_of

_MIN_SPREAD = 0.6  # px
_SPREAD_BY_PARALLAX = 4.0
_NOISE_ALLOWANCE = 4.0  # times the noise: the residual that is not held against a feature
_NEAR_MISMATCH = 0.7  # the most that a match may have where it was expected
_FAR_MISMATCH = 0.2
_NEAR = 3.0  # px
_COARSE_SHARE = 0.3  # of level 1 in a mismatch
_UNMISTAKABLE = 0.95  # a correlation, like the next two
_CLEAR = 0.7
_FAINT = 0.2
_LIKENESS_RATE = 0.2
_MIN_AGREEMENT = 0.2  # below this, there is no scene to ride on
_SETTLED_PARALLAX = 1.0  # px, like the next three
_SETTLED_STRAY = 2.5
_SETTLED_SIGMA = 0.3
_ON_COURSE = 1.5
_TYPICAL_NOISE = 1.3
_NOISE_WEIGHT = 0.43
_MISMATCH_WEIGHT = 2.7
_PRIOR_WEIGHT = 2.0
_EDGE_SHARE = 0.6
_MIN_ERROR = 0.002  # px
_LEVER = 0.5  # px of error for each unit of a patch's deformation


class Guidance(NamedTuple):
    """What holds for every feature of a frame."""

    top: int
    """The first level to match. The pyramid has one more."""
    agreement: float
    parallax: float
    """Those of the `SceneMotion`."""
    warp_share: float
    use_memory: bool
    look_further: bool
    """Those of the `Parts`."""


@kernel
def follow_features(
    frames: FramePair, guidance: Guidance, templates: Floats32, states: Floats,
    slots: Ints, points: Floats, predicted: Floats, warps: Floats, positions: Floats, covariances: Floats,
) -> None:  # fmt: skip
    """Write the features' new `positions`, NaN if lost, and `covariances`. No feature depends on any other."""
    bench = new_bench(len(frames.places))
    spread = _MIN_SPREAD + _SPREAD_BY_PARALLAX * guidance.parallax
    for i in range(len(points)):
        a, b, c, d, share = warps[i, 0, 0], warps[i, 0, 1], warps[i, 1, 0], warps[i, 1, 1], guidance.warp_share
        local = 1 + share * (a - 1), share * b, share * c, 1 + share * (d - 1)
        state, remembered = states[slots[i]], templates[slots[i] * ROWS :]
        top = 1 if state[SETTLED] and guidance.parallax < _SETTLED_PARALLAX else guidance.top
        sought = Sought((points[i, 0], points[i, 1]), (predicted[i, 0], predicted[i, 1]), local, spread, top)
        _follow(frames, guidance, sought, remembered, state, bench, positions[i], covariances[i])


@inner_kernel
def _follow(
    frames: FramePair, guidance: Guidance, sought: Sought, templates: Floats32, state: Floats, bench: Bench,
    position: Floats, covariance: Floats,
) -> None:  # fmt: skip
    for level in range(sought.top + 1):
        patch = bench.templates[level * SIDE :]
        cut_template(frames, sought, level, patch)
        bench.noise_shares[level] = recall(templates, state, level, place_of(frames.places, level), frames.gain, patch)
        warp(patch, sought.warp, 0.1 if level else 0.004, bench.work)
    found = descend(frames, sought, sought.predicted, sought.top, sought.spread, bench)
    coasting = sought.predicted[0] + state[VELOCITY], sought.predicted[1] + state[VELOCITY + 1]
    if guidance.look_further and not _is_on_course(found, sought, coasting, state):
        found = look_further(frames, sought, found, coasting, bench)
    for level in range(REMEMBERED_LEVELS if guidance.use_memory else 0):
        patch, matched = bench.templates[level * SIDE :], found.coarse if level else found.fine
        remember(patch, bench.noise_shares[level], matched, noise_of(frames, level), level, templates, state)
    strayed = min(distance(found.fine.position, coasting), distance(found.fine.position, sought.predicted))
    lost = _is_contradicted(found, frames, strayed) | _has_faded(found.likeness, guidance.agreement, state)
    for k in range(2):
        state[VELOCITY + k] = (state[VELOCITY + k] + found.fine.position[k] - sought.predicted[k]) / 2
        state[SEEN_AT + k], position[k] = sought.point[k], math.nan if lost else found.fine.position[k]
    state[SETTLED] = _is_settled(found, sought)
    xx, xy, yy = _step_covariance(found, bench.noise_shares[0], noise_of(frames, 0), sought.warp)
    covariance[0, 0], covariance[0, 1], covariance[1, 0], covariance[1, 1] = xx, xy, xy, yy


@inner_kernel
def _is_on_course(found: Found, sought: Sought, coasting: Vector, state: Floats) -> bool:
    """Whether it goes on as it went, with the scene. Any doubt was then looked into while the feature was new."""
    is_new, position = not state[LIKENESS], found.fine.position
    return not is_new and distance(position, coasting) < _ON_COURSE and distance(position, sought.predicted) < _NEAR


@inner_kernel
def _is_settled(found: Found, sought: Sought) -> bool:
    """Whether it moved with the scene, and level 1 placed it well. Next time, the levels above would add nothing."""
    xx, _, yy = found.coarse.covariance
    return distance(found.fine.position, sought.predicted) < _SETTLED_STRAY and xx + yy < _SETTLED_SIGMA**2


@inner_kernel
def _is_contradicted(found: Found, frames: FramePair, strayed: float) -> bool:
    """Whether something else is there. The farther a match has `strayed`, the likelier a look-alike is."""
    limit = _FAR_MISMATCH + (_NEAR_MISMATCH - _FAR_MISMATCH) / (1 + (strayed / _NEAR) ** 2)
    fine, coarse = _mismatch(found.fine, frames.noise[0, 0]), _mismatch(found.coarse, frames.noise[1, 0])
    return not found.fine.compared or fine + _COARSE_SHARE * (coarse - fine) > limit


@inner_kernel
def _mismatch(found: Match, noise_variance: float) -> float:
    """About 1 - correlation, leaving out what noise accounts for."""
    return (found.variance - _NOISE_ALLOWANCE * noise_variance) / (found.template_variance + found.image_variance)


@inner_kernel
def _has_faded(likeness: float, agreement: float, state: Floats) -> bool:
    """Whether nothing is there: suddenly, or for long, or with no scene around it on whose motion it could ride."""
    usual = state[LIKENESS] or 0.5
    state[LIKENESS] = usual + _LIKENESS_RATE * (likeness - usual)
    if agreement < _MIN_AGREEMENT:
        return likeness < _UNMISTAKABLE
    return (usual > _CLEAR and likeness < _FAINT) or state[LIKENESS] < _FAINT


@inner_kernel
def _step_covariance(found: Found, noise_share: float, noise: Noise, local: Matrix) -> Symmetric:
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
    seen = scaled(fine.variance / error_variance, information(fine, found.structure, noise_share))
    strain = (local[0] - 1) ** 2 + local[1] ** 2 + local[2] ** 2 + (local[3] - 1) ** 2
    return plus(inverse(plus(seen, _PRIOR_WEIGHT, fine.prior)), _MIN_ERROR**2 + _LEVER**2 * strain, IDENTITY)
