"""The stage on simulated RGB-D frames, inside the pipeline that feeds it."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gyro_feature_tracker.benchmarks.crossing import Crossing
from gyro_feature_tracker.benchmarks.drift import scenarios
from gyro_feature_tracker.benchmarks.drift.runs import Run
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.depth.rgbd import RgbdFrontEnd
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry import se3
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.geometry.pose_change import PoseChange
from gyro_feature_tracker.pipeline import Pipeline
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.results.trajectory_error import compare
from gyro_feature_tracker.sensors import Frame
from gyro_feature_tracker.simulation import motions, scenes
from gyro_feature_tracker.simulation.scenario import Imu
from gyro_feature_tracker.simulation.simulate import Simulation
from gyro_feature_tracker.tracking.tracks import Tracks

from .alignment.views import miss

FRAMES = 36


@cache
def clip(imu):
    simulation = Simulation(replace(scenarios.rgbd(FRAMES / 15), imu=Imu() if imu else None))
    return simulation, list(simulation.readings())


class Tracked:
    """The clip, with `change(index, frame)` applied to each frame."""

    def __init__(self, change=lambda index, frame: frame, imu=False):
        (simulation, readings), indices = clip(imu), iter(range(FRAMES))
        self.notices, self.truth = Notices(), simulation.truth().poses
        pipeline = Pipeline(simulation.recording().calibration, Settings(), self.notices)
        changed = (change(next(indices), each) if isinstance(each, Frame) else each for each in readings)
        self.estimates = [result.pose for result in pipeline.run(changed)]
        self.odom = np.array([each.odom_from_camera for each in self.estimates])
        self.final = pipeline.trajectory().poses

    def miss(self, poses, first=0, last=-1):
        return miss(SE3.between(poses[first], poses[last]), SE3.between(self.truth[first], self.truth[last]))


def with_depth(spoil, frames):
    return lambda index, frame: replace(frame, depth=spoil(frame.depth)) if index in frames else frame


def largest_step(poses):
    return np.max([miss(earlier, later) for earlier, later in itertools.pairwise(poses)], axis=0)


@pytest.mark.parametrize("imu", [False, True], ids=["no imu", "imu"])
def test_depth_gives_a_full_pose(imu):
    run = Tracked(imu=imu)
    assert all(each.has_position and not each.lost for each in run.estimates)
    assert (run.miss(run.final) < (5, 0.15)).all()
    assert abs(run.final[0, :3, 3]).max() < 1e-6
    if imu:
        assert run.final[-1, 2, :3] @ run.truth[-1, 2, :3] > np.cos(np.radians(3))


@pytest.mark.parametrize(
    ("spoil", "kind", "words"),
    [
        (lambda depth: None, "no depth", "came without depth"),
        (lambda depth: depth[::2, ::2], "depth size", "Depth is 160x120 but the image is 320x240"),
        (np.zeros_like, "empty depth", "almost no depth"),
        (lambda depth: depth * np.nan, "empty depth", "almost no depth"),
        (lambda depth: depth * 1000, "empty depth", "check its unit"),
    ],
    ids=["missing", "another size", "zeros", "nan", "millimetres"],
)
def test_one_frame_of_bad_depth_is_named_and_costs_nothing(spoil, kind, words):
    run = Tracked(with_depth(spoil, {12}))
    assert words in run.notices.texts[kind]
    assert "from the other sensors" in run.notices.texts[kind]
    assert run.notices.counts[kind] == 1
    assert (run.miss(run.odom) < (8, 0.2)).all()


def test_depth_of_another_size_throughout_gives_a_rotation_and_no_position():
    run = Tracked(with_depth(lambda depth: depth[::2, ::2], range(FRAMES)))
    assert run.notices.counts["depth size"] == FRAMES
    assert not any(each.has_position for each in run.estimates)
    assert not run.final[:, :3, 3].any()
    assert run.miss(run.final)[1] < 2


def test_depth_of_another_size_throughout_leaves_the_position_to_the_imu():
    run = Tracked(with_depth(lambda depth: depth[::2, ::2], range(FRAMES)), imu=True)
    assert [run.estimates[index].has_position for index in (0, -1)] == [False, True]
    assert (run.miss(run.final) < (8, 0.2)).all()


def test_where_depth_stops_and_comes_back_the_tracks_carry_the_position():
    run = Tracked(with_depth(lambda depth: None, range(10, 24)))
    assert all(each.has_position for each in run.estimates)
    assert (run.miss(run.odom) < (8, 0.2)).all()
    assert (run.miss(run.final) < (8, 0.2)).all()
    assert (largest_step(run.odom) < 1.2 * largest_step(run.truth)).all()


def test_depth_that_begins_late_keeps_the_earlier_frames():
    run = Tracked(with_depth(lambda depth: None, range(10)), imu=True)
    assert "late depth" in run.notices.texts
    assert len(run.final) == FRAMES
    assert abs(run.final[:11, :3, 3]).max() < 1e-6
    assert run.miss(run.final)[1] < 1.5
    assert (run.miss(run.final, first=10) < (5, 0.15)).all()


def test_a_new_resolution_does_not_break_the_pose():
    def doubled(index, frame):
        image, depth = (each.repeat(2, 0).repeat(2, 1) for each in (frame.image, frame.depth))
        return Frame(frame.stamp_ns, image, depth) if index >= 28 else frame

    run = Tracked(doubled)
    assert (run.miss(run.final) < (8, 0.2)).all()


def sweep(seconds):
    """Out by 100 degrees in two seconds, and back."""
    share = 1 - abs(1 - seconds / 2)
    return motions.look((0, 0.3 * share, 0), np.radians(100) * share, -0.15)


@pytest.mark.parametrize("loss", ["covered lens", "jump"])
def test_it_finds_its_place_after_a_loss_and_odom_does_not_jump(loss):
    scenario = replace(scenarios.rgbd(3.8), motion=sweep)
    if loss == "jump":
        scenario = replace(scenario, duration=2.6, motion=lambda seconds: sweep(seconds + 1.3 * (seconds > 2.05)))
    else:
        scenario = replace(scenario, imaging=replace(scenario.imaging, covered=((2.05, 3.3),)))
    run = Run(scenario, Settings()).advance()
    assert run.plain_errors()[-1, 1] > 30
    assert (run.live_errors()[-4:] < (15, 0.4)).all()
    assert largest_step([each.odom_from_camera for each in run.estimates])[1] < 6
    assert any(each.lost for each in run.estimates) or loss == "jump"


@pytest.mark.parametrize("imu", [None, Imu()], ids=["no imu", "imu"])
def test_before_a_blank_wall_it_says_so_and_invents_no_travel(imu):
    scene, motion = scenes.room() + scenes.blank_wall(), lambda seconds: motions.look((0.1 * seconds, 0, 0))
    run = Run(replace(scenarios.rgbd(3), scene=scene, motion=motion, imu=imu), Settings()).advance()
    assert "plain view" in run.notices.texts
    assert (run.live_errors()[-1] < (25, 0.5)).all()
    assert run.estimates[-1].odom_covariance[0, 0] > 0.1**2


@pytest.mark.parametrize("readout", [0.0, 0.03])
def test_a_rolling_shutter_is_learned(readout):
    camera, motion = replace(scenarios.CAMERA, readout_time=readout), motions.fast_turns(np.radians(100))
    simulation = Simulation(replace(scenarios.rgbd(1.5, 30), camera=camera, motion=motion))
    front_end = RgbdFrontEnd(scenarios.CAMERA, Settings().rgbd, Notices())
    for index, frame in enumerate(simulation.readings()):
        turn = PoseChange(se3.from_parts(simulation.rotation(index, index - 1)), 1e-4 * np.eye(6))
        front_end.process(frame, Tracks.none(), turn)
    assert front_end.readout_time == pytest.approx(readout, abs=0.008)


@pytest.mark.parametrize("imu", [None, Imu()], ids=["no imu", "imu"])
def test_a_narrow_range_gives_the_pose_relative_to_an_object(imu):
    settings = scenarios.following_the_head(Settings())
    run = Run(replace(scenarios.head(20), imu=imu), settings, scenarios.HEAD).advance()
    assert miss(run.truth[0], run.truth[-1])[1] > 20
    assert (run.plain_errors()[-1] < (10, 1)).all()


def test_a_panel_that_crosses_the_view_is_left_out():
    (_, readings), panel = clip(False), Crossing(start=0.2, seconds=2.0)
    frames = list(panel.pasted(readings))
    run = Tracked(lambda index, _: frames[index])
    assert max(np.mean(frame.depth == panel.distance) for frame in frames) == pytest.approx(0.4)
    assert (run.miss(run.odom) < (10, 0.3)).all()


def test_tum_fr1_rpy(data):
    recording = open_recording(data / "tum-fr1-rpy")
    pipeline = Pipeline(recording.calibration, Settings(), Notices())
    assert not any(result.pose.lost for result in pipeline.run(recording.readings()))
    errors = compare(pipeline.trajectory(), recording.truth)
    assert errors.ate_m < 0.025
    assert errors.rotation_rms_deg < 3
