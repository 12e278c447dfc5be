import pytest
from click.testing import CliRunner

from gyro_feature_tracker.benchmarks.tracking.learning import WEIGHTS
from gyro_feature_tracker.cli.main import gyro_track
from gyro_feature_tracker.config import load_settings
from gyro_feature_tracker.errors import InputError


def invoke(*words):
    return CliRunner().invoke(gyro_track, list(map(str, words)), catch_exceptions=False).output


def test_the_best_weights_are_written_as_a_config_file(tmp_path):
    invoke("simulate", "--out", tmp_path / "bag", "--duration", 0.2, "--size", "128x96", "--no-depth")
    output = invoke("learn", tmp_path / "bag", "--out", tmp_path)
    learned = load_settings(tmp_path / "weights.yaml", ()).tracker
    for name, _, candidates in WEIGHTS:
        rows = [line.replace("│", " ").split()[1:] for line in output.splitlines() if name in line]
        assert len(rows) == len(candidates)
        assert getattr(learned, name) == float(max(rows, key=lambda row: float(row[1]))[0])


def test_earlier_weights_are_not_replaced(tmp_path):
    (earlier := tmp_path / "weights.yaml").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        invoke("learn", "--out", earlier)
    assert earlier.read_text() == "mine"
