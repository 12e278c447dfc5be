"""Right, or it says that it is not: on synthetic tracks, through the stages that need no image."""

import heapq
from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.benchmarks.odometry.live import LivePoses, TrackedFrame, blind_fusion, feed
from gyro_feature_tracker.benchmarks.odometry.sensors import scenario, synthetic
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.estimation.calibration import Calibration
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.odometry.odometry import Odometry
from gyro_feature_tracker.pose_fusion import PoseFusion
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.faults import Faults
from gyro_feature_tracker.simulation.ground_robot import GroundRobot
from gyro_feature_tracker.simulation.scenario import Wheels
from gyro_feature_tracker.simulation.simulate import START_NS
from gyro_feature_tracker.simulation.wheels import wheel_twists
from gyro_feature_tracker.tracking.tracks import Tracks

from .world import cloud

ROBOT, POSITION, ROTATION = GroundRobot(), slice(3), slice(3, 6)
FLIGHT = motions.hand_held(hertz=0.3)


class Run:
    def __init__(self, motion, seconds, fault="none", during=(0, 0), *, wheels=False, **options):
        run = replace(scenario(motion, seconds, options.get("seed", 0)), frame_rate=10)
        base, faults, self.notices = ROBOT.base_from_camera if wheels else None, Faults(run, *during), Notices()
        given = Calibration(
            run.camera, GyroModel(run.imu.camera_from_imu), np.array(run.imu.position), base_from_camera=base
        )
        twists = wheel_twists(Wheels(base), motion, seconds, 0, START_NS) if wheels else ()
        every = heapq.merge(synthetic(run, cloud(700, 4, 8), np.inf), twists, key=lambda each: each.stamp_ns)

        def spoil(each):
            is_lost = isinstance(each, TrackedFrame) and during[0] <= (each.stamp_ns - START_NS) / 1e9 < during[1]
            return None if fault == "outage" and is_lost else getattr(faults, fault)(each)

        settings = Settings().changed({"anchors.enabled": False} | options.get("settings", {}))
        self.fusion = (PoseFusion if options.get("whole") else blind_fusion)(given, settings, self.notices)
        self.poses = list(feed(self.fusion, filter(None, map(spoil, every))))
        live = LivePoses(self.poses)
        self.drift = live.drift(np.array([motion(each) for each in live.seconds]))
        self.metres, self.degrees = (
            np.linalg.norm(self.drift.errors[:, part], axis=1) for part in (POSITION, ROTATION)
        )
        self.degrees = np.degrees(self.degrees)

    @property
    def is_covered(self):
        return np.mean(self.drift.is_uncovered(POSITION) | self.drift.is_uncovered(ROTATION)) <= 0.1


def test_the_covariance_is_neither_too_small_nor_too_large():
    runs = [Run(motions.hand_held(hertz=0.3, seed=seed), 5, seed=seed) for seed in range(7)]
    assert all(run.is_covered for run in runs)
    for part in (POSITION, ROTATION):
        assert 1 < np.median([run.drift.nees(part).mean() for run in runs]) < 6


@pytest.mark.parametrize("seconds", [5, 23], ids=["short", "longer than samples are kept"])
def test_the_gyro_and_the_wheels_carry_the_pose_through_an_outage(seconds):
    run = Run(ROBOT, seconds + 4, "outage", (3, 3 + seconds), wheels=True, whole=True)
    assert run.metres.max() < 0.012 * seconds
    assert run.degrees[-1] < 2
    assert run.is_covered
    assert run.poses[-1].resets == 0
    assert run.fusion.trajectory().stamps_ns.tolist() == [each.stamp_ns for each in run.poses]


def test_a_drone_keeps_its_rotation_through_an_outage_and_owns_up_to_its_position():
    run = Run(FLIGHT, 14, "outage", (3, 11))
    assert run.poses[-1].has_position
    assert run.degrees[-1] < 2
    assert run.is_covered


def test_when_nothing_speaks_a_reset_is_counted_and_the_sigmas_cover_the_way():
    run = Run(ROBOT, 9, "stall", (3, 7.5), wheels=True)
    assert run.degrees[-1] > 20
    assert run.is_covered
    assert [each.resets for each in run.poses] == [0] * 30 + [1] * 15


def test_a_lift_is_named_and_does_not_move_the_pose():
    run = Run(FLIGHT, 7, "lift", (3, 5.5))
    assert list(run.notices.texts) == ["lift"]
    assert run.metres[-1] < 0.03


def test_wheels_that_spin_before_the_first_motion_are_left_out():
    run = Run(ROBOT, 4, "slip", (0.3, 1), wheels=True)
    assert list(run.notices.texts) == ["wheels spin"]
    assert run.metres.max() < 0.04


def test_wheels_that_stay_zero_are_set_aside():
    run = Run(lambda seconds: ROBOT(seconds + 2), 5, "dead_wheels", wheels=True)
    assert list(run.notices.texts) == ["wheels dead"]
    assert run.poses[-1].resets == 1
    assert not run.drift.is_uncovered(POSITION)[-1]


def test_a_level_floor_holds_the_height_and_a_ramp_is_still_climbed():
    def on_ramp(seconds):
        way = 0.5 * (seconds - np.tanh(seconds))
        return motions.look((way, 0, 0.02 * np.logaddexp(0, 5 * (way - 1))), 0, 0.1 / (1 + np.exp(5 - 5 * way)))

    def heights(motion, planar):
        run = Run(motion, 7, settings={"odometry.planar": planar})
        return np.array([each.odom_from_camera[2, 3] for each in run.poses])

    assert np.ptp(heights(ROBOT, True)) < np.ptp(heights(ROBOT, False)) / 1.5
    assert heights(on_ramp, True)[-1] == pytest.approx(on_ramp(6.9)[2, 3], rel=0.2)


def test_a_few_false_tracks_after_a_stall_do_not_pass_for_a_turn():
    camera, ids = scenario(FLIGHT, 1, 0).camera, np.arange(60)
    odometry, pixels = Odometry(Calibration(camera)), np.random.default_rng(0).uniform(20, 200, (60, 2))

    def process(stamp_ns, points):
        covariances, some = np.tile(0.01 * np.eye(2), (len(points), 1, 1)), ids[: len(points)]
        return odometry.process(stamp_ns, Tracks(some, points, covariances, camera.unproject(points), some)).best

    for k in range(10):
        process(k * 10**8, pixels)
    assert np.degrees(process(29 * 10**8, pixels[:6] + 10).covariance[3:, 3:].trace() ** 0.5) > 30


def test_a_window_that_rounding_has_broken_gives_way_to_a_new_one():
    camera, ids = scenario(FLIGHT, 1, 0).camera, np.arange(60)
    odometry, pixels = Odometry(Calibration(camera)), np.random.default_rng(0).uniform(20, 200, (60, 2))
    tracks = Tracks(ids, pixels, np.tile(0.01 * np.eye(2), (60, 1, 1)), camera.unproject(pixels), ids)
    for k in range(10):
        if k == 5:
            odometry._estimator.reference.system[:] = np.nan
        estimate = odometry.process(k * 10**8, tracks)
        assert np.isfinite(estimate.smooth.world_from_camera).all()
    assert estimate.resets == 1
