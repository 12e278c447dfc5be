"""Bags with the topics, frames and habits of real drivers."""

from contextlib import closing
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
import pytest
from click.testing import CliRunner
from rosbags import rosbag1, rosbag2

from gyro_feature_tracker.calibration.files import save_calibration
from gyro_feature_tracker.cli.main import gyro_track
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.estimation.calibration import Calibration
from gyro_feature_tracker.messages import standard
from gyro_feature_tracker.recordings.bags.files import typestore
from gyro_feature_tracker.recordings.bags.writer import BagWriter, stamped, transforms
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.sensors import ImuSample

from .samples import CAMERA, MOUNTING, frames, picture, samples, stamp, warnings


def image(at, frame_id="optical", size=(160, 120)):
    pixels = picture(0)[: size[1], : size[0]]
    standard.fill_image(message := stamped("sensor_msgs/msg/Image", at, frame_id), pixels, "mono8")
    return message


def png(at):
    message = stamped("sensor_msgs/msg/CompressedImage", at, "optical")
    message.format, message.data = "png", cv2.imencode(".png", picture(1))[1].ravel()
    return message


def depth(at, frame_id="optical", shape=(120, 160)):
    message = stamped("sensor_msgs/msg/Image", at, frame_id)
    standard.fill_image(message, np.full(shape, 2000, np.uint16), "16UC1")
    return message


def info(at, frame_id="optical", camera=CAMERA):
    standard.fill_camera_info(message := stamped("sensor_msgs/msg/CameraInfo", at, frame_id), camera)
    return message


def imu(at, gyro=(0.1, 0.2, 0.3), accel=(0, 0, 9.8), frame_id="imu"):
    message = stamped("sensor_msgs/msg/Imu", at, frame_id)
    standard.fill_vector(message.angular_velocity, np.array(gyro, float))
    standard.fill_vector(message.linear_acceleration, np.array(accel, float))
    return message


def link(parent, child, rotation=None, x=0.0):
    pose = np.eye(4)
    pose[:3, :3], pose[0, 3] = np.eye(3) if rotation is None else rotation, x
    return parent, child, pose


BASICS = {"/cam/image_raw": image, "/cam/camera_info": info}


@pytest.fixture
def bag(tmp_path):
    def write(topics):
        with closing(BagWriter(tmp_path / "bag")) as writer:
            for index in range(6):
                for name, make in topics.items():
                    if (message := make(stamp(index))) is not None:
                        writer.write(name, stamp(index) + 1000, message)
        return tmp_path / "bag"

    return write


def test_realsense_with_separate_imu_topics_and_two_depths(bag):
    links = link("base", "optical", MOUNTING.T), link("base", "imu"), link("base", "depth_optical", x=0.015)
    topics = {
        "/camera/color/image_raw": image,
        "/camera/color/image_raw/compressed": png,
        "/camera/color/camera_info": info,
        "/camera/depth/image_rect_raw": lambda at: depth(at, "depth_optical", (60, 80)),
        "/camera/depth/camera_info": lambda at: info(at, "depth_optical", replace(CAMERA, fx=70)),
        "/camera/aligned_depth_to_color/image_raw": lambda at: depth(at + 3_000_000),
        "/camera/gyro/sample": lambda at: imu(at, accel=(0, 0, 0)),
        "/camera/accel/sample": lambda at: imu(at, gyro=(0, 0, 0)),
        "/tf_static": lambda at: transforms(at, *links),
    }
    opened = open_recording(bag(topics))
    assert [(frame.image[0, 0], frame.depth[0, 0]) for frame in frames(opened)] == [(picture(0)[0, 0], 2.0)] * 6
    assert [(each.gyro is None, each.accel is None) for each in samples(opened)[:2]] == [(False, True), (True, False)]
    assert np.allclose(opened.calibration.gyro.camera_from_imu, MOUNTING)
    assert (opened.calibration.camera, warnings(opened)) == (CAMERA, "")


def test_realsense_viewer_s_longer_images_and_unregistered_depth(bag, tmp_path):
    topics = {
        "/device_0/sensor_1/Color_0/image/data": lambda at: image(at, "0"),
        "/device_0/sensor_1/Color_0/info/camera_info": lambda at: info(at, "0"),
        "/device_0/sensor_0/Depth_0/image/data": lambda at: depth(at, "0"),
        "/device_0/sensor_0/Depth_0/info/camera_info": lambda at: info(at, "0", replace(CAMERA, fx=70)),
        "/device_0/sensor_2/Gyro_0/imu/data": lambda at: imu(at, accel=(0, 0, 0), frame_id="0"),
        "/device_0/sensor_2/Accel_0/imu/data": lambda at: imu(at, gyro=(0, 0, 0), frame_id="0"),
    }
    with rosbag2.Reader(bag(topics)) as reader, rosbag1.Writer(tmp_path / "viewer.bag") as writer:
        store = typestore(ros1=True)
        copies = {c.id: writer.add_connection(c.topic, c.msgtype, typestore=store) for c in reader.connections}
        for c, log_ns, data in reader.messages():
            extra = bytes(4 * ("image" in c.topic))
            writer.write(copies[c.id], log_ns, bytes(typestore().cdr_to_ros1(data, c.msgtype)) + extra)
    opened = open_recording(tmp_path / "viewer.bag")
    assert [frame.depth for frame in frames(opened)] == [None] * 6
    assert "not registered" in warnings(opened)
    assert (opened.calibration.camera, opened.calibration.gyro.camera_from_imu) == (CAMERA, None)
    assert len(samples(opened)) == 12


def test_a_kinect_s_zero_gyro_is_left_out(bag):
    opened = open_recording(bag(BASICS | {"/imu": lambda at: imu(at, gyro=(0, 0, 0))}))
    assert not samples(opened)
    assert "reads zero throughout" in warnings(opened)


def test_depth_from_another_place_is_used_only_when_asked_for(bag):
    moved = {"/tf_static": lambda at: transforms(at, link("optical", "ir", x=0.02))}
    path = bag(BASICS | moved | {"/depth": lambda at: depth(at, "ir")})
    assert frames(open_recording(path))[0].depth is None
    assert frames(open_recording(path, depth_topic="/depth", depth_scale=4000))[0].depth[0, 0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("make", "count", "cause"),
    [
        (lambda at: depth(at, shape=(60, 80)), 0, "The depth is 80x60 and the image 160x120"),
        (lambda at: depth(at) if at < stamp(4) else None, 4, "no depth within 20 ms"),
    ],
)
def test_a_frame_without_usable_depth_goes_on_without(bag, make, count, cause):
    opened = open_recording(bag(BASICS | {"/depth": make}))
    assert [frame.depth is not None for frame in frames(opened)] == [True] * count + [False] * (6 - count)
    assert cause in warnings(opened)


def test_several_topics_are_listed_and_one_can_be_chosen(bag):
    right = {"/right/image/compressed": png, "/right/camera_info": lambda at: info(at, camera=replace(CAMERA, fx=90))}
    path = bag(BASICS | right | {"/imu/data": imu, "/imu/data_raw": lambda at: imu(at, (1, 2, 3))})
    with pytest.raises(InputError, match="--image-topic one of /cam/image_raw, /right/image/compressed"):
        open_recording(path)
    with pytest.raises(InputError, match="--imu-topic one of /imu/data, /imu/data_raw"):
        open_recording(path, image_topic="cam/image_raw")
    with pytest.raises(InputError, match="no image topic /left: choose from /cam/image_raw"):
        open_recording(path, image_topic="/left")
    opened = open_recording(path, image_topic="/right/image/compressed", imu_topic="/imu/data_raw")
    assert (opened.calibration.camera.fx, samples(opened)[0].gyro[0]) == (90, 1)
    assert not samples(open_recording(path, image_topic="/cam/image_raw", imu_topic="none"))


def test_a_rectified_image_has_the_lens_of_p(bag):
    def rectified_info(at):
        (message := info(at)).p[0] = 88.0
        return message

    camera = open_recording(bag({"/cam/image_rect": image, "/cam/camera_info": rectified_info})).calibration.camera
    assert (camera.fx, camera.distortion) == (88, ())


def test_a_region_of_interest_moves_the_centre(bag):
    def cropped_info(at):
        roi = (message := info(at, camera=replace(CAMERA, width=320, height=240, cx=110, cy=70))).roi
        roi.x_offset, roi.y_offset, roi.width, roi.height = 30, 10, 160, 120
        return message

    assert open_recording(bag(BASICS | {"/cam/camera_info": cropped_info})).calibration.camera == CAMERA


def test_an_uncalibrated_camera_is_named(bag):
    def blank_info(at):
        (message := info(at)).k[:] = message.p[:] = 0
        return message

    opened = open_recording(bag(BASICS | {"/cam/camera_info": blank_info}))
    assert opened.calibration.camera.is_guess
    assert "zero K" in warnings(opened)
    assert "being learned" in warnings(opened)


def test_a_driver_that_leaves_its_stamps_zero_gets_the_bag_s(bag):
    opened = open_recording(bag(BASICS | {"/imu": lambda _: imu(0)}))
    assert [each.stamp_ns for each in samples(opened)] == [stamp(index) + 1000 for index in range(6)]
    assert "/imu has no stamps" in warnings(opened)


@pytest.mark.parametrize(
    ("given", "kept", "cause"),
    [
        ([0, 1, 1, 3, 2, 4], [0, 1, 3, 4], "repeat or go back"),
        ([0, 1, 900, 3, 4, 5], [0, 1, 2, 3, 4, 5], "jumped 44.9 s into the future"),
        ([900, 1, 2, 3, 4, 5], [1, 2, 3, 4, 5], "far from its neighbours"),
        ([-(10**9), 1, 2, 3, 4, 5], [1, 2, 3, 4, 5], "far from its neighbours"),
        ([0, 1, 40, 41, 42, 90], [0, 1, 40, 41, 42, 90], ""),
    ],
)
def test_frames_out_of_order(bag, given, kept, cause):
    stamps = iter(given)
    opened = open_recording(bag(BASICS | {"/cam/image_raw": lambda _: image(stamp(next(stamps)))}))
    assert [frame.stamp_ns for frame in frames(opened)] == list(map(stamp, kept))
    assert cause in warnings(opened)


def test_the_parts_that_an_imu_lacks_are_marked_and_read_as_absent():
    standard.fill_imu(message := stamped("sensor_msgs/msg/Imu", 0, ""), ImuSample(5, np.ones(3)), "imu")
    sample = standard.imu_sample(message)
    assert (sample.stamp_ns, *sample.gyro, sample.accel, sample.world_from_imu) == (5, 1, 1, 1, None, None)


def test_rates_that_are_marked_absent_are_named(bag):
    def marked(at):
        (message := imu(at)).angular_velocity_covariance[0] = -1
        return message

    opened = open_recording(bag(BASICS | {"/imu": marked}))
    assert not samples(opened)
    assert "/imu has rates, but marks them absent: its angular_velocity_covariance begins with -1" in warnings(opened)


CROPPED = replace(CAMERA, width=100, height=100, cx=60)


def binned_info(at):
    (message := info(at)).binning_x = message.binning_y = 2
    return message


@pytest.mark.parametrize("info_first", [True, False])
@pytest.mark.parametrize(
    ("later", "later_info"),
    [(CROPPED, None), (replace(CAMERA, fx=140), None), (CAMERA.resized(80, 60), binned_info)],
    ids=["crop", "zoom", "binning"],
)
def test_a_change_of_lens_is_followed_from_its_frame(bag, later, later_info, info_first):
    topics = {
        "/cam/image_raw": lambda at: image(at) if at < stamp(4) else image(at, size=(later.width, later.height)),
        "/cam/camera_info": lambda at: info(at) if at < stamp(4) else (later_info or partial(info, camera=later))(at),
    }
    opened = open_recording(bag(dict(sorted(topics.items(), reverse=not info_first))))
    assert [frame.camera for frame in frames(opened)] == [None] * 4 + [later] * 2
    assert [line.startswith("camera_info changed the lens") for line in opened.notices.lines()] == [True]


def test_a_calibration_file_outranks_later_camera_info_of_its_own_size(bag, tmp_path):
    save_calibration(tmp_path / "mine.yaml", Calibration(replace(CAMERA, fx=99)))
    path = bag(BASICS | {"/cam/camera_info": lambda at: info(at, camera=replace(CAMERA, fx=100 + (at > stamp(2))))})
    opened = open_recording(path, calibration=tmp_path / "mine.yaml")
    assert ([frame.camera for frame in frames(opened)], warnings(opened)) == ([None] * 6, "")


@pytest.mark.parametrize(
    ("zeroed", "until", "camera", "cause"),
    [("kp", 3, CAMERA, "The first 3 messages"), ("k", 6, replace(CAMERA, distortion=()), "taken from its P")],
)
def test_a_lens_that_comes_late_or_only_in_p(bag, zeroed, until, camera, cause):
    def spoilt_info(at):
        message = info(at)
        for name in zeroed * (at < stamp(until)):
            getattr(message, name)[:] = 0
        return message

    opened = open_recording(bag(BASICS | {"/cam/camera_info": spoilt_info}))
    assert [frame.camera or opened.calibration.camera for frame in frames(opened)] == [camera] * 6
    assert [cause in line for line in opened.notices.lines()] == [True]


def test_first_frames_from_the_future_do_not_cost_the_rest(bag):
    early = {"/imu": imu, "/cam/image_raw": lambda at: image(at + 3600 * 10**9 * (at < stamp(3)))}
    opened = open_recording(bag(early | {"/cam/camera_info": info}))
    assert [frame.stamp_ns for frame in frames(opened)] == [stamp(3), stamp(4), stamp(5)]
    assert "far in the future" in warnings(opened)


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_a_clock_step_that_the_recorder_shares_does_not_shuffle_the_bag(tmp_path, storage):
    with rosbag2.Writer(tmp_path / "bag", version=8, storage_plugin=rosbag2.StoragePlugin[storage]) as writer:
        links = {}
        for index in range(200):
            at = stamp(index) - 7_012_345_678 * (index >= 170)
            for name, make in ({"/imu": imu} | BASICS).items():
                kind = (message := make(at)).__msgtype__
                links[name] = links.get(name) or writer.add_connection(name, kind, typestore=typestore())
                writer.write(links[name], at, typestore().serialize_cdr(message, kind))
    opened = open_recording(tmp_path / "bag")
    assert [frame.stamp_ns for frame in frames(opened)] == list(map(stamp, range(200)))
    assert [line.startswith("The clock stepped 7.012 s back") for line in opened.notices.lines()] == [True]


def test_the_depth_scale_is_stated(bag):
    path = bag(BASICS | {"/depth": depth})
    assert (open_recording(path).depth_scale, open_recording(path, depth_scale=4000).depth_scale) == (1000, 4000)
    assert "1000 counts a metre" in CliRunner().invoke(gyro_track, ["info", str(path)]).output
