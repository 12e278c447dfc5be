import numpy as np
import pytest

from gyro_feature_tracker.alignment.pose_change import PoseChange
from gyro_feature_tracker.anchors.reducer import DriftReducer
from gyro_feature_tracker.anchors.settings import AnchorSettings
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.geometry.groups import AFFINE, SE3, SO3, TRANSLATION

from .oracle import FRAME_NS, Oracle, errors, follow

DEGREE = np.pi / 180


def pan(degrees, frames):
    return SO3.exp(np.linspace(0, degrees * DEGREE, frames)[:, None] * [0, 1, 0])


def wander(group, frames):
    """A closed curve through every coordinate, 100 frames long."""
    phase = np.arange(frames)[:, None] * 2 * np.pi / 100 + np.arange(group.dof)
    poses = group.exp(0.4 * np.sin(phase))
    return group.between(poses[:1], poses)


@pytest.mark.parametrize("group", [TRANSLATION, AFFINE, SO3, SE3], ids=["translation", "affine", "so3", "se3"])
def test_drift_stays_bounded_in_every_group(group):
    oracle, truth = Oracle(group), wander(group, 400)
    reducer = DriftReducer(oracle)
    live = follow(reducer, oracle, truth, sigma=2e-3, bias=5e-4)
    assert errors(group, [pose.odom_from_body for pose in live], truth)[-1] > 0.15
    assert errors(group, [pose.map_from_body for pose in live], truth).max() < 0.05
    assert errors(group, reducer.trajectory().poses, truth).max() < 0.025


@pytest.mark.parametrize("end", [356, 360, 365])
@pytest.mark.parametrize(("scale", "bias"), [(1.003, 0), (1.04, 0), (0.96, 0), (1, 1e-3), (1.02, 1e-3)])
def test_a_pan_closes_on_its_last_frame_despite_optimistic_steps(end, scale, bias):
    oracle, truth = Oracle(sigma=5e-4, scale=scale), pan(end, 120)
    reducer = DriftReducer(oracle)
    follow(reducer, oracle, truth, sigma=1e-4, bias=bias)
    poses = reducer.trajectory().poses
    direct = oracle.measure(truth[0], truth[-1], 0.0).earlier_from_later
    assert so3.angle(direct.T @ poses[0].T @ poses[-1]) < 0.2 * DEGREE
    steps = np.linalg.norm(SO3.log(SO3.between(poses[:-1], poses[1:])), axis=1)
    assert steps == pytest.approx(end / 119 * DEGREE, abs=0.4 * DEGREE)


@pytest.mark.parametrize("degrees", [2, 10, 90])
def test_a_wrong_match_is_outvoted(degrees):
    oracle, truth = Oracle(), pan(900, 300)
    wrong = so3.exp(np.array([degrees * DEGREE, 0, 0]))
    oracle.lie = lambda anchor, view: view @ wrong if oracle.registrations % 9 == 0 else None
    reducer = DriftReducer(oracle)
    live = follow(reducer, oracle, truth)
    assert errors(SO3, [pose.map_from_body for pose in live], truth).max() < 0.7 * DEGREE
    assert errors(SO3, reducer.trajectory().poses, truth).max() < 0.7 * DEGREE


def test_anchors_outvote_a_wrong_step():
    oracle, truth = Oracle(), pan(720, 240)
    reducer = DriftReducer(oracle)
    follow(reducer, oracle, truth[:150])
    for frame in range(190, 240):  # a jump of 120 degrees, which the step does not show
        pose = reducer.add(frame * FRAME_NS, truth[frame], oracle.measure(truth[frame - 1], truth[frame], 1e-3))
    assert so3.angle(pose.map_from_body.T @ truth[-1]) < 0.5 * DEGREE


@pytest.mark.parametrize("blind", [range(150, 190), range(40, 70)], ids=["in a known place", "in a new place"])
def test_it_finds_its_place_after_a_loss_and_odom_does_not_jump(blind):
    oracle, truth = Oracle(), pan(720, 240)
    reducer = DriftReducer(oracle)
    live = follow(reducer, oracle, truth, blind=blind)
    assert all(live[frame].lost and live[frame].map_covariance.trace() > 1 for frame in blind)
    assert live[-1].map_covariance.trace() < DEGREE**2
    assert np.delete(errors(SO3, reducer.trajectory().poses, truth), blind).max() < 0.7 * DEGREE
    odom = np.array([pose.odom_from_body for pose in live])
    assert np.linalg.norm(SO3.log(SO3.between(odom[:-1], odom[1:])), axis=1).max() < 3.3 * DEGREE


@pytest.mark.parametrize("group", [SO3, SE3], ids=["so3", "se3"])
@pytest.mark.parametrize("first", [0, 110])
def test_gravity_levels_the_map_without_bending_it(group, first):
    oracle, truth = Oracle(group), wander(group, 300)
    vertical = np.array([0.1, -0.9, 0.3]) / np.linalg.norm([0.1, -0.9, 0.3])

    def up(frame):
        sway = so3.exp(3 * DEGREE * np.sin(frame / 15 + np.arange(3.0)))
        return (truth[frame, :3, :3].T @ sway @ vertical, 3 * DEGREE) if frame >= first else None

    reducer = DriftReducer(oracle, AnchorSettings(enabled=False))
    live = follow(reducer, oracle, truth, sigma=1e-4, up=up)
    poses = reducer.trajectory().poses
    assert (live[first].map_from_body[:3, :3] @ up(first)[0])[2] > np.cos(0.1 * DEGREE)
    assert (poses[0, :3, :3] @ vertical)[2] > np.cos(1.5 * DEGREE)
    twin = Oracle(group)
    unlevelled = follow(DriftReducer(twin, reducer.settings), twin, truth, sigma=1e-4)
    assert errors(group, poses, [pose.odom_from_body for pose in unlevelled]).max() < 0.02 * DEGREE


def test_late_gravity_does_not_turn_the_odometry():
    oracle, reducer = Oracle(), DriftReducer(Oracle(), AnchorSettings(enabled=False))
    up = np.array([np.sin(30 * DEGREE), 0, np.cos(30 * DEGREE)]), 2 * DEGREE
    for frame in range(200):
        step = oracle.measure(np.eye(3), np.eye(3), 1e-5)
        pose = reducer.add(frame * 10**8, None, step, up if frame >= 5 else None)
    assert so3.angle(pose.odom_from_body) < 0.1 * DEGREE
    assert pose.map_from_body[2] == pytest.approx(up[0], abs=1e-3)


def test_gravity_bounds_tilt_over_minutes():
    oracle, reducer = Oracle(), DriftReducer(Oracle(), AnchorSettings(enabled=False))
    for second in range(600):
        step = oracle.measure(np.eye(3), np.eye(3), 3e-3, bias=np.array([6e-4, 0, 0]))
        pose = reducer.add(second * 10**9, None, step, (np.array([0.0, 0, 1]), 2 * DEGREE))
    assert pose.odom_from_body[2, 2] > np.cos(7 * DEGREE)  # the steps alone tilt by 20 degrees
    assert pose.map_from_body[2, 2] > np.cos(2.5 * DEGREE)


@pytest.mark.parametrize(("settings", "most"), [({"max_count": 12}, 12), ({"max_memory": 1.0}, 10)])
def test_a_patrol_stays_within_the_caps_and_keeps_its_trajectory(settings, most):
    oracle = Oracle(TRANSLATION, size=100_000)
    truth = TRANSLATION.exp(np.arange(500.0)[:, None] * [0.05, 0])
    reducer = DriftReducer(oracle, AnchorSettings(**settings))
    follow(reducer, oracle, truth)
    assert reducer.anchor_count == most
    assert len(reducer._map.graph.springs) < 3 * most
    assert errors(TRANSLATION, reducer.trajectory().poses, truth).max() < 0.03


def test_revisits_add_no_anchors_and_few_registrations():
    counts = []
    for laps in (1, 8):
        oracle = Oracle()
        reducer = DriftReducer(oracle)
        follow(reducer, oracle, pan(367 * laps, 120 * laps))
        counts.append((reducer.anchor_count, oracle.registrations / laps))
    assert counts[1] == pytest.approx(counts[0], rel=0.15)
    assert counts[1][1] < 0.6 * 120


@pytest.mark.parametrize("history", [0, 1, 50])
def test_history_can_be_bounded(history):
    trajectories = []
    for limit in (None, history):
        oracle = Oracle()
        reducer = DriftReducer(oracle, history=limit)
        follow(reducer, oracle, pan(720, 240))
        trajectories.append(reducer.trajectory())
    whole, latest = trajectories
    assert list(latest.stamps_ns) == list(whole.stamps_ns[240 - history :])
    assert latest.poses == pytest.approx(whole.poses[240 - history :], abs=5e-3)


def test_a_new_reducer_starts_where_another_stopped():
    oracle = Oracle()
    last = follow(DriftReducer(oracle), oracle, pan(400, 130), bias=1e-3)[-1]
    first = DriftReducer(oracle, start=last).add(0, np.eye(3), None)
    assert first.odom_from_body == pytest.approx(last.odom_from_body)
    assert first.map_from_body == pytest.approx(last.map_from_body)


def test_the_brownian_prior_shrinks_a_vague_step_and_bounds_a_loss():
    reducer = DriftReducer(Oracle(TRANSLATION), AnchorSettings(brownian_translation=1.0))
    reducer.add(0, None, None)
    pose = reducer.add(10**9, None, PoseChange(TRANSLATION.exp(np.array([4.0, 0])), np.diag([3.0, 3.0])))
    assert pose.map_from_body[0, 2] == pytest.approx(1.0)
    assert reducer.add(2 * 10**9, None, None).odom_covariance == pytest.approx(1.75 * np.eye(2), abs=1e-3)
