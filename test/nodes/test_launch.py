"""Every launch file, started by the real `ros2 launch`."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ament_index_python import get_packages_with_prefixes
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, Imu

from gyro_feature_tracker.nodes.playback.player import SETTLE, pose_matrix
from gyro_feature_tracker.nodes.playback.processes import NodeProcesses
from gyro_feature_tracker.nodes.support.transforms import TFMessage, tf_message
from gyro_feature_tracker.odometry.estimate import UNKNOWN_VARIANCE
from gyro_feature_tracker.recordings.bag_writer import write_bag
from gyro_feature_tracker.recordings.tum import read_trajectory
from gyro_feature_tracker.sensors import WheelTwist

from .. import ground
from . import scene
from .conftest import TOLERANCE_NS, needs_tf
from .rig import COMPILING, Rig
from .test_navigation import CAMERA_FROM_BASE, is_near, keep_links

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="`ros2 launch` is not installed; PyPI has none")
ROOT, PACKAGE = Path(__file__).parents[2], "gyro_feature_tracker"


@pytest.fixture(autouse=True)
def _findable(tmp_path, monkeypatch):
    """An editable install by pip puts nothing in the ament index, where `ros2 launch` finds executables."""
    if PACKAGE not in get_packages_with_prefixes():
        index = tmp_path / "share/ament_index/resource_index/packages"
        index.mkdir(parents=True)
        (index / PACKAGE).touch()
        (tmp_path / "lib").mkdir()
        (tmp_path / "lib" / PACKAGE).symlink_to(Path(sys.executable).parent)
        monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))


def command(file, **arguments):
    return ["ros2", "launch", ROOT / "launch" / file, *(f"{name}:={value}" for name, value in arguments.items())]


@contextlib.contextmanager
def launched(folder, file, namespace, topics, sensors=scene.CALIBRATION, **arguments):
    """Gives a rig, and the edit that sends its messages to the `topics` that a driver would use."""
    with NodeProcesses(folder) as nodes, (folder / "launch.log").open("wb") as log:
        process = subprocess.Popen(command(file, namespace=namespace, **arguments), stdout=log, stderr=log)
        nodes.running["launch"] = process
        with contextlib.closing(Rig(nodes, namespace, sensors)) as rig:
            rig.advertise([])
            kinds = {"image": Image, "depth": Image, "camera_info": CameraInfo, "imu/data_raw": Imu}
            kinds |= {"right/image": Image, "right/camera_info": CameraInfo, "wheel/odom": Odometry}
            for ours, theirs in topics:
                rig.publisher(theirs, kinds[ours], 400)
            rig.expect_nodes()
            yield rig, lambda topic, message: [(theirs, message) for ours, theirs in topics if ours == topic]
        assert nodes.stop("launch", by=signal.SIGINT) == [0]
        assert "Traceback" not in nodes.log("launch")
        assert "process has died" not in nodes.log("launch")


def test_camera_with_the_euroc_preset_a_file_and_five_processes(ros, tmp_path, calibration_file):
    topics = [("image", "/cam0/image_raw"), ("imu/data_raw", "/imu0")]
    named = "/left/pose_fusion:\n  ros__parameters: {odom_frame: from_the_file, map_frame: earth}\n"
    (params := tmp_path / "params.yaml").write_text((ROOT / "config/nodes.yaml").read_text() + named)
    arguments = {"preset": "euroc", "calibration": calibration_file, "params": params, "odom_frame": "argued"}
    arguments |= {"gnss": "/fix", "fix": "fused_fix"}
    with launched(tmp_path, "camera.launch.py", "left", topics, **arguments) as (rig, edit):
        rig.prime(edit)
        stamps = rig.feed(10, edit)
        rig.assert_follows(stamps)
        assert any(map(rig.used_gyro, stamps))
        assert rig.heard["odom"][stamps[-1]].child_frame_id == "left/base_link"
        assert rig.heard["odom"][stamps[-1]].header.frame_id == "argued"
        assert rig.nodes.log("launch").count("process started") == 5
        rig.expect(lambda: rig.count_subscribers("/fix") == rig.count_publishers("/left/fused_fix") == 1)


def test_rgbd_with_the_realsense_preset_and_one_process(ros, tmp_path):
    topics = [
        ("image", "/camera/camera/color/image_raw"),
        ("camera_info", "/camera/camera/color/camera_info"),
        ("depth", "/camera/camera/aligned_depth_to_color/image_raw"),
        ("imu/data_raw", "/camera/camera/accel/sample"),
        ("imu/data_raw", "/camera/camera/gyro/sample"),
    ]
    with launched(tmp_path, "rgbd.launch.py", "front", topics, preset="realsense", one_process=True) as (rig, edit):
        rig.prime(edit, depth=True)
        stamps = rig.feed(rig.readings(20, depth=True), edit)
        rig.assert_follows(stamps[10:])
        assert any(map(rig.used_gyro, stamps))
        assert rig.heard["odom"][stamps[-1]].child_frame_id == "front/base_link"  # which TF has
        assert rig.heard["odom"][stamps[-1]].pose.covariance[0] < UNKNOWN_VARIANCE / 2
        assert rig.nodes.log("launch").count("process started") == 1


_PAIRS = {
    "": ("/stereo/{}", "left/image_raw", "right/image_raw", "imu"),
    "realsense": ("/camera/camera/{}", "infra1/image_rect_raw", "infra2/image_rect_raw", "gyro/sample", "accel/sample"),
    "oak_d": ("/oak/{}", "left/image_raw", "right/image_raw", "imu/data"),
    "zed": ("/zed/zed_node/{}", "left/gray/rect/image", "right/gray/rect/image", "imu/data"),
}
"""As the drivers' sources name them. Each camera_info is beside its image."""


@needs_tf
@pytest.mark.parametrize("preset", _PAIRS)
def test_stereo_with_each_preset_and_wheels_on_odom(ros, tmp_path, preset):
    left, right, *imus = map(_PAIRS[preset][0].format, _PAIRS[preset][1:])
    topics = [
        ("image", left),
        ("right/image", right),
        ("wheel/odom", "/pair/odom"),
        *(("imu/data_raw", each) for each in imus),
    ]
    topics += [
        (f"{side}camera_info", str(Path(each).with_name("camera_info")))
        for side, each in (("", left), ("right/", right))
    ]
    arguments = {"preset": preset} if preset else {"imu": imus[0]}
    arguments |= {"one_process": True, "wheels": "odom", "odom": "visual", "base_frame": "pair/base_link"}
    with launched(tmp_path, "stereo.launch.py", "pair", topics, ground.CALIBRATION, **arguments) as (rig, edit):
        rig.listen("visual", Odometry)
        rig.expect(lambda: all(rig.publisher(theirs, None).get_subscription_count() for _, theirs in topics))
        rig.wait(SETTLE)
        stamps = rig.feed(ground.readings("imu right wheels", 20), edit, reply="visual")
        poses = np.array([pose_matrix(rig.heard["visual"][stamp].pose.pose) for stamp in stamps])
        assert ground.errors(poses @ ground.BASE_FROM_CAMERA).max() < 0.025
        figures = rig.figures("pose_fusion")
        assert [figures[name] for name in ("second camera", "wheels", "gyro")] == ["in use"] * 3


@needs_tf
def test_the_nav2_example_completes_the_tree_of_a_base_that_owns_odom(ros, tmp_path):
    """It is given Nav2's `map` too, as by a launch file that includes both. The preset's own frame is not the base."""
    left, right, imu = map(_PAIRS["oak_d"][0].format, _PAIRS["oak_d"][1:])
    topics = [("image", left), ("right/image", right), ("imu/data_raw", imu), ("wheel/odom", "/base/odom")]
    topics += [("camera_info", "/oak/left/camera_info"), ("right/camera_info", "/oak/right/camera_info")]
    (grid := tmp_path / "site.yaml").write_text("image: site.pgm\nresolution: 0.05\n")
    arguments = {"preset": "oak_d", "stereo": True, "one_process": True, "map": grid}
    with launched(tmp_path, "nav2.launch.py", "base", topics, ground.CALIBRATION, **arguments) as (rig, edit):
        links, driver = {}, rig.publisher("/tf", TFMessage, 100)
        rig.create_subscription(TFMessage, "/tf", lambda message: keep_links(links, message), 100)
        for topic in ("visual_odom", "visual_odom/fast"):
            rig.listen(topic, Odometry)
        rig.expect(lambda: all(rig.publisher(theirs, None).get_subscription_count() for _, theirs in topics))
        rig.wait(SETTLE)
        rig.listen("pose", PoseWithCovarianceStamped)
        for reading in ground.readings("imu right wheels", 20):
            base = ground.arc((reading.stamp_ns - ground.SIMULATION.stamp_ns(0)) / 1e9) @ CAMERA_FROM_BASE
            if isinstance(reading, WheelTwist):
                driver.publish(tf_message(reading.stamp_ns, [("base/odom", "base/base_link", base)]))
            stamps = rig.feed([reading], edit, reply="visual_odom")
        rig.expect(lambda: ("base/map", stamps[0] + TOLERANCE_NS) in links)
        by_tree = links["base/map", stamps[0] + TOLERANCE_NS] @ base
        assert is_near(by_tree, pose_matrix(rig.reply("pose", stamps[0]).pose.pose), 0.001, 0.05)
        assert rig.heard["visual_odom"][stamps[0]].child_frame_id == "base/base_link"
        assert rig.heard["visual_odom/fast"]
        assert rig.figures("pose_fusion")["wheels"] == "in use"
        assert "Another node" not in rig.nodes.log("launch")


def test_replay_scores_a_bag_and_ends(ros, tmp_path):
    write_bag(tmp_path / "a bag", scene.SIMULATION.recording())
    replay = command(
        "replay.launch.py", recording=tmp_path / "a bag", out=tmp_path, namespace="replay", use_sim_time=True
    )
    done = subprocess.run(replay, capture_output=True, text=True, timeout=COMPILING, check=True)
    assert "RMS rotation error" in done.stdout
    assert "process has died" not in done.stdout
    assert len(read_trajectory(tmp_path / "odometry.txt")) > 10
