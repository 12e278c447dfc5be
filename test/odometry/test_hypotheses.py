"""With no gyro, travel must not be read as a turn."""

import numpy as np
import pytest

from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.pipeline import Pipeline
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.results.trajectory_error import compare
from gyro_feature_tracker.simulation import motions

from .world import World


@pytest.mark.parametrize("pitch", [-0.6, -1.0, -1.4])
@pytest.mark.parametrize("heading", [0.0, 1.5])
def test_a_flight_over_a_flat_floor_is_right_or_says_that_it_is_not(pitch, heading):
    floor = np.random.default_rng(0).uniform((-4, -6, -2), (9, 6, -2), (1500, 3))
    way = 0.6 * np.array((np.cos(heading), np.sin(heading), 0))
    run = World(lambda t: motions.look(way * t, 0, pitch), 2.5, None, points=floor, rate=10).run()
    sigma = np.degrees(np.sqrt(run.estimates[-1].smooth.covariance[3:, 3:].trace()))
    assert run.live().rotation_deg[-1] < max(1, 3 * sigma)


@pytest.mark.parametrize(("name", "start", "degrees"), [("tello-line", 15.9, 5), ("kitti-03", 10.6, 0.5)])
def test_real_starts_that_have_a_false_valley(data, name, start, degrees):
    recording = open_recording(data / name, start=start, duration=2)
    pipeline = Pipeline(recording.calibration, Settings(), Notices())
    list(pipeline.run(recording.readings()))
    assert compare(pipeline.trajectory(), recording.truth).rotation_deg[-1] < degrees
