import numpy as np
import pytest

from gyro_feature_tracker.benchmarks import repeats
from gyro_feature_tracker.benchmarks.heading import errors, suite
from gyro_feature_tracker.benchmarks.repeats import later_starts
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.simulation.scenario import Imu, Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation


def test_the_gyro_is_also_scored_with_its_best_bias(tmp_path, monkeypatch):
    monkeypatch.setattr(repeats, "REPEATS", 1)
    scenario = Scenario(camera(160, 120), 2, 10, imu=Imu(rate=100, bias=(0.05, -0.1, 0.08)))
    rotation, calibration = suite([Simulation(scenario).recording()], Settings(), tmp_path)
    ((_, raw, best_bias, _, _),) = rotation.rows
    assert float(best_bias) < 0.05 < 5 < float(raw)
    assert len(calibration.rows) == 2


@pytest.mark.parametrize("name", ["phone-2013A", "phone-pan", "phone-street"])
def test_a_phone_loop_closes_about_as_well_as_its_reference(data, name):
    starts = later_starts(open_recording(data / name))
    gyro_alone, _, trajectory = np.median([errors(each, Settings())[0].rows[0][1:] for each in starts], axis=0)
    assert trajectory < 0.75 < gyro_alone  # the reference's own fits differ by half a degree
