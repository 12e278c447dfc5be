"""How far travel, or a roughly known lens, may have biased a turn.

To the edges, travel across a scene looks almost like a turn. What gives it away is that the edges do not all move
alike, and on the simulator and on real clips those differences are about as large as the error itself.
"""

import math

from .matching import Match

PERSISTENCE = 1.0
"""Seconds over which such an error adds up in step. The gyro's variance counts its bias in the same way."""
MEMORY = 0.5
"""Seconds over which a sign of travel is remembered: travel lasts, and one frame can hide it."""
_CHANCE = 3.0
"""Standard deviations of a sign that noise can account for."""
_SPREAD_SHARE = 0.5
"""Travel towards a scene biases the turn only as far as the scene is lopsided."""
_MEAN_OVER_SCATTER = 3.0
"""The mean parallax, which is the error, as a multiple of how much parallax differs from one vertical to the next."""
_BEND_OVER_FOCAL = 12.0
"""A lens whose focal length is a guess also has a distortion that nobody measured, which bends the flow more."""


class Parallax:
    """Watches the matches of successive frames for signs of travel."""

    def __init__(self) -> None:
        self._bend, self._spread = _Sign(), _Sign()
        self._mean_scatter = self._held = 0.0

    def variance(self, found: Match, seconds: float, focal_sigma: float) -> float:
        """rad^2 to add for this turn, such that the sum over many turns covers their summed error."""
        kept = math.exp(-seconds / MEMORY)
        by_lens = focal_sigma * abs(found.step)
        bend = self._bend.update(found.bend, found.bend_sigma, _BEND_OVER_FOCAL * by_lens, kept)
        spread = self._spread.update(found.spread, found.spread_sigma, _BEND_OVER_FOCAL * by_lens, kept)
        self._mean_scatter += (1 - kept) * (found.scatter - self._mean_scatter)
        travel = math.hypot(bend, _SPREAD_SHARE * spread, _MEAN_OVER_SCATTER * self._mean_scatter)
        self._held = max((travel / seconds) ** 2, kept * self._held)
        return (self._held + (by_lens / seconds) ** 2) * seconds * max(seconds, PERSISTENCE)


class _Sign:
    """One term of the fit, followed over time."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._mean = self._jitter = self._mean_excuse = 0.0

    def update(self, value: float, sigma: float, excuse: float, kept: float) -> float:
        """How much of the term neither noise nor `excuse` accounts for. `kept` is the weight of the past."""
        # A shaken rolling shutter adds noise that the fit cannot see, but its changes from frame to frame show it.
        chance = _CHANCE * max(sigma, math.sqrt(self._jitter))
        if self._last is not None:
            self._jitter += (1 - kept) / 4 * ((value - self._last) ** 2 / 2 - self._jitter)
        self._last = value
        # A slow creep hides in each frame's noise, but that noise averages out and the creep does not.
        self._mean += (1 - kept) * (value - self._mean)
        self._mean_excuse += (1 - kept) * (excuse - self._mean_excuse)
        return max(_beyond(value, excuse + chance), _beyond(self._mean, self._mean_excuse))


def _beyond(value: float, allowance: float) -> float:
    """What is left of a value once the allowance is taken off in quadrature."""
    return math.sqrt(max(value**2 - allowance**2, 0.0))
