"""When a track ends.

Any feature is lost when its match fails. One that the tracker picked itself is also retired as soon as it may have left
its point of the scene, since a new one costs nothing. A caller's point has no replacement, so it is held.
"""

import math

from ...arrays import Floats, Ints
from ...compiled import fast_inner_kernel, kernel
from ..kernels.symmetric import eigenvalues
from .coarse_to_fine import NEAR, PyramidMatch
from .covariances import drift_of
from .matching import Match, Noise
from .memory import CORNER, GIVEN, State, States
from .probes import FramePair

_NOISE_ALLOWANCE = 4.0  # times the noise: the residual that is not held against a feature
_NEAR_MISMATCH = 0.7  # the most that a match may have where it was expected
_FAR_MISMATCH = 0.2
_COARSE_SHARE = 0.3  # of level 1 in a mismatch
_CERTAIN_NCC = 0.95
_HIGH_NCC = 0.7
_LOW_NCC = 0.2
_NCC_RATE = 0.2
_MIN_AGREEMENT = 0.2  # below this, there is no scene to ride on
_NOISE_MARGIN = 1.4  # times the residual that noise is expected to leave
_MISMATCH_RATE = 0.3
_SUDDEN_MISMATCH, _LASTING_MISMATCH = 0.1, 0.05
_OVER_MEDIAN = 4.0  # blur or a change of light spoils every match, and is held against none
_MAX_DRIFT = 2.0  # px, one sigma


@fast_inner_kernel
def is_lost(found: PyramidMatch, frames: FramePair, deviation: float, agreement: float, state: State) -> bool:
    """Whether something else is there, or nothing. `deviation` is the match's distance from where it was expected."""
    return _is_something_else(found, frames, deviation) | _has_faded(found.ncc, agreement, state)


@fast_inner_kernel
def note_mismatch(state: State, found: Match, noise: Noise) -> None:
    """Keep what `retire` goes by. A feature that it spares needs a new reference if the old one no longer fits."""
    state.mismatch = (found.variance - _NOISE_MARGIN * noise.variance * (1 + state.error) / 2) / found.template_variance
    state.mean_mismatch += _MISMATCH_RATE * (state.mismatch - state.mean_mismatch)
    state.renew |= state.mismatch > _LASTING_MISMATCH and state.mean_mismatch > _LASTING_MISMATCH


@kernel
def retire(states: States, slots: Ints, positions: Floats) -> None:
    """Set to NaN the position of each picked feature that no longer fits its reference, or may have drifted far.

    The first is how an outline shows, where one surface slides over another. The second stops a slide along an edge.
    """
    common = _OVER_MEDIAN * _median_mismatch(states, slots)
    for i in range(len(slots)):
        state = states[slots[i]]
        if state.kind == GIVEN:
            continue
        across, along = eigenvalues(drift_of(state))
        unlike = state.mismatch > _SUDDEN_MISMATCH + common or state.mean_mismatch > _LASTING_MISMATCH + common
        if unlike or (along if state.kind == CORNER else across) > _MAX_DRIFT**2:
            positions[i, 0] = positions[i, 1] = math.nan


@fast_inner_kernel
def _median_mismatch(states: States, slots: Ints) -> float:
    """Of up to 64 of the features, from 0 to 1, by bisection."""
    low, high, stride = 0.0, 1.0, len(slots) // 64 + 1
    for _ in range(10):
        middle, lead = (low + high) / 2, 0
        for i in range(0, len(slots), stride):
            lead += 1 if states[slots[i]].mismatch < middle else -1
        low, high = (low, middle) if lead >= 0 else (middle, high)
    return low


@fast_inner_kernel
def _is_something_else(found: PyramidMatch, frames: FramePair, deviation: float) -> bool:
    """The farther a match is from its prediction, the likelier a look-alike is."""
    limit = _FAR_MISMATCH + (_NEAR_MISMATCH - _FAR_MISMATCH) / (1 + (deviation / NEAR) ** 2)
    fine, coarse = _dissimilarity(found.fine, frames.noise[0, 0]), _dissimilarity(found.coarse, frames.noise[1, 0])
    return not found.fine.compared or fine + _COARSE_SHARE * (coarse - fine) > limit


@fast_inner_kernel
def _dissimilarity(found: Match, noise_variance: float) -> float:
    """About 1 - correlation, leaving out what noise accounts for."""
    return (found.variance - _NOISE_ALLOWANCE * noise_variance) / (found.template_variance + found.image_variance)


@fast_inner_kernel
def _has_faded(ncc: float, agreement: float, state: State) -> bool:
    """Whether nothing is there: suddenly, or for long, or with no scene around it on whose motion it could ride."""
    usual = state.ncc if state.steps else 0.5
    state.ncc = usual + _NCC_RATE * (ncc - usual)
    if agreement < _MIN_AGREEMENT:
        return ncc < _CERTAIN_NCC
    return bool((usual > _HIGH_NCC and ncc < _LOW_NCC) or state.ncc < _LOW_NCC)
