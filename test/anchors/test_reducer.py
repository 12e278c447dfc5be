import numpy as np
import pytest

from gyro_feature_tracker.anchors.nodes import with_brownian_prior
from gyro_feature_tracker.anchors.reducer import LINGERING
from gyro_feature_tracker.anchors.settings import AnchorSettings
from gyro_feature_tracker.geometry import se3, so3
from gyro_feature_tracker.geometry.groups import AFFINE, SE3, SO3, TRANSLATION
from gyro_feature_tracker.geometry.pose_change import PoseChange

from .oracle import FRAME_NS, Follower, Oracle, errors

DEGREE = np.pi / 180


def pan(degrees, frames):
    return SO3.exp(np.linspace(0, degrees * DEGREE, frames)[:, None] * [0, 1, 0])


def wander(group, frames):
    """A closed curve through every coordinate, 100 frames long."""
    phase = np.arange(frames)[:, None] * 2 * np.pi / 100 + np.arange(group.dof)
    poses = group.exp(0.4 * np.sin(phase))
    return group.between(poses[:1], poses)


def corridor(frames, start=0):
    return TRANSLATION.exp(np.arange(start, start + frames)[:, None] * [0.05, 0])


def repeating(period):
    oracle = Oracle(TRANSLATION)
    oracle.looks = lambda pose: TRANSLATION.exp(TRANSLATION.log(pose) % (period, np.inf))
    return oracle


@pytest.mark.parametrize("group", [TRANSLATION, AFFINE, SO3, SE3], ids=["translation", "affine", "so3", "se3"])
def test_drift_stays_bounded_in_every_group(group):
    truth = wander(group, 400)
    run = Follower(Oracle(group)).follow(truth, sigma=2e-3, bias=5e-4)
    assert errors(group, run.odom, truth)[-1] > 0.15
    assert errors(group, run.live, truth).max() < 0.05
    assert errors(group, run.final(), truth).max() < 0.025


@pytest.mark.parametrize("end", [356, 360, 365])
@pytest.mark.parametrize(("scale", "bias"), [(1.003, 0), (1.04, 0), (0.96, 0), (1, 1e-3), (1.02, 1e-3)])
def test_a_pan_closes_on_its_last_frame_despite_optimistic_steps(end, scale, bias):
    oracle, truth = Oracle(sigma=5e-4, scale=scale), pan(end, 120)
    poses = Follower(oracle).follow(truth, sigma=1e-4, bias=bias).final()
    direct = oracle.measure(truth[0], truth[-1], 0.0).earlier_from_later
    assert so3.angle(direct.T @ poses[0].T @ poses[-1]) < 0.2 * DEGREE
    steps = np.linalg.norm(SO3.log(SO3.between(poses[:-1], poses[1:])), axis=1)
    assert steps == pytest.approx(end / 119 * DEGREE, abs=0.4 * DEGREE)


@pytest.mark.parametrize("degrees", [2, 10, 90])
def test_a_wrong_match_is_outvoted(degrees):
    oracle, truth = Oracle(), pan(900, 300)
    wrong = so3.exp(np.array([degrees * DEGREE, 0, 0]))
    oracle.lie = lambda anchor, view: view @ wrong if oracle.registrations % 9 == 0 else view
    run = Follower(oracle).follow(truth)
    assert errors(SO3, run.live, truth)[120:].max() < 0.7 * DEGREE
    assert errors(SO3, run.final(), truth).max() < 0.7 * DEGREE


def test_a_wall_that_looks_like_an_earlier_one_closes_no_loop():
    truth = corridor(400)
    run = Follower(repeating(5.0)).follow(truth)
    assert errors(TRANSLATION, run.live, truth).max() < 0.05
    assert errors(TRANSLATION, run.final(), truth).max() < 0.05


def test_a_look_alike_does_not_overrule_a_revisit_that_fits():
    oracle, truth = Oracle(sigma=2e-3), pan(900, 300)
    run = Follower(oracle).follow(truth[:200], sigma=2e-3)
    first, wrong = next(iter(run.reducer.anchors.by_slot.values())), so3.exp(np.array([0, 0, 8 * DEGREE]))
    oracle.lie = lambda anchor, view: view @ wrong if anchor is first.view else view
    for frame in range(200, 300):
        run.add(truth[frame], oracle.measure(truth[frame - 1], truth[frame], 2e-3))
    assert errors(SO3, run.live, truth)[200:].max() < DEGREE


def test_a_match_without_a_scale_is_believed_at_once_and_moves_nothing():
    oracle, truth = Oracle(SE3, reach=2.0), SE3.exp(np.arange(100)[:, None] * [0.01, 0, 0, 0, 0, 0])
    register, turn_only = oracle.register, np.diag(np.repeat((1e9, 1e-6), 3))

    def register_turn(*arguments):
        change = register(*arguments)
        return change and PoseChange(se3.from_parts(change.earlier_from_later[:3, :3]), turn_only)

    oracle.register = register_turn
    run = Follower(oracle).follow(truth, sigma=1e-4)
    assert len(run.reducer.matches) == oracle.registrations > 4
    assert errors(SE3, run.live, truth).max() < 0.005


def test_revised_steps_reach_the_live_map():
    oracle, truth = Oracle(TRANSLATION, sigma=0.05), corridor(60)
    run = Follower(oracle).follow(TRANSLATION.exp(1.1 * TRANSLATION.log(truth)), sigma=1e-4)
    run.reducer.revise({frame * FRAME_NS: pose for frame, pose in enumerate(truth)})
    anchors = run.reducer.anchors
    assert errors(TRANSLATION, [*map(anchors.pose, anchors.by_node.values())], truth[[*anchors.by_node]]).max() < 0.01


def test_a_body_that_is_carried_off_during_a_blind_step_is_found_again():
    oracle, truth = Oracle(), pan(720, 240)
    run = Follower(oracle).follow(truth[:150])
    for frame in range(190, 240):  # a jump of 120 degrees, which the step does not show
        run.add(truth[frame], oracle.measure(truth[frame - 1], truth[frame], 1e-3), is_blind=frame == 190)
    assert errors(SO3, run.live[155:], truth[195:]).max() < 0.5 * DEGREE
    assert errors(SO3, run.final(), np.delete(truth, range(150, 190), axis=0)).max() < 0.7 * DEGREE


@pytest.mark.parametrize("blind", [range(150, 190), range(40, 70)], ids=["in a known place", "in a new place"])
def test_it_finds_its_place_after_a_loss(blind):
    truth = pan(720, 240)
    run = Follower(Oracle()).follow(truth, blind=blind)
    assert all(run.placements[frame].covariance.trace() > 1 for frame in blind)
    assert run.placements[-1].covariance.trace() < DEGREE**2
    assert np.delete(errors(SO3, run.final(), truth), blind).max() < 0.7 * DEGREE


@pytest.mark.parametrize("group", [SO3, SE3], ids=["so3", "se3"])
def test_where_gravity_is_known_roll_and_pitch_stay_the_odometrys(group):
    truth = wander(group, 300)
    run = Follower(Oracle(group)).follow(truth, sigma=1e-3, tilt_sigma=0.01, keeps_tilt=True)
    vertical = np.array(run.odom)[:, 2, :3]
    assert np.array(run.live)[:, 2, :3] == pytest.approx(vertical, abs=1e-9)
    assert run.final()[:, 2, :3] == pytest.approx(vertical, abs=1e-5)
    assert errors(group, run.live, run.odom).max() > 5e-3


def test_without_a_match_the_odometry_is_left_as_it_is():
    run = Follower(Oracle(), AnchorSettings(enabled=False)).follow(pan(720, 100))
    assert np.array_equal(run.live, run.odom)
    assert np.array_equal(run.final(), run.odom)


@pytest.mark.parametrize(("settings", "most"), [({"max_count": 12}, 12), ({"max_memory": 1.0}, 10)])
def test_a_patrol_stays_within_the_caps_and_keeps_its_trajectory(settings, most):
    truth = corridor(500)
    run = Follower(Oracle(TRANSLATION, size=100_000), AnchorSettings(**settings)).follow(truth)
    assert len(run.reducer.anchors.by_slot) == most
    assert len(run.reducer.graph.poses) == 1 + most + LINGERING
    assert len(run.reducer.graph.factors) < 3 * (most + LINGERING)
    assert errors(TRANSLATION, run.final(), truth).max() < 0.03


def test_revisits_add_no_anchors_and_few_registrations():
    counts = []
    for laps in (1, 8):
        run = Follower(Oracle(), AnchorSettings(spacing=0.3)).follow(pan(367 * laps, 120 * laps))
        counts.append((len(run.reducer.anchors.by_slot), run.oracle.registrations / laps))
    assert counts[1] == pytest.approx(counts[0], rel=0.15)
    assert counts[1][1] < 0.6 * 120


@pytest.mark.parametrize("history", [1, 50])
def test_history_can_be_bounded(history):
    whole, latest = (Follower(Oracle(), history=limit).follow(pan(720, 240)) for limit in (None, history))
    assert latest.final(history) == pytest.approx(whole.final()[-history:], abs=5e-3)


@pytest.mark.parametrize("group", [TRANSLATION, SO3, SE3], ids=["translation", "so3", "se3"])
def test_a_saved_map_places_a_later_run_and_does_not_move(group):
    truth = wander(group, 170)
    saved = Follower(Oracle(group)).follow(truth[:130]).saved()
    run = Follower(Oracle(group), saved=saved).follow(truth[50:])
    assert [each.is_placed for each in run.placements[:5]] == [False] * 2 + [True] * 3
    assert errors(group, run.live[3:], truth[53:]).max() < 0.02
    assert errors(group, run.final(), truth[50:]).max() < 0.02
    assert np.array([each[2] for each in run.saved()[: len(saved)]]) == pytest.approx(np.array([s[2] for s in saved]))


def test_a_revision_of_the_odometry_s_whole_frame_moves_nothing_in_a_saved_map():
    truth = wander(SE3, 130)
    run = Follower(Oracle(SE3), saved=Follower(Oracle(SE3)).follow(truth).saved()).follow(truth[50:70])
    levelled = SE3.exp(np.array([0.2, 0, 0, 0.1, 0, 0])) @ np.array(run.odom)
    run.reducer.revise({frame * FRAME_NS: pose for frame, pose in enumerate(levelled)})
    nodes = list(run.reducer.graph.poses)[1:]
    assert errors(SE3, [run.reducer.graph.poses[node] for node in nodes], truth[50:][nodes]).max() < 0.02


def test_a_map_of_another_place_places_nothing():
    saved = Follower(Oracle(TRANSLATION)).follow(corridor(60)).saved()
    run = Follower(Oracle(TRANSLATION), saved=saved).follow(corridor(60, start=100))
    assert not any(each.is_placed for each in run.placements)


@pytest.mark.parametrize("lap", [0, 1, 2])
def test_a_hint_tells_look_alike_places_apart(lap):
    saved, truth = Follower(repeating(5.0)).follow(corridor(300)).saved(), corridor(20, start=100 * lap + 30)
    run = Follower(repeating(5.0), saved=saved)
    run.add(run.oracle.looks(truth[0]), None, hint=truth[0] @ TRANSLATION.exp(np.array([0.2, -0.2])))
    for frame in range(1, 20):
        run.add(run.oracle.looks(truth[frame]), run.oracle.measure(truth[frame - 1], truth[frame], 1e-3))
    assert errors(TRANSLATION, run.live[5:], truth[5:]).max() < 0.05


def test_a_hint_overrules_a_proposal_and_a_second_blind_step_does_not_delay_it():
    saved, truth = Follower(repeating(5.0)).follow(corridor(300)).saved(), corridor(5, start=230)
    run = Follower(repeating(5.0), saved=saved)
    run.add(run.oracle.looks(truth[0]), None)
    for frame, options in enumerate([{"hint": truth[1]}, {"is_blind": True}, {}], 1):
        run.add(run.oracle.looks(truth[frame]), run.oracle.measure(truth[frame - 1], truth[frame], 1e-3), **options)
    assert errors(TRANSLATION, run.live[:1], truth[:1]) > 4
    assert run.placements[-1].is_placed
    assert errors(TRANSLATION, run.live[-1:], truth[3:4]) < 0.05


def test_the_brownian_prior_shrinks_a_vague_step():
    step = PoseChange(TRANSLATION.exp(np.array([4.0, 0])), np.diag([3.0, 3.0]))
    shrunk = with_brownian_prior(TRANSLATION, step, 1.0, AnchorSettings(brownian_translation=1.0))
    assert shrunk.earlier_from_later[0, 2] == pytest.approx(1.0)
    assert shrunk.covariance == pytest.approx(0.75 * np.eye(2))


def test_a_revisit_replaces_the_saved_anchors_whose_view_has_changed():
    saved, oracle = Follower(Oracle(TRANSLATION)).follow(corridor(200)).saved(), Oracle(TRANSLATION)
    stale, register = {id(view) for _, view, *_ in saved if 4 < view[0, -1] < 7}, oracle.register
    oracle.register = lambda anchor, *rest: None if id(anchor) in stale else register(anchor, *rest)
    kept = [view for _, view, *_ in Follower(oracle, saved=saved).follow(corridor(200)).saved()]
    assert len(stale & set(map(id, kept))) < len(stale) / 2
    assert {id(view) for _, view, *_ in saved} - stale <= set(map(id, kept))
    assert len(kept) < 1.1 * len(saved)


def test_a_full_map_makes_room_for_a_new_place():
    settings, oracle = AnchorSettings(max_memory=1.0), Oracle(TRANSLATION, size=25_000)
    saved = Follower(oracle, settings).follow(corridor(200)).saved()
    later = Follower(oracle, settings, saved=saved).follow(corridor(220, start=180)).saved()
    places = np.sort([pose[0, -1] for _, _, pose, _ in later])
    assert len(later) == len(saved) == 40
    assert (places[0], places[-1]) == pytest.approx((0, 20), abs=0.3)
    assert np.diff(places).max() < 2
