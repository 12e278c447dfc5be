"""Fixes and a compass above a made-up odometry, whose errors are known."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gyro_feature_tracker.anchors.earth import factors
from gyro_feature_tracker.anchors.earth.layer import EarthLayer
from gyro_feature_tracker.anchors.earth.place import Place, about_z
from gyro_feature_tracker.anchors.earth.solution import solve
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry import se3
from gyro_feature_tracker.geometry.trajectory import Trajectory
from gyro_feature_tracker.odometry.estimate import Motion, OdometryEstimate, Status
from gyro_feature_tracker.sensors import SECOND_NS, GnssFix
from gyro_feature_tracker.simulation.motions import look

HOME, RATE, COVARIANCE = Place(-43.5, 179.999, 20.0), 5, np.diag((1.0, 1.0, 4.0))
"""The road crosses the date line."""


def road(seconds, speed):
    """The camera's true poses in east, north and up, through two bends, and its yaws."""
    yaws = 0.3 + 0.8 * np.sin(np.arange(seconds * RATE) / RATE / 8)
    steps = speed / RATE * np.column_stack((np.cos(yaws), np.sin(yaws), 0 * yaws))
    return se3.from_parts(about_z(yaws) @ look((0, 0, 0))[:3, :3], np.cumsum(steps, axis=0)), yaws


def drive(spoil=lambda _, fix: fix, compass=None, *, seconds=50, speed=8.0, antenna=(0, 0, 0), lost=(), level=True):
    """An odometry that is 10% short and has another north. Returns its errors on Earth, live and in the end."""
    (truth, yaws), notices, rng = road(seconds, speed), Notices(), np.random.default_rng(0)
    layer, stamps_ns, error = EarthLayer(notices), np.arange(len(truth)) * SECOND_NS // RATE, np.zeros(3)
    poses = se3.from_parts(about_z(2.0) if level else truth[0, :3, :3].T) @ truth
    poses[:, :3, 3] *= 0.9
    live = []
    for at, stamp_ns in enumerate(stamps_ns.tolist()):
        time, is_lost = at / RATE, at // RATE in lost
        if is_lost:  # it holds its position, and goes on from there
            poses[at:, :3, 3] -= poses[at, :3, 3] - poses[at - 1, :3, 3]
        if at % RATE == 0 and spoil:
            error = 0.9 * error + 0.3 * rng.normal(size=3)
            fix = GnssFix(stamp_ns, HOME.geodetic(truth[at, :3] @ (*antenna, 1) + error), COVARIANCE)
            if fix := spoil(time, replace(fix, antenna=np.array(antenna, float))):
                layer.add_fix(fix)
        motion = Motion(stamp_ns, poses[at], 1e-6 * np.eye(6), np.array((0, 0, 0.9 * speed, 0, 0, 0)), np.eye(6))
        estimate = OdometryEstimate(motion, motion, Status.TRACKING, not is_lost, None, None, None, None)
        layer.follow(estimate, poses[at], has_gravity=level)
        if compass:
            layer.add_compass(yaws[at] + compass(time))
        live.append(layer.locate(estimate, poses[at]))
    solved = layer.solve(Trajectory(stamps_ns, poses))
    found = SimpleNamespace(warnings=notices.lines(), live=live, solved=solved)
    if solved:
        turns = solved.poses[:, :3, :3] @ truth[:, :3, :3].swapaxes(1, 2)
        found.degrees = np.degrees(np.abs(np.arctan2(turns[:, 1, 0], turns[:, 0, 0]))).max()
    if solved and solved.origin:
        found.metres = np.linalg.norm((HOME.local(solved.rows()[:, :3]) - truth[:, :3, 3])[:, :2], axis=1).max()
        found.live_errors = [each and each.origin and HOME.local(each.fix(0).geodetic) for each in live[10 * RATE :]]
        found.live_errors = np.linalg.norm((found.live_errors - truth[10 * RATE :, :3, 3])[:, :2], axis=1)
        found.sigmas = np.sqrt([each.covariance[:2, :2].trace() for each in live[10 * RATE :]])
    return found


def shifted(start, end, metres=(18, -9, 0)):
    def spoil(time, fix):
        return replace(fix, geodetic=HOME.geodetic(HOME.local(fix.geodetic) + metres)) if start <= time < end else fix

    return spoil


@pytest.mark.parametrize("options", [{}, {"antenna": (3, -1, -4)}, {"lost": range(20, 24)}, {"level": False}], ids=str)
def test_fixes_give_the_scale_and_then_the_heading(options):
    found = drive(**options)
    assert not found.live[RATE].has_yaw
    assert found.live[10 * RATE].has_yaw
    assert found.metres < (4 if "lost" in options else 2)
    assert found.degrees < 2
    assert (found.live_errors < 3 * found.sigmas).all()
    assert not found.warnings


@pytest.mark.parametrize(("creep", "bound"), [(0.0, 0.8), (0.2, 1.1)])
def test_a_refined_track_keeps_its_shape_unless_the_fixes_show_that_its_scale_creeps(creep, bound):
    (truth, _), rng, error, marks = road(60, 8.0), np.random.default_rng(0), np.zeros(3), []
    track = Trajectory(np.arange(len(truth)) * SECOND_NS // RATE, truth.copy())
    steps = np.diff(truth[:, :3, 3], axis=0) * (1 + creep * np.sin(np.arange(len(truth) - 1) / RATE / 8))[:, None]
    track.poses[1:, :3, 3] = truth[0, :3, 3] + np.cumsum(steps, axis=0)
    for stamp_ns, pose in zip(track.stamps_ns[::RATE].tolist(), truth[::RATE], strict=True):
        error = 0.9 * error + 0.4 * rng.normal(size=3)
        fix = GnssFix(stamp_ns, HOME.geodetic(pose[:3, 3] + error), COVARIANCE)
        marks.append(factors.Mark(stamp_ns, pose, factors.Drift(), 0.1, fix))
    loose, learned = (
        np.linalg.norm((solve(marks, track, HOME, is_refined=each).poses - truth)[:, :2, 3].std(axis=0))
        for each in (False, True)
    )
    assert learned < bound * loose


def test_the_learned_scale_carries_the_pose_through_20_s_with_no_fix():
    found = drive(lambda time, fix: fix if time < 30 else None)
    assert found.live_errors[-1] < min(8, 2 * found.sigmas[-1])  # the odometry alone is 16 m off


@pytest.mark.parametrize(
    "spoil", [shifted(20, 32), shifted(0, 3), shifted(2, 7), shifted(0, 1, (3e5, 0, 0))],
    ids=["later", "from the start", "before north is known", "a stale first fix"],
)  # fmt: skip
def test_reflected_fixes_are_rejected_with_one_warning(spoil):
    found = drive(spoil)
    assert found.metres < 4
    assert found.live_errors[-1] < 2
    assert ["left out" in line for line in found.warnings] == [True]


def test_fixes_that_go_on_disagreeing_are_believed_in_the_end():
    assert drive(shifted(25, 99, (40, 0, 0)), seconds=60).live_errors[-1] == pytest.approx(40, abs=2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"has_fix": False, "geodetic": np.array((10.0, 10.0, 0.0))}, "no fix"),
        ({"geodetic": np.zeros(3)}, "0, 0"),
        ({"geodetic": np.full(3, np.nan)}, "no number"),
        ({"covariance": None}, "good to 5 m"),
        ({"covariance": np.full((3, 3), np.nan)}, "good to 5 m"),
        ({"covariance": -np.eye(3)}, "good to 5 m"),
        ({"stamp_ns": 10**15}, "camera's clock"),
        ({"stamp_ns": -18 * SECOND_NS}, "camera's clock"),
    ],
)
def test_a_bad_fix_gets_one_warning_and_does_no_harm(changes, words):
    found = drive(lambda time, fix: replace(fix, **changes) if 12 <= time < 16 else fix, seconds=25)
    assert [words in line for line in found.warnings] == [True]
    assert found.metres < 3


def test_a_fix_with_no_altitude_still_counts():
    found = drive(lambda _, fix: replace(fix, geodetic=fix.geodetic * (1, 1, np.nan)), seconds=20)
    assert found.metres < 2
    assert not found.warnings


def test_a_robot_that_stands_has_a_place_and_no_heading():
    found = drive(speed=0.0, seconds=20)
    assert found.metres < 2
    assert np.isnan(found.solved.rows()[:, 3]).all()


def test_a_compass_gives_north_and_no_place():
    found = drive(None, lambda time: 0.03 * math.sin(5 * time), seconds=20)
    assert found.degrees < 2
    assert found.solved.rows() is None
    assert not found.warnings


def test_a_compass_beside_a_motor_counts_for_little():
    found = drive(None, lambda time: (time > 15) * (0.7 + 0.5 * math.sin(2 * time)))
    assert found.degrees < 15  # its own mean is 28 degrees off
    assert math.degrees(abs(math.remainder(np.arctan2(*found.live[-1].pose[1::-1, 2]) - road(50, 8)[1][-1], 6.283))) < 5
    assert ["does not turn with" in line for line in found.warnings] == [True]


def test_the_fixes_outvote_a_compass_beside_steel():
    found = drive(compass=lambda _: 0.7)
    assert found.degrees < 2
    assert found.metres < 2
    assert ["does not agree with" in line for line in found.warnings] == [True]


def test_the_jacobians_are_the_derivatives():
    rng, poses = np.random.default_rng(0), road(3, 8)[0]
    fix, north = GnssFix(0, np.zeros(3), COVARIANCE, antenna=np.ones(3)), factors.North(np.array((1.0, 0, 0)), 1.0)
    a, b = (factors.Mark(at * SECOND_NS, poses[5 * at], factors.Drift(), 0.1, fix, north) for at in (0, 1))

    def predictions(mean):
        state, jacobian = factors.step(factors.Gaussian(mean, np.eye(factors.SIZE)), a, b, has_yaw=True)
        others = factors.fix_residual(mean, b, np.zeros(3), has_yaw=True), factors.compass_residual(mean, b)
        values = np.concatenate((state.mean, *(-each.value for each in others)))
        return values, np.concatenate((jacobian, *(each.jacobian for each in others)))

    mean = 0.2 * rng.normal(size=factors.SIZE)
    numeric = [(predictions(mean + step)[0] - predictions(mean - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(mean))]
    np.testing.assert_allclose(predictions(mean)[1], np.transpose(numeric), atol=1e-6)


def test_headings_are_clockwise_from_the_north_that_is_there():
    place = Place(60.0, 10.0, 0.0, yaw=math.pi / 2)
    poses = np.array([look((0, 0, 0)), look((0, 0, 0), -math.pi / 2, -math.pi / 2), look((0, -55_800, 0))])
    rows = place.rows(poses)
    np.testing.assert_allclose((rows[:, 3] + 180) % 360 - 180, (0, 90, math.sin(math.radians(60))), atol=0.01)
    assert rows[2, 1] == pytest.approx(11, abs=0.001)
