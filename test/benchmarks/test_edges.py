from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from gyro_feature_tracker.benchmarks.edges import suite, whole_clips
from gyro_feature_tracker.benchmarks.edges.marked_points import FILE_NAME, marked_points
from gyro_feature_tracker.benchmarks.edges.stills import Still
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.simulation.scenario import Imaging, Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation

from ..results.short_run import short_run


def test_the_suite_gives_the_papers_six_tables_and_its_own(tmp_path):
    recording = short_run()[0]
    brief = replace(recording, readings=lambda: islice(recording.readings(), 120))
    tables = suite.suite([brief], Settings(), tmp_path)
    assert [table.title[:7] for table in tables[:6]] == [f"Table {number}" for number in range(1, 7)]
    assert tables[-1].title == "Variance under travel"
    assert all(len(row) == len(table.columns) for table in tables for row in table.rows)


def test_a_recording_without_gravity_has_nothing_to_measure(tmp_path):
    assert suite.suite([short_run(imu=False)[0]], Settings(), tmp_path) == []


def test_the_papers_rotation_and_translation_tests_err_by_under_a_twentieth_of_a_pixel():
    simulation = Simulation(Scenario(camera(480, 360), imaging=Imaging(noise=2)))
    still = Still("room", simulation.camera, simulation.frame(20).image, simulation.frame_motion(20))
    for errors in (still.roll_errors(), still.turn_errors(), still.shift_errors()):
        assert np.abs(errors[:, 0]).max() <= 0.05


def test_the_edges_halve_the_spread_of_marked_points_on_a_real_pan(data):
    recording = open_recording(data / "phone-2013A", duration=13)
    # A compass would still be pulling the yaw to north while the first point is in view.
    clip = whole_clips.follow(recording, marked_points(recording), Settings().changed({"bearing.use_compass": False}))
    rows = whole_clips.steadiness([clip], Settings()).rows
    assert len(rows) == 4
    for _, sensors, edges, topic, _ in rows:
        assert max(edges, topic) <= sensors / 2


def test_marked_points_count_y_from_the_bottom_and_a_bad_row_is_named(tmp_path):
    recording = replace(short_run()[0], path=tmp_path)
    assert marked_points(recording) == []
    (tmp_path / FILE_NAME).write_text("Point;Frame;X;Y\n0;3;10,0;1\n0;2;11,0;61\n")
    (point,) = marked_points(recording)
    assert (point.frames.tolist(), point.pixels.tolist()) == ([2, 3], [[11, 100], [10, 160]])
    (tmp_path / FILE_NAME).write_text("3, 0, 10, 1\n4, 0, 10\n5, 0, 10, 1\n")
    with pytest.raises(InputError, match="line 2"):
        marked_points(recording)
