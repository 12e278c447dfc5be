"""A frame's state from the newest keyframe's: predicted by the factors, then corrected by the tracks.

Every frame goes through this. Only a keyframe goes on into the window.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiled import kernel
from ..geometry import so3
from ..geometry.groups import SE3
from . import solver
from .factors.rows import EARLIER, LATER, RESIDUAL, WIDTH, columns
from .observations import Observations, common
from .resection import INLIER_CHI2, resect
from .state import KEYFRAME, POSITION, State

_KEYFRAME_AND_SHARED = np.ix_(*[np.r_[EARLIER:LATER, 2 * KEYFRAME : RESIDUAL]] * 2)
_FRAME_AND_SHARED = slice(LATER, RESIDUAL)
_DIFFERENCE = np.zeros((6, RESIDUAL))
_DIFFERENCE[:, EARLIER : EARLIER + 6], _DIFFERENCE[:, LATER : LATER + 6] = -np.eye(6), np.eye(6)


class Reference(NamedTuple):
    """The newest keyframe, as the frames after it use it."""

    state: State
    information: Floats
    """Of that state."""
    seen: Observations
    points: Floats
    """Its tracks as landmarks that it sees exactly, so that only the error gained since then counts."""
    rho_sigmas: Floats


class FrameState(NamedTuple):
    """The keyframe and the frame."""

    state: State
    covariance: Floats
    """Of the frame and the shared state."""
    step_covariance: Floats
    """Of the rotation and the travel between the two, in the world's axes."""
    matched: Ints
    """Which of the frame's observations the keyframe has too."""
    in_keyframe: Ints
    """Where they are among the keyframe's."""
    inliers: Bools
    """Which of those agree with the pose."""


class Stride(NamedTuple):
    """The mean velocity since the frame before, in the camera's axes. Without an accelerometer it is the best known."""

    velocity: Floats
    covariance: Floats


def stride_of(before: State, frame: FrameState, seconds: float) -> Stride:
    """From the last of `before`, which is about as unsure as the frame is."""
    step, rotation = SE3.between(before.pose(-1), frame.state.pose(1)), frame.state.rotations[1]
    covariance = 2 * rotation.T @ frame.step_covariance[POSITION, POSITION] @ rotation
    return Stride(SE3.log(step)[:3] / seconds, covariance / seconds**2)


def locate(reference: Reference, guess: State, rows: Floats, seen: Observations) -> FrameState:
    """Update the two keyframes of `guess` by these rows of their factors, and then by the tracks that they share."""
    system = np.zeros((WIDTH, WIDTH))
    system[_KEYFRAME_AND_SHARED] = reference.information
    solver.add_rows(system, rows, columns(0, 2))
    covariance = solver.covariance(solver.cholesky(system))
    predicted = guess.plus(covariance @ -system[-1, :-1])

    # The tracks see only the frame's pose from the keyframe's.
    relative = _DIFFERENCE.copy()
    relative[3:, :3] = so3.hat(predicted.vectors[1, POSITION] - predicted.vectors[0, POSITION])
    spread = covariance @ relative.T
    information = _inverse(relative @ spread)
    theirs, matched = common(reference.seen.ids, seen.ids)
    held = State(predicted.rotations, predicted.vectors, predicted.rates, reference.state.shared)
    found = resect(held, information, reference.points[theirs], reference.rho_sigmas[theirs], seen.rows[matched])

    gain, posterior = spread @ information, _inverse(information + found.information)
    covariance += gain @ (posterior @ gain.T - spread.T)
    step = gain @ found.step
    # The keyframe stays where the window has it, and the frame takes the whole of their relative step.
    step[EARLIER:LATER], step[LATER : LATER + 6], step[2 * KEYFRAME :] = 0.0, found.step, 0.0
    own = covariance[_FRAME_AND_SHARED, _FRAME_AND_SHARED]
    return FrameState(held.plus(step), own, posterior, matched, theirs, found.chi2 < INLIER_CHI2)


@kernel
def _inverse(matrix: Floats) -> Floats:
    """Of a symmetric, positive definite one. NumPy's checks cost more than the work."""
    system = np.zeros((len(matrix) + 1, len(matrix) + 1))
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            system[i, j] = matrix[i, j]
    return solver.covariance(solver.cholesky(system))
