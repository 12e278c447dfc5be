"""Nodes that are killed, restarted, overloaded and stopped."""

import itertools
import re
import signal
import subprocess
import sys

import pytest

from gyro_feature_tracker.nodes.executables import NODES
from gyro_feature_tracker.nodes.playback.processes import parameter
from gyro_feature_tracker.nodes.support.frame_node import IMAGE_DEPTH
from gyro_feature_tracker.nodes.support.frames import BACKLOG

from . import scene
from .conftest import UNHURRIED
from .rig import COMPILING


@pytest.fixture(scope="module")
def rig(start, calibration_file):
    """Processes of their own. Restarting them in turn also has each one start after all the others."""
    with start("mortal", NODES[::-1], parameter("calibration", calibration_file) + UNHURRIED) as rig:
        rig.advertise(rig.readings(1))
        rig.expect_readers()
        rig.prime()
        rig.feed(20)
        yield rig


def restart(rig, node):
    rig.nodes.start(node)
    rig.expect(lambda: "Ready" in rig.nodes.log(node), COMPILING)


@pytest.mark.parametrize("node", NODES)
def test_killed_and_restarted(rig, node):
    first, *_ = rig.feed(3)
    rig.nodes.stop(node, by=signal.SIGKILL)
    restart(rig, node)
    rig.prime()
    rig.feed_until(lambda: rig.now_ns in rig.heard["odom"] and rig.used_gyro(rig.now_ns))
    rig.assert_follows(rig.feed(10))
    stamps = sorted(stamp for stamp in rig.heard["odom"] if stamp >= first)
    for earlier, later in itertools.pairwise(stamps):
        frames = (later - earlier) // scene.FRAME_NS
        rig.assert_no_jump([earlier, later], degrees=1 + 3.1 * frames)
    if node != "gyro_flow":  # otherwise something saw the camera turn throughout
        rig.assert_follows(stamps)


def test_a_dead_edge_bearing_does_not_stall_the_pose(rig):
    stamps = rig.feed(3)
    rig.nodes.stop("edge_bearing", by=signal.SIGKILL)
    rig.assert_follows(stamps + rig.feed(40))
    restart(rig, "edge_bearing")
    rig.prime()


def test_overload_drops_frames_and_builds_no_queue(rig):
    """A stopped process is the slowest there is."""
    stamps = rig.feed(3)
    tracker = rig.nodes.running["feature_tracker"]
    tracker.send_signal(signal.SIGSTOP)
    try:
        flood = rig.feed(40, reply="frame_motion")
    finally:
        tracker.send_signal(signal.SIGCONT)
    rig.prime()
    stamps += rig.feed(3)
    assert len(rig.heard["tracks"].keys() & flood) <= IMAGE_DEPTH + BACKLOG
    assert int(rig.figures("pose_fusion")["frames without output"]) >= 40 - IMAGE_DEPTH - BACKLOG
    rig.assert_follows(stamps, degrees=2)


def test_ctrl_c_is_clean_even_twice(rig):
    for reading in rig.readings(3):
        rig.send(reading)
    for process in rig.nodes.running.values():
        process.send_signal(signal.SIGINT)
    assert rig.nodes.stop(*NODES) == [0] * 5
    for node in NODES:
        assert not re.search("Traceback|ERROR|Exception|terminate", rig.nodes.log(node))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-p", "calibration:=missing.yaml"], "missing.yaml"),
        (["-p", "imu.gyro_unit:=rpm"], "imu.gyro_unit cannot be 'rpm'"),
    ],
)
def test_a_bad_start_gives_one_line(ros, arguments, cause):
    command = [sys.executable, "-m", "gyro_feature_tracker.nodes.executables", "imu_bridge", "--ros-args", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=COMPILING, check=False)
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert cause in done.stderr
