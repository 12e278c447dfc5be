"""From the window's terms to the camera's pose, twist and landmarks."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from ..estimation import solver
from ..estimation.blocks import KEYFRAME, LEVER, POSE, POSITION, ROTATION, VELOCITY
from ..estimation.state import State
from ..geometry import se3, so3
from ..geometry.trajectory import Trajectory
from ..geometry.vectors import at, cross, matrix, plus, put, rotate, transposed, vector
from .estimate import UNKNOWN_VARIANCE, Keyframe, Motion, WindowSummary
from .frame import Reference
from .window import Window

_ROTATION, _POSITION, _VELOCITY, _LEVER = (block.at.start for block in (ROTATION, POSITION, VELOCITY, LEVER))
_MOTION = VELOCITY.at.stop


class Doubts(NamedTuple):
    """What a window's covariance of rotation, position and velocity leaves out, in the world's axes."""

    step: Floats
    """A step that the state may be off by."""
    variances: Floats
    """Of the rotation and the position."""
    turn_covariance: Floats
    scale_sigma: float
    rate_variance: float
    """Of the rate about each axis."""


def motion_of(stamp_ns: int, state: State, covariance: Floats, doubts: Doubts, held: Floats | None) -> Motion:
    """The newest keyframe of a state. A position that is `held` is reported in place of its own, as unknown."""
    pose, of_pose, twist, of_twist = _in_camera(state, np.ascontiguousarray(covariance), doubts)
    if held is not None:
        pose[:3, 3], twist[:3], of_pose[:3], of_pose[:, :3] = held, 0.0, 0.0, 0.0
        of_pose[:3, :3] = of_twist[:3, :3] = UNKNOWN_VARIANCE * np.eye(3)
    return Motion(stamp_ns, pose, of_pose, twist, of_twist)


@kernel
def _in_camera(state: State, covariance: Floats, doubts: Doubts) -> tuple[Floats, Floats, Floats, Floats]:
    axes, own, rate = transposed(matrix(state.rotations[-1])), state.vectors[-1], at(state.rates, -1, 0)
    velocity, in_world, jacobian = vector(own, _VELOCITY), np.zeros((_MOTION, _MOTION)), np.zeros((_MOTION, _MOTION))
    for i in range(_MOTION):
        for j in range(_MOTION):
            by_scale = doubts.scale_sigma**2 * own[i] * own[j] * (i // 3 == j // 3)
            in_world[i, j] = covariance[i, j] + doubts.step[i] * doubts.step[j] + by_scale
    for i in range(3):
        for j in range(3):
            in_world[_ROTATION + i, _ROTATION + j] += doubts.turn_covariance[i, j]
        for row, first in ((i, _POSITION), (3 + i, _ROTATION), (6 + i, _VELOCITY)):
            put(jacobian, row, first, axes[i])
        put(jacobian, 6 + i, _ROTATION, cross(axes[i], velocity))
    for i in range(6):
        in_world[i, i] += doubts.variances[i]
    half, of_pose, of_twist = solver.product(jacobian, in_world), np.zeros((6, 6)), np.zeros((6, 6))
    for i in range(6):
        for j in range(6):
            for k in range(_MOTION):
                of_pose[i, j] += half[i, k] * jacobian[j, k]
                if i < 3 and j < 3:
                    of_twist[i, j] += half[6 + i, k] * jacobian[6 + j, k]
        of_twist[i, i] += doubts.rate_variance * (i >= 3)
    twist = plus(rotate(axes, velocity), -1.0, cross(rate, vector(state.shared, _LEVER))) + rate
    return se3.motion_of(transposed(axes), vector(own, _POSITION)), of_pose, np.array(twist), of_twist


def keyframe_of(reference: Reference, motion: Motion) -> Keyframe:
    """The newest keyframe, whose motion this is."""
    seen, directions = reference.seen, reference.sight.bearings @ reference.state.rotations[0].T
    return Keyframe(
        motion.stamp_ns,
        motion.world_from_camera,
        seen.ids,
        seen.pixels,
        directions,
        reference.rhos,
        reference.rho_sigmas,
    )


def summary_of(window: Window, revised: dict[int, Floats], fixed_pixels: Floats, *, is_level: bool) -> WindowSummary:
    """A window that has just taken a keyframe."""
    state, count = window.state, min(len(window.stamps_ns), 2)
    poses, covariance = se3.from_parts(state.rotations, state.of(POSITION)), solver.covariance(window.corner(count))
    newest, step = (count - 1) * KEYFRAME, None
    if count == 2:
        to_camera, jacobian = state.rotations[-1].T, np.zeros((6, len(covariance)))
        jacobian[:3, POSITION.at] = jacobian[3:, ROTATION.at] = -to_camera
        jacobian[:, newest : newest + 6] = -jacobian[:, POSE]
        jacobian[:3, ROTATION.at] = to_camera @ so3.hat(poses[-1, :3, 3] - poses[-2, :3, 3])
        step = jacobian @ covariance @ jacobian.T
    tilt = math.sqrt(covariance.diagonal()[newest : newest + 2].max()) if is_level else math.inf
    keyframes = Trajectory(np.array(window.stamps_ns), poses)
    return WindowSummary(keyframes, revised, step, tilt, window.rig.camera, window.rig.given.camera, fixed_pixels)
