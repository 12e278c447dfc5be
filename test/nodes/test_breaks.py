"""Outages, stalls and respawns: the pose goes on rightly, or the nodes say that it does not.

DDS takes 20 s to forget a killed process, so a node is stopped cleanly wherever that makes no difference.
"""

import signal
import time

import numpy as np
import pytest
from std_msgs.msg import Bool, String, UInt32

from gyro_feature_tracker.messages.stages import motion_from
from gyro_feature_tracker.nodes.playback.processes import parameter
from gyro_feature_tracker.nodes.support.base_frame import BASE_FROM_FORWARD_CAMERA
from gyro_feature_tracker.sensors import SECOND_NS, Frame

from . import scene
from .conftest import afresh, assert_no_bug
from .rig import COMPILING, without


@pytest.fixture
def rig(five_processes):
    """Travelling, with a position."""
    afresh(five_processes, travel=True)
    travel(five_processes, 35)
    yield five_processes
    assert_no_bug(five_processes.nodes)


def travel(rig, count):
    return rig.feed(rig.readings(count, travel=True))


def respawn(rig, node):
    rig.nodes.start(node)
    rig.expect(lambda: "Ready" in rig.nodes.log(node), COMPILING)


def miss(rig, earlier, later):
    """By how many metres odom's way between two frames differs from the true one."""
    cameras = rig.base_poses([earlier, later]) @ BASE_FROM_FORWARD_CAMERA
    truths = [scene.travelling((each - scene.START_NS) / SECOND_NS) for each in (earlier, later)]
    return np.linalg.norm((np.linalg.solve(*cameras) - np.linalg.solve(*truths))[:3, 3])


def test_status_follows_an_outage(rig):
    with rig.following("status", String) as statuses, rig.following("placed", Bool) as placed:
        rig.feed_until(lambda: statuses[-1] == "tracking", travel=True)
        rig.feed_until(lambda: statuses[-1] == "coasting", without("image"), wait=0.05, travel=True)
        rig.expect(lambda: statuses[-1] == "lost")
        assert rig.figures("pose_fusion").items() >= {"status": "lost", "lost": "True"}.items()
        rig.feed_until(lambda: statuses[-1] == "tracking", travel=True)
    assert placed == [True]


def test_a_respawned_tracker_s_ids_are_not_taken_for_the_old_ones(rig):
    rig.nodes.stop("feature_tracker")  # so that the window's ids are low ones
    respawn(rig, "feature_tracker")
    rig.prime(travel=True)
    before = travel(rig, 25)[-1]
    rig.nodes.stop("feature_tracker")
    rig.feed(rig.readings(20, travel=True), reply="frame_motion")
    respawn(rig, "feature_tracker")
    rig.prime(travel=True)
    after = travel(rig, 10)[-1]
    assert miss(rig, before, after) < 0.05


def test_a_respawned_pose_fusion_counts_a_reset_and_its_sigma_covers_what_it_missed(rig):
    with rig.following("resets", UInt32) as resets:
        earlier, before = resets[-1], travel(rig, 2)[0]
        rig.nodes.stop("pose_fusion")
        rig.feed(rig.readings(20, travel=True), reply="tracks")
        respawn(rig, "pose_fusion")
        rig.prime(travel=True)
        rig.feed_until(lambda: rig.reply("odom", rig.now_ns).pose.covariance[0] < 1000, travel=True)
        after = travel(rig, 1)[0]
        rig.expect(lambda: resets[-1] > earlier)
    sigmas = [np.sqrt(rig.reply("odom", each).pose.covariance[[0, 7, 14]].sum()) for each in (before, after)]
    assert miss(rig, before, after) < 3 * sigmas[1] > 10 * sigmas[0]
    assert rig.figures("pose_fusion")["resets"] == str(earlier + 1)
    assert "pose_fusion was restarted" in rig.nodes.log("pose_fusion")


def test_a_respawn_of_all_nodes_is_counted_but_a_new_start_is_not(start, calibration_file):
    arguments = parameter("calibration", calibration_file)
    with start("respawned", ["all_nodes"], arguments) as rig, rig.following("resets", UInt32) as resets:
        rig.nodes.stop("all_nodes", by=signal.SIGKILL)
        respawn(rig, "all_nodes")
        rig.expect(lambda: resets == [0, 1])
        rig.nodes.stop("all_nodes")
        respawn(rig, "all_nodes")
        rig.expect(lambda: resets == [0, 1, 0])


@pytest.mark.parametrize("node", ["gyro_flow", "pose_fusion"])
def test_a_stalled_node_catches_up_on_the_imu_before_the_next_frame(rig, node):
    """The stall is within what the odometry bridges, and holds more samples than a second's queue."""
    before, process = travel(rig, 1)[0], rig.nodes.running[node]
    readings = [each for each in rig.readings(45, imu_rate=400, travel=True) if not isinstance(each, Frame)]
    readings += rig.readings(5, imu_rate=400, travel=True)  # a queue keeps only the latest frames
    process.send_signal(signal.SIGSTOP)
    end = time.monotonic() + 0.6  # after a second, Fast DDS may give up the process's shared memory for good
    try:
        for reading in readings:
            rig.send(reading)
        rig.wait(max(end - time.monotonic(), 0.0))
    finally:
        process.send_signal(signal.SIGCONT)
    rig.prime(travel=True)
    after = travel(rig, 10)[-1]
    first, last = (motion_from(rig.reply("frame_motion", each)) for each in (before, after))
    assert last.rotation_since(first) is not None
    assert all(each.pose.covariance[0] < 1 for stamp, each in rig.heard["odom"].items() if stamp > before)
    assert miss(rig, before, after) < 0.15
