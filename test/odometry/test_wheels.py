"""The record of twists, and the wheels in the window, on tracks that need no rendering."""

from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.estimation.blocks import WHEEL_DELAY, WHEEL_SCALES
from gyro_feature_tracker.geometry import se3
from gyro_feature_tracker.odometry.odometry import Odometry
from gyro_feature_tracker.odometry.settings import SelfCalibrationSettings
from gyro_feature_tracker.odometry.wheels import Wheels as Record
from gyro_feature_tracker.sensors import SECOND_NS, WheelTwist
from gyro_feature_tracker.simulation.ground_robot import GroundRobot
from gyro_feature_tracker.simulation.motions import pose
from gyro_feature_tracker.simulation.scenario import Slip, Wheels

from .world import World, cloud

TWIST = np.array((0.5, 0, 0, 0, 0, 0.8))


def record(covariance=None, times=None):
    wheels = Record()
    for seconds in np.arange(0, 1, 0.02) if times is None else times:
        wheels.add(WheelTwist(round(seconds * SECOND_NS), TWIST[:3], TWIST[3:], covariance))
    return wheels


def between(wheels, start=0.31, end=0.71):
    return wheels.between(round(start * SECOND_NS), round(end * SECOND_NS))


def test_an_arc_is_integrated_between_any_two_stamps():
    motion = between(record()).motion
    assert motion[:3] == pytest.approx(se3.exp(0.4 * TWIST)[:3, 3], abs=5e-4)
    assert motion[3:] == pytest.approx(0.4 * TWIST[3:])


@pytest.mark.parametrize("variance", [0, 1e-12, 1e6, -1, np.nan, np.inf])
def test_a_covariance_that_says_nothing_gets_the_default(variance):
    assert between(record(np.diag([variance] * 6)))[1] == pytest.approx(between(record())[1])


def test_a_driver_may_claim_to_be_worse_than_the_default():
    assert between(record(0.1 * np.eye(6)))[1][0] > 5 * between(record())[1][0]


def test_a_gap_is_not_bridged_and_a_held_twist_is_less_sure():
    assert between(record(times=np.r_[0:0.35:0.02, 0.65:1:0.02])) is None
    assert between(record(), 0.9, 1.3) is None
    assert between(record(), 0.8, 1.2)[1][0] > 3 * between(record())[1][0]


def test_a_reading_that_is_no_number_is_dropped_and_time_may_start_again():
    wheels = record(times=np.r_[5:6:0.02, 0:1:0.02])
    wheels.add(WheelTwist(SECOND_NS // 2, np.full(3, np.nan), TWIST[3:]))
    assert between(wheels)[0] == pytest.approx(between(record())[0])


ROBOT = GroundRobot()
BASE = ROBOT.base_from_camera
HALL = World(ROBOT, 11, points=cloud(700, 4, 8), wheels=Wheels(BASE), rate=10)


def end_error(run):
    found, true = (np.linalg.solve(each[0], each[-1])[:3, 3] for each in (run.odom, run.truth.poses))
    return np.linalg.norm(found - true)


def largest_jump(run):
    """The largest error of a step."""
    found, true = (np.linalg.solve(each[:-1], each[1:])[:, :3, 3] for each in (run.odom, run.truth.poses))
    return np.linalg.norm(found - true, axis=1).max()


def wheel_scale(run):
    return np.exp(run.odometry.rig.mean[WHEEL_SCALES.at][0])


def with_wheels(world=HALL, **changes):
    return replace(world, wheels=replace(HALL.wheels, **changes))


@pytest.mark.parametrize("reads", [0.95, 1.05])
def test_ranges_show_the_wheels_scale(reads):
    run = with_wheels(replace(HALL, seconds=5, has_depth=lambda _: True), speed_scale=reads).run()
    assert wheel_scale(run) == pytest.approx(1 / reads, abs=0.01)


def test_so_do_an_accelerometer_s_starts_and_stops():
    run = with_wheels(speed_scale=1.05).run()
    assert run.has_position.all()
    assert wheel_scale(run) == pytest.approx(1 / 1.05, abs=0.015)


def test_with_a_gyro_alone_the_wheels_are_the_only_scale_and_keep_theirs():
    run = replace(HALL, seconds=5, spoil_sample=lambda _, sample: replace(sample, accel=None)).run()
    assert wheel_scale(run) == pytest.approx(1, abs=1e-6)
    assert run.live().ate_m < 0.01


def test_their_scale_is_learned_while_the_rest_of_the_rig_is_held():
    world = with_wheels(replace(HALL, seconds=5, has_depth=lambda _: True), speed_scale=1.05)
    odometry = Odometry(world.rig())
    odometry.self_calibration = SelfCalibrationSettings(enabled=False)
    assert wheel_scale(world.run(odometry)) == pytest.approx(1 / 1.05, abs=0.01)


def test_their_delay_is_learned():
    class Late(Odometry):
        def add_wheels(self, twist):
            super().add_wheels(replace(twist, stamp_ns=twist.stamp_ns + SECOND_NS // 10))

    run = HALL.run(Late(HALL.rig()))
    assert run.odometry.rig.mean[WHEEL_DELAY.at] == pytest.approx(0.1, abs=0.02)
    assert run.live().ate_m < 0.015


@pytest.mark.parametrize("imu", [HALL.imu, None], ids=["imu", "no imu"])
@pytest.mark.parametrize("slip", [Slip(2.5, 3.5), Slip(2.5, 3.5, 0.1, 0.4)], ids=["both", "one"])
def test_a_slip_is_left_out(imu, slip):
    run = with_wheels(replace(HALL, seconds=5, imu=imu), slips=(slip,)).run()
    assert end_error(run) < 0.04  # the wheels alone are off by 0.18 m or more
    assert largest_jump(run) < (0.01 if imu else 0.025)  # without one, the end of a slip passes for news of the scale


@pytest.mark.parametrize("imu", [HALL.imu, None], ids=["imu", "no imu"])
def test_wheels_that_spin_while_the_robot_is_stuck_do_not_move_it(imu):
    stuck = replace(HALL, seconds=10, imu=imu, motion=lambda seconds: ROBOT(min(seconds, 5)))
    positions = with_wheels(stuck, slips=(Slip(5.5, 10),)).run().odom[55:, :3, 3]
    assert np.linalg.norm(positions - positions[0], axis=1).max() < 0.02  # of 1.35 m


@pytest.mark.parametrize("near", [2, 20])
def test_wheels_alone_set_the_scale_from_rest_however_far_the_scene_is(near):
    run = replace(HALL, seconds=3, imu=None, points=cloud(700, near, 2 * near)).run()
    assert end_error(run) < 0.01
    assert run.live().ate_m < 0.02  # it lags by some centimetres until the travel has shown the distances


def test_a_scale_that_was_set_during_a_slip_is_given_up():
    straight = replace(HALL, seconds=7, imu=None, motion=lambda seconds: pose((0.3 * seconds, 0, 0)) @ BASE)
    run = with_wheels(straight, slips=(Slip(0, 2, 0.6),)).run()
    assert run.has_position.all()
    assert np.linalg.norm(run.odom[-1, :3, 3] - run.odom[-11, :3, 3]) == pytest.approx(0.3, rel=0.03)


def test_wheels_that_stop_and_come_back_cause_no_jump():
    class Interrupted(Odometry):
        def add_wheels(self, twist):
            if not 2.5 < (twist.stamp_ns / SECOND_NS) % 100 < 4:
                super().add_wheels(twist)

    world = replace(HALL, seconds=5, imu=None)
    run = world.run(Interrupted(world.rig()))
    assert run.has_position.all()
    assert end_error(run) < 0.04
    assert largest_jump(run) < 0.01
