from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.alignment.landmarks.estimator import LandmarkEstimator
from gyro_feature_tracker.benchmarks.drift import scenarios
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.simulation import motions

from ...anchors.places import HERE, NEARBY, miss, view

ESTIMATOR = LandmarkEstimator()
TRUE = SE3.between(HERE, NEARBY)


@pytest.fixture(scope="module")
def anchor():
    return ESTIMATOR.keep(view(HERE))


@pytest.mark.parametrize("has_guess", [True, False])
@pytest.mark.parametrize(
    ("pose", "changes"),
    [
        (NEARBY, {}),
        (motions.look((0.4, 0.1, 0), 0.7, -0.15, np.pi), {}),
        (NEARBY, {"imaging": replace(scenarios.IMAGING, brightness=0.25, noise=2)}),
        (NEARBY, {"camera": Camera.from_field_of_view(512, 320, 1.4)}),
    ],
    ids=["nearby", "upside down", "dark", "another lens"],
)
def test_it_measures_the_whole_pose_within_its_covariance(anchor, pose, changes, has_guess):
    true = SE3.between(HERE, pose)
    change = ESTIMATOR.register(anchor, view(pose, **changes), true @ SE3.exp(np.full(6, 0.03)) if has_guess else None)
    error = SE3.log(SE3.between(change.earlier_from_later, true))
    assert (miss(change.earlier_from_later, true) < (0.02, 0.4)).all()
    assert error @ np.linalg.solve(change.covariance, error) < 22  # once in a thousand times
    assert change.covariance[:3, :3].trace() < 0.04**2


def test_without_a_scale_it_measures_the_turn_despite_parallax(anchor):
    unitless = replace(anchor, points=anchor.points * np.float32((1, 1, 1, 3, 3)), is_metric=False)
    change = ESTIMATOR.register(unitless, view(NEARBY), None)
    assert miss(change.earlier_from_later, TRUE)[1] < 0.4
    assert SE3.is_measured(change.covariance).tolist() == [False] * 3 + [True] * 3


@pytest.mark.parametrize("step", [(0, -0.3, 0.1, -0.1, -0.1, 0), (0.1, -0.1, -0.1, 0, -0.1, 0)])
def test_over_a_floor_at_unknown_distances_travel_does_not_pass_for_a_turn(step):
    down, true = motions.look((0.3, 0.2, 0), 0.2, -0.6), SE3.exp(np.array(step))
    unknown = replace(ESTIMATOR.keep(view(down)), is_metric=False)
    unknown.points[:, 3:] = 1 / 3
    assert miss(ESTIMATOR.register(unknown, view(down @ true), true).earlier_from_later, true)[1] < 1


@pytest.mark.parametrize("guess", [TRUE, None], ids=["guessed", "alike"])
def test_the_same_corner_of_another_room_is_no_match(anchor, guess):
    assert ESTIMATOR.register(anchor, view(NEARBY, room=1), guess) is None


def test_a_poster_that_hangs_in_two_rooms_is_no_match(anchor):
    """The left third of the view is the anchor's own."""
    here, there = view(HERE), view(HERE, room=1)
    left, right = here.pixels[:, 0] < 110, there.pixels[:, 0] > 110
    mixed = replace(
        here,
        image=np.hstack((here.image[:, :110], there.image[:, 110:])),
        pixels=np.vstack((here.pixels[left], there.pixels[right])),
        points=np.vstack((here.points[left], there.points[right])),
    )
    assert np.count_nonzero(left) > 40
    assert ESTIMATOR.register(anchor, mixed, None) is None


def test_views_of_one_place_share_words(anchor):
    same, other = (np.intersect1d(ESTIMATOR.kept_words(anchor), ESTIMATOR.words(view(NEARBY, room))) for room in (0, 1))
    assert len(same) > 3 * len(other)


def test_a_view_with_few_tracks_is_neither_kept_nor_matched(anchor):
    whole = view(NEARBY)
    few = replace(whole, pixels=whole.pixels[:4], points=whole.points[:4])
    assert ESTIMATOR.keep(few) is None
    assert ESTIMATOR.register(anchor, few, TRUE) is None


def test_separation_grows_with_the_turn_and_the_travel():
    changes = SE3.exp(np.array([np.zeros(6), (0, 0, 0, 0, 0.2, 0), (0, 0, 0, 0, 1.2, 0), (0, 0, -10, 0, 0, 0)]))
    same, slight, turned, far = ESTIMATOR.separations(changes, view(HERE))
    assert same < 1e-6 < slight < 0.3 < 1 < min(turned, far)
