"""A second camera, wheels and GNSS, in bags and in folders."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.messages import standard
from gyro_feature_tracker.messages.gnss import fill_fix
from gyro_feature_tracker.recordings.bag_writer import write_bag
from gyro_feature_tracker.recordings.bags.writer import BagWriter, stamped, transforms
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.sensors import GnssFix, WheelTwist

from .. import ground
from .samples import CAMERA, frames, picture, stamp, warnings
from .test_data_sets import projection, row, write
from .test_drivers import image, info, link
from .test_folders import SENSOR, asl_folder


def twists(opened):
    return [each for each in opened.readings() if isinstance(each, WheelTwist)]


def bag(folder, topics):
    with closing(BagWriter(folder / "bag")) as writer:
        for index in range(6):
            for name, make in topics.items():
                writer.write(name, stamp(index) + 1000, make(stamp(index)))
    return folder / "bag"


def test_both_survive_a_bag_and_either_can_be_ignored(tmp_path):
    written = replace(ground.SIMULATION.recording(), readings=lambda: ground.readings("imu right wheels", 5))
    write_bag(tmp_path / "bag", written)
    opened = open_recording(tmp_path / "bag")
    assert opened.calibration.right.left_from_right == pytest.approx(ground.CALIBRATION.right.left_from_right)
    assert opened.calibration.base_from_camera == pytest.approx(ground.BASE_FROM_CAMERA)
    assert np.array_equal([each.right for each in frames(opened)], [each.right for each in frames(written)])
    assert [(each.stamp_ns, *each.linear, *each.angular) for each in twists(opened)] == [
        (each.stamp_ns, *each.linear, *each.angular) for each in twists(written)
    ]
    assert not warnings(opened)
    without = open_recording(tmp_path / "bag", right_topic="none", wheel_topic="none")
    assert [each.right for each in frames(without)] == [None] * 5
    assert not twists(without)


def infrared(late_ns=0):
    """As realsense2_camera sends it: the second camera_info is in the first camera's frame."""

    def second_info(at):
        message = info(at, "infra1", replace(CAMERA, distortion=()))
        message.p = message.p + np.eye(12)[3] * -0.05 * CAMERA.fx
        return message

    return {
        "/camera/infra1/image_rect_raw": lambda at: image(at, "infra1"),
        "/camera/infra1/camera_info": lambda at: info(at, "infra1", replace(CAMERA, distortion=())),
        "/camera/infra2/image_rect_raw": lambda at: image(at + late_ns, "infra2"),
        "/camera/infra2/camera_info": second_info,
    }


def test_a_rectified_pair_is_found_by_its_names_and_its_baseline_in_p(tmp_path):
    opened = open_recording(bag(tmp_path, infrared()))
    assert opened.calibration.right.left_from_right[:3, 3] == pytest.approx((0.05, 0, 0))
    assert all(each.right is not None for each in frames(opened))
    assert not warnings(opened)


def test_a_pair_whose_stamps_are_out_of_step_is_named(tmp_path):
    opened = open_recording(bag(tmp_path, infrared(late_ns=16_000_000)))
    assert [each.right for each in frames(opened)] == [None] * 6
    assert "the nearest is 16 ms away" in warnings(opened)


def odometry(at):
    message = stamped("nav_msgs/msg/Odometry", at, "odom")
    standard.fill_wheel_twist(message, WheelTwist(at, np.array((0.5, 0, 0)), np.zeros(3)), "base_footprint")
    return message


def test_a_plain_odom_is_taken_for_the_wheels_only_on_request(tmp_path):
    links = link("base_footprint", "base_link", x=0.1), link("base_link", "infra1", x=0.2)
    path = bag(tmp_path, infrared() | {"/odom": odometry, "/tf_static": lambda at: transforms(at, *links)})
    assert not twists(open_recording(path))
    opened = open_recording(path, wheel_topic="odom")
    assert len(twists(opened)) == 6
    assert opened.calibration.base_from_camera[:3, 3] == pytest.approx((0.3, 0, 0))


def test_what_nothing_places_is_left_out_or_refused_if_it_was_asked_for(tmp_path):
    topics = infrared() | {"/diff_drive_controller/odom": odometry}
    del topics["/camera/infra2/camera_info"]
    path = bag(tmp_path, topics)
    said = warnings(open_recording(path))
    assert "infra2/image_rect_raw was left out, since its lens and its baseline are unknown" in said
    assert "controller/odom was left out, since TF does not place the camera" in said
    with pytest.raises(InputError, match="pass --calibration FILE with both cameras"):
        open_recording(path, right_topic="/camera/infra2/image_rect_raw")
    with pytest.raises(InputError, match="add T_base_cam"):
        open_recording(path, wheel_topic="/diff_drive_controller/odom")


def test_euroc_s_two_cameras_are_placed_on_one_body(tmp_path):
    asl_folder(tmp_path, 1)
    write(tmp_path / "mav0/cam0/sensor.yaml", SENSOR.format(fx=100))
    write(tmp_path / "mav0/cam1/sensor.yaml", SENSOR.format(fx=101).replace("-1, 0, 0, 0,", "-1, 0, 0, -0.11,"))
    write(tmp_path / f"mav0/cam1/data/{stamp(2)}.png", picture(99))
    (tmp_path / f"mav0/cam1/data/{stamp(3)}.png").unlink()
    opened = open_recording(tmp_path)
    right, read = opened.calibration.right, frames(opened)
    assert (right.camera.fx, *right.left_from_right[:3, 3]) == pytest.approx((101, 0.11, 0, 0))
    assert np.array_equal(read[2].right, picture(99))
    assert [each.right is None for each in read] == [False, False, False, True, False]
    assert [each.right for each in frames(open_recording(tmp_path, right_topic="none"))] == [None] * 5


def test_kitti_s_baseline_is_in_its_projections(tmp_path):
    for index, camera in np.ndindex(3, 2):
        write(tmp_path / f"image_{camera}/{index:06}.png", picture(10 * camera + index))
    write(tmp_path / "times.txt", "0\n0.1\n0.2\n")
    write(tmp_path / "calib.txt", "".join(f"P{index}: {row(projection(index))}" for index in range(4)))
    opened = open_recording(tmp_path)
    assert opened.calibration.right.left_from_right[:3, 3] == pytest.approx((0.54, 0, 0))
    assert np.array_equal(frames(opened)[2].right, picture(12))


def fix(at):
    message = stamped("sensor_msgs/msg/NavSatFix", at, "gps")
    fill_fix(message, GnssFix(at, np.array((45.0, 7.0, 250.0))))
    return message


@pytest.mark.parametrize(
    ("names", "count", "words"),
    [(("/gps/fix", "/gps/filtered"), 6, "does not place the GNSS antenna"), (("/a", "/b"), 0, "--gnss-topic /a, /b")],
)
def test_a_receiver_is_told_from_a_filter_and_two_are_no_error(tmp_path, names, count, words):
    opened = open_recording(bag(tmp_path, infrared() | dict.fromkeys(names, fix)))
    assert [each.covariance for each in opened.readings() if isinstance(each, GnssFix)] == [None] * count
    assert words in warnings(opened)
