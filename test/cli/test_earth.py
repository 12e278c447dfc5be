"""Fixes from a bag to earth.csv, and through a saved map to a run that has none."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from gyro_feature_tracker.anchors.saved_map import load_map
from gyro_feature_tracker.cli.main import gyro_track
from gyro_feature_tracker.recordings.bag_writer import write_bag

from .. import ground


def run(bag, out, *flags):
    done = CliRunner().invoke(gyro_track, [*map(str, ("run", bag, "--out", out, *flags))])
    assert done.exit_code == 0, done.output
    return out


def assert_on_earth(out):
    header, *lines = (out / "earth.csv").read_text().splitlines()
    rows, truth = np.loadtxt(lines, delimiter=","), ground.SIMULATION.truth()
    assert header == "stamp_ns,latitude,longitude,altitude,heading"
    assert [int(line.split(",")[0]) for line in lines] == truth.stamps_ns[: ground.FRAMES - 2].tolist()
    assert np.abs(ground.PLACE.local(rows[:, 1:4]) - truth.poses[: len(rows), :3, 3]).max() < 0.05
    assert np.abs((rows[:, 4] - ground.PLACE.rows(truth.poses[: len(rows)])[:, 3] + 180) % 360 - 180).max() < 3


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earth")
    recording = replace(ground.SIMULATION.recording(), readings=lambda: ground.with_fixes(ground.readings("imu depth")))
    write_bag(folder / "bag", recording)
    return run(folder / "bag", folder / "with", "--save-map", folder / "site.map").parent


def test_a_bag_s_fixes_are_found_with_their_antenna_and_move_only_the_map(mapped):
    assert_on_earth(mapped / "with")
    assert not json.loads((mapped / "with/summary.json").read_text())["warnings"]
    without = run(mapped / "bag", mapped / "without", "--gnss-topic", "none")
    assert not (without / "earth.csv").exists()
    assert (without / "odometry.txt").read_text() == (mapped / "with/odometry.txt").read_text()
    in_map, on_earth = np.loadtxt(mapped / "with/trajectory.txt"), ground.SIMULATION.truth().poses
    travel = ground.PLACE.local(load_map(mapped / "site.map")[0].place.geodetic(in_map[:, 1:4]))
    assert np.abs(travel - on_earth[: len(travel), :3, 3]).max() < 0.05


def test_a_saved_map_puts_a_run_with_no_fixes_on_earth(mapped):
    flags = "--gnss-topic", "none", "--map", mapped / "site.map", "--save-map", mapped / "again.map"
    assert_on_earth(run(mapped / "bag", mapped / "later", *flags))
    assert load_map(mapped / "again.map")[-1].place == load_map(mapped / "site.map")[0].place


def test_a_wrong_topic_lists_the_right_one(mapped):
    done = CliRunner().invoke(gyro_track, ["info", str(mapped / "bag"), "--gnss-topic", "gps"])
    assert done.exit_code == 1
    assert "choose from /gnss/fix" in done.output + str(done.exception)
