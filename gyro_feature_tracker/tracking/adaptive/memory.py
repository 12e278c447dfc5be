"""What the adaptive tracker remembers of each feature. Lengths are in pixels of level 0."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...arrays import Bools, Floats, Floats32, Image, Ints
from ...compiled import fast_inner_kernel
from ..kernels.lanes import new_rows
from ..kernels.matrices import Matrix
from ..kernels.patches import SIDE
from ..kernels.symmetric import Symmetric, Vector

ROWS = 2 * SIDE
"""Of a feature's templates: the reference on level 0, then the running average on level 1."""
GIVEN, CORNER, WEAK = range(3)
"""Where a feature came from: the caller, the search for corners, or the search for anything once those ran out."""
STATE = np.dtype(
    [
        ("kind", "i8"),
        ("steps", "i8"),
        ("velocity", "f8", 2),  # a frame, beyond the prediction
        ("ncc", "f8"),  # a running mean
        ("steady", "?"),  # level 0 alone is likely to find it
        ("settled", "?"),  # the levels above 1 are unlikely to add anything
        # The reference.
        ("renew", "?"),
        ("cut_at", "f8", 2),
        ("warp", "f8", 4),  # takes offsets in the latest frame to offsets in the reference
        ("warp_rate", "f8", 4),  # a frame, beyond the prediction
        ("gain", "f8"),
        ("error", "f8"),  # its noise, in units of one frame's noise variance
        ("change", "f8"),  # how far the feature's looks have moved away from it, in the same units
        ("residual", "f8"),  # the latest match's variance
        ("mismatch", "f8"),  # the part of that which is not noise, over the template's variance
        ("mean_mismatch", "f8"),
        # The template on level 1.
        ("coarse_cut_at", "f8", 2),
        ("coarse_error", "f8"),  # 0 if there is none
        # Covariances.
        ("reference_drift", "f8", 3),  # of the reference's centre, from the point where the feature began
        ("offset_drift", "f8", 3),  # of the feature, from the reference's centre
    ],
    align=True,
)
State: TypeAlias = Any
"""One element of an array of `STATE`. A kernel reads its fields as attributes."""
States: TypeAlias = NDArray[np.void]


class Pool(NamedTuple):
    """The arrays of a `Memory`: `ROWS` rows of templates, and one state, for each slot."""

    templates: Floats32
    states: States
    state_bytes: Image
    """The same, a row each."""


def _new_pool(size: int) -> Pool:
    states = np.zeros(size, STATE)
    return Pool(new_rows(size * ROWS), states, states.view(np.uint8).reshape(size, STATE.itemsize))


class History(NamedTuple):
    """One feature's part of the `Pool`."""

    templates: Floats32
    state: State


class Memory:
    """A pool of slots, so that losing a feature copies none of the others' templates."""

    def __init__(self) -> None:
        self.pool = _new_pool(0)
        self.slots: Ints = np.zeros(0, np.int64)
        """Of the features, in order."""

    def add(self, count: int, kind: int) -> None:
        """Append features that have no past."""
        templates, states, _ = self.pool
        if len(self.slots) + count > len(states):
            size = len(states) * 3 // 2 + count
            self.pool = _new_pool(size)
            self.pool.templates[: len(templates)], self.pool.states[: len(states)] = templates, states
            states = self.pool.states
        free = np.ones(len(states), bool)
        free[self.slots] = False
        slots = free.nonzero()[0][:count]
        self.pool.state_bytes[slots] = 0
        states["kind"][slots] = kind
        self.slots = np.concatenate([self.slots, slots])

    def forget_looks(self) -> Bools:
        """Have every template cut anew. Returns which features were picked for looks that they may no longer have."""
        states = self.pool.states
        for field in ("steps", "coarse_error", "steady", "mean_mismatch"):
            states[field] = 0
        return np.asarray(states["kind"][self.slots] != GIVEN)

    def keep(self, kept: Bools) -> None:
        """Free the slots of the features that are not marked."""
        self.slots = self.slots[kept]


@fast_inner_kernel
def vector(field: Floats) -> Vector:
    """A field of two."""
    return field[0], field[1]


@fast_inner_kernel
def symmetric(field: Floats) -> Symmetric:
    """A field of three."""
    return field[0], field[1], field[2]


@fast_inner_kernel
def matrix(field: Floats) -> Matrix:
    """A field of four."""
    return field[0], field[1], field[2], field[3]


@fast_inner_kernel
def put(field: Floats, values: tuple[float, ...]) -> None:
    """`field[:] = values`."""
    for k in range(len(values)):
        field[k] = values[k]
