"""The landmarks' elimination against a dense solve."""

import numpy as np
import pytest

from gyro_feature_tracker.estimation import solver
from gyro_feature_tracker.estimation.blocks import KEYFRAME, READOUT, SHAKE, SHARED, index_of
from gyro_feature_tracker.estimation.factors import reprojection as r
from gyro_feature_tracker.estimation.factors.tracks import add_tracks, moved_points
from gyro_feature_tracker.estimation.observations import common
from gyro_feature_tracker.estimation.optics import Optics

from .numeric import random_state
from .views import COVARIANCE, FISHEYE, PINHOLE, RIGHT, nudged, observed, reprojected, sighted

KEYFRAMES, COUNT = 3, 40
STATE = random_state(KEYFRAMES)._replace(shared=np.zeros(SHARED))
STATE.of(SHAKE)[:] = 0
WORLD = np.random.default_rng(0).uniform((-1, -1, 2), (1, 1, 4), (COUNT, 3))


@pytest.mark.parametrize("camera", [PINHOLE, FISHEYE], ids=["pinhole", "fisheye"])
def test_a_whitened_error_is_the_pixels_mahalanobis_distance(camera):
    (rows, (point,)), error = sighted(STATE, 0, camera, WORLD[:1]), (0.3, -0.2)
    pixels = rows[:, r.PIXEL : r.WHITENING] * camera.width - 0.5 + error
    whitened = reprojected(STATE, 0, camera, point, observed(pixels, camera)[0])[:, r.ERROR]
    assert whitened @ whitened == pytest.approx(error @ np.linalg.inv(COVARIANCE + 0.04 * np.eye(2)) @ error)


@pytest.mark.parametrize("sensor", [None, "depth", "stereo"])
@pytest.mark.parametrize("readout_time", [0, 0.02])
def test_eliminating_the_landmarks_gives_the_step_of_the_whole_problem(sensor, readout_time):
    state = STATE._replace(shared=readout_time * np.eye(SHARED)[READOUT.at.start])
    size, noise = KEYFRAMES * KEYFRAME + SHARED, 1.5
    rows, points = zip(*(sighted(state, k, PINHOLE, WORLD, sensor, 0.7) for k in range(KEYFRAMES)), strict=True)
    observations, points = np.stack(rows, axis=1), points[1] * (1, 1, 1, 1, 1, 1, 1.1)
    observations[1, 0] = 0
    system = np.diag(np.append(np.full(size, 1e4), 0))
    fit = add_tracks(system, state, Optics.of(PINHOLE, RIGHT), points, observations, noise)
    step = solver.minimizer(solver.cholesky(system))

    dense = [100 * np.eye(size, size + 3 * COUNT + 1)]
    for index, track in enumerate(observations):
        rows, own = [], slice(size + 3 * index, size + 3 * index + 3)
        for k in np.flatnonzero(track[:, r.SEEN]):
            raw = reprojected(state, k, PINHOLE, points[index], track[k], tied=not (rows or sensor)) / noise
            row = np.zeros((len(raw), size + 3 * COUNT + 1))
            row[:, r.COLUMNS.places(k, KEYFRAMES)[:-1]] = raw[:, r.BY_BLOCKS :]
            row[:, own], row[:, -1] = raw[:, : r.ERROR], raw[:, r.ERROR]
            row[:, index_of(SHAKE, k, KEYFRAMES)] *= readout_time > 0
            rows += list(row)
        rows, freedom = np.array(rows), len(rows) - 3
        (chi2,) = np.linalg.lstsq(rows[:, own], rows[:, -1], rcond=None)[1]
        assert fit.chi2[index] == pytest.approx(chi2 / freedom)
        dense.append(rows * np.sqrt((4 + freedom) / (4 + chi2)))  # Student's t
    dense = np.concatenate(dense)
    wanted = np.linalg.lstsq(dense[:, :-1], -dense[:, -1], rcond=None)[0]
    assert step == pytest.approx(wanted[:size], abs=1e-9)
    moved = [nudged(point, own) for point, own in zip(points, wanted[size:].reshape(-1, 3), strict=True)]
    assert moved_points(points, fit, step, 1.0) == pytest.approx(np.array(moved), abs=1e-9)


def test_common_ids():
    first, second = np.array([1, 4, 5, 9]), np.array([0, 4, 6, 9, 11])
    assert np.array_equal(common(first, second), np.intersect1d(first, second, return_indices=True)[1:])
