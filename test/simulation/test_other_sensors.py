from dataclasses import replace

import cv2
import numpy as np
import pytest

from gyro_feature_tracker.geometry import se3
from gyro_feature_tracker.sensors import SECOND_NS, WheelTwist
from gyro_feature_tracker.simulation.ground_robot import GroundRobot
from gyro_feature_tracker.simulation.scenario import Imaging, Scenario, Slip, Stereo, Wheels, camera
from gyro_feature_tracker.simulation.simulate import START_NS, Simulation

ROBOT = GroundRobot()
EXACT = Wheels(ROBOT.base_from_camera, speed_noise=0, turn_noise=0)


def twists(wheels):
    """(n, 7): seconds, then the twist."""
    readings = list(Simulation(Scenario(camera(16, 16), 20, 1, ROBOT, imu=None, wheels=wheels)).readings())
    assert (np.diff([each.stamp_ns for each in readings]) >= 0).all()
    found = [each for each in readings if isinstance(each, WheelTwist)]
    return np.array([((each.stamp_ns - START_NS) / SECOND_NS, *each.linear, *each.angular) for each in found])


def test_the_right_image_is_the_left_moved_by_the_disparity():
    scenario = Scenario(camera(240, 160), 1, depth=True)
    frame = Simulation(replace(scenario, stereo=Stereo(gain=0.8))).frame(3)
    assert np.array_equal(frame.image, Simulation(scenario).frame(3).image)
    v, u = np.indices(frame.image.shape, np.float32)
    warped = cv2.remap(frame.right, u - np.float32(scenario.camera.fx * 0.11) / frame.depth, v, cv2.INTER_LINEAR)
    aligned, unaligned = (np.abs(each / 0.8 - frame.image)[:, 20:].mean() for each in (warped, frame.right))
    assert aligned < 2.5 < unaligned / 4


def test_each_camera_has_its_own_noise():
    same_place = Stereo(np.eye(4))
    frame = Simulation(Scenario(camera(64, 48), imaging=Imaging(noise=3), stereo=same_place)).frame(0)
    assert np.std(frame.image - frame.right.astype(float)) == pytest.approx(3 * np.sqrt(2), rel=0.1)


def test_exact_wheels_add_up_to_the_bases_path():
    samples, camera_from_base = twists(EXACT), np.linalg.inv(ROBOT.base_from_camera)
    base = ROBOT(0) @ camera_from_base
    for twist in (samples[1:, 1:] + samples[:-1, 1:]) / 2:
        base = base @ se3.exp(twist / EXACT.rate)
    assert base == pytest.approx(ROBOT(samples[-1, 0]) @ camera_from_base, abs=1e-3)


def test_scale_errors_slips_and_noise():
    exact = twists(EXACT)
    expected = exact * (1, 1.03, 1, 1, 1, 1, 0.98)
    expected[(exact[:, 0] >= 2) & (exact[:, 0] < 3)] += (0, 0.3, 0, 0, 0, 0, 0.1)
    faulty = replace(EXACT, speed_scale=1.03, turn_scale=0.98, slips=(Slip(2, 3, 0.3, 0.1),))
    assert twists(faulty) == pytest.approx(expected)
    noise, moving = twists(Wheels(ROBOT.base_from_camera)) - exact, np.abs(exact[:, 1:]).max(axis=1) > 1e-9
    assert noise[moving][:, [1, 6]].std(axis=0) == pytest.approx((0.01, 0.02), rel=0.1)
    assert not noise[~moving].any()
