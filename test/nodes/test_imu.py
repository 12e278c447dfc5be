"""What real IMU drivers do, played to five processes."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3Stamped
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu, MagneticField

from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.messages.stages import imu_message, motion_from
from gyro_feature_tracker.messages.standard import imu_sample, stamp_ns
from gyro_feature_tracker.nodes.playback.player import pose_matrix
from gyro_feature_tracker.sensors import GRAVITY, SECOND_NS, CompassHeading, Frame, ImuSample
from gyro_feature_tracker.sensors import MagneticField as Field

from . import scene
from .rig import without, yaw_of


def changed(readings, change):
    """With each IMU sample replaced by those that `change(index, sample)` gives."""
    index = itertools.count()
    for each in readings:
        yield from change(next(index), each) if isinstance(each, ImuSample) else [each]


def assert_gyro_is_right(rig, stamps, degrees=1.0):
    first, last = (motion_from(rig.reply("frame_motion", stamp)) for stamp in (stamps[0], stamps[-1]))
    truth = scene.true_pose(stamps[-1])[:3, :3].T @ scene.true_pose(stamps[0])[:3, :3]
    assert np.degrees(so3.angle(last.rotation_since(first) @ truth.T)) < degrees


def test_imu_data_is_ordered_si_and_has_gravity(five):
    with five.listening("imu/data", Imu) as heard:
        stamps = five.feed(30)
        sample = imu_sample(five.reply("imu/data", stamps[-1]))
    assert list(heard) == sorted(heard)
    up = so3.from_quaternion(sample.world_from_imu)[2] @ scene.CALIBRATION.gyro.camera_from_imu.T
    assert up == pytest.approx(scene.true_pose(stamps[-1])[2, :3], abs=0.05)
    assert np.linalg.norm(sample.accel) == pytest.approx(GRAVITY, abs=0.3)


def test_best_effort(five):
    with five.publishing("imu/data_raw", Imu, qos_profile_sensor_data, instead_of="imu/data_raw"):
        five.feed_until(lambda: five.now_ns in five.heard["odom"] and five.used_gyro(five.now_ns))
        five.prime()
        stamps = five.feed(12)
    assert_gyro_is_right(five, stamps)
    five.assert_follows(stamps)


@pytest.mark.parametrize("rate", [16, 1000])
def test_slowest_and_fastest_rates(five, rate):
    stamps = five.feed(five.readings(16, imu_rate=rate))
    assert_gyro_is_right(five, stamps)
    five.assert_follows(stamps)


def test_separate_gyro_and_accelerometer_topics(five):
    def split(topic, message):
        if topic != "imu/data_raw":
            return [(topic, message)]
        # As RealSense sends them, with zeros in the other sensor's fields.
        accel = Imu(header=message.header, linear_acceleration=message.linear_acceleration)
        gyro = Imu(header=message.header, angular_velocity=message.angular_velocity)
        return [("imu/accel", accel), ("imu/gyro", gyro)]

    with five.publishing("imu/gyro", Imu), five.publishing("imu/accel", Imu):
        five.prime(split)
        stamps = five.feed(20, split)
    assert_gyro_is_right(five, stamps[5:])
    up = motion_from(five.reply("frame_motion", stamps[-1])).up
    assert up == pytest.approx(scene.true_pose(stamps[-1])[2, :3], abs=0.06)
    five.assert_follows(stamps)


def test_a_gyro_alone(five):
    stamps = five.feed(changed(five.readings(20), lambda _, sample: [replace(sample, accel=None)]))
    assert motion_from(five.reply("frame_motion", stamps[-1])).up is None
    assert_gyro_is_right(five, stamps)
    five.assert_follows(stamps)


def swapped(index, sample):
    """Every fifth pair comes in the wrong order."""
    shift = {0: 1, 1: -1}.get(index % 5, 0) * 10_000_000
    return scene.imu_samples(sample.stamp_ns + shift - 1, sample.stamp_ns + shift, 100)


FAULTS = {
    "repeated stamps": (lambda index, each: [each] * (1 + index % 2), "repeated or out-of-order"),
    "swapped stamps": (swapped, "repeated or out-of-order"),
    "missing samples": (lambda index, each: [] if index % 15 in (5, 6, 7) else [each], ""),
    "some stamps are zero": (lambda index, each: [each if index % 5 else replace(each, stamp_ns=0)], ""),
    "NaN rates": (lambda index, each: [each if index % 5 else replace(each, gyro=each.gyro * np.nan)], "not a number"),
    "infinite accelerations": (lambda _, each: [replace(each, accel=np.full(3, np.inf))], "impossible acceleration"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_bad_samples_are_dropped(five, fault):
    change, warning = FAULTS[fault]
    stamps = five.feed(changed(five.readings(12), change))
    assert_gyro_is_right(five, stamps)
    five.assert_follows(stamps)
    assert warning in five.nodes.log("imu_bridge")


@pytest.fixture
def hurried(five):
    """For tests in which the samples that a frame waits for may never come."""
    with five.setting("gyro_flow", "gyro.max_wait", 0.02, afterwards=2.0):
        yield five


def test_no_stamps_at_all(hurried):
    stamps = hurried.feed(changed(hurried.readings(12), lambda _, sample: [replace(sample, stamp_ns=0)]))
    hurried.assert_follows(stamps)
    assert "have no stamps" in hurried.nodes.log("imu_bridge")


def test_saturation(hurried):
    def clipped(_, sample):
        return [replace(sample, gyro=sample.gyro.clip(-0.4, 0.4))]

    with hurried.setting("imu_bridge", "imu.gyro_range", 0.4, afterwards=0.0):
        stamps = hurried.feed(changed(hurried.readings(30), clipped))
    hurried.assert_follows(stamps)
    assert "saturated" in hurried.nodes.log("imu_bridge")


def in_degrees_and_g(_, sample):
    return [replace(sample, gyro=np.degrees(sample.gyro), accel=sample.accel / GRAVITY)]


def test_degrees_and_g_by_a_setting(five):
    with (
        five.setting("imu_bridge", "imu.gyro_unit", "deg/s", afterwards="rad/s"),
        five.setting("imu_bridge", "imu.accel_unit", "g", afterwards="m/s^2"),
    ):
        stamps = five.feed(changed(five.readings(12), in_degrees_and_g))
    assert_gyro_is_right(five, stamps)
    five.assert_follows(stamps)


def test_degrees_and_g_are_suspected(hurried):
    stamps = [hurried.now_ns, *hurried.feed(changed(hurried.readings(80), in_degrees_and_g))]
    assert "imu.accel_unit" in hurried.nodes.log("imu_bridge")
    assert "imu.gyro_unit to deg/s" in hurried.nodes.log("pose_fusion")
    hurried.assert_no_jump(stamps)
    hurried.assert_follows(stamps, degrees=3)


def test_samples_that_arrive_after_their_image(five):
    stamps = []
    for _ in range(3):
        readings = list(five.readings(4))
        frames = [each for each in readings if isinstance(each, Frame)]
        for frame in frames:
            five.send(frame)
        five.wait(0.05)
        five.feed(each for each in readings if isinstance(each, ImuSample))
        five.reply("odom", five.now_ns)
        stamps += [frame.stamp_ns for frame in frames]
    assert_gyro_is_right(five, stamps, degrees=0.3)
    five.assert_follows(stamps)


def test_stopping_and_coming_back(five):
    stamps = five.feed(5)
    with five.setting("gyro_flow", "gyro.max_wait", 0.02, afterwards=2.0):
        stamps += five.feed(20, without("imu/data_raw"))
    assert not five.used_gyro(stamps[-1])
    five.says("gyro_flow", "average flow")
    five.feed_until(lambda: five.now_ns in five.heard["odom"] and five.used_gyro(five.now_ns))
    stamps += five.feed(10)
    assert_gyro_is_right(five, stamps[-8:])
    five.assert_follows(stamps)


def test_an_imu_that_moves_to_another_clock_is_timed_by_its_rate(five):
    def late(_, sample):
        return [replace(sample, stamp_ns=sample.stamp_ns - 1000 * SECOND_NS)]

    stamps = five.feed(2) + five.feed(changed(five.readings(14), late))
    five.says("gyro_flow", "The IMU's stamps jumped")
    assert_gyro_is_right(five, stamps)
    five.assert_follows(stamps)


def test_a_robot_s_own_imu_data_is_neither_mixed_in_nor_added_to(five):
    def with_foreign(topic, message):
        yield topic, message
        if topic == "imu/data_raw":
            yield "imu/data", imu_message(ImuSample(stamp_ns(message.header.stamp) + 1000, np.ones(3)), "other")

    def readers(topic):
        return {each.node_name for each in five.get_subscriptions_info_by_topic(f"/five/{topic}")}

    with five.publishing("imu/data", Imu, readers=0) as foreign:
        five.expect(lambda: readers("imu/data/_bridged") == {"gyro_flow", "pose_fusion"} and not readers("imu/data"))
        assert five.count_publishers(foreign.topic_name) == 1
        five.feed_until(lambda: five.now_ns in five.heard["odom"] and five.used_gyro(five.now_ns), with_foreign)
        assert_gyro_is_right(five, five.feed(10, with_foreign))
    five.expect(lambda: readers("imu/data") == {"gyro_flow", "pose_fusion"})


@pytest.mark.parametrize("remapping", [["-r", "imu/data_raw:=imu/data"], []], ids=["named as the input", "found"])
def test_imu_data_as_the_only_imu_is_read_once(start, remapping):
    namespace = f"only_data{len(remapping)}"
    with start(namespace, ["imu_bridge"], remapping) as rig, rig.publishing("imu/data", Imu) as driver:
        rig.listen("imu/data/_bridged", Imu)
        heard, samples = rig.heard["imu/data/_bridged"], iter(scene.imu_samples(rig.now_ns, rig.now_ns + 10**11, 100))
        while len(heard) < 20:
            driver.publish(imu_message(next(samples), "imu"))
            rig.wait(0.02)
        assert rig.count_publishers(driver.topic_name) == 1
        assert all(imu_sample(message).world_from_imu is not None for message in heard.values())
        assert "out-of-order" not in rig.nodes.log("imu_bridge")


def test_bias_and_time_offset_are_found_and_used(five):
    bias = np.array((0.04, -0.05, 0.06))

    def spoilt(_, sample):
        return [replace(sample, stamp_ns=sample.stamp_ns + 20_000_000, gyro=sample.gyro + bias)]

    five.skip_to_a_new_period()
    five.call("pose_fusion/reset")
    stamps = five.feed(changed(five.readings(60), spoilt))
    figures = five.figures("pose_fusion")
    assert np.array(figures["gyro bias (rad/s)"].split(), float) == pytest.approx(bias, abs=0.008)
    assert float(figures["time offset (ms)"]) == pytest.approx(20, abs=4)
    assert_gyro_is_right(five, stamps[-20:], degrees=0.8)  # uncalibrated, it would be 5 degrees off
    five.assert_no_jump(stamps)


def true_yaw(stamp):
    """From the world's x, which these tests call east."""
    forward = scene.true_pose(stamp)[:3, 2]
    return np.arctan2(forward[1], forward[0])


def heading(stamp):
    return CompassHeading(stamp, np.pi / 2 - true_yaw(stamp) - 1.0)


def field(stamp):
    north_and_down = so3.exp(np.array((0, 0, -1.0))) @ (0, 20e-6, -40e-6)
    return Field(stamp, north_and_down @ scene.true_pose(stamp)[:3, :3] @ scene.CALIBRATION.gyro.camera_from_imu)


@pytest.mark.parametrize(
    ("topic", "kind", "reading"), [("compass", Vector3Stamped, heading), ("imu/mag", MagneticField, field)]
)
def test_a_compass_ties_the_bearing_to_north(five, topic, kind, reading):
    def with_compass(readings):
        for each in readings:
            yield from [reading(each.stamp_ns), each] if isinstance(each, Frame) else [each]

    with five.publishing(topic, kind, readers=2), five.listening("pose", PoseWithCovarianceStamped):
        stamps = five.feed(with_compass(five.readings(20)))
        ahead = pose_matrix(five.reply("pose", stamps[-1]).pose.pose)[:2, 0]
    assert so3.wrap(np.arctan2(*ahead[::-1]) - true_yaw(stamps[-1])) == pytest.approx(1.0, abs=0.1)
    bearing = five.reply("bearing", stamps[-1])
    assert bearing.linear_acceleration.z == 1  # tied to north
    assert yaw_of(bearing) == pytest.approx(true_yaw(stamps[-1]) + 1.0, abs=0.1)
    five.assert_follows(stamps)
