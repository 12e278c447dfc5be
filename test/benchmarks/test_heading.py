import pytest

from gyro_feature_tracker.benchmarks.heading import suite
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.recordings.open import open_recording


@pytest.mark.parametrize("name", ["phone-2013A", "phone-pan", "phone-street"])
def test_a_phone_loop_closes_within_half_a_degree(data, name, tmp_path):
    (loops,) = suite([open_recording(data / name)], Settings(), tmp_path)
    ((_, gyro_alone, _, trajectory),) = loops.rows
    assert trajectory < 0.5 < gyro_alone
