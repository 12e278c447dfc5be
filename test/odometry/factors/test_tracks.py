"""The reprojection's Jacobians against finite differences, and the landmarks' elimination against a dense solve."""

import numpy as np
import pytest

from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.geometry.vectors import tangents
from gyro_feature_tracker.odometry import solver
from gyro_feature_tracker.odometry.factors import reprojection as r
from gyro_feature_tracker.odometry.factors.tracks import add_tracks, moved_points
from gyro_feature_tracker.odometry.observations import Observations, common
from gyro_feature_tracker.odometry.state import KEYFRAME, POSITION, READOUT, SHARED
from gyro_feature_tracker.tracking.tracks import Tracks

from ..numeric import by_state, differences, random_state

CAMERA, KEYFRAMES, COUNT = Camera.from_field_of_view(640, 480, 1.5), 3, 6
STATE = random_state(KEYFRAMES)
WORLD = np.random.default_rng(0).uniform((-1, -1, 2), (1, 1, 4), (COUNT, 3))
COVARIANCE = np.array([[0.5, 0.2], [0.2, 0.3]])


def observed(pixels, camera=CAMERA):
    ids = np.arange(len(pixels))
    tracks = Tracks(ids, pixels, np.tile(COVARIANCE, (len(ids), 1, 1)), camera.unproject(pixels), ids)
    return Observations.of(tracks, camera).rows


def problem(state):
    """Landmarks, and their noisy observations with ranges. The first keyframe misses one."""
    rng, rows = np.random.default_rng(1), []
    for k in range(KEYFRAMES):
        seen = (WORLD - state.vectors[k, POSITION]) @ state.rotations[k]
        rows.append(observed(CAMERA.project(seen) + rng.normal(0, 0.7, (COUNT, 2))))
        rows[k][:, r.RANGE], rows[k][:, r.RANGE_WEIGHT] = 1 / np.linalg.norm(seen, axis=1), 30.0
    rows[0][1] = 0
    return r.back_project(state, 1, rows[1], 1.1 * rows[1][:, r.RANGE]), np.stack(rows, axis=1)


def reprojected(state, k, point, observation):
    rows = np.zeros((3, r.SLOPES))
    r.reproject(rows, r.view_of(state, k), point[None].copy(), 0, observation[None].copy(), 0)
    return rows


def nudged(point, step):
    moved, direction = point.copy(), point[r.DIRECTION : r.RHO]
    turned = direction + step[:2] @ np.array(tangents(tuple(direction), np.sign(direction[2])))
    moved[r.DIRECTION : r.RHO], moved[r.RHO] = turned / np.linalg.norm(turned), point[r.RHO] + step[2]
    return moved


@pytest.mark.parametrize("rho", [0.4, 0.0], ids=["near", "at infinity"])
def test_the_reprojection_s_jacobians_with_a_rolling_shutter(rho):
    state = STATE._replace(shared=np.eye(SHARED)[READOUT] * 0.03)
    points, observations = problem(state)
    point, observation = np.append(points[0, : r.RHO], rho), observations[0, 2]
    rows = reprojected(state, 2, point, observation)
    numeric = by_state(lambda moved: reprojected(moved, 2, point, observation)[:, r.ERROR], state)
    assert rows[:, : r.BY_SHARED] == pytest.approx(numeric[:, 2 * KEYFRAME :][:, :6], abs=1e-7)
    assert rows[:, r.BY_SHARED + READOUT] == pytest.approx(numeric[:, READOUT - SHARED], abs=1e-7)
    numeric = differences(lambda step: reprojected(state, 2, nudged(point, step), observation)[:, r.ERROR], 3)
    assert rows[:, r.BY_LANDMARK :] == pytest.approx(numeric, abs=1e-7)


@pytest.mark.parametrize("camera", [CAMERA, Camera.fisheye(512, 512, 190, 190, 256, 256)], ids=["pinhole", "fisheye"])
def test_a_whitened_error_is_the_pixels_mahalanobis_distance(camera):
    state, pixel, error = random_state(1, turn=0, size=0)._replace(shared=np.zeros(SHARED)), [[40.0, 90]], (0.3, -0.2)
    point = r.back_project(state, 0, observed(np.add(pixel, error), camera), np.ones(1))[0]
    (observation,) = observed(np.array(pixel), camera)
    whitened = observation[r.WHITENING : r.PHASE].reshape(2, 2) @ reprojected(state, 0, point, observation)[:2, r.ERROR]
    assert whitened @ whitened == pytest.approx(error @ np.linalg.inv(COVARIANCE + 0.04 * np.eye(2)) @ error, rel=0.01)


def test_eliminating_the_landmarks_gives_the_step_of_the_whole_problem():
    state, size = STATE._replace(shared=np.zeros(SHARED)), KEYFRAMES * KEYFRAME + SHARED
    points, observations = problem(state)
    system = np.diag(np.append(np.full(size, 1e4), 0))
    fit = add_tracks(system, state, points, observations)
    step = solver.minimizer(solver.cholesky(system))

    dense = [100 * np.eye(size, size + 3 * COUNT + 1)]
    for index, track in enumerate(observations):
        rows, own = [], slice(size + 3 * index, size + 3 * index + 3)
        for k in np.flatnonzero(track[:, r.SEEN]):
            raw, row = reprojected(state, k, points[index], track[k]), np.zeros((3, size + 3 * COUNT + 1))
            row[:, k * KEYFRAME : k * KEYFRAME + 6], row[:, size - SHARED] = raw[:, :6], raw[:, r.BY_SHARED]
            row[:, own], row[:, -1] = raw[:, r.BY_LANDMARK :], raw[:, r.ERROR] - (0, 0, track[k, r.RANGE])
            rows += [*track[k, r.WHITENING : r.PHASE].reshape(2, 2) @ row[:2], track[k, r.RANGE_WEIGHT] * row[2]]
        rows, freedom = np.array(rows), len(rows) - 3
        (chi2,) = np.linalg.lstsq(rows[:, own], rows[:, -1], rcond=None)[1]
        assert fit.misfits[index] == pytest.approx(chi2 / freedom)
        dense.append(rows * np.sqrt((4 + freedom) / (4 + chi2)))  # Student's t
    dense = np.concatenate(dense)
    wanted = np.linalg.lstsq(dense[:, :-1], -dense[:, -1], rcond=None)[0]
    assert step == pytest.approx(wanted[:size], abs=1e-9)
    moved = [nudged(point, own) for point, own in zip(points, wanted[size:].reshape(-1, 3), strict=True)]
    assert moved_points(points, fit, step, 1.0) == pytest.approx(np.array(moved), abs=1e-9)


def test_common_ids():
    first, second = np.array([1, 4, 5, 9]), np.array([0, 4, 6, 9, 11])
    assert np.array_equal(common(first, second), np.intersect1d(first, second, return_indices=True)[1:])
