import json
import os
import shutil
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import cv2
import numpy as np
import pytest
from click.testing import CliRunner
from rosbags.highlevel import AnyReader

from gyro_feature_tracker.benchmarks.recording_forms import FOOTAGE_FORMS
from gyro_feature_tracker.calibration.files import load_calibration
from gyro_feature_tracker.cli.run import command
from gyro_feature_tracker.cli.run_one import INTERRUPTED, Job, Outcome, run_one
from gyro_feature_tracker.config import Settings, load_settings
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.messages.standard import read_tracks
from gyro_feature_tracker.recordings.bag_writer import write_bag
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.recordings.tum import read_trajectory
from gyro_feature_tracker.results.report.report import Report
from gyro_feature_tracker.simulation.scenario import Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation

from ..full_disk import file_size_limit

VERSION_1 = Path(__file__).parent / "stored" / "summary-version-1.json"
"""What the first release wrote. Never edit it: users' programs read these keys."""
FRAMES = 24


def run(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "room <b>\n.mcap"
    write_bag(path, Simulation(Scenario(camera(256, 192), FRAMES / 20, 20, depth=True)).recording())
    return path


@pytest.fixture(scope="module")
def results(bag):
    assert (
        run(bag, "--out", bag.parent / "out", "--overlay", "--bag", "--set", "tracker.max_features=120").exit_code == 0
    )
    return bag.parent / "out"


@pytest.fixture
def plain_report(monkeypatch):
    """The plots take longer than the whole run."""
    monkeypatch.setattr(Report, "html", lambda _, __, summary, *___: f"partial: {summary['partial']}")


def assert_whole_frames(folder, count):
    """The tables end on the same frame, which is the one that the summary counts to."""
    tracks = np.loadtxt(folder / "tracks.csv", np.int64, delimiter=",", skiprows=1, usecols=0)
    counts = summary_of(folder)["counts"]
    assert (counts["frames"], counts["observations"]) == (count, len(tracks))
    for name in ("trajectory.txt", "odometry.txt"):
        assert np.array_equal(read_trajectory(folder / name).stamps_ns, np.unique(tracks))
    states = np.loadtxt(folder / "states.csv", np.int64, delimiter=",", skiprows=1, usecols=0, ndmin=1)
    assert np.array_equal(states, np.unique(tracks))
    assert len(np.unique(tracks)) == count


def test_the_files_of_a_run(results):
    summary = summary_of(results)
    assert_whole_frames(results, FRAMES)
    assert (results / "tracks.csv").read_text().startswith("stamp_ns,id,u,v,age,cov_uu,cov_uv,cov_vv\n")
    assert summary["errors"]["rotation_rms_deg"] < 1
    assert summary["errors"]["ate_m"] < 0.02
    assert summary["files"] == {name: len(data) for name, data in contents(results).items() if name != "summary.json"}
    assert load_settings(results / "settings.yaml").values() == summary["settings"]
    assert load_calibration(results / "calibration.yaml").gyro.bias.tolist() == summary["calibration"]["gyro_bias"]
    assert "room &lt;b&gt;" in (results / "report.html").read_text()
    assert cv2.VideoCapture(str(results / "overlay.mp4")).get(cv2.CAP_PROP_FRAME_COUNT) == FRAMES


def test_one_camera_and_an_imu_give_positions_states_and_timings(data, tmp_path, plain_report):
    run(data / "euroc-mh01", "--out", tmp_path, "--duration", 3)
    summary, live = summary_of(tmp_path), read_trajectory(tmp_path / "odometry.txt").poses[:, :3, 3]
    states = np.genfromtxt(tmp_path / "states.csv", None, delimiter=",", names=True, encoding="utf-8")
    assert ",".join(states.dtype.names).startswith("stamp_ns,status,position_sigma,rotation_sigma,vx,vy,vz,gyro_bias_x")
    assert (states.dtype.names[13], states["resets"].tolist()) == ("resets", [0] * len(live))
    first = np.argmax(states["status"] == "tracking")
    assert states["status"].tolist() == ["rotation_only"] * first + ["tracking"] * (len(live) - first)
    assert states["position_sigma"][:first].min() >= 1000 > 0.1 > states["position_sigma"][first:].max()
    assert not live[:first].any()
    assert read_trajectory(tmp_path / "trajectory.txt").poses[: first - 1, :3, 3].any(axis=1).all()
    assert list(states[-2])[4:7] == pytest.approx((live[-1] - live[-3]) / 0.1, abs=0.05)
    assert list(states[-1])[7:10] == pytest.approx((-0.003, 0.021, 0.079), abs=0.003)
    assert summary["has_position"]
    assert summary["timings"]["mean_cpu_ms"].keys() >= {"imu_bridge", *summary["timings"]["median_cpu_ms"]}
    assert min(summary["timings"]["mean_cpu_ms"].values()) > 0


def assert_has_the_shape(new, stored):
    assert type(new) is type(stored)
    if isinstance(stored, dict):
        for key in stored:
            assert_has_the_shape(new[key], stored[key])
    elif isinstance(stored, list) and stored:
        assert np.shape(new) == np.shape(stored)


def test_the_summary_keeps_every_key_and_type_of_version_1(results):
    assert_has_the_shape(summary_of(results), json.loads(VERSION_1.read_text()))
    assert summary_of(results)["format_version"] == 1


def test_results_of_version_1_are_recognized_and_replaced(bag, tmp_path, plain_report):
    shutil.copy(VERSION_1, tmp_path / "summary.json")
    for name in ("tracks.csv", "trajectory.txt"):
        (tmp_path / name).write_text("earlier")
    run(bag, "--out", tmp_path, "--duration", 0.1)
    assert_whole_frames(tmp_path, 2)
    assert not list(tmp_path.glob("*backup*"))


def test_the_result_bag_holds_the_same_results_in_standard_messages(results):
    with AnyReader([results / "results.mcap"]) as reader:
        found = [(c.topic, reader.deserialize(data, c.msgtype)) for c, _, data in reader.messages()]
    each_frame = ("/tf", "/odom", "/pose", "/tracks", "/tracks/image/compressed", "/tracks/camera_info")
    counts = Counter(topic for topic, _ in found if topic not in ("/tracks/image", "/landmarks"))
    assert counts == dict.fromkeys(each_frame, FRAMES) | {"/path": 1}
    last = dict(found)
    for name, pose in (("trajectory.txt", last["/path"].poses[-1].pose), ("odometry.txt", last["/odom"].pose.pose)):
        assert (pose.position.x, pose.orientation.w) == pytest.approx(np.loadtxt(results / name)[-1, [1, 7]], abs=1e-6)
    points = read_tracks(last["/tracks"]).points
    written = np.loadtxt(results / "tracks.csv", delimiter=",", skiprows=1)[-len(points) :, 2:4]
    assert np.allclose(points, written, atol=1e-3)


def test_a_run_is_repeated_exactly_from_its_saved_settings(bag, results, tmp_path, plain_report):
    run(bag, "--out", tmp_path, "--config", results / "settings.yaml")
    for name in ("tracks.csv", "trajectory.txt", "odometry.txt"):
        assert (tmp_path / name).read_bytes() == (results / name).read_bytes()


def test_a_video_alone_gives_tracks_and_no_position(bag, tmp_path, plain_report):
    video, _ = FOOTAGE_FORMS["MPEG-4 video and CSV"](open_recording(bag), tmp_path / "video")
    run(video, "--out", tmp_path / "out", "--start", 0.5)
    summary = summary_of(tmp_path / "out")
    assert_whole_frames(tmp_path / "out", FRAMES - 10)
    assert summary["counts"]["tracks_per_frame"] > 50
    assert not summary["has_position"]
    assert not np.loadtxt(tmp_path / "out" / "trajectory.txt")[:, 1:4].any()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_keeps_the_finished_frames_beside_the_earlier_results(bag, results, tmp_path, plain_report, number):
    if signal.getsignal(number) == signal.SIG_IGN and number == signal.SIGHUP:
        pytest.skip("the tests run under nohup")
    earlier = contents(out := shutil.copytree(results, tmp_path / "out"))
    outcome = run_one(
        Job(bag, out, Settings(), bag=True), lambda _, done, __: done == 5 and os.kill(os.getpid(), number)
    )
    assert (outcome.folder, contents(out)) == (out / "partial", earlier)
    assert_whole_frames(outcome.folder, 5)
    assert summary_of(outcome.folder)["stopped_by"] == "interrupted"
    assert (outcome.folder / "report.html").read_text() == "partial: True"


def test_a_run_under_nohup_outlives_its_terminal(bag, tmp_path, plain_report):
    earlier = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        outcome = run_one(
            Job(bag, tmp_path, Settings(), {"duration": 0.2}), lambda *_: signal.raise_signal(signal.SIGHUP)
        )
    finally:
        signal.signal(signal.SIGHUP, earlier)
    assert (outcome.summary["partial"], outcome.summary["counts"]["frames"]) == (False, 4)


def test_a_disk_that_is_full_from_the_start_is_named(bag, tmp_path):
    with file_size_limit(100), pytest.raises(OSError, match="too large") as caught:
        run(bag, "--out", tmp_path / "out")
    assert caught.value.filename == str(tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_an_interrupted_batch_leaves_no_table_of_the_run_before(bag, results, tmp_path, monkeypatch):
    stopped = Outcome(tmp_path / "a" / "partial", summary_of(results) | {"partial": True, "stopped_by": INTERRUPTED})
    monkeypatch.setattr("gyro_feature_tracker.cli.run.run_many", lambda *_: [stopped, INTERRUPTED])
    (tmp_path / "summary.md").write_text("## Summary of gyro-track run\n| a | done |\n| b | done |\n")
    assert run("a", "b", "--out", tmp_path).exit_code == 130
    first, second = (tmp_path / "summary.md").read_text().splitlines()[-2:]
    assert first.endswith(f"| partial, in {stopped.folder}: interrupted |")
    assert second.endswith("| not run: interrupted |")


def test_a_full_disk_keeps_the_finished_frames(bag, results, tmp_path, plain_report):
    with file_size_limit(50_000), pytest.raises(InputError, match=r"stopped early .* marked as partial"):
        run(bag, "--out", tmp_path)
    summary = summary_of(tmp_path)
    assert summary["partial"]
    assert 0 < summary["counts"]["frames"] < FRAMES
    assert_whole_frames(tmp_path, summary["counts"]["frames"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--start", 99), "no frame in that stretch"),
        (("--calibration", "absent.yaml"), "absent.yaml does not exist"),
        (("--set", "tracker.max_feature=1"), "did you mean tracker.max_features"),
        (("--duration", "nan"), "--duration cannot be nan"),
    ],
)
def test_a_refused_run_leaves_the_earlier_results(bag, results, flags, cause):
    earlier = contents(results)
    with pytest.raises(InputError, match=cause):
        run(bag, "--out", results, *flags)
    assert contents(results) == earlier
    assert len(list(results.iterdir())) == len(earlier)


def test_a_user_s_calibration_in_the_output_folder_is_kept(bag, tmp_path, plain_report):
    (tmp_path / "calibration.yaml").write_text(text := "cam0: {T_cam_imu: [0,-1,0,0, 0,0,-1,0, 1,0,0,0]}")
    run(bag, "--out", tmp_path, "--duration", 0.1, "--calibration", tmp_path / "calibration.yaml")
    assert (tmp_path / "calibration.yaml").read_text() == text
    assert load_calibration(tmp_path / "run-calibration.yaml").camera.width == 256


def test_one_bad_recording_does_not_stop_the_others(bag, results, tmp_path):
    (tmp_path / "bad.bag").touch()
    arguments = ["run", tmp_path / "bad.bag", bag, "--out", tmp_path / "out", "--duration=0.2", "--jobs=2"]
    done = subprocess.run([sys.executable, "-m", "gyro_feature_tracker", *arguments], capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("error: 1 of 2 recordings failed")
    assert "Traceback" not in done.stderr
    assert_whole_frames(tmp_path / "out" / bag.stem, 4)
    failed, succeeded = (tmp_path / "out" / "summary.md").read_text().splitlines()[-2:]
    assert "holds no ROS message" in failed
    assert succeeded.endswith("| done |")


@pytest.mark.usefixtures("plain_report")
def test_ctrl_c_in_the_refinement_keeps_whole_results_without_it(bag, tmp_path):
    def press(doing, *_):
        if "refining" in doing:
            os.kill(os.getpid(), signal.SIGINT)

    summary = run_one(Job(bag, tmp_path / "stopped", Settings()), press).summary
    run(bag, "--out", tmp_path / "plain", "--set", "refinement.enabled=false")
    assert not summary["partial"]
    assert "refinement was interrupted" in summary["warnings"][-1]
    assert contents(tmp_path / "stopped")["trajectory.txt"] == contents(tmp_path / "plain")["trajectory.txt"]


@pytest.mark.usefixtures("plain_report")
def test_points_and_a_model_for_colmap_are_written(bag, tmp_path):
    run(bag, "--out", tmp_path, "--colmap")
    assert int((tmp_path / "points.ply").read_bytes().split(b"element vertex ")[1].split()[0]) > 100
    assert len(list((tmp_path / "colmap/images").iterdir())) > 4
    assert (tmp_path / "colmap/sparse/0/points3D.bin").exists()
