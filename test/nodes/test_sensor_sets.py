"""Each set of sensors through the nodes. No file is given: camera_info and TF place them all."""

from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import NavSatFix

from gyro_feature_tracker.anchors.earth.place import about_z
from gyro_feature_tracker.anchors.saved_map import load_map
from gyro_feature_tracker.nodes.executables import NODES
from gyro_feature_tracker.nodes.playback.player import pose_matrix
from gyro_feature_tracker.odometry.estimate import UNKNOWN_VARIANCE
from gyro_feature_tracker.sensors import SECOND_NS

from .. import ground
from .conftest import UNHURRIED, late_kernels, needs_tf

pytestmark = needs_tf
_OTHERS = ("depth", "right/image", "right/camera_info", "wheel/odom")


@pytest.fixture(scope="module")
def robot(start):
    arguments = ["-p", "base_frame:=robot/base_link", *UNHURRIED]
    with start("robot", ["all_nodes"], arguments, calibration=ground.CALIBRATION) as rig:
        rig.advertise(ground.readings("imu depth right wheels", 1))
        rig.expect_readers()
        rig.expect(lambda: all(rig.publisher(topic, None).get_subscription_count() == 1 for topic in _OTHERS))
        rig.prime()
        yield rig


def drive(rig, readings, edit=None):
    """From a reset. Returns the error of each frame's position, and whether it was said to be known."""
    for node in reversed(NODES):
        assert rig.call(f"{node}/reset").success
    rig.now_ns += 5 * SECOND_NS
    shift_ns = rig.now_ns - ground.SIMULATION.stamp_ns(0)
    stamps = rig.feed((replace(each, stamp_ns=each.stamp_ns + shift_ns) for each in readings), edit)
    known = [rig.heard["odom"][stamp].pose.covariance[0] < UNKNOWN_VARIANCE / 2 for stamp in stamps]
    return ground.errors(rig.base_poses(stamps) @ ground.BASE_FROM_CAMERA), np.array(known)


@pytest.mark.parametrize("sensors", ["right", "depth", "wheels"])
@pytest.mark.parametrize("imu", ["imu", "no IMU"])
def test_one_more_sensor_gives_the_position_from_the_first_frame(robot, sensors, imu):
    errors, known = drive(robot, ground.readings(f"{sensors} {imu}", 20))
    assert known.all()
    assert errors.max() < 0.025  # of 0.48 m
    assert not late_kernels(robot.nodes)


def test_a_camera_and_an_imu_at_a_steady_speed_invent_no_position(robot):
    assert not drive(robot, ground.readings("imu", 20))[1].any()


def test_all_together_stop_and_come_back_with_no_jump(robot):
    errors, known = drive(robot, ground.readings("imu depth right wheels", pause=range(15, 30)))
    assert known.all()
    assert errors.max() < 0.025
    assert np.abs(np.diff(errors)).max() < 0.005
    figures = robot.figures("pose_fusion")
    assert figures["wheels"] == "in use"
    assert float(figures["true speed over the wheels'"]) == pytest.approx(1, abs=0.03)


def test_fixes_turn_the_map_to_north_and_leave_odom_alone(robot, tmp_path):
    readings = list(ground.with_fixes(ground.readings("imu depth")))
    listeners = robot.listen("fix", NavSatFix), robot.listen("pose", PoseWithCovarianceStamped)
    with robot.publishing("gnss/fix", NavSatFix):
        robot.expect(lambda: all(each.get_publisher_count() for each in listeners))
        robot.publish(replace(next(each for each in readings if hasattr(each, "antenna")), has_fix=False))  # its TF
        errors, _ = drive(robot, readings)
    stamp = robot.now_ns + ground.SIMULATION.stamp_ns(len(errors) - 1) - ground.SIMULATION.stamp_ns(0)
    truth = ground.SIMULATION.truth().poses[len(errors) - 1]
    fix, in_map = robot.reply("fix", stamp), pose_matrix(robot.reply("pose", stamp).pose.pose)
    assert errors.max() < 0.025
    assert ground.PLACE.local(np.array((fix.latitude, fix.longitude, fix.altitude))) == pytest.approx(
        truth[:3, 3], abs=0.05
    )
    assert 0 < fix.position_covariance[0] < 0.2**2
    assert (in_map @ ground.BASE_FROM_CAMERA)[:3, :3] == pytest.approx(about_z(2.0) @ truth[:3, :3], abs=0.05)
    with robot.setting("pose_fusion", "save_map_to", str(tmp_path / "site.map"), ""):
        assert robot.call("pose_fusion/save_map").success
    first = min(load_map(tmp_path / "site.map"), key=lambda anchor: anchor.stamp_ns)
    on_earth = ground.PLACE.local(first.place.geodetic(first.map_from_camera[:3, 3]))
    assert on_earth == pytest.approx(ground.SIMULATION.truth().poses[0, :3, 3], abs=0.1)
    for each in listeners:
        robot.destroy_subscription(each)


def test_swapped_images_are_named_and_give_no_position(robot):
    swapped = (replace(each, image=each.right, right=each.image) for each in ground.readings("right", 5))
    assert not drive(robot, swapped)[1].any()
    robot.expect(lambda: "The stereo cameras are swapped" in robot.nodes.log("all_nodes"))
    figures = robot.figures("pose_fusion")
    assert (figures["second camera"], float(figures["baseline (m)"])) == ("swapped", pytest.approx(0.11))


def test_right_images_with_other_stamps_are_named(robot):
    def late(topic, message):
        if topic == "right/image":
            message.header.stamp.nanosec += 12_000_000
        return [(topic, message)]

    assert not drive(robot, ground.readings("right", 3), late)[1].any()
    assert robot.figures("pose_fusion")["position known"] == "False"
    robot.expect(lambda: "no right image within 5 ms" in robot.nodes.log("all_nodes"))
