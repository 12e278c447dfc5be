"""The odometry as a whole, against exact truth. It is told no bias."""

from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.odometry.odometry import Odometry
from gyro_feature_tracker.odometry.settings import OdometrySettings
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.ground_robot import GroundRobot
from gyro_feature_tracker.simulation.scenario import Wheels, camera

from .world import GYRO_BIAS, IMU, START_NS, World, cloud

HAND = World().motion


def blind(start, end):
    return lambda seconds, ids, pixels: pixels * np.nan if start <= seconds < end else pixels


def assert_accurate(run, metres=0.02, degrees=0.5):
    assert run.has_position[-1]
    assert run.live().ate_m < metres
    assert run.final().ate_m < metres
    assert run.final().rotation_rms_deg < degrees


@pytest.mark.parametrize("seed", range(3))
def test_it_starts_in_motion_and_moves_from_zero(seed):
    run = World(motions.hand_held(travel=0.3, hertz=0.4, seed=seed), seed=seed).run()
    first = run.has_position.argmax()
    assert 0 < first <= 1.5 * run.world.rate
    assert [set(part) for part in np.split(run.statuses, [first])] == [{"rotation_only"}, {"tracking"}]
    assert abs(run.odom[: first + 1, :3, 3]).max() < 1e-3
    assert run.estimates[first - 1].smooth.covariance[0, 0] >= 1e6 > 0.01 > run.estimates[-1].smooth.covariance[0, 0]
    assert run.largest_jump() < 0.025
    assert run.estimates[-1].gyro_bias == pytest.approx(GYRO_BIAS, abs=2e-3)
    assert_accurate(run)


@pytest.mark.parametrize("bias", [-0.12, 0.12])
def test_a_robot_that_sets_off_gently_finds_its_scale_despite_a_vertical_bias(bias):
    def setting_off(t):
        return motions.look((0.35 * (max(t, 0) - 4 / np.pi * np.sin(np.pi * max(t, 0) / 4)), 0, 0))

    run = World(setting_off, imu=replace(IMU, accel_bias=(0.05, 0, bias))).run()
    assert run.has_position[30:].all()
    assert run.estimates[-1].smooth.twist[2] == pytest.approx(0.7, rel=0.1)


def test_the_time_offset_does_not_swing_where_the_motion_barely_shows_it():
    robot, offsets = GroundRobot(), []

    class Watched(Odometry):
        def process(self, *arguments):
            offsets.append(self.rig.gyro.time_offset)
            return super().process(*arguments)

    world = World(robot, 5, points=cloud(700, 4, 8), wheels=Wheels(robot.base_from_camera), rate=10)
    assert world.run(Watched(world.rig())).live().ate_m < 0.01
    assert max(map(abs, offsets[20:])) < 0.01


def test_the_velocity_and_the_landmarks_are_metric():
    run = World().run()
    last, pose = run.estimates[-1], run.truth.poses[-1]
    velocity = (HAND(3.951)[:3, 3] - HAND(3.949)[:3, 3]) / 0.002 @ pose[:3, :3]
    assert last.smooth.twist[:3] == pytest.approx(velocity, abs=0.02)
    distances = np.linalg.norm(last.keyframe.points()[1] - last.keyframe.world_from_camera[:3, 3], axis=1)
    assert np.median(distances) == pytest.approx(4.5, rel=0.1)


def test_the_imu_carries_the_pose_past_the_latest_frame():
    run = World().run()
    ahead, wanted = run.odometry.predict(START_NS + 3_990_000_000), np.linalg.inv(HAND(3.95)) @ HAND(3.99)
    assert np.linalg.inv(run.odom[-1]) @ ahead.world_from_camera == pytest.approx(wanted, abs=2e-3)
    assert run.odometry.predict(START_NS + 10**10) is None


@pytest.mark.parametrize(
    "lens",
    [Camera.fisheye(512, 512, 170, 170, 256, 256), replace(camera(), readout_time=0.03)],
    ids=["fisheye", "rolling shutter"],
)
def test_other_cameras(lens):
    assert_accurate(World(camera=lens, points=cloud(800)).run())


def test_it_learns_the_time_offset_the_mounting_and_the_scale():
    world = World(seconds=8, imu=replace(IMU, time_offset=0.03, scale=1.015))
    told = GyroModel(so3.exp(np.radians([1.0, -1.0, 0.5])) @ IMU.camera_from_imu)
    learned = world.run(Odometry(world.rig(gyro=told))).odometry.rig.gyro
    assert learned.time_offset == pytest.approx(0.03, abs=1e-3)
    assert learned.scale == pytest.approx(1.015, abs=3e-3)
    assert so3.angle(learned.camera_from_imu @ IMU.camera_from_imu.T) < np.radians(0.2)


@pytest.mark.parametrize(
    ("world", "settings"),
    [
        (World(motions.pure_rotation(hertz=0.4), imu=replace(IMU, position=(0, 0, 0))), OdometrySettings()),
        (World(spoil_sample=lambda _, sample: replace(sample, accel=None)), OdometrySettings()),
        (World(imu=None), OdometrySettings()),
        (World(imu=None, camera=replace(camera(), readout_time=0.03)), OdometrySettings()),
        (World(), OdometrySettings(position=False)),
    ],
    ids=["tripod", "gyro alone", "no imu", "no imu and a rolling shutter", "turned off"],
)
def test_without_a_scale_it_gives_the_rotation_and_invents_no_position(world, settings):
    run = world.run(Odometry(world.rig(), settings))
    assert set(run.statuses) == {"rotation_only"}
    assert not run.odom[:, :3, 3].any()
    assert not run.odometry.trajectory().poses[:, :3, 3].any()
    assert run.live().rotation_rms_deg < 0.5


def test_a_lens_that_was_guessed_still_gives_the_turn():
    world = World(motions.pan(0.5), camera=replace(camera(), distortion=(-0.03, 0, 0, 0)))
    run = world.run(Odometry(world.rig(camera=replace(camera(), focal_sigma=0.04))))
    assert run.live().rotation_rms_deg < 3 * np.degrees(np.sqrt(run.estimates[-1].smooth.covariance[3:, 3:].trace()))
    assert run.live().rotation_rms_deg < 2


def test_through_a_guessed_lens_clear_parallax_still_gives_a_position():
    world = World(motions.hand_held(turn=0.1, travel=0.3, hertz=0.4), points=cloud(near=1, far=6))
    assert_accurate(world.run(Odometry(world.rig(camera=replace(camera(), focal_sigma=0.04)))), 0.05, 1)


def test_it_coasts_through_blank_frames():
    run = World(spoil_pixels=blind(2.5, 3.0)).run()
    assert set(run.statuses[50:60]) == {"coasting"}
    assert set(run.statuses[62:]) == {"tracking"}
    assert_accurate(run)


def test_after_a_loss_it_goes_on_from_where_odom_was():
    world = World(seconds=8, spoil_pixels=blind(2.5, 5), spoil_sample=lambda t, each: None if 2.5 < t < 5 else each)
    run = world.run()
    assert set(run.statuses[55:100]) == {"lost"}
    assert run.statuses[-1] == "tracking"
    assert run.largest_jump() < 0.025
    assert run.estimates[-1].smooth.covariance[:3, :3].trace() > run.estimates[49].smooth.covariance[:3, :3].trace()


def test_frames_from_before_a_restart_are_levelled_with_the_new_window():
    world = World(seconds=2)
    odometry = Odometry(world.rig())
    process, tilt = odometry.process, so3.exp(np.radians([3.0, 0, 0]))
    odometry.process = lambda ns, tracks, up, depth: process(ns, tracks, tilt @ up if ns > START_NS else None, depth)
    assert world.run(odometry).final().rotation_rms_deg < 0.5


def test_it_sees_its_own_divergence_and_does_not_fly_away():
    run = World(seconds=9, spoil_sample=lambda t, each: replace(each, accel=each.accel + 6 * (3 < t < 5))).run()
    assert np.linalg.norm(run.odom[:, :3, 3], axis=1).max() < 3
    assert run.statuses[-1] == "tracking"
    moved, true = (np.linalg.norm(each[-1, :3, 3] - each[-15, :3, 3]) for each in (run.odom, run.truth.poses))
    assert moved == pytest.approx(true, abs=0.05)


def test_at_rest_the_position_holds():
    run = World(lambda t: HAND(min(t, 3) + np.tanh(3 * max(t - 3, 0)) / 3), seconds=15).run()
    assert run.has_position[-1]
    assert np.ptp(run.odom[110:, :3, 3], axis=0).max() < 5e-3


@pytest.mark.parametrize("kind", ["passing", "riding"])
def test_the_imu_finds_the_still_world_where_most_tracks_are_not_of_it(kind):
    held = {}

    def spoil(seconds, ids, pixels):
        if seconds < 2:
            return pixels
        others = ids % 5 < 3
        if kind == "passing":
            return pixels + others[:, None] * np.array([60.0, 15.0]) * (seconds - 2)
        return np.where(others[:, None], held.setdefault("pixels", pixels), pixels)

    run = World(seconds=5, spoil_pixels=spoil).run()
    assert set(run.statuses[40:]) == {"tracking"}
    assert_accurate(run, 0.03)


def test_tracks_that_never_move_while_the_camera_turns_are_on_the_robot():
    body = np.random.default_rng(0).uniform((0, 250), (750, 480), (150, 2))
    run = World(spoil_pixels=lambda _, ids, pixels: np.vstack((body, pixels[150:])), noise=0.1).run()
    fixed = run.odometry.window_summary().fixed_pixels
    assert len(fixed) > 130
    assert np.linalg.norm(fixed[:, None] - body, axis=2).min(axis=1).max() < 1
    assert_accurate(run)


def test_ranges_give_a_position_from_the_first_frame_and_may_stop():
    run = World(imu=None, has_depth=lambda seconds: not 1.5 < seconds < 3).run()
    assert run.has_position.all()
    assert run.largest_jump() < 0.025
    assert_accurate(run)


def test_without_an_accelerometer_the_trajectory_holds_still_through_a_hover():
    world = World(lambda seconds: HAND(max(seconds - 4, 0)), seconds=5.5, imu=None, has_depth=lambda _: True)
    assert world.run().final().position_m.max() < 0.005


def test_a_bounded_history_is_the_end_of_the_whole_one():
    world = World(seconds=3)
    whole, end = (world.run(Odometry(world.rig(), history=limit)).odometry.trajectory() for limit in (None, 20))
    assert np.array_equal(end.stamps_ns, whole.stamps_ns[-20:])
    assert end.poses == pytest.approx(whole.poses[-20:])
