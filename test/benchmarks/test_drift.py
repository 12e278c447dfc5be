"""The drift suite's experiments, cut short."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from gyro_feature_tracker.anchors.settings import AnchorSettings
from gyro_feature_tracker.benchmarks import opencv_odometry, repeats, rgbd
from gyro_feature_tracker.benchmarks.drift import laps, plots, scenarios, spiral, suite
from gyro_feature_tracker.benchmarks.drift.runs import Run
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.simulate import Simulation


@pytest.fixture(scope="module")
def short_spiral():
    return spiral.run_spiral(frames=120)


def test_the_spiral_stays_within_the_papers_drift(short_spiral):
    ((_, step_error, plain, live, final, ideal),) = suite.spiral_table(short_spiral).rows
    assert step_error == pytest.approx(spiral.STEP_ERROR_PX, rel=0.05)
    assert max(live, final, ideal) < spiral.PAPER_DRIFT_PX < plain
    assert ElementTree.fromstring(plots.spiral(short_spiral)).tag.endswith("svg")


def test_a_head_is_followed_and_every_covariance_is_within_a_factor_of_three(short_spiral):
    runs = {
        "head": Run(scenarios.head(50), scenarios.following_the_head(Settings()), scenarios.HEAD).advance(),
        "egomotion": Run(scenarios.egomotion(40), Settings()).advance(),
        "gyro": Run(scenarios.laps(0.4, "Camera and IMU"), Settings()).advance(),
    }
    assert runs["head"].final_errors()[:, 1].max() < 2
    assert len(suite.drift_table(runs).cells()) == 9
    assert all(1 / 3 < row[1] < 3 for row in suite.covariance_table(short_spiral, runs).rows)
    assert "egomotion" in plots.rotation_errors(runs)


SETTLED = Settings().changed({"self_calibration.enabled": False})
"""Otherwise the first seconds are kept, to be solved again."""


def test_more_laps_add_neither_error_nor_memory():
    run = Run(replace(scenarios.rgbd(12, 12), motion=motions.laps(4.0)), SETTLED)
    table = laps.laps_table({"room": [laps.first_and_last(run, SETTLED, 3)]}, 3)
    ratio = dict(zip(table.columns, table.rows[-1], strict=True))
    assert ratio["RMS (mm)"] < 1.5
    assert ratio["Memory (MB)"] < 1.2


def test_a_patrol_stays_within_the_cap():
    settings = replace(SETTLED, anchors=AnchorSettings(max_count=4))
    table = suite.patrol_table(Run(scenarios.patrol(9), settings), settings, stages=2)
    (_, _, _, halfway, _, _), (metres, count, views, memory, _, error) = table.rows
    assert count == 4
    assert views < 0.2
    assert memory < 1.1 * halfway
    assert error < 0.01 * metres


def test_the_rgbd_suite_measures_us_and_the_peer(tmp_path, monkeypatch):
    monkeypatch.setattr(repeats, "REPEATS", 1)
    monkeypatch.setattr(rgbd, "REPEATS", 1)
    ours, peers, speed, _ = rgbd.suite([Simulation(scenarios.rgbd(0.5, 30)).recording()], Settings(), tmp_path)
    rotation = {row[1]: float(row[3]) for row in (*ours.rows, *peers.rows)}
    assert rotation["With anchors"] < 0.1 < 2 < rotation["Never moving"]
    assert np.all([row[2] > 0 for row in speed.rows])
    if opencv_odometry.AVAILABLE:
        assert rotation["OpenCV, RGB and depth"] < rotation["Never moving"] / 2
