"""all_nodes with no calibration file and on a simulated clock, as a robot or a bag has it."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo

from gyro_feature_tracker.calibration.files import load_calibration
from gyro_feature_tracker.geometry import se3
from gyro_feature_tracker.messages.standard import read_tracks, stamp_ns, vector
from gyro_feature_tracker.nodes.playback.player import pose_matrix
from gyro_feature_tracker.nodes.support.transforms import STATIC_QOS, TFMessage, tf_message
from gyro_feature_tracker.sensors import Frame
from gyro_feature_tracker.simulation import motions

from . import scene
from .conftest import UNHURRIED, afresh, needs_tf
from .rig import on, without

BASE_FROM_CAMERA = motions.look((0.2, 0.0, 0.5), yaw=np.pi / 2, pitch=-0.3)
"""On a mast, looking left and down."""
FOOTPRINT_FROM_CHASSIS = se3.from_parts(np.eye(3), np.array((0, 0, 0.1)))


@pytest.fixture(scope="module")
def one_process(start):
    arguments = [
        "-p",
        "use_sim_time:=true",
        "-p",
        "base_frame:=absent chassis",
        "-p",
        "odom_frame:=one/odom",
        *UNHURRIED,
    ]
    arguments += ["-r", "depth:=aligned_depth"]  # which never comes
    with start("one", ["all_nodes"], arguments) as rig:
        rig.advertise(rig.readings(1))
        if TFMessage:
            links = [
                ("footprint", "chassis", FOOTPRINT_FROM_CHASSIS),
                ("chassis", "mast", se3.from_parts(np.eye(3), BASE_FROM_CAMERA[:3, 3])),
                ("mast", "one/base_link", se3.from_parts(BASE_FROM_CAMERA[:3, :3] @ motions.look()[:3, :3].T)),
            ]
            rig.create_publisher(TFMessage, "/tf_static", STATIC_QOS).publish(tf_message(0, links))
        yield rig


@pytest.fixture
def one(one_process):
    return afresh(one_process)


@pytest.fixture
def credulous(one):
    """A lens that is given wrongly on purpose is not put right."""
    with one.setting("pose_fusion", "self_calibration.enabled", False, afterwards=True):
        yield


def has_focal(rig, focal):
    """Whether the latest tracks' bearings are those of that lens."""
    if rig.now_ns not in rig.heard["odom"]:
        return False
    tracks = read_tracks(rig.reply("tracks", rig.now_ns))  # the odom that was made from them may be heard first
    u = focal * tracks.bearings[:, 0] / tracks.bearings[:, 2] + scene.CAMERA.cx
    return len(tracks) and np.allclose(u, tracks.points[:, 0], atol=0.01)


@needs_tf
def test_lens_mounting_and_base_come_from_camera_info_and_tf(one):
    one.feed_until(lambda: one.now_ns in one.heard["odom"] and one.used_gyro(one.now_ns))
    assert one.figures("pose_fusion").items() >= {"base": "known", "lens": "calibrated", "gyro": "in use"}.items()
    stamps = one.feed(20)
    one.assert_follows(stamps, base_from_camera=BASE_FROM_CAMERA)
    odometry = one.heard["odom"][stamps[-1]]
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("one/odom", "chassis")
    rate = BASE_FROM_CAMERA[:3, :3] @ scene.CALIBRATION.gyro.camera_from_imu @ scene.true_rate(stamps[-1])
    assert vector(odometry.twist.twist.angular) == pytest.approx(rate, abs=0.06)


@needs_tf
def test_a_base_that_has_a_parent_does_not_get_a_second(one):
    messages = []
    subscription = one.create_subscription(TFMessage, "/tf", messages.append, 100)

    def links():
        return [each for message in messages for each in message.transforms if each.header.frame_id == "one/odom"]

    one.feed_until(links)
    one.destroy_subscription(subscription)
    link = links()[-1]
    expected = pose_matrix(one.reply("odom", stamp_ns(link.header.stamp)).pose.pose)
    assert link.child_frame_id == "footprint"
    assert vector(link.transform.translation) == pytest.approx(expected[:3] @ (0, 0, -0.1, 1))


def test_depth_that_was_asked_for_and_never_comes_is_named(one):
    one.feed_until(lambda: "align_depth.enable:=true" in one.nodes.log("all_nodes"))
    assert one.says("pose_fusion", "No depth comes. No publisher on /one/aligned_depth").level != DiagnosticStatus.OK


@needs_tf
def test_the_imu_s_position_comes_from_tf(one, tmp_path):
    one.feed_until(lambda: one.now_ns in one.heard["odom"] and one.used_gyro(one.now_ns))
    one.set("pose_fusion", "save_calibration_to", str(tmp_path / "saved.yaml"))
    assert one.call("pose_fusion/save_calibration").success
    assert load_calibration(tmp_path / "saved.yaml").imu_position == pytest.approx(scene.IMU.position, abs=0.005)


def test_camera_info_sent_once_and_latched(one, credulous):
    info = dict(one.messages(scene.frame(one.now_ns + scene.FRAME_NS)))["camera_info"]
    info.k[0] = 222.0
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    with one.publishing("camera_info", CameraInfo, latched, readers=0, instead_of="camera_info") as publisher:
        publisher.publish(info)
        one.feed_until(lambda: has_focal(one, 222.0), without("camera_info"))
        one.feed(5, without("camera_info"))
        assert has_focal(one, 222.0)


def test_camera_info_with_no_d(one, credulous):
    def strip(info):
        info.d, info.distortion_model, info.k[0] = [], "", 211.0

    one.feed_until(lambda: has_focal(one, 211.0), on("camera_info", strip))


def test_camera_info_that_is_zeros_at_first_and_then_has_only_p(one, credulous):
    def with_focal(focal):
        def change(info):
            info.k, info.p = np.zeros(9), info.p * bool(focal)
            info.p[0] = focal

        return on("camera_info", change)

    stamps = one.feed(3, with_focal(0.0)) + one.feed(5, with_focal(scene.CAMERA.fx + 1))
    assert has_focal(one, scene.CAMERA.fx + 1)
    one.assert_no_jump(stamps)
    assert "the lens was taken from its P" in one.nodes.log("all_nodes")


def test_camera_info_with_a_zero_k(one):
    """As an uncalibrated driver sends it. The images have a new shape, so that no earlier lens fits them."""

    def zero(info):
        info.k, info.p = np.zeros(9), np.zeros(12)

    readings = (
        Frame(each.stamp_ns, each.image[:200]) if isinstance(each, Frame) else each for each in one.readings(10)
    )
    stamps = [one.now_ns, *one.feed(readings, on("camera_info", zero))]
    assert one.reply("tracks", stamps[-1]).width > 50
    assert "lens is being learned" in one.nodes.log("all_nodes")
    one.assert_no_jump(stamps)


def test_time_comes_from_the_clock_topic(one):
    with one.publishing("/clock", Clock) as clock:
        now = one.heard["odom"][one.feed(1)[0]].header.stamp
        one.expect(lambda: clock.publish(Clock(clock=now)) or one.status_stamps.get("pose_fusion") == one.now_ns)


def test_two_namespaced_copies_run_side_by_side(one, five):
    five.rewind(-30)  # so that the two cameras look different ways
    five.prime()
    five.feed(15)  # odom comes level again
    stamps = {one: [], five: []}
    for _ in range(10):
        for rig, its_stamps in stamps.items():
            its_stamps += rig.feed(1)
    one.assert_follows(stamps[one], base_from_camera=BASE_FROM_CAMERA if TFMessage else motions.look())
    five.assert_follows(stamps[five][1:])
    assert [rig.count_publishers(f"{rig.get_namespace()}/odom") for rig in stamps] == [1, 1]
