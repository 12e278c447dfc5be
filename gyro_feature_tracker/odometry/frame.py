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
from ..geometry import se3, so3
from ..geometry.groups import SE3
from ..geometry.vectors import at, cross, matrix, plus, product, put, rotate, times, transposed, unrotate
from .prediction import Prediction

INLIER_CHI2 = 16.0
_BOTH, _SIZE = 2 * KEYFRAME, 2 * KEYFRAME + SHARED
_KEYFRAME_AND_SHARED = np.ix_(*[np.r_[:KEYFRAME, 2 * KEYFRAME : _SIZE]] * 2)
_OPTICAL = OPTICAL.stop - OPTICAL.start
_OF_TRACKS = np.r_[tuple(index_of(block, 0, 2) for block in (SCENE, *CAMERA_BLOCKS) if block is not LENS)]
_ORDER = np.r_[np.setdiff1d(np.arange(_BOTH, _SIZE), _OF_TRACKS), :_BOTH, _SIZE].astype(np.uint32)
"""Those whose covariance is wanted come last, where it is cheap."""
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
    step, covariance = _solved(system)
    state = prediction.guess.plus(step)

    # The tracks see only the frame's pose in the keyframe's.
    predicted, spread, information = _relative_pose(state, covariance)
    prior = pnp.PosePrior(predicted, information, INLIER_CHI2)
    theirs, matched = common(reference.seen.ids, seen.ids)
    known = reference.seen.rows, *reference.sight, reference.rhos, reference.rho_sigmas
    errors = reference.optical_root, float(reference.noise[Noise.TRACKS])
    pairs = _correspondences(state, reference.optics, seen.rows, known, (theirs, matched), errors)
    found = pnp.consensus(pairs, predicted, prior)
    theirs, matched = theirs[: len(pairs)], matched[: len(pairs)]

    # With an accelerometer, the landmarks, which share the keyframe's error of scale, would seem to measure it.
    step, own, is_finite = _update(state, covariance, spread, prior, found, not prediction.has_accel)
    if not is_finite:  # rounding has broken the window's system, which ends it
        return FrameState(prediction.guess, np.eye(KEYFRAME), np.eye(6), matched, theirs, np.zeros(len(matched), bool))
    return FrameState(state.plus(step), own, found.covariance, matched, theirs, found.chi2 < INLIER_CHI2)


@kernel
def _solved(system: Floats) -> tuple[Floats, Floats]:
    """The step of the two keyframes, with the shared blocks left as they are, and their covariance."""
    ordered, step = np.empty((len(_ORDER), len(_ORDER))), np.zeros(_SIZE)
    for i in range(len(_ORDER)):
        for j in range(i, len(_ORDER)):
            ordered[i, j] = system[_ORDER[i], _ORDER[j]]
    corner = solver.cholesky(ordered)[-_BOTH - 1 :, -_BOTH - 1 :].copy()
    for i, value in enumerate(solver.minimizer(corner)):
        step[i] = value
    return step, solver.covariance(corner)


@fast_kernel
def _correspondences(
    state: State,
    optics: Optics,
    rows: Floats,
    known: tuple[Floats, Floats, Floats, Floats, Floats],
    places: tuple[Ints, Ints],
    errors: tuple[Floats, float],
) -> Floats:
    """Of the tracks at these places in the keyframe and in the frame. Those that the lens reaches move to the front.

    To a track's own error is added that of the lens and the readout, for the way that it has come in the image.
    """
    (their_rows, bearings, then, rhos, sigmas), (theirs, ours), (root, noise) = known, places, errors
    key, view, now = view_of(state, 0), view_of(state, 1), sight_of(state, 1, optics, rows).jacobians
    pairs, count = np.zeros((len(ours), pnp.COLUMNS)), 0
    for n in range(len(ours)):
        i, k = ours[n], theirs[n]
        a, b, c = times(1 / noise, at(rows, i, WHITENING))
        xx, xy, yy = 1.0, 0.0, 1.0
        for j in range(_OPTICAL):
            u = v = 0.0
            for m in range(_OPTICAL):
                u += (now[i, 0, 3 + m] - then[k, 0, 3 + m]) * root[m, j]
                v += (now[i, 1, 3 + m] - then[k, 1, 3 + m]) * root[m, j]
            x, y = a * u, b * u + c * v
            xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
        first = times(a, at(now[i], 0, 0))
        second = plus(plus(times(b, at(now[i], 0, 0)), c, at(now[i], 1, 0)), -xy / xx, first)
        if xx + yy < math.inf:  # fast math would cancel the difference by which `isfinite` tests
            speed = plus(times(their_rows[k, PHASE], key.velocity), -rows[i, PHASE], view.velocity)
            direction = plus(at(bearings, k, 0), rhos[k] * key.readout_time, unrotate(key.rotation, speed))
            put(pairs, count, pnp.DIRECTION, direction)
            put(pairs, count, pnp.WHITENING, times(1 / math.sqrt(xx), first))
            put(pairs, count, pnp.WHITENING + 3, times(1 / math.sqrt(yy - xy * xy / xx), second))
            pairs[count, pnp.RHO], pairs[count, pnp.RHO_SIGMA] = rhos[k], sigmas[k]
            ours[count], theirs[count], count = i, k, count + 1
    return pairs[:count]


@kernel
def _relative_pose(state: State, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """keyframe_from_frame; its covariance with the two keyframes' blocks; and its information."""
    back, onto = transposed(matrix(state.rotations[0])), transposed(matrix(state.rotations[1]))
    travel, relative = (
        plus(at(state.vectors, 1, _POSITION), -1.0, at(state.vectors, 0, _POSITION)),
        np.zeros((6, _BOTH)),
    )
    for i in range(3):
        put(relative, i, _ROTATION, cross(onto[i], travel))
        for row, column in ((i, _POSITION), (3 + i, _ROTATION)):
            put(relative, row, column, times(-1.0, onto[i]))
            put(relative, row, KEYFRAME + column, onto[i])
    spread, system = solver.product(relative, covariance), np.zeros((7, 7))
    for i in range(6):
        for j in range(6):
            for k in range(_BOTH):
                system[i, j] += relative[i, k] * spread[j, k]
    pose = se3.motion_of(product(back, transposed(onto)), rotate(back, travel))
    return pose, spread, solver.covariance(solver.cholesky(system))


@kernel
def _update(
    state: State, covariance: Floats, spread: Floats, prior: pnp.PosePrior, found: pnp.Fit, is_surer: bool
) -> tuple[Floats, Floats, bool]:
    """The step that the tracks ask for, the frame's covariance, and whether both are finite.

    The keyframe stays where the window has it, and the frame takes the whole of their relative step.
    """
    gain, back = solver.product(prior.information, spread), transposed(matrix(prior.pose))
    travel = rotate(back, plus(se3.translation_of(found.pose), -1.0, se3.translation_of(prior.pose)))
    turn, left = so3.log_of(product(back, matrix(found.pose))), solver.product(found.covariance, gain)
    step, own, total = np.zeros(_SIZE), covariance[KEYFRAME:, KEYFRAME:].copy(), 0.0
    for k, change in enumerate(travel + turn):
        for i in range(KEYFRAME):
            step[KEYFRAME + i] += gain[k, KEYFRAME + i] * change
            for j in range(KEYFRAME):
                own[i, j] += is_surer * gain[k, KEYFRAME + i] * (left[k, KEYFRAME + j] - spread[k, KEYFRAME + j])
                total += own[i, j] + change
    for first, part in ((_POSITION, travel), (_ROTATION, turn)):
        for i, in_world in enumerate(rotate(matrix(state.rotations[1]), part)):
            step[KEYFRAME + first + i] = in_world
    return step, own, math.isfinite(total)
