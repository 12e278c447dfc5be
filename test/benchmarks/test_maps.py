"""The map suite's measures, cut short."""

from dataclasses import replace

from gyro_feature_tracker.anchors.settings import AnchorSettings
from gyro_feature_tracker.benchmarks.drift import scenarios
from gyro_feature_tracker.benchmarks.maps import loops, places, size
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.geometry.trajectory import Trajectory
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.simulate import Simulation


def recording(seconds):
    return Simulation(replace(scenarios.rgbd(seconds, 10), motion=motions.hand_held(0.5, 0.3, 0.4))).recording()


def only_row(table):
    (row,) = table.rows
    return dict(zip(table.columns, row, strict=True))


def test_loops_are_false_only_by_a_wrong_truth():
    right = recording(2.5)
    row = only_row(loops.loops_table(right, Settings()))
    assert row["Loops"] > row["False"] == 0
    assert row["Rescaled (mm)"] <= row["Final (mm)"] < 10
    wrong = replace(right, truth=Trajectory(right.truth.stamps_ns, right.truth.poses[::-1]))
    assert only_row(loops.loops_table(wrong, Settings()))["False"] > 0


def test_starts_in_the_second_half_are_placed_in_the_first_s_map(tmp_path):
    both = recording(5)
    saved = places.map_of(both, Settings(), tmp_path / "room.map")
    starts = list(places.starts(both, places.second_half(both), saved, Settings(), count=2))
    assert len(starts) == 2
    assert all(0 < each.wait < places.PROMPT_SECONDS and each.error < 0.02 for each in starts)


def test_a_query_finds_its_place_and_memory_follows_the_anchors():
    table = size.size_table(AnchorSettings(), sizes=(50,), queries=5)
    assert only_row(table)["Found (%)"] == 100
    assert 1 < only_row(table)["Landmarks (MB)"] < 50 * 0.027
