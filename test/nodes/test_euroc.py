"""A real recording through all_nodes, on ROS as PyPI has it: without tf2_msgs, message_filters or cv_bridge."""

import os

import numpy as np

from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry.trajectory import Trajectory
from gyro_feature_tracker.nodes.playback.processes import parameter
from gyro_feature_tracker.nodes.support.base_frame import BASE_FROM_FORWARD_CAMERA
from gyro_feature_tracker.pipeline import Pipeline
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.results.trajectory_error import compare
from gyro_feature_tracker.sensors import Frame

from .conftest import UNHURRIED


def bare_ros(folder):
    for package in ("tf2_msgs", "message_filters", "cv_bridge"):
        (folder / f"{package}.py").write_text("raise ImportError")
    return {"PYTHONPATH": os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])}


def test_live_agrees_with_offline_and_a_second_lap_is_answered(start, data, tmp_path):
    recording = open_recording(data / "euroc-mh01", duration=6.0)
    # Each frame goes out after the samples that it needs, since the test waits for its reply.
    readings = sorted(recording.readings(), key=lambda each: each.stamp_ns + 100_000_000 * isinstance(each, Frame))
    poses = {
        each.frame.stamp_ns: each.pose.odom_from_camera
        for each in Pipeline(recording.calibration, Settings(), Notices()).run(readings)
    }
    arguments = parameter("calibration", data / "euroc-mh01/mav0/cam0/sensor.yaml") + UNHURRIED
    with start("euroc", ["all_nodes"], arguments, bare_ros(tmp_path), calibration=recording.calibration) as rig:
        rig.advertise(readings[:500])
        rig.expect_readers()
        stamps = rig.feed(readings)
        live = Trajectory(np.array(stamps), rig.base_poses(stamps) @ BASE_FROM_FORWARD_CAMERA)
        offline = Trajectory(np.array(list(poses)), np.array(list(poses.values())))
        assert compare(live, offline).rotation_deg.max() < 1
        assert "TF is off" in rig.nodes.log("all_nodes")

        rig.heard.clear()
        stamps = rig.feed(readings[: len(readings) // 3])
        assert min(rig.reply("tracks", stamp).width for stamp in stamps) >= 100
        assert rig.used_gyro(stamps[-1])
