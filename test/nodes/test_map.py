"""pose_fusion's map, with real nodes. One camera and an IMU travel before one part of the room."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.parameter import Parameter
from std_msgs.msg import Bool

from gyro_feature_tracker.anchors.saved_map import load_map, save_map
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.messages.standard import fill_pose
from gyro_feature_tracker.nodes.playback.player import pose_matrix
from gyro_feature_tracker.nodes.playback.processes import parameter
from gyro_feature_tracker.nodes.pose_fusion import PoseFusionNode
from gyro_feature_tracker.nodes.support.base_frame import BASE_FROM_FORWARD_CAMERA
from gyro_feature_tracker.nodes.support.map_keeper import MapKeeper
from gyro_feature_tracker.odometry.estimate import UNKNOWN_VARIANCE
from gyro_feature_tracker.pipeline import Pipeline
from gyro_feature_tracker.refinement.live_map import MapRefinement
from gyro_feature_tracker.sensors import SECOND_NS
from gyro_feature_tracker.simulation import motions

from ..anchors import places
from . import scene
from .conftest import UNHURRIED, afresh, late_kernels
from .rig import COMPILING

MAP_FROM_ROOM = motions.pose((5, -3, 1), 2.0)
MAP_FROM_TWIN = motions.pose((-20, 0, 1), -1.0)
"""The map has the same room a second time."""
TOLERANCE = (0.04, 1.0)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """The scene's first view. Of anchors that look the same, the search takes the first."""
    path, anchor = tmp_path_factory.mktemp("map") / "room.map", places.anchor(true_pose(scene.START_NS))
    poses = np.array([MAP_FROM_ROOM, MAP_FROM_TWIN]) @ anchor.map_from_camera
    save_map(path, [anchor._replace(map_from_camera=pose) for pose in poses])
    return path


@pytest.fixture(scope="module")
def rig(start, calibration_file, file):
    arguments = parameter("calibration", calibration_file) + parameter("map", file) + UNHURRIED
    with start("mapped", ["all_nodes"], arguments) as rig:
        rig.advertise(rig.readings(1, travel=True))
        rig.listen("pose", PoseWithCovarianceStamped)
        rig.feed_until(lambda: rig.heard["pose"], travel=True)
        yield rig


@pytest.fixture(scope="module")
def mapped():
    """A stage that has anchors, and its last pose."""
    pipeline = Pipeline(scene.CALIBRATION, Settings(), Notices(), refines=True)
    frames = [scene.frame(scene.START_NS + k * scene.FRAME_NS, depth=True) for k in range(20)]
    *_, last = pipeline.run(frames)
    return pipeline._pose_fusion, last.pose


def feed(rig, count):
    return rig.feed(rig.readings(count, travel=True), reply="pose")


def is_placed(rig, stamp):
    return rig.reply("pose", stamp).pose.covariance[35] < UNKNOWN_VARIANCE / 2


def feed_until_placed(rig):
    assert any(is_placed(rig, *feed(rig, 1)) for _ in range(80))
    return feed(rig, 5)[-1]


def true_pose(stamp):
    return scene.travelling((stamp - scene.START_NS) / SECOND_NS)


def camera_at(rig, stamp):
    return pose_matrix(rig.heard["pose"][stamp].pose.pose) @ BASE_FROM_FORWARD_CAMERA


def is_in(rig, map_from_room, stamp):
    return (places.miss(camera_at(rig, stamp), map_from_room @ true_pose(stamp)) < TOLERANCE).all()


def lies_in(map_from_room, anchor):
    return (places.miss(anchor.map_from_camera, map_from_room @ true_pose(anchor.stamp_ns)) < TOLERANCE).all()


def test_the_pose_is_marked_until_it_is_in_the_map_s_frame(rig):
    afresh(rig, travel=True)
    assert not is_placed(rig, rig.now_ns)
    assert rig.figures("pose_fusion")["placed"] == "False"
    with rig.following("placed", Bool) as placed:
        stamp = feed_until_placed(rig)
        rig.expect(lambda: placed == [False, True])
    assert is_in(rig, MAP_FROM_ROOM, stamp)
    assert rig.figures("pose_fusion")["placed"] == "True"
    assert np.linalg.norm(rig.base_poses([stamp])[0, :3, 3]) < 0.7


def test_initialpose_tells_look_alike_rooms_apart(rig):
    afresh(rig, travel=True)
    assert is_in(rig, MAP_FROM_ROOM, feed_until_placed(rig))
    hint, rough = PoseWithCovarianceStamped(), MAP_FROM_TWIN @ motions.pose((0.2, -0.2, 0), 0.2)
    fill_pose(hint.pose.pose.position, hint.pose.pose.orientation, rough)
    with rig.publishing("initialpose", PoseWithCovarianceStamped, 1) as publisher:
        hint.header.frame_id = "odom"
        publisher.publish(hint)
        rig.expect(lambda: "initialpose is left out" in rig.nodes.log("all_nodes"))
        hint.header.frame_id = "map"
        publisher.publish(hint)
        assert any(is_in(rig, MAP_FROM_TWIN, *feed(rig, 1)) for _ in range(60))
    rig.assert_no_jump(sorted(rig.heard["odom"]), metres=0.05)


def test_save_map_extends_the_map_and_spares_another_file(rig, file, tmp_path):
    afresh(rig, travel=True)
    feed_until_placed(rig)
    feed(rig, 50)
    before, target = file.read_bytes(), tmp_path / "larger.map"
    with rig.setting("pose_fusion", "save_map_to", str(target), ""):
        reply = rig.call("pose_fusion/save_map")
        assert (reply.success, reply.message) == (True, str(target))
        added = load_map(target)[2:]
        assert added
        assert all(lies_in(MAP_FROM_ROOM, anchor) for anchor in added)
        assert f"{target} was refined" in rig.nodes.log("all_nodes")
        assert not late_kernels(rig.nodes)
        target.write_text("notes")
        reply = rig.call("pose_fusion/save_map")
    assert not reply.success
    assert "it stays" in reply.message
    assert (target.read_text(), file.read_bytes()) == ("notes", before)


def test_save_map_fails_until_the_place_is_found(rig, file):
    afresh(rig, travel=True)
    before, reply = file.stat().st_mtime_ns, rig.call("pose_fusion/save_map")
    assert (reply.success, file.stat().st_mtime_ns) == (False, before)
    assert "not placed" in reply.message


def test_a_new_map_outlasts_a_restart_and_is_saved_in_the_published_frame(five_processes, tmp_path):
    rig = five_processes
    with rig.listening("pose", PoseWithCovarianceStamped):
        afresh(rig, travel=True)
        stamp = feed(rig, 60)[-1]
        map_from_room = camera_at(rig, stamp) @ np.linalg.inv(true_pose(stamp))
        count = int(rig.figures("pose_fusion")["anchors"])
        rig.wait(2)  # the copy is renewed at most this often
        feed(rig, 10)
        rig.nodes.stop("pose_fusion", by=signal.SIGKILL)
        rig.feed(rig.readings(15, travel=True), reply="tracks")  # it travels on, unseen
        rig.nodes.start("pose_fusion")
        rig.expect(lambda: "Ready" in rig.nodes.log("pose_fusion"), COMPILING)
        rig.prime(topics=("odom", "pose"), travel=True)
        figures = rig.figures("pose_fusion")
        assert int(figures["anchors"]) >= count > 2
        assert figures["placed"] == "True"
        assert is_in(rig, map_from_room, feed(rig, 60)[-1])
    with rig.setting("pose_fusion", "save_map_to", str(tmp_path / "new.map"), ""):
        assert rig.call("pose_fusion/save_map").success
    assert all(lies_in(map_from_room, anchor) for anchor in load_map(tmp_path / "new.map"))


@pytest.mark.parametrize("failing", ["__init__", "solve", "anchors"])
def test_the_map_is_on_disk_before_its_refinement_and_stays_if_that_fails(ros, mapped, failing, tmp_path, monkeypatch):
    def fail(*_):
        found.append(failing == "__init__" or path.exists())
        raise MemoryError

    (fusion, pose), path, found = mapped, tmp_path / "new.map", []
    monkeypatch.setattr(MapRefinement, failing, fail)
    node = PoseFusionNode()
    try:
        node.set_parameters([Parameter("save_map_to", value=str(path)), Parameter("save_map_on_exit", value=True)])
        keeper = MapKeeper(node, fusion.map_refinement)
        keeper.after_frame(fusion.anchors, pose, pose.map_from_camera)
        keeper.save_on_exit()
    finally:
        node.destroy_node()
    assert found == [True]
    assert len(load_map(path)) == fusion.anchors.count


def test_a_truncated_map_stops_the_node_with_one_line(ros, file, tmp_path):
    (tmp_path / "cut.map").write_bytes(file.read_bytes()[:-1])
    command = [sys.executable, "-m", "gyro_feature_tracker.nodes.executables", "pose_fusion", "--ros-args"]
    done = subprocess.run(
        command + parameter("map", tmp_path / "cut.map"), capture_output=True, text=True, timeout=COMPILING, check=False
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "cut short" in done.stderr
