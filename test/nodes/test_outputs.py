"""The topics, parameters, services and diagnostics of five processes."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rcl_interfaces.srv import DescribeParameters, ListParameters
from sensor_msgs.msg import Image, PointCloud

from gyro_feature_tracker.calibration.files import load_calibration
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.geometry import se3, so3
from gyro_feature_tracker.messages.standard import quaternion, read_tracks, stamp_ns, vector
from gyro_feature_tracker.nodes.executables import NODES
from gyro_feature_tracker.nodes.playback.player import pose_matrix
from gyro_feature_tracker.nodes.support.base_frame import BASE_FROM_FORWARD_CAMERA
from gyro_feature_tracker.nodes.support.transforms import TFMessage
from gyro_feature_tracker.odometry.estimate import UNKNOWN_VARIANCE

from . import scene
from .conftest import TOLERANCE_NS, needs_tf
from .rig import turn_degrees, yaw_of


def test_tracks_follow_the_scene(five):
    stamps = five.feed(6)
    cloud = five.reply("tracks", stamps[-1])
    assert [field.name for field in cloud.fields][:7] == ["x", "y", "z", "id", "u", "v", "age"]
    assert cloud.header.frame_id == "five/camera_optical_frame"
    first, last = read_tracks(five.reply("tracks", stamps[0])), read_tracks(cloud)
    _, then, now = np.intersect1d(first.ids, last.ids, return_indices=True)
    indices = [(stamp - scene.START_NS) // scene.FRAME_NS for stamp in stamps]
    truth, _ = scene.SIMULATION.observe(indices[-1], scene.SIMULATION.surface_points(indices[0], first.points[then]))
    assert len(now) > 50
    assert np.median(np.linalg.norm(last.points[now] - truth, axis=1)) < 0.7
    assert last.bearings == pytest.approx(scene.CAMERA.unproject(last.points), abs=1e-5)
    assert (np.linalg.eigvalsh(last.covariances) > 0).all()


def test_bearing_follows_the_yaw(five):
    stamps = five.feed(15)
    first, last = (five.reply("bearing", stamp) for stamp in (stamps[0], stamps[-1]))
    (x0, y0), (x1, y1) = (scene.true_pose(stamp)[:2, 2] for stamp in (stamps[0], stamps[-1]))
    assert yaw_of(last) - yaw_of(first) == pytest.approx(np.arctan2(y1, x1) - np.arctan2(y0, x0), abs=0.04)
    assert 0 < last.orientation_covariance[8] < 0.1


def test_odom_is_in_rep_103_axes_with_twist_and_honest_covariances(five):
    stamps = five.feed(30)
    odometry, (first, last) = five.heard["odom"][stamps[-1]], five.base_poses([stamps[0], stamps[-1]])
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("odom", "base_link")
    assert vector(odometry.twist.twist.angular) == pytest.approx(scene.true_rate(stamps[-1]), abs=0.06)
    truths = [scene.true_pose(stamp) @ np.linalg.inv(BASE_FROM_FORWARD_CAMERA) for stamp in (stamps[0], stamps[-1])]
    assert last[2, :3] == pytest.approx(truths[1][2, :3], abs=0.06)  # z is up
    assert not last[:3, 3].any()
    for covariance in (odometry.pose.covariance.reshape(6, 6), odometry.twist.covariance.reshape(6, 6)):
        assert covariance.diagonal()[:3] == pytest.approx(UNKNOWN_VARIANCE)
        assert covariance == pytest.approx(covariance.T)
        assert np.linalg.eigvalsh(covariance[3:, 3:]).min() > 0
    error = turn_degrees(np.linalg.solve(np.linalg.solve(*truths), np.linalg.solve(first, last)))
    sigma = np.degrees(np.sqrt(odometry.pose.covariance.reshape(6, 6)[3:, 3:].trace()))
    assert error / 5 < sigma < 3


def test_pose_and_path_are_in_the_map(five):
    with five.listening("pose", PoseWithCovarianceStamped), five.listening("path", Path) as paths:
        earlier = len(paths)
        five.feed_until(lambda: len(paths) > earlier)
        stamp, path = max(paths.items())
        pose = five.reply("pose", stamp)
    assert path.header.frame_id == pose.header.frame_id == "map"
    assert len(path.poses) > 3
    assert pose_matrix(path.poses[-1].pose) == pytest.approx(pose_matrix(pose.pose.pose), abs=1e-6)
    assert turn_degrees(np.linalg.solve(pose_matrix(pose.pose.pose), five.base_poses([stamp])[0])) < 3


@needs_tf
@pytest.mark.parametrize(
    ("switch", "left"), [("publish_map_tf", ("odom", "base_link")), ("publish_odom_tf", ("map", "odom"))]
)
def test_each_transform_can_be_switched_off(five, switch, left):
    links = {}

    def keep(message):
        for each in message.transforms:
            stamp = stamp_ns(each.header.stamp) - TOLERANCE_NS * (each.header.frame_id == "map")
            links.setdefault(stamp, {})[each.header.frame_id, each.child_frame_id] = each.transform

    def next_links():
        (stamp,) = five.feed(1)
        five.expect(lambda: stamp in links)
        return links[stamp]

    subscription = five.create_subscription(TFMessage, "/tf", keep, 100)
    five.feed_until(lambda: links)
    both = next_links()
    assert both.keys() == {("map", "odom"), ("odom", "base_link")}
    link = both["odom", "base_link"]
    in_odom = se3.from_parts(so3.from_quaternion(quaternion(link.rotation)), vector(link.translation))
    assert in_odom == pytest.approx(five.base_poses([five.now_ns])[0])
    with five.setting("pose_fusion", switch, False, afterwards=True):
        assert next_links().keys() == {left}
    five.destroy_subscription(subscription)


@pytest.mark.parametrize(("layout", "channels", "u_at"), [("mono", 5, 1), ("fusion", 9, 2)])
def test_vins_layouts(five, layout, channels, u_at):
    with five.listening(f"tracks/vins_{layout}", PointCloud):
        before, now = (five.reply(f"tracks/vins_{layout}", stamp) for stamp in five.feed(2))
    values = np.array([channel.values for channel in now.channels])
    points = np.array([vector(point) for point in now.points])
    assert values.shape == (channels, len(points))
    assert (points[:, 2] == 1).all()
    assert scene.CAMERA.project(points) == pytest.approx(values[u_at : u_at + 2].T, abs=0.01)
    _, then, shared = np.intersect1d(before.channels[0].values, values[0], return_indices=True)
    steps = points[shared, :2] - np.array([vector(point) for point in before.points])[then, :2]
    assert len(shared) > 50
    assert pytest.approx(steps / 0.05, abs=1e-3) == values[u_at + 2 : u_at + 4, shared].T
    assert not values[1:u_at].any()
    assert not values[u_at + 4 :].any()


def test_debug_image(five):
    with five.listening("tracks/image", Image):
        picture = five.reply("tracks/image", five.feed(1)[0])
    assert (picture.encoding, picture.width, picture.height) == ("bgr8", 320, 240)
    assert (np.ptp(np.reshape(picture.data, (-1, 3)), axis=1) > 100).sum() > 500  # pixels drawn in colour


def test_every_setting_is_a_parameter_with_a_description_and_a_range(five):
    described = {}
    for node in NODES:
        names = five.call(f"{node}/list_parameters", ListParameters).result.names
        reply = five.call(f"{node}/describe_parameters", DescribeParameters, DescribeParameters.Request(names=names))
        described |= {each.name: each for each in reply.descriptors}
    for name, spec in Settings.specs().items():
        assert spec.text in described[name].description
        assert described[name].read_only != spec.live
        ranges = [*described[name].integer_range, *described[name].floating_point_range]
        assert [(each.from_value, each.to_value) for each in ranges] == ([spec.limits] if spec.limits else [])


@pytest.mark.parametrize(
    ("node", "name", "value"),
    [
        ("feature_tracker", "tracker.max_features", 0),
        ("feature_tracker", "tracker.method", "klt"),
        ("imu_bridge", "imu.gyro_unit", "rpm"),
        ("gyro_flow", "gyro.max_wait", float("nan")),
        ("gyro_flow", "gyro.max_wait", "soon"),
    ],
)
def test_a_bad_or_read_only_parameter_is_refused(five_processes, node, name, value):
    result = five_processes.set(node, name, value)
    assert not result.successful
    assert name in result.reason


def test_a_parameter_changes_at_run_time(five):
    with five.setting("feature_tracker", "tracker.max_features", 20, afterwards=300):
        five.call("feature_tracker/reset")
        assert 0 < five.reply("tracks", five.feed(3)[-1]).width <= 20
    assert five.reply("tracks", five.feed(10)[-1]).width > 50


def test_reset(five):
    before = read_tracks(five.reply("tracks", five.feed(5)[-1]))
    assert five.call("feature_tracker/reset").success
    assert five.call("pose_fusion/reset").success
    stamps = five.feed(1)
    assert read_tracks(five.reply("tracks", stamps[0])).ids.min() > before.ids.max()
    assert five.base_poses(stamps)[0, :2, 0] == pytest.approx((1, 0), abs=0.03)


def test_save_calibration(five, tmp_path):
    five.feed(20)
    five.set("pose_fusion", "save_calibration_to", str(tmp_path / "saved.yaml"))
    assert five.call("pose_fusion/save_calibration").success
    saved = load_calibration(tmp_path / "saved.yaml")
    assert saved.camera.fx == pytest.approx(scene.CAMERA.fx, rel=0.005)
    assert saved.gyro.bias_sigma < scene.CALIBRATION.gyro.bias_sigma / 2

    five.set("pose_fusion", "save_calibration_to", str(tmp_path / "saved.yaml" / "beneath a file"))
    reply = five.call("pose_fusion/save_calibration")
    assert not reply.success
    assert "cannot write" in reply.message


def test_diagnostics(five):
    def flowing(node):
        figures = {each.key: each.value for each in five.statuses[node][-1].values}
        return float(figures["output rate (Hz)"]) > 0 and five.statuses[node][-1].level != DiagnosticStatus.ERROR

    five.statuses.clear()
    five.feed_until(lambda: all(len(five.statuses[node]) > 1 and flowing(node) for node in NODES))
    figures = {node: {each.key: each.value for each in five.statuses[node][-1].values} for node in NODES}
    assert float(figures["imu_bridge"]["/five/imu/data_raw rate (Hz)"]) > 0
    assert int(figures["feature_tracker"]["tracks"]) > 50
    assert float(figures["feature_tracker"]["latency in this node (ms)"]) > 0
    assert figures["pose_fusion"].keys() >= {"frames dropped in overload", "gyro bias (rad/s)", "time offset (ms)"}
    assert (figures["pose_fusion"]["lost"], figures["pose_fusion"]["gyro"]) == ("False", "in use")
