from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.bearing.bearing import Bearing, EdgeTurn
from gyro_feature_tracker.fusion.rotation_odometry import RotationOdometry
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.inertial.frame_motion import FrameMotion
from gyro_feature_tracker.simulation import motions
from test.rig import FRAME_RATE, Rig

RIG = Rig(seconds=4)


def gyro(rig, drift=(0.0, 0.0, 0.0), sigma=0.01):
    """Frame motions that drift at this many rad/s, and admit to `sigma`."""
    for index, (stamp_ns, attitude) in enumerate(zip(rig.stamps_ns, rig.attitudes, strict=True)):
        seconds = index / FRAME_RATE
        gyro = so3.exp(np.array(drift) * seconds) @ attitude
        yield FrameMotion(stamp_ns, gyro, sigma**2 * seconds, np.zeros(3), attitude[2])


def final_error_deg(rig, frame_motions, tracks, bearings=None):
    odometry, attitude = RotationOdometry(), rig.attitudes[0]
    for frame in zip(frame_motions, tracks, bearings or [None] * len(rig.stamps_ns), strict=True):
        if change := odometry.step(*frame).change:
            attitude = attitude @ change.earlier_from_later
    return np.degrees(so3.angle(attitude.T @ rig.attitudes[-1]))


def nothing(tracks):
    return replace(tracks, **{name: getattr(tracks, name)[:0] for name in tracks.__slots__})


def edges(rig, gain):
    turns = (EdgeTurn(stamp_ns, gain * 0.5 / FRAME_RATE, 1e-8) for stamp_ns in rig.stamps_ns)
    return [
        None,
        *(Bearing(stamp_ns, 0.0, 0.0, turn) for stamp_ns, turn in zip(rig.stamps_ns[1:], turns, strict=False)),
    ]


def test_tracks_alone_give_the_rotation_of_a_travelling_camera():
    no_gyro = [FrameMotion(stamp_ns, np.eye(3), 0.0) for stamp_ns in RIG.stamps_ns]
    assert final_error_deg(RIG, no_gyro, RIG.tracks()) < 0.5


def test_the_gyro_alone_carries_blank_frames():
    assert final_error_deg(RIG, gyro(RIG), map(nothing, RIG.tracks())) < 1e-3


@pytest.mark.parametrize(("drift", "sigma"), [((0, 0.05, 0.06), 0.1), ((3.0, 0, 0), 0.001)])
def test_tracks_overrule_a_gyro_that_is_unsure_or_plainly_wrong(drift, sigma):
    assert final_error_deg(RIG, gyro(RIG, drift, sigma), RIG.tracks()) < 1


def test_false_tracks_do_not_overrule_a_sure_gyro():
    rng, slip = np.random.default_rng(0), so3.exp(np.array([0, 0.2, 0]))
    tracks = list(RIG.tracks())
    scattered = tracks[-1].bearings @ slip + rng.normal(0, 0.006, tracks[-1].bearings.shape)
    tracks[-1] = replace(tracks[-1], bearings=scattered / np.linalg.norm(scattered, axis=1, keepdims=True))
    assert final_error_deg(RIG, gyro(RIG, sigma=0.001), tracks) < 0.2


def test_moving_points_do_not_turn_the_camera():
    assert final_error_deg(RIG, gyro(RIG), RIG.tracks(moving=0.35)) < 0.5


def test_edges_hold_the_heading_where_there_are_no_tracks():
    rig = Rig(motions.pan(0.5), seconds=4)
    assert final_error_deg(rig, gyro(rig, (0, 0, 0.05), 0.05), map(nothing, rig.tracks()), edges(rig, 1.0)) < 0.1


def test_edges_that_parallax_misleads_do_no_harm():
    rig = Rig(motions.pan(0.5, radius=0.7), seconds=4)
    assert final_error_deg(rig, gyro(rig), rig.tracks(), edges(rig, 1.15)) < 0.6
