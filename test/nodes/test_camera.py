"""What real cameras, depth sensors and bag players do, played to five processes."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CompressedImage, Image

from gyro_feature_tracker.messages.standard import read_tracks, stamp_ns
from gyro_feature_tracker.nodes.playback.player import image_message
from gyro_feature_tracker.nodes.support.base_frame import BASE_FROM_FORWARD_CAMERA
from gyro_feature_tracker.odometry.estimate import UNKNOWN_VARIANCE
from gyro_feature_tracker.sensors import Frame

from . import scene
from .conftest import late_kernels
from .rig import on


def changed(readings, change):
    """With each frame replaced by what `change` makes of it, which may be None."""
    return filter(None, (change(each) if isinstance(each, Frame) else each for each in readings))


def pixels(message, kind=np.uint8):
    return np.frombuffer(message.data, kind).reshape(message.height, message.width)


def remade(message, new_pixels, encoding):
    return image_message(new_pixels, encoding, stamp_ns(message.header.stamp), message.header.frame_id)


def assert_tracks(rig, stamps):
    assert read_tracks(rig.reply("tracks", stamps[-1])).ages.max() >= len(stamps) - 1
    rig.assert_follows(stamps)


def test_best_effort_images(five):
    with five.publishing("image", Image, qos_profile_sensor_data, readers=4, instead_of="image"):
        five.prime()
        assert_tracks(five, five.feed(10))


def test_large_best_effort_images_arrive_with_the_shipped_profile(five):
    """Fast DDS's defaults lose most images of this size, 3.7 MB."""

    def enlarge(topic, message):
        if topic == "image":
            message = remade(message, np.dstack([cv2.resize(pixels(message), (1280, 960))] * 3), "rgb8")
        return [(topic, message)]

    with five.publishing("image", Image, qos_profile_sensor_data, readers=4, instead_of="image"):
        five.prime()
        assert_tracks(five, five.feed(6, enlarge))


def test_compressed_images(five):
    def compress(topic, message):
        if topic != "image":
            return [(topic, message)]
        jpeg = cv2.imencode(".jpg", pixels(message))[1].tobytes()
        return [("image/compressed", CompressedImage(header=message.header, format="jpeg", data=jpeg))]

    with five.publishing("image/compressed", CompressedImage, readers=4, instead_of="image"):
        five.prime(compress)
        assert_tracks(five, five.feed(10, compress))


@pytest.mark.parametrize("encoding", ["rgb8", "mono16"])
def test_other_encodings_with_padded_rows(five, encoding):
    def convert(topic, message):
        if topic == "image":
            grey = np.pad(pixels(message), ((0, 0), (0, 4)))
            message = remade(message, np.dstack([grey] * 3) if encoding == "rgb8" else grey * np.uint16(256), encoding)
            message.width -= 4
        return [(topic, message)]

    assert_tracks(five, five.feed(10, convert))


def test_an_unreadable_image_is_skipped(five):
    stamps = five.feed(3)
    for change in (lambda image: setattr(image, "encoding", "h264"), lambda image: setattr(image, "height", 9999)):
        five.feed(1, on("image", change), reply="frame_motion")
    five.assert_follows(stamps + five.feed(3))
    assert "'h264' is not known" in five.nodes.log("feature_tracker")
    assert "cannot have" in five.nodes.log("feature_tracker")


def test_dropped_frames(five):
    kept = iter([1, 1, 0, 1, 0, 0, 0, 1, 1, *[0] * 12, 1, 1, 1])
    five.assert_follows(five.feed(changed(five.readings(24), lambda frame: frame if next(kept) else None)))


def test_a_new_resolution(five):
    stamps = five.feed(5)
    larger = five.feed(changed(five.readings(10), lambda each: replace(each, image=cv2.resize(each.image, (480, 360)))))
    assert read_tracks(five.reply("tracks", larger[-1])).points[:, 0].max() > 400
    five.assert_follows(stamps + larger + five.feed(5))


@pytest.mark.parametrize("level", [0, 255])
def test_blank_frames(five, level):
    stamps = five.feed(10)
    stamps += five.feed(changed(five.readings(10), lambda each: replace(each, image=np.full_like(each.image, level))))
    assert five.reply("tracks", stamps[-1]).width == 0
    stamps += five.feed(5)
    assert five.reply("tracks", stamps[-1]).width > 50
    five.assert_follows(stamps)


def has_position(rig, stamp):
    return rig.heard["odom"][stamp].pose.covariance[0] < UNKNOWN_VARIANCE / 2


@pytest.fixture
def rgbd(five):
    with five.publishing("depth", Image):
        five.feed_until(lambda: five.now_ns in five.heard["odom"] and has_position(five, five.now_ns), depth=True)
        yield five


def as_kinect(topic, message):
    """In millimetres, and stamped a little off the image."""
    if topic == "depth":
        millimetres = (1000 * pixels(message, np.float32)).round().astype(np.uint16)
        message = image_message(millimetres, "16UC1", stamp_ns(message.header.stamp) + 8_000_000, "depth")
    return [(topic, message)]


@pytest.mark.parametrize("edit", [None, as_kinect], ids=["32FC1", "16UC1"])
def test_depth_gives_the_position(rgbd, edit):
    stamps = rgbd.feed(rgbd.readings(20, depth=True), edit)
    first, last = rgbd.base_poses([stamps[0], stamps[-1]]) @ BASE_FROM_FORWARD_CAMERA
    truth = np.linalg.solve(scene.true_pose(stamps[0]), scene.true_pose(stamps[-1]))
    assert np.linalg.solve(first, last)[:3, 3] == pytest.approx(truth[:3, 3], abs=0.015)  # of 0.13 m
    rgbd.assert_follows(stamps)


@pytest.mark.parametrize(
    ("change", "warning"),
    [(lambda depth: None, "on from the other sensors"), (lambda depth: depth[::2, ::2], "160x120")],
    ids=["stops", "another size"],
)
def test_without_usable_depth_the_pose_goes_on(rgbd, change, warning):
    stamps = rgbd.feed(rgbd.readings(5, depth=True))
    stamps += rgbd.feed(changed(rgbd.readings(15, depth=True), lambda each: replace(each, depth=change(each.depth))))
    rgbd.says("pose_fusion", warning)
    stamps += rgbd.feed(rgbd.readings(5, depth=True))
    assert has_position(rgbd, stamps[-1])
    rgbd.assert_no_jump(stamps, metres=0.05)
    rgbd.assert_follows(stamps)


def test_a_bag_in_a_loop(five):
    """The lap ends 69 degrees of yaw from where it began, and as level."""
    five.feed(18)
    lap = five.feed(40)  # longer than the message filters' queues
    end = five.heard["odom"][lap[-1]]
    five.rewind(40)
    assert five.feed(40) == lap
    five.heard["odom"]["end"] = end
    five.assert_no_jump(["end", *lap], degrees=8)  # without a position, a new vertical is taken at once
    ahead = five.base_poses(["end", *lap])[:, :2, 0]
    assert np.degrees(np.abs(np.diff(np.unwrap(np.arctan2(ahead[:, 1], ahead[:, 0]))))).max() < 4
    five.assert_follows(lap[1:])
    assert five.used_gyro(lap[-1])


def test_a_bag_paused_and_resumed(five):
    stamps = five.feed(5)
    five.says("gyro_flow", "nothing arrives")
    stamps += five.feed(5)
    assert_tracks(five, stamps)
    assert all(map(five.used_gyro, stamps))


def test_a_bag_at_a_fifth_of_its_rate(five):
    """The other tests play as fast as the nodes answer."""
    stamps = [frame.stamp_ns for frame in five.play(five.readings(6), rate=0.2)]
    five.reply("odom", stamps[-1])
    assert_tracks(five, stamps)
    assert all(map(five.used_gyro, stamps))


def test_kernels_are_compiled_before_subscribing(rgbd):
    """It comes last, so that it also covers what the tests above made the nodes do."""
    rgbd.feed(rgbd.readings(25, depth=True))
    assert not late_kernels(rgbd.nodes)
