"""One frame of the adaptive tracker's work on each feature: template, match, verdict and covariance."""

import math
from typing import NamedTuple

from ..arrays import Floats, Floats32, Ints
from ..compiled import kernel
from .coarse_to_fine import Bench, Found, Sought, cut_template, descend, look_further, new_bench
from .lanes import inner_kernel
from .matching import information
from .memory import REMEMBERED_LEVELS, ROWS, SEEN_AT, UNSEEN, VELOCITY, recall, remember
from .patches import SIDE, place_of, warp
from .probes import FramePair, noise_of
from .symmetric import IDENTITY, Symmetric, inverse, plus, scaled

_MIN_SPREAD = 0.6  # px
_SPREAD_BY_PARALLAX = 4.0
_NOISE_ALLOWANCE = 4.0  # times the noise: the residual that is not held against a feature
_MAX_MISMATCH = 0.5  # about 1 - correlation, beyond that allowance
_LIKE = 0.3  # a correlation below which the images do not show the feature
_MAX_UNSEEN = 15  # frames for which a feature may ride on the scene's motion alone
_MIN_AGREEMENT = 0.1  # below this, there is no scene to ride on
_COVARIANCE_SCALE = 1.3
_ERROR_BY_PARALLAX = 0.2
_MIN_ERROR = 0.004  # px


class Guidance(NamedTuple):
    """What holds for every feature of a frame."""

    top: int
    """The first level to match. The pyramid has one more."""
    agreement: float
    parallax: float
    """Those of the `SceneMotion`."""
    use_memory: bool
    look_further: bool


@kernel
def follow_features(
    frames: FramePair, guidance: Guidance, templates: Floats32, states: Floats,
    slots: Ints, points: Floats, predicted: Floats, warps: Floats, positions: Floats, covariances: Floats,
) -> None:  # fmt: skip
    """Write the features' new `positions`, NaN if lost, and `covariances`. No feature depends on any other."""
    bench = new_bench(len(frames.places))
    spread = _MIN_SPREAD + _SPREAD_BY_PARALLAX * guidance.parallax
    for i in range(len(points)):
        local = warps[i, 0, 0], warps[i, 0, 1], warps[i, 1, 0], warps[i, 1, 1]
        sought = Sought((points[i, 0], points[i, 1]), (predicted[i, 0], predicted[i, 1]), local, spread, guidance.top)
        _follow(
            frames,
            guidance,
            sought,
            templates[slots[i] * ROWS :],
            states[slots[i]],
            bench,
            positions[i],
            covariances[i],
        )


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
    if guidance.look_further:
        coasting = sought.predicted[0] + state[VELOCITY], sought.predicted[1] + state[VELOCITY + 1]
        found = look_further(frames, sought, found, coasting, bench)
    for level in range(REMEMBERED_LEVELS if guidance.use_memory else 0):
        patch, matched = bench.templates[level * SIDE :], found.coarse if level else found.fine
        remember(patch, bench.noise_shares[level], matched, noise_of(frames, level), level, templates, state)
    state[UNSEEN] = state[UNSEEN] + 1 if found.likeness < _LIKE else 0
    lost = state[UNSEEN] > _MAX_UNSEEN or _is_lost(found, frames.noise[0, 0], guidance.agreement)
    for k in range(2):
        state[VELOCITY + k] = (state[VELOCITY + k] + found.fine.position[k] - sought.predicted[k]) / 2
        state[SEEN_AT + k], position[k] = sought.point[k], math.nan if lost else found.fine.position[k]
    xx, xy, yy = _step_covariance(found, bench.noise_shares[0], guidance.parallax)
    covariance[0, 0], covariance[0, 1], covariance[1, 0], covariance[1, 1] = xx, xy, xy, yy


@inner_kernel
def _is_lost(found: Found, noise_variance: float, agreement: float) -> bool:
    """Whether the image contradicts the template, or shows neither the feature nor the scene around it."""
    fine = found.fine
    mismatch = (fine.variance - _NOISE_ALLOWANCE * noise_variance) / (fine.template_variance + fine.image_variance)
    return not fine.count or mismatch > _MAX_MISMATCH or (agreement < _MIN_AGREEMENT and found.likeness < 0.7)


@inner_kernel
def _step_covariance(found: Found, noise_share: float, parallax: float) -> Symmetric:
    """Of the step. With an averaged template the residual holds one frame's noise, but a step still has two ends.

    Parallax deforms the patch in ways that the warp does not know, and that a shift can hide from the residual.
    """
    posterior = inverse(plus(information(found.fine, found.structure, noise_share), 1.0, found.fine.prior))
    unmodelled = _MIN_ERROR**2 + (_ERROR_BY_PARALLAX * parallax) ** 2
    return plus(scaled(_COVARIANCE_SCALE * 2 * (1 - noise_share), posterior), unmodelled, IDENTITY)
