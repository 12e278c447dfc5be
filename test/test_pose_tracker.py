import itertools
import logging
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cv2
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from gyro_feature_tracker import InputError, PoseTracker
from gyro_feature_tracker.calibration.files import load_calibration, save_calibration
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.cpu import without_thread_pools
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry.trajectory import Trajectory
from gyro_feature_tracker.pipeline import Pipeline
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.results.trajectory_error import compare
from gyro_feature_tracker.sensors import SECOND_NS, Frame, ImuSample
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imu, Scenario, Stereo, camera
from gyro_feature_tracker.simulation.simulate import Simulation

CAMERA = camera(256, 192)
IMAGE = np.zeros((192, 256), np.uint8)
MOTION = motions.hand_held(travel=0.3, hertz=0.4)


@pytest.fixture(scope="module")
def run():
    simulation = Simulation(Scenario(CAMERA, 3, 20, MOTION, imu=Imu(bias=(0.01, -0.03, 0.07), position=(0.05, 0, 0))))
    return simulation.recording(), list(simulation.readings())


def feed(tracker, readings, extras=lambda frame: {}):
    for each in readings:
        if isinstance(each, ImuSample):
            tracker.add_imu(each.stamp_ns, each.gyro.tolist(), each.accel)
        else:
            yield tracker.add_image(each.stamp_ns, each.image, **extras(each))


def live(poses):
    return Trajectory(np.array([each.stamp_ns for each in poses]), np.array([each.world_from_camera for each in poses]))


def test_a_camera_and_its_mounting_give_a_metric_pose(run):
    recording, readings = run
    tracker = PoseTracker(CAMERA, recording.calibration.camera_from_imu_pose())
    first, *_, before, last, after = poses = list(feed(tracker, readings))
    assert (first.status, first.has_position, last.status, last.has_position) == (
        "rotation_only",
        False,
        "tracking",
        True,
    )
    assert not first.world_from_camera[:3, 3].any()
    assert first.covariance.diagonal()[:3] == pytest.approx(1e6)
    assert 0 < np.linalg.eigvalsh(last.covariance).min() < last.covariance[:3, :3].trace() < 0.05**2
    assert last.velocity == pytest.approx((after.world_from_camera - before.world_from_camera)[:3, 3] / 0.1, abs=0.08)
    assert np.linalg.norm(last.velocity) > 0.2
    assert len(last.tracks) > 50
    assert compare(live(poses), recording.truth).ate_m < 0.02
    assert compare(tracker.trajectory(), recording.truth).ate_m < 0.01


def test_set_pose_moves_the_map_and_not_odom(run):
    recording, readings = run
    tracker, there = PoseTracker(CAMERA, recording.calibration.camera_from_imu_pose()), motions.look((5, -3, 1), 2.0)
    tracker.set_pose(there)
    poses = feed(tracker, readings)
    first, *_, before = itertools.islice(poses, 35)
    assert first.map_from_camera == pytest.approx(there)
    tracker.set_pose(np.eye(4))
    *_, last = poses
    assert last.map_from_camera == pytest.approx(
        np.linalg.solve(before.world_from_camera, last.world_from_camera), abs=0.03
    )
    assert tracker.trajectory().poses[34] == pytest.approx(np.eye(4), abs=0.03)
    assert np.linalg.norm(last.world_from_camera[:3, 3]) < 1
    with pytest.raises(InputError, match="map_from_camera is not rigid"):
        tracker.set_pose(np.ones((4, 4)))


def test_a_file_gives_the_pipeline_s_poses_whatever_the_caller_does_to_the_results(run, tmp_path):
    recording, readings = run
    save_calibration(tmp_path / "camchain.yaml", recording.calibration)
    readings = sorted(readings, key=lambda each: each.stamp_ns + 30_000_000 * isinstance(each, Frame))[:330]
    results = Pipeline(recording.calibration, Settings(), Notices()).run(readings)
    for pose, result in zip(feed(PoseTracker(tmp_path / "camchain.yaml"), readings), results, strict=True):
        assert pose.world_from_camera == pytest.approx(result.pose.odom_from_camera, abs=1e-6)
        for array in (pose.world_from_camera, pose.map_from_camera, pose.tracks.ids, pose.tracks.bearings):
            array[:] = 0


def test_without_an_imu_the_pose_is_a_rotation_and_the_log_says_why(run, caplog):
    _, readings = run
    with caplog.at_level(logging.WARNING, "gyro_feature_tracker"):
        poses = list(feed(PoseTracker(CAMERA), [each for each in readings if isinstance(each, Frame)][:20]))
    assert {each.status for each in poses} == {"rotation_only"}
    assert not live(poses).poses[:, :3, 3].any()
    assert "no gyro samples" in caplog.text


@pytest.mark.parametrize(
    ("scenario", "extras"),
    [
        ({"depth": True}, lambda frame: {"depth": np.where(frame.image > 250, np.nan, frame.depth.astype(float))}),
        ({"depth": True}, lambda frame: {"depth": (1000 * frame.depth).round().astype(np.uint16)}),
        ({"stereo": Stereo()}, lambda frame: {"right": cv2.cvtColor(frame.right, cv2.COLOR_GRAY2BGR)}),
    ],
    ids=["metres", "millimetres", "right"],
)
def test_depth_or_a_second_camera_gives_the_position_without_an_imu(tmp_path, scenario, extras):
    recording = Simulation(Scenario(CAMERA, 0.75, 20, MOTION, imu=None, **scenario)).recording()
    save_calibration(tmp_path / "camchain.yaml", recording.calibration)
    poses = list(feed(PoseTracker(str(tmp_path / "camchain.yaml")), recording.readings(), extras))
    assert poses[-1].status == "tracking"
    assert compare(live(poses), recording.truth).ate_m < 0.01


def test_euroc_from_its_own_file_with_no_sample_after_the_frame(data):
    recording = open_recording(data / "euroc-mh01", duration=5.0)
    tracker = PoseTracker(data / "euroc-mh01/mav0/cam0/sensor.yaml")
    poses = list(feed(tracker, sorted(recording.readings(), key=lambda each: each.stamp_ns)))
    assert compare(live(poses), recording.truth).ate_m < 0.01


def test_with_no_calibration_it_learns_one_that_starts_the_next_run_right(run, tmp_path, caplog):
    recording, readings = run
    first = PoseTracker()
    assert list(feed(first, readings))[-1].has_position
    assert "lens is being learned" in caplog.text
    first.save_calibration(tmp_path / "learned.yaml")
    learned = load_calibration(tmp_path / "learned.yaml")
    assert learned.camera.distance_to(CAMERA) < 0.005
    assert learned.gyro.camera_from_imu == pytest.approx(recording.calibration.gyro.camera_from_imu, abs=0.02)

    caplog.clear()
    second = PoseTracker(tmp_path / "learned.yaml")
    poses = [each for each in feed(second, readings) if each.has_position]
    assert not caplog.text
    assert len(poses) > 35
    assert compare(live(poses), recording.truth).ate_m < 0.01


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((7,), {}, "not a calibration"),
        (("absent.yaml",), {}, "absent.yaml"),
        ((CAMERA, 2 * np.eye(4)), {}, "not rigid"),
        ((CAMERA, -np.eye(3)), {}, "not rigid"),
        ((CAMERA, "forward"), {}, "array of numbers"),
        ((CAMERA,), {"mask": IMAGE[:5]}, "mask is 256x5"),
        ((), {"mask": (True, IMAGE)}, "cannot read the mask"),
        ((CAMERA,), {"settings": {"max_features": 10}}, "did you mean tracker.max_features"),
        ((CAMERA,), {"settings": "fast"}, "not a dict"),
        ((CAMERA,), {"settings": {"tracker.mask": "mask.png"}}, "mask="),
    ],
)
def test_a_bad_setup_is_named(arguments, options, cause):
    with pytest.raises(InputError, match=cause):
        PoseTracker(*arguments, **options)


def test_bad_input_is_one_line_and_changes_nothing():
    tracker = PoseTracker(CAMERA, np.eye(3))
    tracker.add_image(np.int64(10), IMAGE)
    for cause, call in (
        ("nanoseconds", lambda: tracker.add_imu(0.5, (0, 0, 0))),
        ("nanoseconds", lambda: tracker.add_image(10**400, IMAGE)),
        ("nanoseconds", lambda: tracker.add_image(None, IMAGE)),
        ("rate is not three finite", lambda: tracker.add_imu(20, (0, np.nan, 0))),
        ("acceleration is not three", lambda: tracker.add_imu(20, (0, 0, 0), (0, 9.8))),
        ("in order", lambda: tracker.add_image(10, IMAGE)),
        ("not an image", lambda: tracker.add_image(30, None)),
        ("cannot read the image", lambda: tracker.add_image(30, [[1, 2], [3]])),
        ("cannot read the depth", lambda: tracker.add_image(30, IMAGE, depth=(True, IMAGE))),
        ("cannot read the rate", lambda: tracker.add_imu(20, (0, 0, 10**400))),
        ("uint8", lambda: tracker.add_image(30, IMAGE / 255)),
        ("depth has the shape", lambda: tracker.add_image(30, IMAGE, depth=np.ones((2, 2)))),
        ("uint16 millimetres", lambda: tracker.add_image(30, IMAGE, depth=IMAGE)),
        ("no second camera", lambda: tracker.add_image(30, IMAGE, right=IMAGE)),
    ):
        with pytest.raises(InputError, match=cause) as caught:
            call()
        assert "\n" not in str(caught.value)
    tracker.add_image(20.0, IMAGE)
    assert tracker.trajectory().stamps_ns.tolist() == [10, 20]


@pytest.mark.parametrize("unit_ns", [10**3, 10**6], ids=["microseconds", "milliseconds"])
@pytest.mark.parametrize(
    ("period_ns", "taken", "add"),
    [
        (200_000_000, 2, lambda tracker, stamp: tracker.add_image(stamp, IMAGE)),
        (60_000_000, 200, lambda tracker, stamp: tracker.add_imu(stamp, (0, 0, 0))),
        (100_000_000, 20, lambda tracker, stamp: tracker.add_wheels(stamp, (0, 0, 0), (0, 0, 0))),
    ],
    ids=["camera", "imu", "wheels"],
)
def test_stamps_in_another_unit_are_refused(unit_ns, period_ns, taken, add):
    tracker = PoseTracker(CAMERA, np.eye(3), base_from_camera=np.eye(4))
    stamps = [(1_700_000_000 * SECOND_NS + count * period_ns) // unit_ns for count in range(taken + 30)]
    for stamp in stamps[:taken]:
        add(tracker, stamp)
    for stamp in stamps[taken:]:
        with pytest.raises(InputError, match=r"microseconds or milliseconds.*give nanoseconds"):
            add(tracker, stamp)


def test_readings_that_are_stamped_in_bursts_are_taken():
    tracker = PoseTracker(CAMERA, np.eye(3))
    for count in range(600):
        tracker.add_imu(count // 150 * 150_000_000 + count % 150 * 1000, (0, 0, 0))
    for stamp_ns in (*range(0, 300_000_000, 50_000_000), 250_010_000, 250_020_000, 250_030_000):
        tracker.add_image(stamp_ns, IMAGE)


def restamped(readings, errors_ns):
    """With errors in the stamps of the frames that have these numbers."""
    frames = [each.stamp_ns for each in readings if isinstance(each, Frame)]
    wrong = {frames[number]: frames[number] + error_ns for number, error_ns in errors_ns.items()}
    return [
        replace(each, stamp_ns=wrong.get(each.stamp_ns, each.stamp_ns)) if isinstance(each, Frame) else each
        for each in readings
    ]


@pytest.mark.parametrize("seconds", [5, 3600])
def test_a_frame_from_the_future_costs_nothing(run, caplog, seconds):
    recording, readings = run
    tracker = PoseTracker(CAMERA, recording.calibration.camera_from_imu_pose())
    poses = list(feed(tracker, restamped(readings, {30: seconds * SECOND_NS})))
    stamps = [each.stamp_ns for each in readings if isinstance(each, Frame)]
    assert poses[30].stamp_ns == stamps[30] + seconds * SECOND_NS
    assert (poses[-1].status, poses[-1].resets) == ("tracking", 0)
    assert tracker.trajectory().stamps_ns.tolist() == stamps
    assert compare(tracker.trajectory(), recording.truth).ate_m < 0.01
    assert f"The camera's stamps jumped {seconds} s into the future" in caplog.text


@pytest.mark.parametrize(("number", "seconds"), [(0, 3600), (1, 3600), (5, 5), (5, 3600)])
def test_nor_does_it_end_a_run_that_has_only_frames(run, number, seconds):
    frames = restamped([each for each in run[1] if isinstance(each, Frame)][:10], {number: seconds * SECOND_NS})
    tracker = PoseTracker(CAMERA)
    *_, last = feed(tracker, frames)
    assert (last.stamp_ns, last.status) == (frames[-1].stamp_ns, "rotation_only")
    assert last.resets or number > 1
    assert len(tracker.trajectory()) == 10


def test_the_pose_goes_on_over_a_clock_step(run):
    recording, readings = run
    middle = len(readings) // 2
    stepped = readings[:middle] + [replace(each, stamp_ns=each.stamp_ns - 7 * SECOND_NS) for each in readings[middle:]]
    poses = list(feed(PoseTracker(CAMERA, recording.calibration.camera_from_imu_pose()), stepped))
    stamps = np.array([each.stamp_ns for each in readings if isinstance(each, Frame)])
    assert compare(Trajectory(stamps, live(poses).poses), recording.truth).ate_m < 0.02


def test_calls_from_several_threads_take_turns(run):
    recording, readings = run
    tracker = PoseTracker(CAMERA, recording.calibration.camera_from_imu_pose())
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(1) as pool:
            job = pool.submit(list, feed(tracker, readings))
            while not job.done():
                tracker.trajectory()
    finally:
        sys.setswitchinterval(interval)
    alone = feed(PoseTracker(CAMERA, recording.calibration.camera_from_imu_pose()), readings)
    assert live(job.result()).poses == pytest.approx(live(list(alone)).poses, abs=1e-9)


def test_before_the_first_frame_the_trajectory_is_empty():
    assert PoseTracker(CAMERA).trajectory().poses.shape == (0, 4, 4)


def test_the_thread_pools_are_idle_inside_and_the_caller_s_again_afterwards():
    def threads():
        return {cv2.getNumThreads(), *(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")}

    with threadpool_limits(2):
        before = threads()
        with without_thread_pools():
            with without_thread_pools():
                pass
            assert threads() == {1}
        assert threads() == before
