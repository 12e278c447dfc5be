import os
import re
from pathlib import Path

import pytest

from gyro_feature_tracker.nodes.support import environment

ROOT = Path(__file__).parents[1]


def test_the_documented_install_uses_the_tested_bounds():
    bounds = dict(re.findall(r"^([\w.-]+)>=([\d.]+)", (ROOT / "requirements.txt").read_text(), re.MULTILINE))
    assert "-r src/gyro_feature_tracker/requirements.txt" in (ROOT / "docs/robot.md").read_text()
    assert (bounds["coverage"], bounds["rich"], "vqf" in bounds) == ("7.6.1", "13.0.0", False)
    assert {"python3-numba", "python3-rosbags-pip"} <= set(
        re.findall(">([\\w-]+)<", (ROOT / "package.xml").read_text())
    )


@pytest.mark.parametrize(("rclpy", "localhost_only"), [(3, "1"), (7, None)], ids=["Humble", "Jazzy"])
def test_a_private_domain_stays_on_this_machine_by_the_variable_that_its_ros_knows(monkeypatch, rclpy, localhost_only):
    monkeypatch.delenv("ROS_LOCALHOST_ONLY", raising=False)
    monkeypatch.setattr(environment, "_rclpy_major", lambda: rclpy)
    with environment.private_domain():
        assert os.environ.get("ROS_LOCALHOST_ONLY") == localhost_only
        assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
