import pytest
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("rclpy")

from rclpy.serialization import serialize_message
from sensor_msgs.msg import CompressedImage, Image

from gyro_feature_tracker.messages import serialization
from gyro_feature_tracker.messages.stages import stamped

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


def test_a_big_endian_header():
    header = serialization.read_header(bytes.fromhex("00000000 00000007 00000009 00000002 6100")).header
    assert (header.stamp.sec, header.stamp.nanosec, header.frame_id) == (7, 9, "a")
