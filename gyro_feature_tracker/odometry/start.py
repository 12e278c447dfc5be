"""Finding the scale, the velocity and gravity, so that the accelerometer can join the window.

Until then the window runs on the tracks and the gyro, which gives the rotation, the gyro's bias and a path of unknown
scale. A linear fit of that path to the accelerometer gives the rest. It is refined by the whole window, and accepted
by its covariance.
"""

import copy
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry import so3
from ..geometry.similarity import Similarity
from ..sensors import GRAVITY, SECOND_NS
from . import solver
from .factors.inertial import InertialFactor, calibration_of
from .factors.reprojection import DIRECTION, ORIGIN, RHO, back_project
from .imu import Imu
from .initial import ACCEL_BIAS_SIGMA, GAUGE_SIGMA, SCENE_SIGMA
from .prior import Prior
from .state import GYRO_BIAS, LEVER, POSITION, ROTATION, SCENE, SHARED, VELOCITY, State
from .window import Window

MIN_KEYFRAMES = 5
_SPAN_NS = 4 * SECOND_NS
_UP = np.array([0.0, 0.0, 1.0])
_BELIEVED_BIAS = 1e-4
"""rad/s: the sigma of the gyro's bias while it is taken at its word."""
_TOLERANCE = 0.5
"""Chi-squared. A scale that is five sigma off costs no more than what ends a running window's search."""
_MAX_MISFIT = 1.5
"""Chi-squared a row, of the inertial factors of a start."""


class Start(NamedTuple):
    """A window that uses the accelerometer, with its newest keyframe at the origin that was asked for."""

    window: Window
    new_from_old: Similarity
    scale_sigma: float


def try_start(window: Window, imu: Imu, origin: Floats, max_scale_sigma: float) -> Start | None:
    """None unless the motion has shown the scale to within this share of itself."""
    stamps_ns = [stamp_ns for stamp_ns in window.stamps_ns if window.stamps_ns[-1] - stamp_ns < _SPAN_NS]
    if len(stamps_ns) < MIN_KEYFRAMES:
        return None
    state = window.state.take(list(range(-len(stamps_ns), 0)))
    factors = []
    for vector, ends_ns in zip(state.vectors, pairwise(stamps_ns), strict=False):
        factor = InertialFactor.between(imu, ends_ns, calibration_of(vector, state.shared), wants_accel=True)
        if not (factor and factor.uses_accel):
            return None
        factors.append(factor)
    found = _linear_fit(state, imu.camera_from_imu(state.shared), factors, 2 * max_scale_sigma)
    if found is None:
        return None
    scale, level, velocities = found
    change = Similarity(scale, level, origin - scale * level @ state.vectors[-1, POSITION])
    trial = _metric_window(window, change, velocities, factors)
    trial.optimize(20, _TOLERANCE)
    sigma = scale_sigma(trial)
    misfit = sum(np.square(each.rows(trial.state, k)[:, -1]).sum() for k, each in enumerate(factors))
    if not (sigma < max_scale_sigma and misfit < _MAX_MISFIT * 9 * len(factors)):
        return None
    return Start(trial, _similarity(state, trial.state), sigma)


def from_the_gyro(window: Window, first: State) -> Window | None:
    """A young window solved afresh from its first state, if that fits better. None without a gyro.

    Two motions fit the views of a wall or a floor, and a gyro of unknown bias allows both at first. The search is
    drawn to the one in which the plane faces the camera. With the gyro believed for a moment, it finds the other.
    """
    state, factors = first, window.inertial_factors()
    if len(factors) < len(window.links):
        return None
    for _, inertial in factors:
        inertial.integrate_again(calibration_of(first.vectors[0], first.shared))
        state = state.extended(inertial.propagate(state))
    trial, landmarks = copy.copy(window), window.landmarks
    points, hosts = landmarks.points.copy(), landmarks.seen.argmax(axis=1)
    for host in np.unique(hosts).tolist():
        rows = landmarks.observations[hosts == host, host]
        points[hosts == host] = back_project(state, host, rows, np.full(len(rows), math.exp(first.shared[SCENE])))
    system, bias = window.prior.at(state), np.r_[GYRO_BIAS]
    system[bias, bias] += _BELIEVED_BIAS**-2
    trial.state, trial.landmarks = state, landmarks._replace(points=points)
    trial.prior, trial.held = Prior(state, system), np.ones(SHARED, bool)
    trial.optimize(4)
    trial.prior, trial.held = window.prior, window.held
    trial.optimize(6)
    return trial if trial.cost < window.cost else None


def scale_sigma(window: Window) -> float:
    """How unsure the size of the window's path is, as a share of it."""
    offsets = window.state.vectors[:, POSITION] - window.state.vectors[:, POSITION].mean(axis=0)
    stretch = np.zeros_like(window.state.vectors)
    stretch[:, POSITION] = offsets / max(np.square(offsets).sum(), 1e-18)
    return math.sqrt(solver.variance(window.factor, np.append(stretch, np.zeros(SHARED))))


def _linear_fit(
    state: State, mounting: Floats, factors: list[InertialFactor], max_sigma: float
) -> tuple[float, Floats, Floats] | None:
    """The scale and the rotation that make the path metric and level, and the velocities (k, 3) in the old axes.

    The path is (p0 + v0 t + g t^2 / 2 + the force's double integral) / scale. It is the noisy side, so it is the one
    that is regressed. Gravity's direction is refined along two tangents. Its length is known but for the
    accelerometer's bias, which would otherwise outweigh the gentle motion of a ground robot.
    """
    times, gains, travels = [0.0], [np.zeros(3)], [np.zeros(3)]
    for rotation, factor in zip(state.rotations @ mounting, factors, strict=False):
        travels.append(travels[-1] + gains[-1] * factor.seconds + rotation @ factor.motion.position)
        gains.append(gains[-1] + rotation @ factor.motion.velocity)
        times.append(times[-1] + factor.seconds)
    t, path = np.array(times)[:, None], state.vectors[:, POSITION]
    travel = np.array(travels) - state.rotations @ state.shared[LEVER]
    level, bias_weight = so3.between(gains[-1], _UP), 1e-12  # its prior needs a scale, so the first fit has none
    for _ in range(4):
        metric = travel - GRAVITY * level[2] * t**2 / 2
        columns = [np.kron(t**0, np.eye(3)), np.kron(t, np.eye(3)), np.kron(t**2 / 2, level.T), metric.ravel()]
        design = np.column_stack(columns)
        covariance = np.linalg.inv(design.T @ design + np.diag([1e-12] * 8 + [bias_weight, 1e-12]))
        solution = covariance @ (design.T @ path.ravel())
        variance = np.square(design @ solution - path.ravel()).sum() / (len(design) - 9)
        if not abs(solution[-1]) > 1e-9:
            return None
        scale = 1 / solution[-1]
        bias_weight = variance * (scale / ACCEL_BIAS_SIGMA) ** 2
        level = so3.between(GRAVITY * level[2] - scale * solution[6:8] @ level[:2], _UP)
    if not 0 < scale * math.sqrt(variance * covariance[-1, -1]) < max_sigma:
        return None
    velocities = scale * solution[3:6] + (scale * solution[8] - GRAVITY) * level[2] * t + np.array(gains)
    return scale, level, velocities


def _metric_window(old: Window, change: Similarity, velocities: Floats, factors: list[InertialFactor]) -> Window:
    """The same keyframes and landmarks in the new world. Of the prior, what it knows of the sensors stays."""
    window = copy.copy(old)
    while len(window.stamps_ns) > len(velocities):
        window.marginalize(0)
    vectors, shared, points = window.state.vectors.copy(), window.state.shared.copy(), window.landmarks.points.copy()
    vectors[:, POSITION], vectors[:, VELOCITY] = change.points(vectors[:, POSITION]), velocities @ change.rotation.T
    shared[SCENE] -= math.log(change.scale)
    points[:, ORIGIN:DIRECTION] = change.points(points[:, ORIGIN:DIRECTION])
    points[:, DIRECTION:RHO] = points[:, DIRECTION:RHO] @ change.rotation.T
    points[:, RHO] /= change.scale
    state = State(change.rotation @ window.state.rotations, vectors, window.state.rates, shared)

    places = np.arange(vectors.size).reshape(vectors.shape)
    scene = vectors.size + SCENE
    system = window.prior.moved_to(window.state).forgetting(np.append(places[:, : VELOCITY.stop], scene)).system
    gauge = np.r_[places[-1, ROTATION.start + 2], places[-1, POSITION]]
    system[gauge, gauge] += GAUGE_SIGMA**-2
    system[scene, scene] += SCENE_SIGMA**-2
    window.state, window.prior, window.landmarks = state, Prior(state, system), window.landmarks._replace(points=points)
    window.links = tuple((factor,) for factor in factors)
    window.held = window.held & (np.arange(SHARED) != SCENE)
    return window


def _similarity(old: State, new: State) -> Similarity:
    """The one that takes the oldest keyframe to its new pose, and the path to its new size."""
    before, after = (state.vectors[:, POSITION] for state in (old, new))
    scale = float(np.linalg.norm(after - after.mean(axis=0)) / np.linalg.norm(before - before.mean(axis=0)))
    rotation = new.rotations[0] @ old.rotations[0].T
    return Similarity(scale, rotation, after[0] - scale * rotation @ before[0])
