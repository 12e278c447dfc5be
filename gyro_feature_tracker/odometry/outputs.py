"""From the window's terms to the camera's pose, twist and landmarks."""

import math

import numpy as np

from ..arrays import Floats
from ..estimation import solver
from ..estimation.blocks import KEYFRAME, LEVER, POSE, POSITION, ROTATION, VELOCITY
from ..estimation.state import State
from ..geometry import se3, so3
from ..geometry.trajectory import Trajectory
from .estimate import UNKNOWN_VARIANCE, Keyframe, Motion, WindowSummary
from .frame import Reference
from .window import Window


def motion_of(
    stamp_ns: int, state: State, covariance: Floats, added: Floats, held: Floats | None, rate_variance: float
) -> Motion:
    """The newest keyframe of a state.

    Args:
        stamp_ns: Its time.
        state: It is the last of these keyframes.
        covariance: Of its step.
        added: A covariance to add to that of its rotation, position and velocity.
        held: The position to report, as unknown, in place of the state's.
        rate_variance: Of its rate about each axis.
    """
    rotation, vector, rate = state.rotations[-1], state.vectors[-1], state.rates[-1]
    to_camera = np.zeros((9, 9))  # from (rotation, position, velocity) to (translation, rotation, velocity)
    to_camera[:3, POSITION.at] = to_camera[3:6, ROTATION.at] = to_camera[6:, VELOCITY.at] = rotation.T
    to_camera[6:, ROTATION.at] = rotation.T @ so3.hat(vector[VELOCITY.at])
    own = to_camera @ (covariance[:9, :9] + added) @ to_camera.T
    pose, twist = own[:6, :6], np.zeros((6, 6))
    twist[:3, :3], twist[3:, 3:] = own[6:, 6:], rate_variance * _EYE
    velocity = vector[VELOCITY.at] @ rotation - so3.hat(rate) @ state.of(LEVER)
    if held is not None:
        velocity[:], pose[:3], pose[:, :3] = 0.0, 0.0, 0.0
        pose[:3, :3] = twist[:3, :3] = UNKNOWN_VARIANCE * _EYE
    position = vector[POSITION.at] if held is None else held
    return Motion(stamp_ns, se3.from_parts(rotation, position), pose, np.concatenate((velocity, rate)), twist)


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


_EYE = np.eye(3)
