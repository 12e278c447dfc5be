"""A frame's state from the newest keyframe's: predicted by the factors, then corrected by the tracks.

Every frame goes through this. Only a keyframe goes on into the window.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiled import fast_kernel, kernel
from ..estimation import pnp, solver
from ..estimation.blocks import KEYFRAME, LENS, POSITION, ROTATION, SCENE, SHARED, index_of
from ..estimation.factors.factor import Noise
from ..estimation.factors.reprojection import OPTICAL, PHASE, WHITENING, Sight, sight_of, view_of
from ..estimation.observations import Observations, common
from ..estimation.optics import Optics
from ..estimation.rig import CAMERA_BLOCKS
from ..estimation.state import State
from ..geometry import so3
from ..geometry.groups import SE3
from ..geometry.vectors import at, cross, matrix, plus, put, times, unrotate
from .prediction import Prediction

INLIER_CHI2 = 16.0
_SIZE = 2 * KEYFRAME + SHARED
_KEYFRAME_AND_SHARED = np.ix_(*[np.r_[:KEYFRAME, 2 * KEYFRAME : _SIZE]] * 2)
_FRAME = slice(KEYFRAME, 2 * KEYFRAME)
_OF_TRACKS = np.r_[tuple(index_of(block, 0, 2) for block in (SCENE, *CAMERA_BLOCKS) if block is not LENS)]
_TURN_1, _TRAVEL_1 = (index_of(block, 1, 2) for block in (ROTATION, POSITION))
_ROTATION, _POSITION = ROTATION.at.start, POSITION.at.start


class Reference(NamedTuple):
    """The newest keyframe, as the frames after it use it."""

    state: State
    system: Floats
    """What is known of that state, in the system of two keyframes."""
    optics: Optics
    optical_root: Floats
    """A square root of the covariance of the OPTICAL unknowns."""
    noise: Floats
    seen: Observations
    sight: Sight
    """Its tracks are landmarks that it sees exactly, so that only the error gained since then counts."""
    rhos: Floats
    rho_sigmas: Floats


class FrameState(NamedTuple):
    """The keyframe and the frame."""

    state: State
    covariance: Floats
    """Of the frame's blocks."""
    step_covariance: Floats
    """Of the travel and the rotation between the two, in the frame's axes."""
    matched: Ints
    """Which of the frame's observations the keyframe has too."""
    in_keyframe: Ints
    """Where they are among the keyframe's."""
    inliers: Bools
    """Which of those agree with the pose."""

    @property
    def turn(self) -> Floats:
        """keyframe_from_frame, 3x3."""
        return self.state.rotations[0].T @ self.state.rotations[1]


class MeanVelocity(NamedTuple):
    """Since the frame before, in the camera's axes. Without an accelerometer it is the best known."""

    velocity: Floats
    covariance: Floats

    @classmethod
    def of(cls, before: State, frame: FrameState, seconds: float) -> "MeanVelocity":
        """From the last of `before`, which is about as unsure as the frame is."""
        step = SE3.between(before.pose(-1), frame.state.pose(1))
        return cls(SE3.log(step)[:3] / seconds, 2 * frame.step_covariance[:3, :3] / seconds**2)


def optical_root(shared_covariance: Floats) -> Floats:
    """As a `Reference` has it."""
    variances, axes = np.linalg.eigh(shared_covariance[OPTICAL, OPTICAL])
    return axes * np.sqrt(np.maximum(variances, 0.0))


def system_of(factor: Floats) -> Floats:
    """As a `Reference` has it, from one keyframe's Cholesky factor. It leaves out the blocks that only tracks see."""
    system = np.zeros((_SIZE + 1, _SIZE + 1))
    system[_KEYFRAME_AND_SHARED] = factor[:-1, :-1].T @ factor[:-1, :-1]
    solver.eliminate(system, _OF_TRACKS)
    return system


def locate(reference: Reference, prediction: Prediction, seen: Observations) -> FrameState:
    """Update the two keyframes of the guess by their factors, and then by the tracks that they share."""
    system = reference.system.copy()
    for factor in prediction.factors:
        factor.add_to(system, prediction.guess, 0, reference.noise)
    covariance = solver.covariance(solver.cholesky(system))
    state = prediction.guess.plus(covariance @ -system[-1, :-1])._replace(shared=reference.state.shared)

    # The tracks see only the frame's pose in the keyframe's.
    predicted, onto, spread, information = _relative_pose(state, covariance)
    prior = pnp.PosePrior(predicted, information, INLIER_CHI2)
    theirs, matched = common(reference.seen.ids, seen.ids)
    pairs = _correspondences(state, reference, theirs, seen.rows[matched])
    if not (reached := np.isfinite(pairs[:, pnp.WHITENING])).all():  # by the lens model
        pairs, theirs, matched = pairs[reached], theirs[reached], matched[reached]
    found = pnp.consensus(pairs, predicted, prior)

    gain = spread @ prior.information
    own = covariance[_FRAME, _FRAME]
    # With an accelerometer, the landmarks, which share the keyframe's error of scale, would seem to measure it.
    if not prediction.has_accel:
        own = own + gain[_FRAME] @ (gain[_FRAME] @ found.covariance - spread[_FRAME]).T
    change = SE3.between(predicted, found.pose)
    twist = np.concatenate((change[:3, 3], so3.log(change[:3, :3].copy())))
    # The keyframe stays where the window has it, and the frame takes the whole of their relative step.
    step = gain @ twist
    step[:KEYFRAME], step[-SHARED:], (step[_TRAVEL_1], step[_TURN_1]) = 0.0, 0.0, twist.reshape(2, 3) @ onto
    if not math.isfinite(step.sum() + own.sum()):  # rounding has broken the window's system, which ends it
        return FrameState(prediction.guess, np.eye(KEYFRAME), np.eye(6), matched, theirs, np.zeros(len(matched), bool))
    return FrameState(state.plus(step), own, found.covariance, matched, theirs, found.chi2 < INLIER_CHI2)


def _correspondences(state: State, reference: Reference, theirs: Ints, rows: Floats) -> Floats:
    now, then = sight_of(state, 1, reference.optics, rows), reference.sight
    pairs = np.zeros((len(rows), pnp.COLUMNS))
    pairs[:, pnp.DIRECTION : pnp.RHO] = then.bearings[theirs]
    pairs[:, pnp.RHO], pairs[:, pnp.RHO_SIGMA] = reference.rhos[theirs], reference.rho_sigmas[theirs]
    _undo_travel_in_readout(pairs, state, reference.seen.rows[theirs, PHASE], rows)
    noise = reference.noise[Noise.TRACKS]
    _fill_whitening(pairs, rows, now.jacobians, then.jacobians[theirs], reference.optical_root, noise)
    return pairs


@fast_kernel
def _undo_travel_in_readout(pairs: Floats, state: State, earlier_phases: Floats, rows: Floats) -> None:
    key, view = view_of(state, 0), view_of(state, 1)
    for i in range(len(pairs)):
        speed = plus(times(earlier_phases[i], key.velocity), -rows[i, PHASE], view.velocity)
        shift = times(pairs[i, pnp.RHO] * key.readout_time, unrotate(key.rotation, speed))
        put(pairs, i, pnp.DIRECTION, plus(at(pairs, i, pnp.DIRECTION), 1.0, shift))


@fast_kernel
def _fill_whitening(pairs: Floats, rows: Floats, now: Floats, then: Floats, root: Floats, noise: float) -> None:
    """To a track's own error is added that of the lens and the readout, for the way that it has come in the image."""
    for i in range(len(pairs)):
        a, b, c = times(1 / noise, at(rows, i, WHITENING))
        xx, xy, yy = 1.0, 0.0, 1.0
        for j in range(len(root)):
            u = v = 0.0
            for k in range(len(root)):
                u += (now[i, 0, 3 + k] - then[i, 0, 3 + k]) * root[k, j]
                v += (now[i, 1, 3 + k] - then[i, 1, 3 + k]) * root[k, j]
            x, y = a * u, b * u + c * v
            xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
        first = times(a, at(now[i], 0, 0))
        second = plus(plus(times(b, at(now[i], 0, 0)), c, at(now[i], 1, 0)), -xy / xx, first)
        if math.isfinite(xx + yy):
            put(pairs, i, pnp.WHITENING, times(1 / math.sqrt(xx), first))
            put(pairs, i, pnp.WHITENING + 3, times(1 / math.sqrt(yy - xy * xy / xx), second))


@kernel
def _relative_pose(state: State, covariance: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """keyframe_from_frame; frame_from_world's rotation; the pose's covariance with all blocks; and its information."""
    onto, relative, pose = state.rotations[1].T.copy(), np.zeros((6, _SIZE)), np.eye(4)
    travel = plus(at(state.vectors, 1, _POSITION), -1.0, at(state.vectors, 0, _POSITION))
    turn, in_keyframe = state.rotations[0].T @ state.rotations[1], unrotate(matrix(state.rotations[0]), travel)
    for i in range(3):
        axis = at(onto, i, 0)
        put(pose, i, 0, at(turn, i, 0))
        pose[i, 3] = in_keyframe[i]
        put(relative, i, _ROTATION, cross(axis, travel))
        for row, column in ((i, _POSITION), (3 + i, _ROTATION)):
            put(relative, row, column, times(-1.0, axis))
            put(relative, row, KEYFRAME + column, axis)
    spread, system = covariance @ relative.T, np.zeros((7, 7))
    own = relative @ spread
    for i in range(6):
        for j in range(6):
            system[i, j] = own[i, j]
    return pose, onto, spread, solver.covariance(solver.cholesky(system))
