import numpy as np
import pytest

from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.simulation import scenes
from gyro_feature_tracker.simulation.ground_robot import GroundRobot

STEP = 0.1


@pytest.fixture(scope="module")
def robot():
    return GroundRobot(seed=1)


@pytest.fixture(scope="module")
def cameras(robot):
    return np.array([robot(seconds) for seconds in np.arange(-1, robot.seconds_to_drive(100), STEP)])


def test_it_drives_100_metres_as_a_wheeled_base_can(robot, cameras):
    bases = cameras @ np.linalg.inv(robot.base_from_camera)
    twists = SE3.log(np.linalg.solve(bases[:-1], bases[1:])) / STEP
    speed, turn_rate = twists[:, 0], twists[:, 5]
    assert 100 <= speed.sum() * STEP < 104
    assert np.abs(twists[:, 1:5]).max() < 1e-5
    assert np.abs(np.diff(speed)).max() / STEP < 1.0
    assert np.isclose(speed, 0.5).mean() > 0.3
    assert (np.isclose(np.abs(turn_rate), 0.8) & np.isclose(speed, 0)).mean() > 0.1
    assert (np.abs(twists).max(axis=1) < 1e-12).mean() > 0.03


@pytest.mark.parametrize("seed", range(5))
def test_it_keeps_clear_of_the_furniture(cameras, seed):
    for solid in scenes.room(seed)[1:]:
        local = np.linalg.solve(solid.world_from_solid(0), cameras[:, :, 3].T)[:3].T
        assert np.linalg.norm(np.maximum(np.abs(local) - solid.half_size, 0), axis=1).min() > 0.2


def test_a_pose_does_not_depend_on_the_order_of_asking(robot, cameras):
    assert np.array_equal(GroundRobot(seed=1)(77.7), robot(77.7))
