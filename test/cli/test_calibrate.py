import pytest
from click.testing import CliRunner

from gyro_feature_tracker.calibration.files import load_calibration
from gyro_feature_tracker.cli.main import gyro_track
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.simulation.scenario import camera


def invoke(*words):
    return CliRunner().invoke(gyro_track, list(map(str, words)), catch_exceptions=False).output


def simulated(folder, motion, seconds):
    sensors = "--size", "320x240", "--no-depth", "--exposure", 0, "--time-offset", 0.06, "--gyro-bias", 0.05, 0, -0.02
    invoke("simulate", "--out", folder / "bag", "--motion", motion, "--duration", seconds, *sensors)
    return folder / "bag"


def test_the_file_holds_what_the_simulator_withheld(tmp_path):
    invoke("calibrate", simulated(tmp_path, "rotation", 6), "--focal", "--out", tmp_path / "found.yaml")
    found = load_calibration(tmp_path / "found.yaml")
    assert found.gyro.time_offset == pytest.approx(0.06, abs=0.002)
    assert found.gyro.bias == pytest.approx((0.05, 0, -0.02), abs=0.003)
    assert found.camera.focal == pytest.approx(camera(320, 240).focal, rel=0.01)


def test_a_still_recording_gives_the_bias_and_asks_for_motion(tmp_path):
    output = invoke("calibrate", simulated(tmp_path, "still", 2.5), "--out", tmp_path)
    assert "not found: turn the camera back and forth about two different axes" in output
    found = load_calibration(tmp_path / "calibration.yaml").gyro
    assert (*found.bias, found.time_offset) == pytest.approx((0.05, 0, -0.02, 0), abs=0.002)


def test_an_earlier_calibration_is_not_replaced(tmp_path):
    (earlier := tmp_path / "calibration.yaml").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        invoke("calibrate", tmp_path, "--out", earlier)
    assert earlier.read_text() == "mine"
