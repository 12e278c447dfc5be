import numpy as np
import pytest

from gyro_feature_tracker.alignment.rotation import fit_rotation
from gyro_feature_tracker.alignment.rotation_estimator import LazyLandmarks, RotationEstimator
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imaging, Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation

TURN = so3.exp(np.radians([1.0, 4.0, -2.0]))


def matches(travel, outliers=0.0, seed=0):
    rng = np.random.default_rng(seed)
    points = np.column_stack([rng.uniform(-0.7, 0.7, (200, 2)), np.ones(200)]) * rng.uniform(1.5, 5, (200, 1))
    views = np.array([points, (points - travel) @ TURN])
    views[1] += (rng.random((200, 1)) < outliers) * rng.normal(0, 0.1, (200, 3))
    views += rng.normal(0, 3e-4, views.shape) * points[:, 2:]
    return (*views / np.linalg.norm(views, axis=2, keepdims=True), np.ones(200))


def error(change, truth=TURN):
    return so3.log(change.earlier_from_later.T @ truth)


@pytest.mark.parametrize("travel", [(0, 0, 0), (0.01, 0, 0), (0.3, 0, 0), (0, 0.2, 0.1), (0, 0, 0.4)])
@pytest.mark.parametrize("outliers", [0.0, 0.3])
def test_the_rotation_is_right_whether_or_not_the_camera_moved(travel, outliers):
    for seed in range(5):
        fit = fit_rotation(*matches(travel, outliers, seed), TURN @ so3.exp(np.radians([0.3, -0.4, 0.3])))
        off = error(fit.change)
        assert np.degrees(np.linalg.norm(off)) < 0.25
        assert off @ np.linalg.solve(fit.change.covariance, off) < 12


def test_a_wild_guess_does_not_matter():
    fit = fit_rotation(*matches((0.05, 0, 0)), so3.exp(np.array([1.0, -0.5, 0.8])))
    assert np.degrees(np.linalg.norm(error(fit.change))) < 0.25


def test_too_few_matches_give_nothing():
    assert fit_rotation(*(each[:8] for each in matches((0, 0, 0))), TURN) is None


def test_an_anchor_is_registered_without_a_guess_and_another_view_is_refused():
    simulation = Simulation(Scenario(camera(376, 240), 4, 2, motions.pan(0.6), imaging=Imaging(noise=2)))
    anchor, near, far = (LazyLandmarks(simulation.camera, simulation.frame(index).image) for index in (0, 1, 7))
    estimator = RotationEstimator(simulation.camera)
    change = estimator.register(estimator.keep(anchor), near, np.eye(3))
    assert np.degrees(np.linalg.norm(error(change, simulation.rotation(1, 0)))) < 0.3
    assert estimator.register(anchor, far, np.eye(3)) is None
