import pytest
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import CompressedImage, Image, Imu

from gyro_feature_tracker.messages import serialization
from gyro_feature_tracker.messages.stages import stamped
from gyro_feature_tracker.messages.standard import quaternion, stamp_ns, vector

texts = st.text(st.characters(min_codepoint=32, max_codepoint=0x7FF), max_size=9)
stamps, counts = st.integers(0, 2**31 * 10**9 - 1), st.integers(0, 2**32 - 1)


def assert_same(read, message):
    assert read.header == (message.header.stamp, message.header.frame_id)
    assert bytes(read.data) == bytes(message.data)
    for name in message.get_fields_and_field_types().keys() - {"header", "data"}:
        assert getattr(read, name) == getattr(message, name)


@given(stamps, texts, texts, counts, counts, st.binary(max_size=20))
def test_images_read_as_rclpy_wrote_them(stamp, frame_id, encoding, width, step, data):
    image = stamped(
        Image(height=3, width=width, encoding=encoding, is_bigendian=1, step=step, data=data), stamp, frame_id
    )
    assert_same(serialization.read_image(serialize_message(image)), image)
    compressed = stamped(CompressedImage(format=encoding, data=data), stamp, frame_id)
    assert_same(serialization.read_compressed_image(serialize_message(compressed)), compressed)


def numbers_of(imu):
    parts = quaternion(imu.orientation), imu.orientation_covariance, vector(imu.angular_velocity)
    parts += imu.angular_velocity_covariance, vector(imu.linear_acceleration), imu.linear_acceleration_covariance
    return [each for part in parts for each in part]


@given(stamps, texts)
def test_an_imu_goes_to_rclpy_and_back(stamp, frame_id):
    message = deserialize_message(serialization.write((stamp, [frame_id], range(37))), Imu)
    for imu in (message, serialization.read_imu(serialize_message(message))):
        assert (stamp_ns(imu.header.stamp), imu.header.frame_id, numbers_of(imu)) == (stamp, frame_id, [*range(37)])


@given(stamps, texts, texts)
def test_rclpy_reads_an_odometry_and_a_sequence_of_transforms(stamp, parent, child):
    odometry = deserialize_message(serialization.write((stamp, [parent, child], range(85))), Odometry)
    assert (odometry.header.frame_id, odometry.child_frame_id) == (parent, child)
    pose, twist = odometry.pose, odometry.twist
    assert (pose.pose.orientation.w, twist.twist.linear.x, twist.covariance[35]) == (6, 43, 84)
    kind = pytest.importorskip("tf2_msgs.msg").TFMessage
    written = serialization.write_sequence([(0, [child, parent], [0] * 7), (stamp, [parent, child], range(7))])
    _, link = deserialize_message(written, kind).transforms
    assert (stamp_ns(link.header.stamp), link.child_frame_id, link.transform.rotation.w) == (stamp, child, 6)


def test_a_big_endian_header():
    header = serialization.read_header(bytes.fromhex("00000000 00000007 00000009 00000002 6100")).header
    assert (header.stamp.sec, header.stamp.nanosec, header.frame_id) == (7, 9, "a")
