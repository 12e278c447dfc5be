"""The values of all blocks."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry import se3
from .blocks import KEYFRAME, POSITION, SHARED, Block, boxminus, boxplus


class State(NamedTuple):
    """The estimate of k keyframes and of what they share."""

    rotations: Floats
    """(k, 3, 3): world_from_camera."""
    vectors: Floats
    """(k, KEYFRAME), with zeros under ROTATION."""
    rates: Floats
    """(k, 3): rad/s in the camera's axes. They only undo a rolling shutter, and are given, not estimated."""
    shared: Floats

    def of(self, block: Block) -> Floats:
        """A view of a block's values: (k, 3) for one that each keyframe has."""
        return self.shared[block.at] if block.is_shared else self.vectors[:, block.at]

    def pose(self, index: int) -> Floats:
        """A keyframe's world_from_camera, 4x4."""
        return se3.from_parts(self.rotations[index], self.of(POSITION)[index])

    def take(self, indices: list[int]) -> "State":
        """Only these keyframes."""
        return State(self.rotations[indices], self.vectors[indices], self.rates[indices], self.shared)

    def extended(self, other: "State") -> "State":
        """With the newest keyframe of another state after ours."""
        rotations, vectors, rates = (np.concatenate((self[part], other[part][-1:])) for part in range(3))
        return State(rotations, vectors, rates, self.shared)

    def plus(self, step: Floats) -> "State":
        """Moved by a step."""
        rotations, vectors = boxplus(self.rotations, self.vectors, step[:-SHARED].reshape(-1, KEYFRAME))
        return State(rotations, vectors, self.rates, self.shared + step[-SHARED:])

    def minus(self, origin: "State") -> Floats:
        """The step that leads here from `origin`."""
        steps = boxminus(self.rotations, self.vectors, origin.rotations, origin.vectors)
        return np.concatenate((steps.ravel(), self.shared - origin.shared))
