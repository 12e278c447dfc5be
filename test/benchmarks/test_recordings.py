from gyro_feature_tracker.benchmarks import recordings
from gyro_feature_tracker.benchmarks.recording_forms import BAG_FORMS
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.simulation.scenario import Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation


def test_bags_give_the_orientation_of_the_original_and_laps_multiply_the_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(recordings, "BAG_FORMS", {name: BAG_FORMS[name] for name in ("db3", "ROS 1")})
    monkeypatch.setattr(recordings, "_LAPS", 2)
    recording = Simulation(Scenario(camera(192, 144), 0.5, 20)).recording()
    forms, lengths = recordings.suite([recording], Settings(), tmp_path)
    assert [row[1:] for row in forms.rows if "video" not in row[0]] == [[10, "0.000", "0.000"]] * 3
    assert [row[1] for row in lengths.rows] == [5, 10, 20, 2, 2]
    assert 50 < lengths.rows[0][4] < 2000
    assert not any(tmp_path.iterdir())
