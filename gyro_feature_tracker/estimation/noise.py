"""Each sensor's noise, from its residuals: Förstner's estimate of variance components.

A group of rows leaves a chi-squared equal to its redundancy if its noise is as stated. The redundancy is what the other
measurements check of it: the number of rows, less trace(J covariance J^T).
"""

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import fast_kernel
from .factors.factor import Factor, Noise, weigh
from .problem import Problem

AS_STATED = np.ones(len(Noise))
_LIMITS = np.array([{Noise.FIXED: 1.0, Noise.WHEELS: 3.0}.get(source, 30.0) for source in Noise])
"""Wheels that are off by more are slipping."""
_INERTIA = 4.0
"""The noise so far counts as this many redundant rows that agree with it."""
_GAIN = 0.25
"""A residual is met again at each of several keyframes."""


def learned_noise(problem: Problem, covariance: Floats, keyframes: int) -> Floats:
    """The next factors on each `Noise`. The covariance is of so many of the newest keyframes, and the shared blocks.

    None falls below one: errors that last are not seen in residuals, and the stated noise stands for those too.
    """
    sums, first = np.full((2, len(Noise)), _INERTIA), len(problem.state.vectors) - keyframes
    for earlier, factor in problem.each(Factor):
        if earlier >= first and factor.loss:
            rows = factor.rows(problem.state, earlier)
            weigh(rows, *factor.loss, problem.noise)
            _add_sums(sums, rows, factor.loss.sources, factor.columns.places(earlier - first, keyframes), covariance)
    ratios, chi2 = sums[0] / sums[1], problem.fit.chi2
    if len(chi2):  # tracks are far more than the unknowns that they share, and some are false
        ratios[Noise.TRACKS] = np.partition(chi2, len(chi2) // 2)[len(chi2) // 2]
    return np.clip(problem.noise * ratios**_GAIN, 1.0, _LIMITS)


@fast_kernel
def _add_sums(sums: Floats, rows: Floats, sources: Ints, places: Ints, covariance: Floats) -> None:
    """Add each row's squared residual and its redundancy to those of its source."""
    for row in range(len(rows)):
        leverage = 0.0
        for i in range(len(places) - 1):
            if rows[row, i]:
                for j in range(len(places) - 1):
                    leverage += rows[row, i] * covariance[places[i], places[j]] * rows[row, j]
        sums[0, sources[row // 3]] += rows[row, -1] ** 2
        sums[1, sources[row // 3]] += max(1 - leverage, 0.0)
