from dataclasses import replace

import cv2
import numpy as np
import pytest

from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.pipeline import MAX_WAITING_FRAMES, Pipeline
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.results.trajectory_error import compare
from gyro_feature_tracker.sensors import Frame, ImuSample
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imaging, Imu, Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation

BIAS = (0.01, -0.03, 0.07)


@pytest.fixture(scope="module")
def simulated():
    imu, motion = Imu(bias=BIAS, time_offset=0.03), motions.hand_held(travel=0.15, hertz=0.35)
    recording = Simulation(Scenario(camera(376, 240), 5, 20, motion, imu=imu, imaging=Imaging(noise=2))).recording()
    readings = list(recording.readings())
    return replace(recording, readings=lambda: iter(readings))


def run(recording, frame=lambda each: each, sample=lambda each: each, calibration=None):
    notices = Notices()
    pipeline = Pipeline(calibration or recording.calibration, Settings(), notices)
    changes = {Frame: frame, ImuSample: sample}
    readings = filter(None, (changes.get(type(each), lambda same: same)(each) for each in recording.readings()))
    return pipeline, [replace(each, frame=None) for each in pipeline.run(readings)], notices


def error_deg(pipeline, recording):
    return compare(pipeline.trajectory(), recording.truth).rotation_rms_deg


def lost_tracks(results):
    return results[-1].tracks.ids.max() + 1 - len(results[-1].tracks)


def test_the_pose_bias_and_offset_are_found(simulated):
    pipeline, results, notices = run(simulated)
    assert error_deg(pipeline, simulated) < 1
    assert pipeline.calibration.gyro.bias == pytest.approx(BIAS, abs=0.005)
    assert pipeline.calibration.gyro.time_offset == pytest.approx(0.03, abs=0.002)
    assert compare(pipeline.trajectory(), simulated.truth).ate_m < 0.005
    assert all(each.pose.has_position for each in results[30:])
    assert not notices.texts


def test_without_an_accelerometer_no_position_is_invented(simulated):
    pipeline, results, _ = run(simulated, sample=lambda each: replace(each, accel=None))
    assert error_deg(pipeline, simulated) < 1
    assert not pipeline.trajectory().poses[:, :3, 3].any()
    assert not any(each.pose.has_position or each.pose.odom_from_camera[:3, 3].any() for each in results)


def test_anchors_do_not_take_a_sidestep_before_a_wall_for_a_turn():
    motion = motions.hand_held(turn=0.05, travel=1.0, hertz=0.25, seed=5)
    recording = Simulation(Scenario(camera(376, 240), 10, 10, motion, imaging=Imaging(noise=2))).recording()
    pipeline, results, _ = run(recording)
    assert any(each.pose.anchors_ns for each in results)
    assert error_deg(pipeline, recording) < 1


@pytest.mark.parametrize("wander", [(0.5, 0.15, 0.35, 2), (0.5, 0.15, 0.35, 4), (0.15, 0.6, 0.3, 13)])
def test_of_the_two_motions_that_fit_a_wall_the_true_one_is_taken(wander):
    motion = motions.hand_held(*wander)
    scenario = Scenario(camera(376, 240), 3, 20, motion, imu=Imu(bias=BIAS, time_offset=0.03), imaging=Imaging(noise=2))
    recording = Simulation(scenario).recording()
    assert error_deg(run(recording)[0], recording) < 0.6


def test_every_run_gives_the_same_output(simulated):
    (first, first_results, _), (second, second_results, _) = run(simulated), run(simulated)
    assert np.array_equal(first.trajectory().poses, second.trajectory().poses)
    assert np.array_equal(first_results[-1].tracks.points, second_results[-1].tracks.points)


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("gyro_unit", lambda each: replace(each, gyro=np.degrees(each.gyro))),
        ("gyro_sign", lambda each: replace(each, gyro=-each.gyro)),
        ("gyro_axes", lambda each: replace(each, gyro=each.gyro * (1, -1, -1), accel=each.accel * (1, -1, -1))),
    ],
)
def test_a_wrong_gyro_is_named_and_tracks_no_worse_than_none(simulated, kind, spoil):
    _, without, _ = run(simulated, sample=lambda _: None)
    _, results, notices = run(simulated, sample=spoil)
    assert kind in notices.texts
    assert lost_tracks(results) <= 1.1 * lost_tracks(without)


def test_without_a_gyro_it_says_so_and_holds_few_frames(simulated):
    notices, readings = Notices(), (each for each in simulated.readings() if isinstance(each, Frame))
    next(Pipeline(simulated.calibration, Settings(), notices).run(readings))
    assert len(list(readings)) == simulated.frame_count - MAX_WAITING_FRAMES - 1
    assert "average flow" in notices.texts["no_gyro"]


def test_a_new_resolution_is_followed(simulated):
    middle_ns = simulated.truth.stamps_ns[60]

    def enlarged(frame):
        return frame if frame.stamp_ns < middle_ns else replace(frame, image=cv2.resize(frame.image, (564, 360)))

    pipeline, results, notices = run(simulated, enlarged)
    assert results[-1].camera.width == 564
    assert error_deg(pipeline, simulated) < 1
    assert "scaled" in notices.texts["image size"]


def test_euroc_with_a_late_imu_and_no_bias_given(data):
    recording = open_recording(data / "euroc-mh01")
    pipeline, results, _ = run(recording, sample=lambda each: replace(each, stamp_ns=each.stamp_ns - 100_000_000))
    assert min(len(each.tracks) for each in results) >= 100
    assert error_deg(pipeline, recording) < 1
    assert pipeline.calibration.gyro.bias == pytest.approx((-0.003, 0.021, 0.079), abs=0.002)
    assert pipeline.calibration.gyro.time_offset == pytest.approx(-0.1, abs=0.002)


def test_euroc_with_its_mounting_withheld(data):
    recording = open_recording(data / "euroc-mh01")
    given = recording.calibration
    pipeline, _, _ = run(recording, calibration=replace(given, gyro=replace(given.gyro, camera_from_imu=None)))
    assert np.degrees(so3.angle(pipeline.calibration.gyro.camera_from_imu.T @ given.gyro.camera_from_imu)) < 2
