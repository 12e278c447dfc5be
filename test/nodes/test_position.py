"""The metric outputs of five processes, with one camera and an IMU that travel."""

import signal

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from gyro_feature_tracker.geometry.trajectory import Trajectory
from gyro_feature_tracker.messages.standard import read_tracks, vector
from gyro_feature_tracker.nodes.playback.player import pose_matrix
from gyro_feature_tracker.nodes.support.base_frame import BASE_FROM_FORWARD_CAMERA
from gyro_feature_tracker.nodes.support.stage_node import latched
from gyro_feature_tracker.odometry.estimate import UNKNOWN_VARIANCE
from gyro_feature_tracker.results.trajectory_error import compare
from gyro_feature_tracker.sensors import SECOND_NS

from . import scene
from .conftest import afresh, assert_no_bug
from .rig import COMPILING


class Flight:
    """Three seconds, and what every topic said."""

    def __init__(self, rig):
        self.statuses = []
        subscriptions = [
            rig.listen("odom/fast", Odometry),
            rig.listen("landmarks", PointCloud2),
            rig.create_subscription(String, "status", lambda message: self.statuses.append(message.data), latched()),
        ]
        rig.expect_readers()
        rig.feed_until(lambda: rig.heard["odom/fast"] and self.statuses)
        afresh(rig, travel=True)
        self.stamps = np.array(rig.feed(rig.readings(60, imu_rate=200, travel=True)))
        self.odom = [rig.heard["odom"][stamp] for stamp in self.stamps]
        self.bases = rig.base_poses(self.stamps)
        self.variances = np.array([each.pose.covariance.reshape(6, 6).diagonal()[:3] for each in self.odom])
        self.known = self.variances[:, 0] < UNKNOWN_VARIANCE / 2
        self.fast, self.landmarks, self.tracks = (
            dict(rig.heard[each]) for each in ("odom/fast", "landmarks", "tracks")
        )
        for subscription in subscriptions:
            rig.destroy_subscription(subscription)
        reports = rig.statuses["pose_fusion"]
        count = len(reports)
        rig.feed_until(lambda: len(reports) > count + 1, travel=True)  # without frames, it would be lost
        self.figures = {each.key: each.value for each in reports[-1].values}


@pytest.fixture(scope="module")
def flight(five_processes):
    yield Flight(five_processes)
    assert_no_bug(five_processes.nodes)


def truth(stamps):
    return Trajectory(stamps, np.array([scene.travelling((each - scene.START_NS) / SECOND_NS) for each in stamps]))


def test_the_position_is_zero_and_unknown_and_then_moves_from_zero(flight):
    first = flight.known.argmax()
    assert 0 < first < 30
    assert flight.known[first:].all()
    assert not flight.bases[: first + 1, :3, 3].any()
    assert np.linalg.norm(np.diff(flight.bases[:, :3, 3], axis=0), axis=1).max() < 0.045  # the camera's is 0.029
    cameras = Trajectory(flight.stamps, flight.bases @ BASE_FROM_FORWARD_CAMERA)
    assert compare(cameras, truth(flight.stamps)).ate_m < 0.02  # of a path 0.6 m across


def test_the_twist_is_in_the_base_s_axes_and_the_sigmas_cover_the_errors(flight):
    before, now, after = truth(flight.stamps[-1] + np.array((-(10**6), 0, 10**6))).poses
    velocity = BASE_FROM_FORWARD_CAMERA[:3, :3] @ now[:3, :3].T @ (after - before)[:3, 3] / 2e-3
    twist = flight.odom[-1].twist
    error = np.linalg.norm(vector(twist.twist.linear) - velocity)
    assert error < 3 * np.sqrt(twist.covariance.reshape(6, 6)[:3, :3].trace()) < 0.15 < np.linalg.norm(velocity)
    true = truth(flight.stamps[flight.known]).poses[:, :3, 3]
    error = abs(np.linalg.norm(flight.bases[-1, :3, 3]) - np.linalg.norm(true[-1] - true[0]))
    assert error < 3 * np.sqrt(flight.variances[-1].sum()) < 0.15


def test_status_is_a_topic_and_a_diagnostic(flight):
    assert flight.statuses[-2:] == ["rotation_only", "tracking"]
    assert (flight.figures["status"], flight.figures["position known"]) == ("tracking", "True")


def test_odom_fast_runs_ahead_of_the_frames_at_100_hz(flight):
    stamps = np.array([stamp for stamp in flight.fast if flight.stamps[-21] <= stamp < flight.stamps[-1]])
    assert 90 <= len(stamps) <= 101
    assert (np.diff(stamps) > 0).all()
    assert {(flight.fast[each].header.frame_id, flight.fast[each].child_frame_id) for each in stamps} == {
        ("odom", "base_link")
    }
    fast = np.array([pose_matrix(flight.fast[each].pose.pose) for each in stamps])
    between_frames = Trajectory(flight.stamps, flight.bases).at(stamps).poses
    assert fast == pytest.approx(between_frames, abs=0.012)  # it is made 0.1 s ahead, in which the base goes 0.05 m


def test_landmarks_lie_on_the_scene_s_surfaces(flight):
    stamp, cloud = max(flight.landmarks.items())
    assert (cloud.header.frame_id, [field.name for field in cloud.fields]) == ("odom", ["x", "y", "z", "id"])
    assert min(flight.landmarks) >= flight.stamps[flight.known][0]
    points, tracks = np.frombuffer(cloud.data, [("xyz", "<f4", 3), ("id", "<u4")]), read_tracks(flight.tracks[stamp])
    odom_from_camera = flight.bases[flight.stamps == stamp][0] @ BASE_FROM_FORWARD_CAMERA
    in_camera = (points["xyz"] - odom_from_camera[:3, 3]) @ odom_from_camera[:3, :3]
    pixels = tracks.points[np.searchsorted(tracks.ids, points["id"])]
    assert len(points) > 30
    assert scene.CAMERA.project(in_camera) == pytest.approx(pixels, abs=1)
    depth = scene.TRAVELLING.depth((stamp - scene.START_NS) % scene.PERIOD_NS // scene.FRAME_NS)
    assert np.median(np.abs(in_camera[:, 2] / depth[tuple(pixels.round().astype(int).T[::-1])] - 1)) < 0.05


def test_a_restart_keeps_the_position_and_its_uncertainty(five_processes):
    rig = afresh(five_processes, travel=True)
    *_, before = rig.feed(rig.readings(35, travel=True))
    rig.feed(rig.readings(1, travel=True))  # by then the checkpoint is kept
    rig.nodes.stop("pose_fusion", by=signal.SIGKILL)
    rig.nodes.start("pose_fusion")
    rig.expect(lambda: "Ready" in rig.nodes.log("pose_fusion"), COMPILING)
    rig.prime(travel=True)
    # Frames can flow before DDS has matched the new process with the IMU.
    rig.feed_until(lambda: rig.reply("odom", rig.now_ns).pose.covariance[0] < 1, travel=True)
    stamps = rig.feed(rig.readings(20, travel=True))
    variances = {stamp: each.pose.covariance[[0, 7, 14]].sum() for stamp, each in rig.heard["odom"].items()}
    again = next(stamp for stamp in sorted(variances) if stamp > before + scene.FRAME_NS and variances[stamp] < 1)
    earlier, later = rig.base_poses([before, again])[:, :3, 3]
    assert np.linalg.norm(later - earlier) < 0.045 < np.linalg.norm(earlier)
    assert variances[again] > variances[before] / 2
    assert variances[stamps[-1]] < 1
