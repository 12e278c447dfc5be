"""The values of all blocks."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from ..geometry import se3, so3
from ..geometry.vectors import matrix, product, put, put_matrix, transposed, vector
from .blocks import KEYFRAME, POSITION, ROTATION, SHARED, Block

_ROTATION = ROTATION.at.start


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
        rows = np.array(indices, np.intp)
        return State(self.rotations.take(rows, 0), self.vectors.take(rows, 0), self.rates.take(rows, 0), self.shared)

    def extended(self, other: "State") -> "State":
        """With the newest keyframe of another state after ours."""
        rotations, vectors, rates = (np.concatenate((self[part], other[part][-1:])) for part in range(3))
        return State(rotations, vectors, rates, self.shared)

    def plus(self, step: Floats) -> "State":
        """Moved by a step."""
        rotations, vectors, shared = _plus(self.rotations, self.vectors, self.shared, step)
        return State(rotations, vectors, self.rates, shared)

    def minus(self, origin: "State") -> Floats:
        """The step that leads here from `origin`."""
        return _minus(self, origin)


@kernel
def _plus(rotations: Floats, vectors: Floats, shared: Floats, step: Floats) -> tuple[Floats, Floats, Floats]:
    rotations, vectors, shared = rotations.copy(), vectors.copy(), shared.copy()
    for k in range(len(vectors)):
        turned = product(so3.exp_of(vector(step, k * KEYFRAME + _ROTATION)), matrix(rotations[k]))
        put_matrix(rotations[k], so3.matrix_of(so3.quaternion_of(turned)))  # so that it stays a rotation for ever
        for i in range(KEYFRAME):
            vectors[k, i] += step[k * KEYFRAME + i]
        put(vectors, k, _ROTATION, (0.0, 0.0, 0.0))
    for i in range(SHARED):
        shared[i] += step[i - SHARED]
    return rotations, vectors, shared


@kernel
def _minus(state: State, origin: State) -> Floats:
    step = np.empty(state.vectors.size + SHARED)
    for k in range(len(state.vectors)):
        for i in range(KEYFRAME):
            step[k * KEYFRAME + i] = state.vectors[k, i] - origin.vectors[k, i]
        turn = so3.log_of(product(matrix(state.rotations[k]), transposed(matrix(origin.rotations[k]))))
        for i in range(3):
            step[k * KEYFRAME + _ROTATION + i] = turn[i]
    for i in range(SHARED):
        step[i - SHARED] = state.shared[i] - origin.shared[i]
    return step
