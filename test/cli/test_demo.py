import re
import subprocess
import sys

import cv2
import pytest
from click.testing import CliRunner

from gyro_feature_tracker.cli import demo, play
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.nodes.executables import has_ros


def assert_shown(output, folder):
    assert float(re.search(r"RMS rotation error\D+([\d.]+)", output)[1]) < 2
    assert float(re.search(r"Median tracks\D+([\d.]+)", output)[1]) >= 100
    assert float(re.search(r"ATE\D+([\d.]+)", output)[1]) < 0.03
    assert cv2.imread(str(folder / "demo.png")).std() > 20


@pytest.mark.skipif(not has_ros(), reason="rclpy is not installed, so test/nodes was left out too")
def test_demo_runs_the_five_nodes(tmp_path):
    command = [sys.executable, "-m", "gyro_feature_tracker", "demo", "--duration=4", "--out", tmp_path]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    assert "Five nodes" in output
    assert len(list(tmp_path.glob("logs/*.log"))) == 5
    assert_shown(output, tmp_path)


def test_without_ros_the_demo_runs_offline_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    result = CliRunner().invoke(demo.command, ["--duration=4", "--out", tmp_path], catch_exceptions=False)
    assert "offline pipeline runs" in result.output
    assert_shown(result.output, tmp_path)


def test_without_ros_play_names_the_cure(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    with pytest.raises(InputError, match="`ros` extra"):
        CliRunner().invoke(play.command, [str(data / "phone-pan")], catch_exceptions=False)
