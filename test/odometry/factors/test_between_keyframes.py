"""The Jacobians of the factors between two keyframes, against finite differences."""

import numpy as np
import pytest

from gyro_feature_tracker.alignment.pose_change import PoseChange
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.inertial.noise import ImuNoise
from gyro_feature_tracker.odometry.factors import motion
from gyro_feature_tracker.odometry.factors.inertial import InertialFactor, calibration_of
from gyro_feature_tracker.odometry.factors.relative import AlignmentFactor, WheelFactor
from gyro_feature_tracker.odometry.factors.rows import COMMON, RESIDUAL, WIDTH, make_robust
from gyro_feature_tracker.odometry.imu import Imu
from gyro_feature_tracker.odometry.state import FLEX, MOUNTING, SCENE, TIME_OFFSET, WHEEL_SCALES
from gyro_feature_tracker.sensors import ImuSample
from gyro_feature_tracker.simulation.motions import look

from ..numeric import by_state, random_state

STATE = random_state(2)


def assert_jacobian(rows_of, state, tolerance=1e-4, columns=slice(RESIDUAL)):
    numeric = by_state(lambda moved: rows_of(moved)[:, RESIDUAL], state)[:, columns]
    assert (abs(rows_of(state)[:, columns] - numeric) <= tolerance * abs(numeric).max(axis=0) + 1e-5).all()


@pytest.mark.parametrize("accel", [True, False], ids=["whole", "gyro alone"])
def test_the_inertial_factor(accel):
    sensor, first = Imu(GyroModel(so3.exp(np.array([0.3, -1.0, 0.5]))), ImuNoise()), STATE.take([0])
    first.vectors[:, FLEX], first.shared[MOUNTING] = 0.0, 0.0  # where a step adds to a rotation vector exactly
    for t in np.arange(-0.2, 0.5, 0.005):
        sensor.add(ImuSample(round(t * 1e9), np.sin(3 * t + np.arange(3)), 9 * np.cos(2 * t + np.arange(3))))
    calibration = calibration_of(first.vectors[0], first.shared)
    factor = InertialFactor.between(sensor, (0, 200_000_000), calibration, wants_accel=accel)
    state = first.extended(factor.propagate(first))
    assert factor.rows(state, 0).shape == (9 if accel else 3, WIDTH)
    assert abs(factor.rows(state, 0)[:, RESIDUAL]).max() < 1e-6
    assert_jacobian(lambda moved: factor.rows(moved, 0), state)
    assert factor.rows(state, 0)[:, COMMON + TIME_OFFSET].all()


def test_the_alignment_factor():
    spread = np.random.default_rng(0).normal(0, 0.01, (6, 12))
    factor = AlignmentFactor(PoseChange(SE3.between(STATE.pose(0), STATE.pose(1)), spread @ spread.T))
    assert abs(factor.rows(STATE, 0)[:, RESIDUAL]).max() < 1e-9
    assert_jacobian(lambda moved: factor.rows(moved, 0), STATE)


def test_the_wheel_factor():
    state, mount = random_state(2, turn=0.005), np.linalg.inv(look((0.2, 0.1, 0.4), 0.3, -0.2))
    step = SE3.between(state.pose(0) @ mount, state.pose(1) @ mount)
    read = np.append(step[:3, 3], so3.log(step[:3, :3].copy())) / np.repeat(np.exp(state.shared[WHEEL_SCALES]), 3)
    factor = WheelFactor(read, np.full(6, 0.01), mount)
    assert abs(factor.rows(state, 0)[:, RESIDUAL]).max() < 1e-9
    assert_jacobian(lambda moved: factor.rows(moved, 0), state, 0.02)  # the turn's is to first order


@pytest.mark.parametrize(
    "rows_of",
    [
        lambda state: motion.bias_walk(state, 0.2, ImuNoise(), 1.0),
        lambda state: motion.flex(state, 1e-3),
        lambda state: motion.steady_velocity(state, 0.2),
        lambda state: motion.little_travel(state, 0.1),
        motion.at_rest,
        lambda state: motion.upright(state, STATE.rotations[-1, 2], 0.2),
    ],
)
def test_the_linear_factors(rows_of):
    assert_jacobian(rows_of, STATE, columns=np.delete(np.arange(RESIDUAL), COMMON + SCENE))


def test_a_robust_weight_is_cauchy_s():
    rows = np.random.default_rng(0).normal(size=(6, WIDTH))
    chi2, weighted = np.square(rows[:, RESIDUAL]).reshape(2, 3).sum(axis=1), rows.copy()
    make_robust(weighted, np.array([2.0, 5.0]))
    assert weighted == pytest.approx(rows / np.sqrt(1 + chi2 / (2, 5)).repeat(3)[:, None])
