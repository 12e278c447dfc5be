"""`run --save-map`, `run --map` and `info` on a map."""

import json
import shutil
import signal
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from rosbags.highlevel import AnyReader

from gyro_feature_tracker.anchors.saved_map import load_map
from gyro_feature_tracker.benchmarks.drift import scenarios
from gyro_feature_tracker.cli.main import gyro_track
from gyro_feature_tracker.cli.run_one import Job, run_one
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.recordings.bag_writer import write_bag
from gyro_feature_tracker.recordings.tum import read_trajectory
from gyro_feature_tracker.simulation import motions, scenes
from gyro_feature_tracker.simulation.simulate import Simulation

from ..anchors.places import miss

CIRCLING = motions.laps(8.0)


def invoke(*arguments):
    result = CliRunner().invoke(gyro_track, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def record(path, start, seconds, room=0):
    """A stretch of a lap. Returns its true poses."""
    scenario = replace(scenarios.rgbd(seconds), motion=lambda t: CIRCLING(start + t), scene=scenes.room(room))
    recording = Simulation(replace(scenario, seed=room)).recording()
    write_bag(path, recording)
    return recording.truth.poses


def summary_of(out):
    return json.loads((out / "summary.json").read_text())


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    """The map's file, and map_from_truth."""
    folder = tmp_path_factory.mktemp("mapped")
    truth = record(folder / "bag", 0, 2)
    invoke("run", folder / "bag", "--out", folder / "out", "--save-map", folder / "out" / "room.map")
    return folder / "out" / "room.map", read_trajectory(folder / "out/trajectory.txt").poses[0] @ SE3.inverse(truth[0])


def test_a_later_run_is_in_the_map_s_frame_and_extends_it(mapped, tmp_path):
    (file, map_from_truth), out = mapped, tmp_path / "out"
    before, truth = file.read_bytes(), record(tmp_path / "bag", 1.2, 2)
    invoke("run", tmp_path / "bag", "--out", out, "--bag", "--map", file, "--save-map", tmp_path / "larger.map")
    found = read_trajectory(out / "trajectory.txt").poses
    assert (np.max([*map(miss, found, map_from_truth @ truth)], axis=0) < (0.03, 0.6)).all()
    assert read_trajectory(out / "odometry.txt").poses[0, :3, 3].tolist() == [0, 0, 0]

    summary, waited = summary_of(out), summary_of(out)["counts"]["frames_not_placed"]
    assert summary["placed"]
    assert 0 < waited < 15
    with AnyReader([out / "results.mcap"]) as bag:
        messages = (bag.deserialize(raw, each.msgtype) for each, _, raw in bag.messages() if each.topic == "/tf")
        roots = [message.transforms[0].header.frame_id for message in messages]
    assert roots == ["odom"] * waited + ["map"] * (len(truth) - waited)

    old, new = load_map(file), load_map(tmp_path / "larger.map")
    assert file.read_bytes() == before
    assert len(new) > len(old)
    np.testing.assert_allclose(*([each.map_from_camera for each in one[: len(old)]] for one in (old, new)), atol=1e-9)
    assert min(miss(new[-1].map_from_camera, pose)[0] for pose in map_from_truth @ truth) < 0.03
    assert "The anchors and the loops" in (out / "report.html").read_text()


def test_a_map_of_another_room_places_nothing_and_gains_nothing(mapped, tmp_path):
    record(tmp_path / "bag", 0, 1.5, room=1)
    said = invoke("run", tmp_path / "bag", "--out", tmp_path, "--map", mapped[0], "--save-map", tmp_path / "same.map")
    summary = summary_of(tmp_path)
    assert not summary["placed"]
    assert summary["counts"]["frames_not_placed"] == summary["counts"]["frames"]
    assert "not placed" in " ".join(said.split())
    assert len(load_map(tmp_path / "same.map")) == len(load_map(mapped[0]))


def test_info_describes_a_map(mapped):
    said = " ".join(invoke("info", mapped[0]).split())
    assert f"map, version 1 Anchors: {len(load_map(mapped[0]))} Landmarks" in said
    assert "Extent: x " in said


@pytest.mark.parametrize("option", ["info", "--map", "--save-map"])
def test_a_truncated_map_is_refused_before_any_work(mapped, tmp_path, option):
    file, content = tmp_path / "room", mapped[0].read_bytes()[:5000]
    file.write_bytes(content)
    run = ["run", mapped[0].parents[1] / "bag", "--out", tmp_path] * (option != "info")
    with pytest.raises(InputError, match=r"cut short|it stays"):
        invoke(*run, option, file)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [content]


def test_a_map_needs_anchors(mapped, tmp_path):
    bag = mapped[0].parents[1] / "bag"
    with pytest.raises(InputError, match=r"anchors\.enabled"):
        invoke("run", bag, "--out", tmp_path, "--map", mapped[0], "--set", "anchors.enabled=false")


def interrupt():
    signal.raise_signal(signal.SIGINT)


def fail():
    raise InputError("the recording is damaged")


@pytest.mark.parametrize("stop", [interrupt, fail])
def test_a_run_that_stops_early_leaves_the_earlier_map_and_keeps_its_own_apart(mapped, tmp_path, monkeypatch, stop):
    monkeypatch.setattr("gyro_feature_tracker.cli.run_one.Report.html", lambda *_: "")
    file = shutil.copyfile(mapped[0], tmp_path / "room.map")
    job = Job(mapped[0].parents[1] / "bag", tmp_path / "out", Settings(), save_map=file)
    outcome = run_one(job, lambda _, done, __: done == 5 and stop())
    assert file.read_bytes() == mapped[0].read_bytes()
    assert load_map(outcome.folder / "partial.map")
    assert any("partial.map" in warning for warning in summary_of(outcome.folder)["warnings"])


def test_a_map_may_go_in_any_folder_that_out_makes(mapped, tmp_path, monkeypatch):
    monkeypatch.setattr("gyro_feature_tracker.cli.run_one.Report.html", lambda *_: "")
    bag, file = mapped[0].parents[1] / "bag", tmp_path / "site" / "room.map"
    invoke("run", bag, "--duration", 0.3, "--out", tmp_path / "site" / "monday", "--save-map", file)
    assert load_map(file)


def test_info_refuses_a_huge_map_by_its_size(mapped, tmp_path):
    header = json.loads(mapped[0].read_bytes().partition(b"\n")[0]) | {"anchors": 0, "landmarks": 25_000_000}
    with (tmp_path / "huge.map").open("wb") as file:
        file.truncate(file.write(json.dumps(header).encode() + b"\n") + 164 * header["landmarks"])  # sparse
    with pytest.raises(InputError, match=r"4100 MB.* limit of 1400 MB"):
        invoke("info", tmp_path / "huge.map")
