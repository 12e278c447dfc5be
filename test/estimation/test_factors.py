"""Every factor's Jacobians, block by block, against finite differences. A new factor is tested by being listed."""

import importlib
import pkgutil

import numpy as np
import pytest
from scipy.optimize import least_squares

from gyro_feature_tracker.estimation import blocks as b
from gyro_feature_tracker.estimation import factors
from gyro_feature_tracker.estimation.factors import motion, reprojection
from gyro_feature_tracker.estimation.factors.factor import Factor
from gyro_feature_tracker.estimation.factors.relative import AlignmentFactor, BearingFactor, WheelFactor, WheelMotion
from gyro_feature_tracker.estimation.noise import AS_STATED
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.geometry.pose_change import PoseChange
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.inertial.noise import ImuNoise
from gyro_feature_tracker.odometry.imu import Imu
from gyro_feature_tracker.odometry.samples import Samples
from gyro_feature_tracker.simulation.motions import look

from . import views
from .numeric import by_state, differences, random_state


def state_of_two(turn=0.1):
    """The rotation vectors are zero, where a step adds to one exactly."""
    state = random_state(2, turn=turn)
    for block in (b.VIBRATION, b.SHAKE, b.MOUNTING, b.RIGHT_ROTATION, b.BASELINE):
        state.of(block)[:] = 0.0
    return state


def imu(accel):
    samples, first = Samples(), state_of_two().take([0])
    for t in np.arange(-0.2, 0.5, 0.005):
        samples.append(round(t * 1e9), np.sin(3 * t + np.arange(3)), 9 * np.cos(2 * t + np.arange(3)))
    sensor = Imu(samples, GyroModel(so3.exp(np.array([0.3, -1.0, 0.5]))), ImuNoise(), -(10**9))
    factor = sensor.factor((0, 200_000_000), first, 0, wants_accel=accel)
    state = first.extended(factor.propagate(first))
    assert abs(factor.rows(state, 0)[:, -1]).max() < 1e-6
    return factor, state


def alignment():
    state, spread = state_of_two(), np.random.default_rng(0).normal(0, 0.01, (6, 12))
    change = PoseChange(SE3.between(state.pose(0), state.pose(1)), spread @ spread.T)
    return AlignmentFactor(change, state.of(b.LENS).copy(), 2.0), state


def wheels():
    state, mount = state_of_two(turn=2e-5), np.linalg.inv(look((0.2, 0.1, 0.4), 0.3, -0.2))
    way = WheelMotion(np.linspace(0.01, 0.06, 6), np.full(6, 0.01), np.linspace(-1, 1, 6), True)
    return WheelFactor(None, 0.0, way, mount), state


class Reprojection(Factor):
    """One observation of the tracks' factor, with its landmark held."""

    columns = reprojection.COLUMNS

    def __init__(self, camera, sensor=None):
        self.state, self.camera, self.tied = state_of_two(), camera, sensor is None
        self.state.of(b.READOUT)[:] = 0.03 * (sensor != "stereo")
        (self.seen,), (self.point,) = views.sighted(self.state, 0, camera, np.array([[1.0, -0.7, 2]]), sensor)
        self.point[reprojection.ORIGIN : reprojection.DIRECTION] += 0.3
        ray = self.point[reprojection.DIRECTION : reprojection.RHO] - 0.3 * self.point[reprojection.RHO]
        self.point[reprojection.DIRECTION :] = np.append(ray, self.point[reprojection.RHO]) / np.linalg.norm(ray)

    def whole(self, state, point):
        return views.reprojected(state, 0, self.camera, point, self.seen, tied=self.tied)

    def rows(self, state, earlier):
        return np.roll(self.whole(state, self.point)[:, reprojection.ERROR :], -1, axis=1)


def seen_by(*arguments):
    factor = Reprojection(*arguments)
    return factor, factor.state


FACTORS = {
    "imu": lambda: imu(True),
    "gyro alone": lambda: imu(False),
    "alignment": alignment,
    "wheels": wheels,
    "bearing": lambda: (BearingFactor(np.array((0.0, -0.8, 0.6)), 0.1, 0.01), state_of_two()),
    "bias walk": lambda: (motion.bias_walk(0.2, ImuNoise()), state_of_two()),
    "vibration": lambda: (motion.little_vibration(np.ones(3)), state_of_two()),
    "steady velocity": lambda: (motion.steady_velocity(0.2), state_of_two()),
    "rest": lambda: (motion.at_rest(), state_of_two()),
    "guessed turn": lambda: (motion.GuessedTurn(state_of_two(), 0.1), state_of_two()),
    "level floor": lambda: (motion.LevelFloor(0.2), state_of_two()),
    "upright": lambda: (motion.Upright(state_of_two().rotations[1, 2], 0.2), state_of_two()),
    "pinhole": lambda: seen_by(views.PINHOLE),
    "fisheye": lambda: seen_by(views.FISHEYE),
    "double sphere": lambda: seen_by(views.DOUBLE_SPHERE),
    "depth": lambda: seen_by(views.PINHOLE, "depth"),
    "stereo": lambda: seen_by(views.PINHOLE, "stereo"),
}


def test_every_kind_of_factor_is_listed():
    for module in pkgutil.iter_modules(factors.__path__):
        importlib.import_module(f"{factors.__name__}.{module.name}")
    assert {type(make()[0]) for make in FACTORS.values()} == set(Factor.__subclasses__())


@pytest.mark.parametrize("name", FACTORS)
def test_the_jacobians(name):
    factor, state = FACTORS[name]()
    rows = factor.rows(state, 0)
    numeric = by_state(lambda moved: factor.rows(moved, 0)[:, -1], state)
    for (block, end), columns in factor.columns.slices.items():
        wanted = numeric[:, b.index_of(block, end, 2)]
        assert rows[:, columns] == pytest.approx(wanted, abs=1e-4 * abs(wanted).max() + 1e-5), (block.name, end)
    assert not np.delete(numeric, factor.columns.places(0, 2)[:-1], axis=1).any()


@pytest.mark.parametrize("sensor", [None, "depth", "stereo"])
def test_the_jacobians_by_the_landmark(sensor):
    factor = Reprojection(views.PINHOLE, sensor)
    numeric = differences(lambda step: factor.whole(factor.state, views.nudged(factor.point, step))[:, 3], 3)
    assert factor.whole(factor.state, factor.point)[:, :3] == pytest.approx(numeric, abs=1e-4)


@pytest.mark.parametrize("name", ["imu", "alignment", "wheels"])
def test_a_robust_cost_has_the_gradient_that_the_system_gives(name):
    factor, state = FACTORS[name]()
    state.of(b.POSITION)[1] += 0.1

    def system(state):
        total = np.zeros((2 * b.KEYFRAME + b.SHARED + 1,) * 2)
        factor.add_to(total, state, 0, 2 * AS_STATED)
        return total

    numeric = by_state(lambda moved: system(moved)[-1, -1], state)
    assert 2 * system(state)[-1, :-1] == pytest.approx(numeric, abs=1e-3 * abs(numeric).max())


@pytest.mark.parametrize("entry", [0, 2, 3], ids=["focal length", "centre x", "centre y"])
def test_the_lens_block_explains_most_of_an_alignment_through_a_wrong_lens(entry):
    state, lens, rng = state_of_two(turn=0.05), 0.02 * np.eye(b.LENS.size)[entry], np.random.default_rng(0)
    state.of(b.POSITION)[1], state.of(b.LENS)[:] = state.of(b.POSITION)[0] + (0.05, -0.03, 0.04), lens
    state.of(b.DEPTH)[:] = 0.0
    step, later = SE3.between(state.pose(0), state.pose(1)), rng.uniform((-1, -1, 1), (1, 1, 4), (200, 3))
    stretch = np.array([[1 + lens[0], 0, lens[2]], [0, 1 + lens[0], lens[3]], [0, 0, 1]])
    earlier, later = (later @ step[:3, :3].T + step[:3, 3]) @ stretch.T, later @ stretch.T

    def misses(twist):
        moved = later @ SE3.exp(twist)[:3, :3].T + SE3.exp(twist)[:3, 3]
        return (moved[:, :2] / moved[:, 2:] - earlier[:, :2] / earlier[:, 2:]).ravel()

    aligned = PoseChange(SE3.exp(least_squares(misses, SE3.log(step)).x), np.eye(6))
    told, untold = (
        np.linalg.norm(AlignmentFactor(aligned, each, 2.0).rows(state, 0)[:, -1]) for each in (0 * lens, lens)
    )
    assert told < untold / 2
