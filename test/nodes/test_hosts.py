"""The nodes on two hosts: two network namespaces that the test makes, joined by a virtual cable."""

import contextlib
import json
import os
import shutil
import subprocess
import sys

import pytest

from gyro_feature_tracker.nodes.playback.processes import NodeProcesses, parameter
from gyro_feature_tracker.recordings.bag_writer import write_bag
from gyro_feature_tracker.recordings.tum import read_trajectory
from gyro_feature_tracker.results.trajectory_error import compare

from . import scene
from .conftest import UNHURRIED, assert_no_bug
from .rig import COMPILING

ADDRESSES = ("10.77.0.1", "10.77.0.2")


def ip(*arguments):
    return subprocess.run(["ip", *arguments], check=True, capture_output=True, text=True).stdout


@pytest.fixture
def hosts():
    names = [f"gyro-track-{os.getpid()}-{index}" for index in (0, 1)]
    if not shutil.which("ip"):
        pytest.skip("iproute2 is not installed")
    with contextlib.ExitStack() as stack:
        try:
            for name in names:
                ip("netns", "add", name)
                stack.callback(ip, "netns", "delete", name)
            ip("-n", names[0], "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", names[1])
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces cannot be made here: {error.stderr.strip()}")
        for name, address in zip(names, ADDRESSES, strict=True):
            ip("-n", name, "address", "add", f"{address}/24", "dev", "cable")
            for link in ("lo", "cable"):
                ip("-n", name, "link", "set", link, "up")
        yield names


def environment(peer):
    """As docs/robot.md has it. The two hosts have one /dev/shm, which Fast DDS must not take as a short cut."""
    ours = {name: value for name, value in os.environ.items() if not name.endswith("_DEFAULT_PROFILES_FILE")}
    return ours | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "ROS_STATIC_PEERS": peer,
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
    }


def test_the_nodes_run_split_across_two_hosts(hosts, calibration_file, tmp_path):
    recording = scene.SIMULATION.recording()
    write_bag(tmp_path / "bag", recording)
    robot, desk = (["ip", "netns", "exec", name] for name in hosts)
    with NodeProcesses(tmp_path, parameter("calibration", calibration_file) + UNHURRIED) as nodes:
        nodes.start("imu_bridge", "gyro_flow", prefix=robot, environment=environment(ADDRESSES[1]))
        nodes.start(
            "feature_tracker", "edge_bearing", "pose_fusion", prefix=desk, environment=environment(ADDRESSES[0])
        )
        play = ["play", tmp_path / "bag", "--duration=2", "--rate=0.5", f"--wait={COMPILING}", "--out", tmp_path]
        command = [*robot, sys.executable, "-m", "gyro_feature_tracker", *play]
        subprocess.run(command, env=environment(ADDRESSES[1]), check=True, timeout=2 * COMPILING)
        assert_no_bug(nodes)
    odometry = read_trajectory(tmp_path / "odometry.txt")
    assert len(odometry) >= 10  # of 40: `play` does not wait for a busy machine
    assert compare(odometry, recording.truth).rotation_rms_deg < 1.5
    (cable,) = json.loads(ip("-n", hosts[0], "-json", "-statistics", "link", "show", "cable"))
    assert cable["stats64"]["tx"]["bytes"] > len(odometry) * scene.CAMERA.width * scene.CAMERA.height
