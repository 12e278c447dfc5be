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

from ...arrays import Floats
from ...estimation import solver
from ...estimation.blocks import (
    ACCEL_OFFSET,
    GAUGE_SIGMA,
    LEVER,
    POSITION,
    ROTATION,
    SCENE,
    SHARED,
    VELOCITY,
    index_of,
)
from ...estimation.factors.inertial import ImuFactor
from ...estimation.factors.reprojection import DIRECTION, ORIGIN, RHO
from ...estimation.marginalization import Prior
from ...estimation.problem import CONVERGED
from ...estimation.state import State
from ...geometry import so3
from ...geometry.similarity import Similarity
from ...sensors import GRAVITY, SECOND_NS
from ..imu import Imu
from ..window import Window

MIN_KEYFRAMES = 5
_SPAN_NS = 4 * SECOND_NS
_UP = np.array([0.0, 0.0, 1.0])
_TOLERANCE = 0.5
"""Chi-squared. A scale that is five sigma off costs no more than what ends a running window's search."""
_MAX_CHI2 = 1.5
"""Chi-squared a row, of the inertial factors of a start."""


class Start(NamedTuple):
    """A window that uses the accelerometer, with its newest keyframe at the origin that was asked for."""

    window: Window
    new_from_old: Similarity


class RoughStart(NamedTuple):
    """What the linear fit makes of a window's newest keyframes."""

    state: State
    factors: list[ImuFactor]
    scale: float
    level: Floats
    velocities: Floats


def rough_start(window: Window, imu: Imu, max_scale_sigma: float) -> RoughStart | None:
    """None unless the motion may have shown the scale to within this share of itself."""
    stamps_ns = [stamp_ns for stamp_ns in window.stamps_ns if window.stamps_ns[-1] - stamp_ns < _SPAN_NS]
    if len(stamps_ns) < MIN_KEYFRAMES:
        return None
    state = window.state.take(list(range(-len(stamps_ns), 0)))
    factors = []
    for earlier, ends_ns in enumerate(pairwise(stamps_ns)):
        factor = imu.factor(ends_ns, state, earlier, wants_accel=True)
        if not (factor and factor.uses_accel):
            return None
        factors.append(factor)
    linear = _linear_fit(state, factors, window.rig.largest_sigma(ACCEL_OFFSET), 2 * max_scale_sigma)
    return None if linear is None else RoughStart(state, factors, *linear)


def refined_start(window: Window, rough: RoughStart, origin: Floats, max_scale_sigma: float) -> Start | None:
    """None unless the whole window bears the rough one out."""
    state, factors, scale, level, velocities = rough
    change = Similarity(scale, level, origin - scale * level @ state.of(POSITION)[-1])
    trial = _metric_window(window, change, velocities, factors)
    for iterations, tolerance in ((2, CONVERGED), (5, _TOLERANCE)):
        trial.optimize(iterations, tolerance)
        if scale_sigma(trial) > 2 * max_scale_sigma:
            return None
    trial.solve(15, _TOLERANCE)
    chi2 = sum(each.cost(trial.state, k, trial.noise) for k, each in enumerate(factors))
    found = _similarity(state, trial.state)
    # The two fits err to opposite sides where a sensor's noise is not as stated.
    sigma = math.hypot(scale_sigma(trial), math.log(found.scale / scale) / 2)
    fits = chi2 < _MAX_CHI2 * 9 * len(factors) and trial.has_likely_scene
    return Start(trial, found) if sigma < max_scale_sigma and fits else None


def scale_sigma(window: Window) -> float:
    """How unsure the size of the window's path is, as a share of it."""
    offsets = window.state.of(POSITION) - window.state.of(POSITION).mean(axis=0)
    stretch = np.zeros_like(window.state.vectors)
    stretch[:, POSITION.at] = offsets / max(np.square(offsets).sum(), 1e-18)
    return math.sqrt(solver.variance(window.cholesky, np.append(stretch, np.zeros(SHARED))))


def _linear_fit(
    state: State, factors: list[ImuFactor], bias_sigma: float, max_sigma: float
) -> tuple[float, Floats, Floats] | None:
    """The scale and the rotation that make the path metric and level, and the velocities (k, 3) in the old axes.

    The path is (p0 + v0 t + g t^2 / 2 + the force's double integral) / scale. It is the noisy side, so it is the one
    that is regressed. Gravity's direction is refined along two tangents. Its length is known but for the
    accelerometer's bias, which would otherwise outweigh the gentle motion of a ground robot.
    """
    times, gains, travels = [0.0], [np.zeros(3)], [np.zeros(3)]
    for rotation, factor in zip(state.rotations @ factors[0].camera_from_imu(state), factors, strict=False):
        travels.append(travels[-1] + gains[-1] * factor.span.seconds + rotation @ factor.motion.position)
        gains.append(gains[-1] + rotation @ factor.motion.velocity)
        times.append(times[-1] + factor.span.seconds)
    t, path = np.array(times)[:, None], state.of(POSITION)
    travel = np.array(travels) - state.rotations @ state.of(LEVER)
    level, bias_weight = so3.between(gains[-1], _UP), 1e-12  # its prior needs a scale, so the first fit has none
    design = np.column_stack((np.kron(t ** np.arange(3), np.eye(3)), np.zeros(path.size)))
    for _ in range(4):
        design[:, 6:9] = (t[:, :, None] ** 2 / 2 * level.T).reshape(-1, 3)
        design[:, 9] = (travel - GRAVITY * level[2] * t**2 / 2).ravel()
        covariance = np.linalg.inv(design.T @ design + np.diag([1e-12] * 8 + [bias_weight, 1e-12]))
        solution = covariance @ (design.T @ path.ravel())
        variance = np.square(design @ solution - path.ravel()).sum() / (len(design) - 9)
        if not abs(solution[-1]) > 1e-9:
            return None
        scale = 1 / solution[-1]
        bias_weight = variance * (scale / bias_sigma) ** 2
        level = so3.between(GRAVITY * level[2] - scale * solution[6:8] @ level[:2], _UP)
    if not 0 < scale * math.sqrt(variance * covariance[-1, -1]) < max_sigma:
        return None
    velocities = scale * solution[3:6] + (scale * solution[8] - GRAVITY) * level[2] * t + np.array(gains)
    return scale, level, velocities


def _metric_window(old: Window, change: Similarity, velocities: Floats, factors: list[ImuFactor]) -> Window:
    """The same keyframes and landmarks in the new world. Of the prior, what it knows of the sensors stays."""
    window = copy.copy(old)
    while len(window.stamps_ns) > len(velocities):
        window.marginalize(0)
    vectors, shared, points = window.state.vectors.copy(), window.state.shared.copy(), window.landmarks.points.copy()
    vectors[:, POSITION.at] = change.points(vectors[:, POSITION.at])
    vectors[:, VELOCITY.at] = velocities @ change.rotation.T
    shared[SCENE.at] -= math.log(change.scale)
    points[:, ORIGIN:DIRECTION] = change.points(points[:, ORIGIN:DIRECTION])
    points[:, DIRECTION:RHO] = points[:, DIRECTION:RHO] @ change.rotation.T
    points[:, RHO] /= change.scale
    state = State(change.rotation @ window.state.rotations, vectors, window.state.rates, shared)

    count = len(vectors)
    scene = np.r_[index_of(SCENE, 0, count)]
    path = np.r_[tuple(index_of(block, k, count) for k in range(count) for block in (ROTATION, POSITION, VELOCITY))]
    gauge = np.r_[index_of(ROTATION, -1, count).stop - 1, index_of(POSITION, -1, count), scene]
    prior = Prior(state, window.prior.moved_to(window.state).forgetting(np.append(path, scene)).system)
    window.prior = prior.informed(gauge, np.append(np.full(4, GAUGE_SIGMA), SCENE.sigmas) ** -2.0, np.zeros(5))
    window.state, window.landmarks = state, window.landmarks._replace(points=points)
    window.factors = tuple(
        (new, *(each for each in old if not isinstance(each, ImuFactor)))
        for new, old in zip(factors, window.factors, strict=True)
    )
    window.has_scale, window.held = True, window.held.copy()
    window.held[SCENE.at] = False
    return window


def _similarity(old: State, new: State) -> Similarity:
    """The one that takes the oldest keyframe to its new pose, and the path to its new size."""
    before, after = (state.of(POSITION) for state in (old, new))
    scale = float(np.linalg.norm(after - after.mean(axis=0)) / np.linalg.norm(before - before.mean(axis=0)))
    rotation = new.rotations[0] @ old.rotations[0].T
    return Similarity(scale, rotation, after[0] - scale * rotation @ before[0])
