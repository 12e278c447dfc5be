"""The form of a factor between two consecutive keyframes. It knows nothing of where its blocks sit in a problem."""

import math
from collections.abc import Mapping
from enum import IntEnum
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import kernel
from .. import solver
from ..blocks import KEYFRAME, SHARED, Block, index_of
from ..state import State

EARLIER, LATER = 0, 1
Key = tuple[Block, int]
"""A block of the EARLIER or the LATER keyframe. A shared one counts as the earlier's."""


class Noise(IntEnum):
    """The sources of noise. Each has a factor on its stated sigma, which is learned from the residuals."""

    FIXED = 0
    GYRO = 1
    ACCEL = 2
    VIBRATION = 3
    WHEELS = 4
    TRACKS = 5
    TRAVEL = 6
    """Of the way between two keyframes against their velocities: at speed, a stamp that jitters shows here."""
    ALIGNMENT = 7


class Columns:
    """The blocks that a factor sees, in the order of its Jacobian. The residual is one more column."""

    def __init__(self, *keys: Key) -> None:
        ends = list(accumulate(block.size for block, _ in keys))
        self.slices = {key: slice(end - key[0].size, end) for key, end in zip(keys, ends, strict=True)}
        self.residual = ends[-1]
        self._places: dict[tuple[int, int], Ints] = {}

    def start(self, block: Block, end: int = EARLIER) -> int:
        """A block's first column, for a kernel to fill."""
        return int(self.slices[block, end].start)

    def rows(self, residual: Floats, jacobians: Mapping[Key, Floats]) -> Floats:
        """[J r], from the Jacobians by block."""
        rows = np.empty((len(residual), self.residual + 1))
        for key, columns in self.slices.items():
            rows[:, columns] = jacobians[key]
        rows[:, -1] = residual
        return rows

    def places(self, earlier: int, keyframes: int) -> Ints:
        """Where the columns belong in the system of so many keyframes."""
        if (earlier, keyframes) not in self._places:
            blocks = (index_of(block, earlier + end, keyframes) for block, end in self.slices)
            self._places[earlier, keyframes] = np.r_[(*blocks, keyframes * KEYFRAME + SHARED)]
        return self._places[earlier, keyframes]


class Loss(NamedTuple):
    """For each three rows of a factor: their `Noise`, and the chi-squared at which Cauchy's weight is a half."""

    sources: Ints
    half_weights: Floats

    @classmethod
    def of(cls, *groups: tuple[Noise, float]) -> "Loss":
        """From those pairs."""
        return cls(np.array([source for source, _ in groups], np.int64), np.array([half for _, half in groups], float))


class Factor:
    """A measurement of the motion from one keyframe to the next."""

    columns: Columns
    loss: Loss | None = None
    """None for a factor that is linear and of a fixed weight, and so need be evaluated only once."""

    def rows(self, state: State, earlier: int) -> Floats:
        """[J r] in `columns`, whitened by the stated noise, for the keyframes `earlier` and `earlier` + 1."""
        raise NotImplementedError

    def catch_up(self, state: State, earlier: int) -> None:
        """Take the samples that had not come when it was made."""

    def refresh(self, state: State, earlier: int) -> bool:
        """Go back to the raw samples if the blocks have moved far since they were used. Returns whether it did."""
        return False

    def cost(self, state: State, earlier: int, noise: Floats) -> float:
        """Under its loss."""
        assert self.loss
        return weigh(self.rows(state, earlier), *self.loss, noise)

    def add_to(self, system: Floats, state: State, earlier: int, noise: Floats) -> None:
        """Add its normal equations and its cost, under these factors on each `Noise`."""
        rows, places = self.rows(state, earlier), self.columns.places(earlier, len(state.vectors))
        if self.loss:
            _add_weighed(system, rows, places, *self.loss, noise)
        else:
            solver.add_rows(system, rows, places)


@kernel
def weigh(rows: Floats, sources: Ints, half_weights: Floats, noise: Floats) -> float:
    """Apply a `Loss` in place, and return the cost: the one whose gradient the weighed rows give."""
    cost = 0.0
    for group in range(len(rows) // 3):
        part, sigma, half = rows[3 * group : 3 * group + 3], noise[sources[group]], half_weights[group]
        chi2 = (part[0, -1] ** 2 + part[1, -1] ** 2 + part[2, -1] ** 2) / sigma**2
        cost += half * math.log1p(chi2 / half) if half < math.inf else chi2
        root = 1 / (sigma * math.sqrt(1 + chi2 / half))
        for i in range(3):
            for j in range(part.shape[1]):
                part[i, j] *= root
    return cost


@kernel
def _add_weighed(system: Floats, rows: Floats, places: Ints, sources: Ints, halves: Floats, noise: Floats) -> None:
    cost = system[-1, -1] + weigh(rows, sources, halves, noise)
    solver.add_rows(system, rows, places)
    system[-1, -1] = cost
