"""What is left of the keyframes that leave a problem: a prior on the others, and a way back to them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats32, Ints
from ..compiled import fast_kernel
from ..geometry.vectors import at, cross, plus, put
from . import solver
from .blocks import KEYFRAME, POSITION, ROTATION, SCENE, SHARED, VELOCITY, index_of
from .state import State

_ROTATION, _POSITION, _VELOCITY = (block.at.start for block in (ROTATION, POSITION, VELOCITY))
_ACROSS = np.cross(np.eye(3)[:, None], np.eye(3))
"""v @ _ACROSS[i] is the cross product of the axis i with v."""
_LINEAR_TURN = 0.01
"""Radians. A gain that turns a keyframe against the next by more has left its range, and the two move as one."""
_FADE = 100.0
"""A path has no scale to speak of once its shape changes by a tenth of its size."""


class Prior(NamedTuple):
    """A quadratic cost in the step from `state`."""

    state: State
    system: Floats

    def at(self, state: State) -> Floats:
        """Its system at another estimate of the same keyframes."""
        return solver.shifted(self.system, state.minus(self.state))

    def moved_to(self, state: State) -> "Prior":
        """Expanded about a newer estimate, so that factors linearized there can be added for good.

        Tracks see neither a turn nor a stretch of the whole world, and either moves each position by an amount that
        depends on the estimate. Were the prior's idea of them left behind, prior and factors together would seem to
        measure the heading and the scale. So both are carried along. That does the work of first-estimate Jacobians,
        and lets every factor use the best estimate.
        """
        system, changes = self.at(state), state.vectors - self.state.vectors
        if changes.any():
            _carry_turn(system, changes)
            _carry_stretch(system, state.vectors, changes)
        return Prior(state, system)

    def extended(self, state: State, variances: Floats) -> "Prior":
        """With the newest keyframe of `state` added, and the shared blocks having wandered by these variances."""
        count = len(state.vectors) - 1
        system = _spread(self.moved_to(state.take(list(range(count)))).system, count * KEYFRAME)
        wandering = variances.nonzero()[0]
        directions = np.zeros((len(wandering), len(system)))
        directions[np.arange(len(wandering)), wandering - SHARED - 1] = np.sqrt(variances[wandering])
        solver.widen(system, directions)
        system[-1, -1] = 0.0
        return Prior(state, system)

    def informed(self, unknowns: Ints, information: Floats, offsets: Floats) -> "Prior":
        """With one more Gaussian on each of these unknowns, which `state` misses by `offsets`. It may be negative."""
        system = self.system.copy()
        system[unknowns, unknowns] += information
        system[unknowns, -1] = system[-1, unknowns] = system[-1, unknowns] + information * offsets
        return Prior(self.state, system)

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

    def turned(self, sigma: float) -> "Prior":
        """After all keyframes together have turned about the oldest, by this sigma about each axis."""
        system, state, directions = self.system.copy(), self.state, np.zeros((3, len(self.system)))
        steps, across = np.zeros((3, *state.vectors.shape)), sigma * _ACROSS
        steps[:, :, ROTATION.at], steps[:, :, VELOCITY.at] = sigma * np.eye(3)[:, None], state.of(VELOCITY) @ across
        steps[:, :, POSITION.at] = (state.of(POSITION) - state.of(POSITION)[0]) @ across
        directions[:, : state.vectors.size] = steps.reshape(3, -1)
        solver.widen(system, directions)
        return Prior(state, system)


class Conditional(NamedTuple):
    """A marginalized keyframe's best state, as a linear function of the others that were in the problem with it."""

    stamps_ns: tuple[int, ...]
    own: int
    """Which of them it is."""
    state: State
    gain: Floats32
    """Its step is this times their step from `state`, with a 1 appended."""

    @classmethod
    def of(cls, prior: Prior, stamps_ns: tuple[int, ...], index: int) -> "Conditional":
        """From a prior that holds every factor on that keyframe."""
        own = slice(index * KEYFRAME, (index + 1) * KEYFRAME)
        gain = -np.linalg.inv(prior.system[own, own]) @ prior.system[own]
        gain[:, index_of(SCENE, 0, len(stamps_ns))] = 0.0  # the scene of that time is not today's
        return cls(stamps_ns, index, prior.state, gain.astype(np.float32))

    @classmethod
    def between(cls, state: State, stamps_ns: tuple[int, ...], index: int) -> "Conditional":
        """For a keyframe that is close to its two neighbours: it moves with them."""
        around = slice(index - 1, index + 2)
        share = float(np.interp(stamps_ns[index] - stamps_ns[index - 1], (0, np.ptp(stamps_ns[around])), (0, 1)))
        gain = np.pad(np.kron((1 - share, 0, share), np.eye(KEYFRAME)), ((0, 0), (0, SHARED + 1)))
        return cls(stamps_ns[around], 1, state.take([index - 1, index, index + 1]), gain.astype(np.float32))


def smoothed(
    conditionals: Sequence[Conditional], stamps_ns: Sequence[int], state: State
) -> Iterator[tuple[int, State]]:
    """Each keyframe with its stamp: those of a state, and then by back-substitution those that left it."""
    best = {stamp_ns: state.take([k]) for k, stamp_ns in enumerate(stamps_ns)}
    yield from best.items()
    for each in reversed(conditionals):
        stamp_ns = each.stamps_ns[each.own]
        own = best[stamp_ns] = each.state.take([each.own])
        rotations, vectors = (np.concatenate([best[ns][part] for ns in each.stamps_ns]) for part in range(2))
        steps = State(rotations, vectors, each.state.rates, state.shared).minus(each.state)
        step, following = each.gain @ np.append(steps, 1.0), steps[(each.own + 1) * KEYFRAME :][:KEYFRAME]
        if not np.linalg.norm((step - following)[ROTATION.at]) < _LINEAR_TURN:
            step = following
        best[stamp_ns] = own.plus(np.append(step, np.zeros(SHARED)))
        yield stamp_ns, best[stamp_ns]


@fast_kernel
def _carry_turn(system: Floats, changes: Floats) -> None:
    """S <- M^T S M, where M adds change x rotation to the step of each position and velocity."""
    for row in range(len(system)):
        for k in range(len(changes)):
            first, gained = k * KEYFRAME, at(system, row, k * KEYFRAME + _ROTATION)
            for part in (_POSITION, _VELOCITY):
                gained = plus(gained, 1.0, cross(at(system, row, first + part), at(changes, k, part)))
            put(system, row, first + _ROTATION, gained)
    for k in range(len(changes)):
        own = system[k * KEYFRAME : (k + 1) * KEYFRAME]
        for part in (_POSITION, _VELOCITY):
            for i in range(3):
                j, n = part + (i + 1) % 3, part + (i + 2) % 3
                row, first, second, a, b = own[_ROTATION + i], own[j], own[n], changes[k, n], changes[k, j]
                for column in range(len(row)):
                    row[column] += a * first[column] - b * second[column]


@fast_kernel
def _carry_stretch(system: Floats, vectors: Floats, changes: Floats) -> None:
    """S <- M^T S M, where M takes from a step the change of shape, times the share by which it stretches the path."""
    count, size = len(vectors), len(system)
    offsets, shape, spread, along, moved = np.zeros(size), np.zeros((1, size)), 1e-18, 0.0, 0.0
    for i in range(_POSITION, _POSITION + 3):
        centre = shift = 0.0
        for k in range(count):
            centre, shift = centre + vectors[k, i] / count, shift + changes[k, i] / count
        for k in range(count):
            offset = offsets[k * KEYFRAME + i] = vectors[k, i] - centre
            spread, along = spread + offset**2, along + offset * changes[k, i]
            moved += (changes[k, i] - shift) ** 2
    stretch = along / spread
    for k in range(count):
        for i in range(3):
            p, v = _POSITION + i, _VELOCITY + i
            shape[0, k * KEYFRAME + p] = changes[k, p] - stretch * (vectors[k, p] - vectors[0, p])
            shape[0, k * KEYFRAME + v] = changes[k, v] - stretch * vectors[k, v]
    pull, own = solver.product(shape, system)[0], 0.0
    for i in range(size):
        offsets[i] /= spread + _FADE * (moved - stretch * along)
        own += shape[0, i] * pull[i]
    for i in range(size):
        pull[i] -= own / 2 * offsets[i]
    for i in range(size):
        for j in range(size):
            system[i, j] -= pull[i] * offsets[j] + offsets[i] * pull[j]


def _spread(system: Floats, first: int) -> Floats:
    """With empty rows and columns for a keyframe at `first`."""
    wider, end = np.zeros((len(system) + KEYFRAME,) * 2), first + KEYFRAME
    wider[:first, :first], wider[:first, end:] = system[:first, :first], system[:first, first:]
    wider[end:, :first], wider[end:, end:] = system[first:, :first], system[first:, first:]
    return wider


def _closed(system: Floats, first: int) -> Floats:
    """The inverse of `_spread`."""
    narrower, end = np.empty((len(system) - KEYFRAME,) * 2), first + KEYFRAME
    narrower[:first, :first], narrower[:first, first:] = system[:first, :first], system[:first, end:]
    narrower[first:, :first], narrower[first:, first:] = system[end:, :first], system[end:, end:]
    return narrower
