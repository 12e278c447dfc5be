"""feature_tracker by itself, with a QoS override and an external detector. The test stands in for gyro_flow."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image, Imu, PointCloud2, PointField

from gyro_feature_tracker.inertial.frame_motion import FrameMotion
from gyro_feature_tracker.messages.stages import motion_message, stamped
from gyro_feature_tracker.messages.standard import read_tracks
from gyro_feature_tracker.nodes.playback.player import image_message
from gyro_feature_tracker.nodes.playback.processes import parameter

from . import scene

NODE = "feature_tracker"


@pytest.fixture(scope="module")
def alone(start, calibration_file):
    arguments = [
        *parameter("calibration", calibration_file),
        *parameter("qos_overrides./alone/image.subscription.reliability", "reliable"),
        *parameter("tracker.selector", "external"),
        *parameter("tracker.max_feature", 10),
    ]
    with start("alone", [NODE], arguments) as rig:
        yield rig


def send_frame(rig, motion_delay_ns=0):
    rig.now_ns += scene.FRAME_NS
    attitude = scene.true_pose(rig.now_ns)[:3, :3].copy()
    motion = FrameMotion(rig.now_ns + motion_delay_ns, attitude, 0.0, np.zeros(3))
    rig.publisher("frame_motion", Imu).publish(motion_message(motion, "camera"))
    rig.publisher("image", Image).publish(image_message(scene.frame(rig.now_ns).image, "mono8", rig.now_ns, "camera"))


def assert_says_within_five_seconds(rig, text, meanwhile=lambda: None):
    """By the node's own reports, which come once a second."""
    statuses = rig.statuses[NODE]
    rig.wait(0.1)
    statuses.clear()
    rig.expect(lambda: meanwhile() or rig.wait(0.1) or any(text in each.message for each in statuses))
    index, status = next(each for each in enumerate(statuses) if text in each[1].message)
    assert index < 5
    assert status.level == DiagnosticStatus.ERROR
    assert text in rig.nodes.log(NODE)


def test_silence_for_want_of_a_publisher(alone):
    assert_says_within_five_seconds(alone, "No publisher on /alone/image")


def test_silence_from_a_qos_mismatch(alone):
    with alone.publishing("image", Image, qos_profile_sensor_data, readers=0):
        assert_says_within_five_seconds(alone, "QoS mismatch on /alone/image")


def test_silence_from_stamps_that_never_match(alone):
    with alone.publishing("image", Image), alone.publishing("frame_motion", Imu):
        assert_says_within_five_seconds(alone, "stamps never match", lambda: send_frame(alone, motion_delay_ns=1000))


def test_a_misspelt_parameter_is_named(alone):
    assert "did you mean tracker.max_features?" in alone.nodes.log(NODE)


def test_tracks_start_at_the_detections_of_another_node(alone):
    corners = np.array([(u, v) for u in range(60, 280, 40) for v in range(60, 200, 40)], "<u2")
    fields = [PointField(name=name, offset=2 * at, datatype=PointField.UINT16, count=1) for at, name in enumerate("uv")]
    cloud = PointCloud2(height=1, width=len(corners), fields=fields, point_step=4, row_step=corners.nbytes)
    cloud.data = corners.tobytes()

    def answered():
        detections.publish(stamped(cloud, alone.now_ns + scene.FRAME_NS, "camera"))
        send_frame(alone)
        alone.wait(0.5, until=lambda: alone.now_ns in alone.heard["tracks"])
        return [each for each in alone.heard["tracks"].values() if each.width]

    with (
        alone.publishing("image", Image),
        alone.publishing("frame_motion", Imu),
        alone.publishing("detections", PointCloud2) as detections,
    ):
        alone.expect(answered)
    first = read_tracks(next(each for each in alone.heard["tracks"].values() if each.width))
    assert len(first) > len(corners) / 3
    assert np.linalg.norm(first.points[:, None] - corners, axis=2).min(axis=1).max() < 1.5
