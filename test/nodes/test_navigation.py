"""A ground robot as Nav2 needs it. The test is the lifecycle manager and the base's driver. Its tests run in order."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from std_msgs.msg import Bool

from gyro_feature_tracker.anchors.saved_map import load_map
from gyro_feature_tracker.messages.standard import fill_pose, stamp_ns, vector
from gyro_feature_tracker.messages.tf_tree import rigid
from gyro_feature_tracker.nodes.executables import NODES
from gyro_feature_tracker.nodes.playback.player import pose_matrix
from gyro_feature_tracker.nodes.playback.processes import parameter
from gyro_feature_tracker.nodes.support.transforms import TFMessage, tf_message
from gyro_feature_tracker.sensors import SECOND_NS, Frame
from gyro_feature_tracker.simulation.motions import pose

from .. import ground
from ..anchors import places
from .conftest import TOLERANCE_NS, UNHURRIED, late_kernels, needs_tf

pytestmark = needs_tf
BASE, ODOM, MAP = "nav/base_link", "nav/odom", "nav/map"
CAMERA_FROM_BASE = np.linalg.inv(ground.BASE_FROM_CAMERA)
ELSEWHERE = pose((4, -2, 0), 1.2)


def change(rig, node, transition):
    request = ChangeState.Request(transition=Transition(id=getattr(Transition, f"TRANSITION_{transition}")))
    return rig.call(f"{node}/change_state", ChangeState, request).success


def state(rig, node):
    return rig.call(f"{node}/get_state", GetState).current_state.label


@pytest.fixture(scope="module")
def rig(start, tmp_path_factory):
    file = tmp_path_factory.mktemp("exit") / "exit.map"
    texts = {"base_frame": f"{BASE} camera_link", "odom_frame": ODOM, "map_frame": MAP, "save_map_to": file}
    arguments = [word for each in texts.items() for word in parameter(*each)]
    arguments += ["-p", "autostart:=false", *UNHURRIED]
    with start("nav", ["all_nodes"], arguments, calibration=ground.CALIBRATION) as rig:
        rig.file, rig.links = file, {}
        rig.advertise(ground.readings("imu right wheels", 1))
        rig.listen("pose", PoseWithCovarianceStamped)
        rig.listen("odom/fast", Odometry)
        rig.create_subscription(TFMessage, "/tf", lambda message: keep_links(rig.links, message), 400)
        for node in NODES:
            assert state(rig, node) == "unconfigured"
            assert not change(rig, node, "ACTIVATE")
            assert change(rig, node, "CONFIGURE")
            assert change(rig, node, "ACTIVATE")
        rig.expect_readers()
        rig.expect(lambda: all(each.get_subscription_count() for each in rig._outputs.values()))
        rig.prime(topics=("odom", "pose"))
        yield rig


def keep_links(links, message):
    """By parent and stamp."""
    for each in message.transforms:
        links[each.header.frame_id, stamp_ns(each.header.stamp)] = rigid(
            each.transform.translation, each.transform.rotation
        )


def begin(rig, sensors):
    """From a reset. Returns the readings, and the base's true pose by the stamp."""
    for node in reversed(NODES):
        assert rig.call(f"{node}/reset").success
    rig.now_ns += 5 * SECOND_NS
    start_ns, shift_ns = rig.now_ns, rig.now_ns - ground.SIMULATION.stamp_ns(0)
    readings = [replace(each, stamp_ns=each.stamp_ns + shift_ns) for each in ground.readings(sensors)]

    def truth(stamp):
        return np.linalg.solve(
            ground.arc(0) @ CAMERA_FROM_BASE, ground.arc((stamp - start_ns) / 1e9) @ CAMERA_FROM_BASE
        )

    return readings, truth


def take(readings, frames):
    """Those up to so many more frames, which leave the list."""
    end = [index for index, each in enumerate(readings) if isinstance(each, Frame)][frames - 1] + 1
    taken, readings[:end] = readings[:end], []
    return taken


def link(rig, parent, stamp):
    key = parent, stamp + TOLERANCE_NS * (parent == MAP)
    rig.expect(lambda: key in rig.links)
    return rig.links[key]


def in_map(rig, stamp):
    return pose_matrix(rig.reply("pose", stamp).pose.pose)


def is_near(first, second, metres=0.03, degrees=1.5):
    return (places.miss(first, second) < (metres, degrees)).all()


@pytest.mark.parametrize("sensors", ["imu right wheels", "wheels", "imu right"])
def test_odom_and_tf_go_on_steadily_without_frames(rig, sensors):
    readings, truth = begin(rig, sensors)
    last = rig.feed(take(readings, 12))[-1]
    for _ in range(28):
        *others, frame = take(readings, 1)
        rig.feed(others)
        if "imu" in sensors:
            rig.expect(lambda frame=frame: max(rig.heard["odom/fast"]) > frame.stamp_ns)
        if frame.stamp_ns > last + SECOND_NS // 3:
            rig.expect(lambda frame=frame: max(rig.heard["odom"]) > frame.stamp_ns - SECOND_NS // 5)
    back = rig.feed(take(readings, 1))[0]
    stamps = sorted(each for each in rig.heard["odom"] if last < each < back)
    messages = [rig.heard["odom"][each] for each in stamps]
    assert {each.child_frame_id for each in messages} == {BASE}
    assert np.median(np.diff(stamps)) == 50_000_000
    assert np.diff([last, *stamps, back]).max() < SECOND_NS // 3
    sigmas = np.sqrt([each.pose.covariance[[0, 7, 14]].sum() for each in messages])
    assert sigmas[0] < sigmas[len(sigmas) // 2] < sigmas[-1] < 1
    for stamp, sigma, base in zip(stamps, sigmas, rig.base_poses(stamps), strict=True):
        assert is_near(base, truth(stamp), min(3 * sigma, 0.04 if "wheels" in sensors else 0.15))
    assert vector(messages[-1].twist.twist.linear) == pytest.approx((ground.SPEED, 0, 0), abs=0.1)
    assert messages[-1].twist.twist.angular.z == pytest.approx(ground.SPEED / ground.RADIUS, abs=0.05)
    assert link(rig, ODOM, stamps[-1]) == pytest.approx(rig.base_poses(stamps)[-1])
    assert link(rig, MAP, stamps[-1]) == pytest.approx(link(rig, MAP, last))


@contextlib.contextmanager
def base_driver(rig):
    """Gives what publishes its transforms for some stamps. Its odom began elsewhere."""
    with rig.publishing("/tf", TFMessage, readers=2) as publisher:

        def publish(stamps, truth):
            for stamp in stamps:
                publisher.publish(tf_message(stamp, [(ODOM, BASE, ELSEWHERE @ truth(stamp))]))

        yield publish


def test_beside_a_base_that_owns_odom_the_tree_gives_our_pose(rig):
    readings, truth = begin(rig, "imu right wheels")
    with base_driver(rig) as publish:
        for _ in range(20):
            if "Another node publishes" not in rig.nodes.log("all_nodes"):
                publish([rig.feed(take(readings, 1))[0] + 1], truth)
        assert f"Another node publishes {ODOM} to {BASE} too (play)" in rig.nodes.log("all_nodes")
        with rig.setting("pose_fusion", "publish_odom_tf", False, afterwards=True):
            for _ in range(8):  # the base's stamps are its own, and those after a frame come after it
                (stamp,) = rig.feed(take(readings, 1))
                publish([stamp - 20_000_000, stamp + 13_000_000], truth)
            assert is_near(link(rig, MAP, stamp) @ ELSEWHERE @ truth(stamp), in_map(rig, stamp), 1e-4, 0.01)
            assert (ODOM, stamp) not in rig.links
    assert not late_kernels(rig.nodes)


def test_set_pose_moves_the_map_and_not_odom_and_that_map_can_be_loaded_and_only_read(rig):
    readings, truth = begin(rig, "imu right wheels")
    before, told = rig.feed(take(readings, 8))[-1], PoseWithCovarianceStamped()
    fill_pose(told.pose.pose.position, told.pose.pose.orientation, ELSEWHERE)
    with rig.publishing("set_pose", PoseWithCovarianceStamped, 1) as publisher:
        publisher.publish(told)
        while in_map(rig, stamp := rig.feed(take(readings, 1))[0])[0, 3] < 2:
            before = stamp
    map_from_start, stamp = ELSEWHERE @ np.linalg.inv(truth(before)), rig.feed(take(readings, 10))[-1]
    assert is_near(in_map(rig, stamp), map_from_start @ truth(stamp))
    assert is_near(rig.base_poses([stamp])[0], truth(stamp))
    assert is_near(link(rig, MAP, stamp), map_from_start)

    assert "set the parameter `map`" in rig.call("pose_fusion/load_map").message
    file = rig.file.with_name("forced.map")
    with rig.setting("pose_fusion", "save_map_to", str(file), str(rig.file)):
        assert rig.call("pose_fusion/save_map").success
    readings, truth = begin(rig, "imu right wheels")
    rig.feed(take(readings, 2))
    with (
        rig.following("placed", Bool) as placed,
        rig.setting("pose_fusion", "anchors.localize_only", True, afterwards=False),
        rig.setting("pose_fusion", "map", str(file), ""),
    ):
        assert rig.call("pose_fusion/load_map").success
        stamp = rig.feed(readings)[-1]
        rig.expect(lambda: placed == [True, False, True])
        assert is_near(in_map(rig, stamp), map_from_start @ truth(stamp), 0.05)
        assert is_near(rig.base_poses([stamp])[0], truth(stamp))
        assert rig.call("pose_fusion/save_map").success
        assert len(load_map(rig.file)) == len(load_map(file))
        with rig.setting("pose_fusion", "save_map_to", "", str(rig.file)):
            assert "only read" in rig.call("pose_fusion/save_map").message


def test_a_paused_or_inactive_node_is_silent_and_the_map_is_saved_on_exit(rig):
    readings, _ = begin(rig, "imu right wheels")
    rig.feed(take(readings, 3))
    assert rig.call("pose_fusion/pause").success
    paused = rig.feed(take(readings, 2), reply="tracks")
    assert rig.figures("pose_fusion")["state"] == "paused"
    assert change(rig, "pose_fusion", "DEACTIVATE")
    assert rig.call("pose_fusion/resume").success
    paused += rig.feed(take(readings, 2), reply="tracks")
    assert state(rig, "pose_fusion") == "inactive"
    assert change(rig, "pose_fusion", "ACTIVATE")
    rig.feed(readings)
    assert not rig.heard["odom"].keys() & paused[:3]

    rig.file.unlink(missing_ok=True)
    assert rig.set("pose_fusion", "save_map_on_exit", True).successful
    assert rig.nodes.stop("all_nodes") == [0]
    assert "Traceback" not in rig.nodes.log("all_nodes")
    assert load_map(rig.file)
