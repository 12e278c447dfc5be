"""How far travel may have biased a turn.

To the edges, travel across a scene looks almost like a turn. What gives it away is that the edges do not all move
alike, and on the simulator and on real clips those differences are about as large as the error itself.
"""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import fast_inner_kernel
from ..inertial.gyro_flow import ERROR_PERSISTENCE
from .matching import Match

MEMORY = 0.5
"""Seconds over which a sign of travel is remembered: travel lasts, and one frame can hide it."""
_NOISE_SIGMAS = 3.0
"""Standard deviations of a sign that noise can account for."""
_SPREAD_SHARE = 0.5
"""Travel towards a scene biases the turn only as far as the scene is lopsided."""
_MEAN_OVER_SCATTER = 3.0
"""The mean parallax, which is the error, as a multiple of how much parallax differs from one vertical to the next."""
_BEND_OVER_FOCAL = 12.0
"""A lens whose focal length is a guess also has a distortion that nobody measured, which bends the flow more."""
_BEND, _SPREAD, _INNOVATION, _OVERALL = range(4)
_LAST, _MEAN, _JITTER, _MEAN_ALLOWANCE = range(4)
"""The columns of a sign's row."""
_MEAN_SCATTER, _HELD_RATE_VARIANCE = range(2)
"""The columns of the overall row."""


@fast_inner_kernel
def repeats(seconds: float) -> float:
    """How many steps this long share one error. Counted so many times, their variances add up to that of their sum."""
    return max(ERROR_PERSISTENCE / seconds, 1.0)


def no_signs() -> Floats:
    """The state of `travel_variance` before the first match."""
    state = np.zeros((4, 4))
    state[:_OVERALL, _LAST] = np.nan
    return state


@fast_inner_kernel
def travel_variance(
    state: Floats, found: Match, seconds: float, focal_sigma: float, by_gyro: float, gyro_variance: float
) -> float:
    """rad^2 to add for this turn, given the gyro's measure of the same step. `state` follows the signs of travel."""
    kept, overall = math.exp(-seconds / MEMORY), state[_OVERALL]
    by_lens = _BEND_OVER_FOCAL * focal_sigma * abs(found.step)
    bend = _follow_sign(state[_BEND], found.bend, found.bend_sigma, by_lens, kept)
    spread = _follow_sign(state[_SPREAD], found.spread, found.spread_sigma, by_lens, kept)
    overall[_MEAN_SCATTER] += (1 - kept) * (found.scatter - overall[_MEAN_SCATTER])
    visual = math.sqrt(bend**2 + (_SPREAD_SHARE * spread) ** 2 + (_MEAN_OVER_SCATTER * overall[_MEAN_SCATTER]) ** 2)
    # Behind a roughly known lens the bend shows little, and only the gyro can reveal travel.
    gyro_error = _NOISE_SIGMAS * math.sqrt(gyro_variance / repeats(seconds))
    gyro = _follow_sign(state[_INNOVATION], found.step - by_gyro, math.sqrt(gyro_variance), gyro_error, kept)
    overall[_HELD_RATE_VARIANCE] = max((max(visual, gyro) / seconds) ** 2, kept * overall[_HELD_RATE_VARIANCE])
    return float(overall[_HELD_RATE_VARIANCE] * seconds**2 * repeats(seconds))


@fast_inner_kernel
def _follow_sign(sign: Floats, value: float, sigma: float, allowance: float, kept: float) -> float:
    """How much of one sign's value neither noise nor `allowance` accounts for. `kept` is the weight of the past."""
    # A shaken rolling shutter adds noise that the fit cannot see, but its changes from frame to frame show it.
    noise = _NOISE_SIGMAS * max(sigma, math.sqrt(sign[_JITTER]))
    if not math.isnan(sign[_LAST]):
        sign[_JITTER] += (1 - kept) / 4 * ((value - sign[_LAST]) ** 2 / 2 - sign[_JITTER])
    sign[_LAST] = value
    # A slow creep hides in each frame's noise, but that noise averages out and the creep does not.
    sign[_MEAN] += (1 - kept) * (value - sign[_MEAN])
    sign[_MEAN_ALLOWANCE] += (1 - kept) * (allowance - sign[_MEAN_ALLOWANCE])
    return max(
        _subtract_in_quadrature(value, allowance + noise), _subtract_in_quadrature(sign[_MEAN], sign[_MEAN_ALLOWANCE])
    )


@fast_inner_kernel
def _subtract_in_quadrature(value: float, allowance: float) -> float:
    """What is left of a value once the allowance is taken off in quadrature."""
    return math.sqrt(max(value**2 - allowance**2, 0.0))
