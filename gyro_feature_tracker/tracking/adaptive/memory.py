"""What the adaptive tracker remembers of each feature: above all its template, averaged over time.

The average is a Kalman filter's. It is long where two frames differ by noise alone, and short where the feature's
looks change, as they do at an outline or with the angle of view.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Floats32, Ints
from ..kernels.lanes import inner_kernel, load, store
from ..kernels.patches import SIDE, Layout, blend, new_rows, visible
from ..kernels.symmetric import stretched
from .matching import Match, Noise

REMEMBERED_LEVELS = 2
ROWS = REMEMBERED_LEVELS * SIDE
# The columns of a feature's state. VELOCITY, SEEN_AT and _STALENESS have two each.
VELOCITY, LAST_POSITION, _STALENESS, NCC, SETTLED, _COLUMNS = 0, 2, 4, 6, 7, 8
_AGEING = 0.02  # what a template's error grows by in any frame, in units of one frame's noise variance
_EXPLAINED = 1.25  # times the expected residual: what is still put down to noise
_ALIASING = 0.001  # of the template's variance: what sampling alone leaves in a residual
_USELESS = 5.0  # a staleness at which the latest frame alone is as good


class Pool(NamedTuple):
    """The arrays of a `Memory`: `ROWS` rows of templates, and one row of state, for each slot."""

    templates: Floats32
    states: Floats


class History(NamedTuple):
    """One feature's part of the `Pool`."""

    templates: Floats32
    state: Floats


class Memory:
    """A pool of slots, so that losing a feature copies none of the others' templates."""

    def __init__(self) -> None:
        self.templates: Floats32 = new_rows(0)
        self.states: Floats = np.zeros((0, _COLUMNS))
        self.slots: Ints = np.zeros(0, np.int64)
        """Of the features, in order."""

    def add(self, count: int) -> None:
        """Append features that have no past."""
        if len(self.slots) + count > len(self.states):
            self.states = np.concatenate([self.states, np.zeros((len(self.states) // 2 + count, _COLUMNS))])
            earlier, self.templates = self.templates, new_rows(len(self.states) * ROWS)
            self.templates[: len(earlier)] = earlier
        free = np.ones(len(self.states), bool)
        free[self.slots] = False
        slots = np.flatnonzero(free)[:count]
        self.states[slots] = 0
        self.slots = np.concatenate([self.slots, slots])

    def keep(self, kept: Bools) -> None:
        """Free the slots of the features that are not marked."""
        self.slots = self.slots[kept]


@inner_kernel
def recall(history: History, level: int, layout: Layout, gain: float, patch: Floats32) -> float:
    """Blend what is remembered into the latest frame's `patch`, and return the result's `Template.noise_share`."""
    templates, state = history
    staleness = state[_STALENESS + level] if level < REMEMBERED_LEVELS else 0.0
    if not staleness:
        return 0.5
    box = visible(layout, stretched(1 / (1 << level), (state[LAST_POSITION], state[LAST_POSITION + 1])))
    blend(templates[level * SIDE :], gain, box, 1 / (1 + staleness), patch)
    return staleness / (1 + 2 * staleness)


@inner_kernel
def remember(patch: Floats32, noise_share: float, found: Match, noise: Noise, level: int, history: History) -> None:
    """Keep the template that was just matched, and note how far its residual says that it can be trusted."""
    templates, state = history
    error = noise_share / (1 - noise_share)
    change = max(
        2 * found.variance / (noise.variance + _ALIASING * found.template_variance) - _EXPLAINED * (1 + error), 0.0
    )
    staleness = error + _AGEING + change
    state[_STALENESS + level] = staleness if staleness < _USELESS else 0.0
    if staleness < _USELESS:
        for row in range(SIDE):
            store(templates, level * SIDE + row, 0, load(patch, row, 0) + found.brightening)
