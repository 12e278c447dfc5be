import numpy as np
import pytest
from click.testing import CliRunner

from gyro_feature_tracker.cli.simulate import command
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.sensors import GRAVITY, Frame, ImuSample


def simulate(out, *flags):
    return CliRunner().invoke(command, ["--out", str(out), "--size", "64x48", "--duration", "0.25", *flags])


@pytest.mark.parametrize(("name", "flags", "has_depth"), [("bag", [], True), ("one.mcap", ["--no-depth"], False)])
def test_the_bag_opens_with_no_other_file(tmp_path, name, flags, has_depth):
    assert simulate(tmp_path / name, *flags).exit_code == 0
    recording = open_recording(tmp_path / name)
    frames = [each for each in recording.readings() if isinstance(each, Frame)]
    assert [(each.image.shape, each.depth is not None) for each in frames] == [((48, 64), has_depth)] * 5
    assert recording.truth.stamps_ns.tolist() == [each.stamp_ns for each in frames]
    assert recording.calibration.gyro.camera_from_imu is not None
    assert not recording.notices.lines()


def test_the_gyro_has_the_bias_and_latency_that_were_asked_for(tmp_path):
    flags = "--motion still --gyro-noise 0 --gyro-bias 0.1 -0.2 0.3 --time-offset -0.002 --imu-rate 100"
    assert simulate(tmp_path / "bag", *flags.split()).exit_code == 0
    samples = [each for each in open_recording(tmp_path / "bag").readings() if isinstance(each, ImuSample)]
    np.testing.assert_allclose([each.gyro for each in samples], [(0.1, -0.2, 0.3)] * len(samples), atol=1e-9)
    assert {each.stamp_ns % 10_000_000 for each in samples} == {8_000_000}


def test_the_accelerometer_has_its_bias_and_both_biases_walk(tmp_path):
    flags = "--motion still --gyro-noise 0 --gyro-bias 0 0 0 --accel-noise 0 --accel-bias 0.1 -0.2 0.3"
    flags += " --gyro-bias-walk 0.001 --accel-bias-walk 0.02 --duration 300 --fps 1 --imu-rate 1 --size 16x16"
    assert simulate(tmp_path / "bag", *flags.split()).exit_code == 0
    samples = [each for each in open_recording(tmp_path / "bag").readings() if isinstance(each, ImuSample)]
    np.testing.assert_allclose(samples[0].accel, (0.1, -0.2, GRAVITY + 0.3), atol=1e-6)
    assert np.diff([each.gyro for each in samples], axis=0).std() == pytest.approx(0.001, rel=0.1)
    assert np.diff([each.accel for each in samples], axis=0).std() == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("motion", next(each for each in command.params if each.name == "motion").type.choices)
def test_every_motion_keeps_the_room_in_view(tmp_path, motion):
    flags = f"--motion {motion} --duration 12 --fps 1 --imu-rate 1 --moving-objects 2"
    assert simulate(tmp_path / "bag", *flags.split()).exit_code == 0
    frames = [each for each in open_recording(tmp_path / "bag").readings() if isinstance(each, Frame)]
    assert min(each.depth.min() for each in frames) > 0.2
    assert min(each.image.std() for each in frames) > 10


def test_an_earlier_bag_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert "exists already" in str(simulate(tmp_path).exception)
    assert [each.name for each in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("flags", ["--size 640", "--size 4x4", "--size 9999x9999", "--fps nan", "--duration -1"])
def test_a_bad_option_is_refused_before_anything_is_written(tmp_path, flags):
    result = simulate(tmp_path / "bag", *flags.split())
    assert isinstance(result.exception, InputError) or result.exit_code == 2
    assert not list(tmp_path.iterdir())
