"""How far travel may have biased a turn.

To the edges, travel across a scene looks almost like a turn. What gives it away is that the edges do not all move
alike, and on the simulator and on real clips those differences are about as large as the error itself.
"""

import math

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


def repeats(seconds: float) -> float:
    """How many steps this long share one error. Counted so many times, their variances add up to that of their sum."""
    return max(ERROR_PERSISTENCE / seconds, 1.0)


class Parallax:
    """Watches the matches of successive frames for signs of travel."""

    def __init__(self) -> None:
        self._bend, self._spread, self._innovation = _Indicator(), _Indicator(), _Indicator()
        self._mean_scatter = self._held_rate_variance = 0.0

    def variance(self, found: Match, seconds: float, focal_sigma: float, by_gyro: float, gyro_variance: float) -> float:
        """rad^2 to add for this turn, given the gyro's measure of the same step."""
        kept = math.exp(-seconds / MEMORY)
        by_lens = _BEND_OVER_FOCAL * focal_sigma * abs(found.step)
        bend = self._bend.update(found.bend, found.bend_sigma, by_lens, kept)
        spread = self._spread.update(found.spread, found.spread_sigma, by_lens, kept)
        self._mean_scatter += (1 - kept) * (found.scatter - self._mean_scatter)
        visual = math.hypot(bend, _SPREAD_SHARE * spread, _MEAN_OVER_SCATTER * self._mean_scatter)
        # Behind a roughly known lens the bend shows little, and only the gyro can reveal travel.
        gyro_error = _NOISE_SIGMAS * math.sqrt(gyro_variance / repeats(seconds))
        gyro = self._innovation.update(found.step - by_gyro, math.sqrt(gyro_variance), gyro_error, kept)
        self._held_rate_variance = max((max(visual, gyro) / seconds) ** 2, kept * self._held_rate_variance)
        return self._held_rate_variance * seconds**2 * repeats(seconds)


class _Indicator:
    """One sign of travel, followed over time."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._mean = self._jitter = self._mean_allowance = 0.0

    def update(self, value: float, sigma: float, allowance: float, kept: float) -> float:
        """How much of the value neither noise nor `allowance` accounts for. `kept` is the weight of the past."""
        # A shaken rolling shutter adds noise that the fit cannot see, but its changes from frame to frame show it.
        noise = _NOISE_SIGMAS * max(sigma, math.sqrt(self._jitter))
        if self._last is not None:
            self._jitter += (1 - kept) / 4 * ((value - self._last) ** 2 / 2 - self._jitter)
        self._last = value
        # A slow creep hides in each frame's noise, but that noise averages out and the creep does not.
        self._mean += (1 - kept) * (value - self._mean)
        self._mean_allowance += (1 - kept) * (allowance - self._mean_allowance)
        return max(_beyond(value, allowance + noise), _beyond(self._mean, self._mean_allowance))


def _beyond(value: float, allowance: float) -> float:
    """What is left of a value once the allowance is taken off in quadrature."""
    return math.sqrt(max(value**2 - allowance**2, 0.0))
