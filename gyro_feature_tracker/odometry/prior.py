"""All that the window knows from outside itself: its start, and the keyframes that have left it."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import fast_kernel
from ..geometry.vectors import at, cross
from . import solver
from .factors.rows import columns
from .state import KEYFRAME, POSITION, SHARED, VELOCITY, State


class Prior(NamedTuple):
    """A quadratic cost in the step from `state`."""

    state: State
    system: Floats

    @classmethod
    def around(cls, state: State, sigmas: Floats) -> "Prior":
        """Independent errors, in the order of a step."""
        return cls(state, np.diag(np.append(sigmas**-2.0, 0.0)))

    def at(self, state: State) -> Floats:
        """Its system at another estimate of the same keyframes."""
        return solver.shifted(self.system, state.minus(self.state))

    def moved_to(self, state: State) -> "Prior":
        """Expanded about a newer estimate, so that factors linearized there can be added for good.

        A turn of the whole world moves each position by an amount that depends on the estimate. Were the prior's
        idea of that turn left behind, prior and factors together would seem to measure the heading. So it is carried
        along, which does the work of first-estimate Jacobians and lets every factor use the best estimate.
        """
        system = self.at(state)
        _carry_turn(system, state.vectors - self.state.vectors)
        system[-1, -1] = 0.0
        return Prior(state, system)

    def extended(self, state: State, rows: Floats) -> "Prior":
        """With the newest keyframe of `state` added, and these linear factors on it and the one before."""
        count = len(state.vectors)
        system = _spread(self.moved_to(state.take(list(range(count - 1)))).system, (count - 1) * KEYFRAME)
        solver.add_rows(system, rows, columns(count - 2, count))
        return Prior(state, system)

    def without(self, index: int) -> "Prior":
        """With one keyframe marginalized."""
        system, first = self.system.copy(), index * KEYFRAME
        solver.eliminate(system, np.arange(first, first + KEYFRAME))
        others = [k for k in range(len(self.state.vectors)) if k != index]
        return Prior(self.state.take(others), _closed(system, first))

    def forgetting(self, unknowns: Ints) -> "Prior":
        """With all that it knew of these unknowns marginalized."""
        system = self.system.copy()
        solver.eliminate(system, unknowns)
        return Prior(self.state, system)

    def loosened(self, variances: Floats) -> "Prior":
        """After the shared state has wandered by these variances."""
        system = self.system.copy()
        for index in np.flatnonzero(variances).tolist():
            _wander(system, len(system) - 1 - SHARED + index, variances[index])
        return Prior(self.state, system)


@fast_kernel
def _carry_turn(system: Floats, changes: Floats) -> None:
    """S <- M^T S M, where M adds change x rotation to the step of each position and velocity."""
    for side in range(2):
        view = system if side == 0 else system.T.copy()
        for i in range(len(view)):
            for k in range(len(changes)):
                first = k * KEYFRAME
                for part in (POSITION.start, VELOCITY.start):
                    gained = cross(at(view, i, first + part), at(changes, k, part))
                    for j in range(3):
                        view[i, first + j] += gained[j]
    for i in range(len(view)):
        for j in range(i + 1):
            system[i, j] = system[j, i] = (view[i, j] + view[j, i]) / 2


@fast_kernel
def _wander(system: Floats, unknown: int, variance: float) -> None:
    row = system[unknown].copy()
    share = 1 / (1 / variance + row[unknown])
    for i in range(len(row)):
        for j in range(len(row)):
            system[i, j] -= share * row[i] * row[j]


@fast_kernel
def _spread(system: Floats, first: int) -> Floats:
    """With empty rows and columns for a keyframe at `first`."""
    wider = np.zeros((len(system) + KEYFRAME, len(system) + KEYFRAME))
    for i in range(len(system)):
        for j in range(len(system)):
            wider[i + KEYFRAME * (i >= first), j + KEYFRAME * (j >= first)] = system[i, j]
    return wider


@fast_kernel
def _closed(system: Floats, first: int) -> Floats:
    """The inverse of `_spread`."""
    narrower = np.empty((len(system) - KEYFRAME, len(system) - KEYFRAME))
    for i in range(len(narrower)):
        for j in range(len(narrower)):
            narrower[i, j] = system[i + KEYFRAME * (i >= first), j + KEYFRAME * (j >= first)]
    return narrower
