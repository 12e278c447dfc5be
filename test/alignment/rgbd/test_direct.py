import itertools
from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.alignment.rgbd.direct import align
from gyro_feature_tracker.benchmarks.drift import scenarios
from gyro_feature_tracker.benchmarks.drift.suite import overconfidence
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.simulation import motions, scenes
from gyro_feature_tracker.simulation.simulate import Simulation

from ..views import STEP, miss, pair, stepping, view_of

STILL, TRUE = np.eye(4), SE3.exp(STEP)
CLOSE = (3, 0.08)


@pytest.fixture(scope="module")
def room():
    return stepping()


@pytest.mark.parametrize(
    "camera",
    [
        Camera.from_field_of_view(640, 480, 1.1),
        Camera.from_field_of_view(321, 243, 1.1),
        Camera.pinhole(320, 240, 260, 250, 150, 125, distortion=(-0.25, 0.06, 1e-3, -1e-3)),
    ],
    ids=["vga", "odd size", "distorted"],
)
def test_it_finds_a_motion_from_no_guess(camera):
    found = align(*pair(stepping(camera=camera)), STILL)
    assert found.proves_place
    assert (miss(found.change.earlier_from_later, TRUE) < CLOSE).all()


def test_a_guess_carries_it_across_a_wide_turn():
    twist = np.array([0.1, 0, 0, 0, 0.5, 0.3])
    found = align(*pair(stepping(twist)), SE3.exp(twist + 0.02))
    assert (miss(found.change.earlier_from_later, SE3.exp(twist)) < CLOSE).all()


def darker(frame):
    return replace(frame, image=(0.6 * frame.image + 25).astype(np.uint8))


def with_invalid_depth(frame):
    depth = frame.depth.copy()
    depth[20:70], depth[100:130], depth[:, 40:70], depth[:, 200:230] = 0, np.nan, np.inf, -1
    depth[np.random.default_rng(0).random(depth.shape) < 0.05] = 0
    return replace(frame, depth=depth)


def with_a_hand_in_front(frame):
    image, depth = frame.image.copy(), frame.depth.copy()
    image[60:180, 60:180], depth[60:180, 60:180] = image[:120, 200:], 0.4
    return replace(frame, image=image, depth=depth)


@pytest.mark.parametrize("spoil", [darker, with_invalid_depth, with_a_hand_in_front])
@pytest.mark.parametrize("spoilt", [0, 1])
def test_it_copes_with_a_spoilt_frame(room, spoil, spoilt):
    frames = [spoil(room.frame(index)) if index == spoilt else room.frame(index) for index in (0, 1)]
    found = align(*(view_of(room, frame) for frame in frames), STILL)
    assert not found.failed
    assert (miss(found.change.earlier_from_later, TRUE) < CLOSE).all()


@pytest.mark.parametrize("index", [10, 30, 50])
def test_near_things_that_move_do_not_pull_it(index):
    scene, motion = scenes.room() + scenes.moving_objects(speed=0.6), motions.hand_held(0.25, 0.2)
    simulation = Simulation(replace(scenarios.rgbd(5, 20), scene=scene, motion=motion))
    found = align(*(view_of(simulation, simulation.frame(each)) for each in (index, index + 2)), STILL)
    true = SE3.between(simulation.pose(index), simulation.pose(index + 2))
    assert (miss(found.change.earlier_from_later, true) < CLOSE).all()


def test_one_poster_on_a_blank_wall_shows_every_motion():
    (wall,), twist = scenes.blank_wall(), np.array([0.02, 0.01, 0.01, 0, 0, 0.02])
    poster = replace(scenes.moving_objects(1)[0], half_size=(0.01, 0.12, 0.12), moves=False)
    poster = replace(poster, world_from_solid=motions.fixed(motions.pose((1.0, 0.2, 0.1))))
    found = align(*pair(stepping(twist, scene=(*scenes.room(), wall, poster))), STILL)
    assert not found.unmeasured
    assert (miss(found.change.earlier_from_later, SE3.exp(twist)) < (3, 0.2)).all()


def test_depth_alone_aligns_in_the_dark():
    simulation = stepping(STEP / 2)
    frames = [replace(frame, image=np.zeros_like(frame.image)) for frame in map(simulation.frame, (0, 1))]
    found = align(*(view_of(simulation, frame) for frame in frames), STILL)
    assert not found.failed
    assert not found.proves_place
    assert (miss(found.change.earlier_from_later, SE3.exp(STEP / 2)) < (15, 0.3)).all()


def test_a_blank_wall_shows_only_distance_and_tilt():
    twist = np.array([0.03, 0.02, 0.03, 0, 0, 0])
    found = align(*pair(stepping(twist, scene=scenes.room() + scenes.blank_wall())), STILL)
    sigmas = np.sqrt(found.change.covariance.diagonal())
    assert found.unmeasured == 3
    assert not found.proves_place
    assert sigmas[[0, 1, 5]].min() > 0.5
    assert found.change.earlier_from_later[2, 3] == pytest.approx(0.03, abs=1e-3)


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_it_knows_when_the_views_are_of_different_places(degrees):
    views = pair(stepping(np.array([0, 0, 0, 0, np.radians(degrees), 0])))
    found = align(*views, STILL)
    assert found is None or found.failed


def test_a_view_without_depth_aligns_with_nothing(room):
    frame = room.frame(0)
    empty = view_of(room, replace(frame, depth=np.zeros_like(frame.depth)))
    assert not empty.has_points
    assert align(empty, view_of(room, frame), STILL) is None


def test_the_covariance_is_within_a_factor_of_three():
    simulation = stepping(np.array([0.005, 0, 0, 0, 0.04, 0]))
    views = [view_of(simulation, simulation.frame(index)) for index in range(20)]
    changes = [align(earlier, later, STILL).change for earlier, later in itertools.pairwise(views)]
    true = SE3.between(simulation.pose(0), simulation.pose(1))
    errors = SE3.log(SE3.between(np.array([change.earlier_from_later for change in changes]), true[None]))
    assert 1 / 3 < overconfidence(errors, np.array([change.covariance for change in changes])) < 3


@pytest.mark.parametrize("by", ["mask", "range"])
def test_it_follows_an_object_instead_of_the_scene(by):
    scenario = replace(scenarios.rgbd(1, 5), motion=motions.fixed(), scene=scenes.room() + scenes.head())
    simulation = Simulation(scenario)
    frames = [simulation.frame(index) for index in (0, 1)]
    choice = {"max_depth": 1.0} if by == "range" else {"mask": (simulation.depth(0) < 1).astype(np.uint8)}
    head = [view_of(simulation, frame, **choice) for frame in frames]
    true = SE3.between(*simulation.truth(solid=-2).poses[:2])
    assert head[0].is_object
    assert miss(STILL, true)[1] > 5
    assert miss(align(*head, STILL).change.earlier_from_later, true)[1] < 0.5
    whole = align(*(view_of(simulation, frame) for frame in frames), STILL)
    assert miss(whole.change.earlier_from_later, STILL)[1] < 0.1
