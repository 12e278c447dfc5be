"""Passing what later keyframes showed back to those that have left the window."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .prior import Prior
from .state import KEYFRAME, SCENE, SHARED, State


class Conditional(NamedTuple):
    """A marginalized keyframe's best state, as a linear function of the others that were in the window with it."""

    stamps_ns: tuple[int, ...]
    own: int
    """Which of them it is."""
    state: State
    gain: Floats
    """Its step is this times their step from `state`, with a 1 appended."""

    @classmethod
    def of(cls, prior: Prior, stamps_ns: tuple[int, ...], index: int) -> "Conditional":
        """From a prior that holds every factor on that keyframe."""
        own = slice(index * KEYFRAME, (index + 1) * KEYFRAME)
        gain = -np.linalg.inv(prior.system[own, own]) @ prior.system[own]
        gain[:, SCENE - SHARED - 1] = 0.0  # the scene of that time is not today's
        return cls(stamps_ns, index, prior.state, gain)


def smoothed(
    conditionals: Sequence[Conditional], stamps_ns: Sequence[int], state: State
) -> Iterator[tuple[int, State]]:
    """Each keyframe with its stamp: those of a window, and then by back-substitution those that left it."""
    best = {stamp_ns: state.take([k]) for k, stamp_ns in enumerate(stamps_ns)}
    yield from best.items()
    for each in reversed(conditionals):
        stamp_ns = each.stamps_ns[each.own]
        own = best[stamp_ns] = each.state.take([each.own])
        rotations, vectors = (np.concatenate([best[ns][part] for ns in each.stamps_ns]) for part in range(2))
        step = each.gain @ np.append(State(rotations, vectors, each.state.rates, state.shared).minus(each.state), 1.0)
        best[stamp_ns] = own.plus(np.append(step, np.zeros(SHARED)))
        yield stamp_ns, best[stamp_ns]
