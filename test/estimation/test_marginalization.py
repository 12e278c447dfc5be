import numpy as np
import pytest

from gyro_feature_tracker.estimation.blocks import KEYFRAME, POSITION, ROTATION, SCENE, SHARED, VELOCITY
from gyro_feature_tracker.estimation.marginalization import Conditional, Prior, smoothed

from .numeric import random_state

STATE, SIZE = random_state(3), 3 * KEYFRAME + SHARED


def random_rows():
    return np.random.default_rng(1).normal(size=(3 * SIZE, SIZE + 1)) * np.append(np.ones(SIZE), 1e-3)


def best_step(prior):
    return -np.linalg.solve(prior.system[:-1, :-1], prior.system[:-1, -1])


def yaw_of_the_world(state):
    step, up = np.zeros_like(state.vectors), np.array([0.0, 0, 1])
    step[:, ROTATION.at] = up
    for part in (POSITION.at, VELOCITY.at):
        step[:, part] = np.cross(up, state.vectors[:, part])
    return np.append(step, np.zeros(SHARED))


def test_minus_undoes_plus():
    step = np.random.default_rng(0).normal(0, 0.3, SIZE)
    assert STATE.plus(step).minus(STATE) == pytest.approx(step)


def test_a_prior_that_is_blind_to_the_heading_stays_so_at_a_new_estimate():
    rows, yaw = random_rows(), yaw_of_the_world(STATE)
    rows[:, :-1] -= np.outer(rows[:, :-1] @ yaw, yaw) / (yaw @ yaw)
    prior, later = Prior(STATE, rows.T @ rows), random_state(3, seed=5)
    assert abs(prior.at(later)[:-1, :-1] @ yaw_of_the_world(later)).max() > 10
    assert abs(prior.moved_to(later).system[:-1, :-1] @ yaw_of_the_world(later)).max() < 1e-9


def stretch_of_the_world(state):
    step = np.zeros_like(state.vectors)
    step[:, POSITION.at], step[:, VELOCITY.at] = state.of(POSITION) - state.of(POSITION)[0], state.of(VELOCITY)
    return np.append(step, np.zeros(SHARED))


def test_a_prior_that_is_blind_to_the_scale_stays_so_at_a_new_estimate():
    rows, stretch = random_rows(), stretch_of_the_world(STATE)
    rows[:, :-1] -= np.outer(rows[:, :-1] @ stretch, stretch) / (stretch @ stretch)
    step = np.random.default_rng(2).normal(0, 3e-4, SIZE)
    step[POSITION.at] = 0
    prior, later = Prior(STATE, rows.T @ rows), STATE.plus(step)
    left_behind, carried = (
        stretch_of_the_world(later) @ system[:-1, :-1] @ stretch_of_the_world(later)
        for system in (prior.at(later), prior.moved_to(later).system)
    )
    assert 0 <= carried < left_behind / 1000


@pytest.mark.parametrize("index", [0, 1])
def test_marginalizing_and_smoothing_give_the_whole_problem_s_answer(index):
    rows = random_rows()
    rows[:, SCENE.at.start - SHARED - 1] = np.arange(len(rows)) == 0  # the scene is not passed back
    rows[0, : SCENE.at.start - SHARED - 1] = 0
    prior, stamps_ns = Prior(STATE, rows.T @ rows), (10, 20, 30)
    rest, wanted = prior.without(index), STATE.plus(best_step(prior))
    kept_ns = stamps_ns[:index] + stamps_ns[index + 1 :]
    found = dict(smoothed([Conditional.of(prior, stamps_ns, index)], kept_ns, rest.state.plus(best_step(rest))))
    for k, stamp_ns in enumerate(stamps_ns):
        assert abs(found[stamp_ns].minus(wanted.take([k]))[:KEYFRAME]).max() < 1e-8


def test_wander_adds_to_the_variances_of_the_shared_state():
    rows, variances = random_rows(), np.linspace(0, 1, SHARED)
    others = np.ix_(*[np.r_[: 3 * KEYFRAME, 4 * KEYFRAME : 4 * KEYFRAME + SHARED]] * 2)
    before, after = (
        np.linalg.inv(Prior(STATE, rows.T @ rows).extended(STATE.extended(STATE), each).system[others])
        for each in (0 * variances, variances)
    )
    assert after - before == pytest.approx(np.diag(np.append(np.zeros(3 * KEYFRAME), variances)), abs=1e-9)
