from dataclasses import replace
from itertools import islice
from xml.etree import ElementTree

import numpy as np
import pytest

from gyro_feature_tracker.benchmarks import speed
from gyro_feature_tracker.benchmarks.tracking import suite
from gyro_feature_tracker.benchmarks.tracking.clips import recorded_clip, simulated_clip
from gyro_feature_tracker.benchmarks.tracking.entrants import ABLATIONS, BASELINE, TRACKERS
from gyro_feature_tracker.benchmarks.tracking.protocol import DEGRADATIONS, Clip, TruePoints, score
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.sensors import Frame
from gyro_feature_tracker.simulation.scenario import Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation
from gyro_feature_tracker.tracking.settings import METHODS
from gyro_feature_tracker.tracking.tracks import Tracks

SIMULATION = Simulation(Scenario(camera(160, 120), 0.25))


class Slider:
    """A tracker whose features slide to the right, and are dropped at an age."""

    def __init__(self, speed, life=100):
        self.speed, self.life, self.features, self.count = speed, life, {}, 0

    def step(self, image, rotation):
        self.features = {
            key: (u + self.speed, v, age + 1) for key, (u, v, age) in self.features.items() if age < self.life
        }
        rows = np.reshape(list(self.features.values()), (-1, 3))
        return Tracks(np.array(list(self.features), int), rows[:, :2], np.zeros((len(rows), 2, 2)), rows, rows[:, 2])

    def add(self, points):
        ids, self.count = self.count + np.arange(len(points)), self.count + len(points)
        self.features |= {key: (*point, 0) for key, point in zip(ids, points, strict=True)}
        return ids

    def remove(self, ids):
        self.features = {key: value for key, value in self.features.items() if key not in ids}


@pytest.mark.parametrize(
    ("tracker", "losses", "error"),
    [(Slider(0), 0, 0), (Slider(2.5), 3 + 1, (3 * 15 + 15 + 7.5) / 14), (Slider(0, life=2), 4 + 2, 0)],
    ids=["exact", "lost at 10 px", "dropped"],
)
def test_the_protocol_counts_losses_and_starts_features_again(tracker, losses, error):
    both, one = TruePoints(np.arange(2), np.ones((2, 2))), TruePoints(np.arange(1), np.ones((1, 2)))
    result = score(tracker, Clip("", camera(), [None] * 13, [None] * 13, [both] * 7 + [one] * 6))
    assert (result.feature_frames, result.losses, result.held_error) == pytest.approx((18, losses, error))


@pytest.mark.parametrize(
    ("level", "gain", "before", "blur", "after"), [("low", 0.9, 15, 1.5, 1.5), ("high", 0.8, 30, 3, 3)]
)
def test_the_degradations_are_the_papers(level, gain, before, blur, after):
    image = DEGRADATIONS[level].apply(np.full((500, 500), 150, np.uint8), np.random.default_rng(0))
    assert image.mean() == pytest.approx(150 * gain, abs=0.2)
    assert image.var() == pytest.approx(before**2 / (4 * np.pi * blur**2) + after**2 + 1 / 12, rel=0.05)


def test_the_simulated_truth_is_what_klt_finds():
    result = BASELINE.score(simulated_clip("room", SIMULATION), Settings().tracker)
    assert result.feature_frames > 100
    assert result.held_error < 0.5


def test_the_tracking_suite_has_a_row_for_every_method_and_a_plot(tmp_path):
    recording = replace(SIMULATION.recording(), path=tmp_path / "$a_{ <b>$")
    low, high, ablation = suite.suite([recording], Settings(), tmp_path)
    assert {entrant.changes["method"] for entrant in TRACKERS} == set(METHODS)
    assert [row[0] for row in low.rows] == [row[0] for row in high.rows] == [entrant.label for entrant in TRACKERS]
    assert next(row[2] for row in high.rows if row[0] == BASELINE.label) == 1
    assert len(ablation.rows) == 1 + len(ABLATIONS)
    assert ElementTree.parse(tmp_path / "tracking.svg").getroot().tag.endswith("svg")


def test_the_speed_suite_times_every_peer(tmp_path, monkeypatch):
    monkeypatch.setattr(speed, "COUNTS", (50, 100))
    tables = speed.suite([SIMULATION.recording()], Settings(), tmp_path)
    assert [len(table.rows) for table in tables] == [5, 2, 2, 2]
    assert all(len(row) == len(table.columns) for table in tables for row in table.rows)


def test_a_recording_with_nothing_to_follow_is_refused():
    recording, blank = SIMULATION.recording(), np.zeros((120, 160), np.uint8)
    frames = [Frame(index * 10**8, blank) for index in range(3)]
    with pytest.raises(InputError, match="no truth"):
        recorded_clip(replace(recording, readings=lambda: iter(frames)), Settings())
    with pytest.raises(InputError, match="fewer than two frames"):
        recorded_clip(replace(recording, readings=lambda: islice(frames, 1)), Settings())
