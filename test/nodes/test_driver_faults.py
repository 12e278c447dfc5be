"""A camera, an IMU and a clock that misbehave, played to five processes."""

from dataclasses import replace

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import Imu

from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.messages.standard import read_tracks
from gyro_feature_tracker.nodes.executables import NODES
from gyro_feature_tracker.sensors import SECOND_NS, Frame, ImuSample

from . import scene
from .rig import on


def feed_restamped(rig, count, error_ns, *, imu_too):
    """Gives the frames' true stamps, under which their odometry is filed too."""
    stamps = []
    for each in rig.readings(count):
        is_frame = isinstance(each, Frame)
        if is_frame and imu_too and not stamps:
            rig.wait(1)  # a real image comes after the samples before it, which must first pass through the bridge
        rig.send(replace(each, stamp_ns=each.stamp_ns + error_ns * (is_frame or imu_too)))
        if is_frame:
            rig.heard["odom"][each.stamp_ns] = rig.reply("odom", each.stamp_ns + error_ns * imu_too)
            stamps.append(each.stamp_ns)
    return stamps


def assert_only(rig, node, text):
    assert [name for name in NODES for _ in range(rig.nodes.log(name).count(text))] == [node]


def test_frames_from_the_future_get_poses_on_the_robot_s_clock(five):
    stamps = five.feed(8) + feed_restamped(five, 6, 3600 * SECOND_NS, imu_too=False) + five.feed(6)
    five.assert_follows(stamps, degrees=1)
    assert max(five.heard["odom"]) == stamps[-1]
    assert_only(five, "gyro_flow", "The camera's stamps jumped 3600 s into the future")


def test_the_pose_and_the_tracks_go_on_over_a_clock_step(five):
    step_ns = -5_004_000_000
    stamps = five.feed(8) + feed_restamped(five, 12, step_ns, imu_too=True)
    five.assert_follows(stamps, degrees=1)
    assert all(five.used_gyro(stamp + step_ns) for stamp in stamps[8:])
    assert read_tracks(five.reply("tracks", stamps[-1] + step_ns)).ages.max() >= 20
    assert_only(five, "gyro_flow", "The clock stepped 5.004 s back")


def test_a_frozen_camera_and_doubled_frames(five):
    def repeating(count, is_repeat):
        index, picture = 0, None
        for each in five.readings(count):
            if isinstance(each, Frame):
                picture, index = picture if is_repeat(index) else each.image, index + 1
            yield replace(each, image=picture) if isinstance(each, Frame) else each

    stamps = five.feed(10) + five.feed(repeating(12, lambda index: 0 < index < 8))
    stamps += five.feed(repeating(10, lambda index: index % 2))
    five.assert_follows(stamps, degrees=1)
    assert [five.reply("tracks", stamp).width > 0 for stamp in stamps[-4:]] == [True, False] * 2
    assert_only(five, "feature_tracker", "The camera is frozen")
    assert_only(five, "feature_tracker", "The camera sends pictures twice")


def feed_samples(rig, count, change):
    return rig.feed(change(each) if isinstance(each, ImuSample) else each for each in rig.readings(count))


def test_spikes_do_not_cost_the_gyro(five):
    def spiked(sample):
        tick = sample.stamp_ns // 10_000_000
        return replace(sample, gyro=sample.gyro + 3.0 * (tick % 16 == 3) * np.eye(3)[tick % 3])

    stamps = five.feed(4) + feed_samples(five, 20, spiked)
    five.assert_follows(stamps, degrees=1)
    assert all(map(five.used_gyro, stamps))
    assert_only(five, "imu_bridge", "The gyro has spikes")


def test_an_orientation_in_north_east_down_leaves_the_world_level(five):
    def with_ned(sample):
        world_from_imu = scene.true_pose(sample.stamp_ns)[:3, :3] @ scene.IMU.camera_from_imu
        return replace(sample, world_from_imu=so3.to_quaternion(world_from_imu[[1, 0, 2]] * [[1], [1], [-1]]))

    stamps = feed_samples(five, 15, with_ned)
    up = (five.base_poses(stamps)[-1] @ five.base_from_camera)[2, :3]
    assert np.degrees(np.linalg.norm(up - scene.true_pose(stamps[-1])[2, :3])) < 1
    five.assert_follows(stamps, degrees=1)
    assert_only(five, "imu_bridge", "north-east-down")


def test_rates_that_are_marked_absent_are_named(five):
    def mark(message):
        message.angular_velocity_covariance[0] = -1

    with five.setting("gyro_flow", "gyro.max_wait", 0.02, afterwards=2.0):
        five.assert_follows(five.feed(6, on("imu/data_raw", mark)))
    assert_only(five, "imu_bridge", "has rates, but marks them absent")


def test_a_crop_that_camera_info_announces_outranks_the_file(five):
    cropped = replace(scene.CAMERA, width=240, height=200, cx=scene.CAMERA.cx - 60, cy=scene.CAMERA.cy - 10)

    def crop(each):
        return replace(each, image=each.image[10:210, 60:300], camera=cropped) if isinstance(each, Frame) else each

    stamps = five.feed(6) + five.feed(map(crop, five.readings(14)))
    tracks = read_tracks(five.reply("tracks", stamps[-1]))
    assert np.allclose(cropped.project(tracks.bearings), tracks.points, atol=0.01)
    five.assert_follows(stamps, degrees=1)


def test_no_variance_is_zero_even_at_the_first_frame(five):
    with five.listening("imu/data", Imu) as samples, five.listening("pose", PoseWithCovarianceStamped) as poses:
        for node in NODES:
            five.call(f"{node}/reset")
        for stamp in five.feed(2):
            odometry, imus = (
                five.reply("odom", stamp),
                [five.reply(each, stamp) for each in ("frame_motion", "bearing")],
            )
            five.expect(lambda stamp=stamp: stamp in poses)
            parts = "orientation", "angular_velocity", "linear_acceleration"
            small = [getattr(each, f"{part}_covariance") for each in (*imus, *samples.values()) for part in parts]
            large = [each.covariance for each in (odometry.pose, odometry.twist, poses[stamp].pose)]
            assert all(each[0] == -1 or min(each[::4]) > 0 for each in small)
            assert all(min(each[::7]) > 0 for each in large)
            assert (read_tracks(five.reply("tracks", stamp)).covariances[:, (0, 1), (0, 1)] > 0).all()
