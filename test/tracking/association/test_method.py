"""Bissacco, Ghiasi and Soatto's tracker."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.distance import cdist

from gyro_feature_tracker import Tracker
from gyro_feature_tracker.benchmarks.tracking.clips import recorded_frames
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.tracking.association import kalman, pairing
from gyro_feature_tracker.tracking.association.method import MAX_COASTS, MAX_SPLITS, Initiator
from gyro_feature_tracker.tracking.selection import selectors

from ..scene import CAMERA, clip, plain, texture

IMAGE = texture()[:240, :320].astype("B")
STILL = np.eye(3)


def test_the_integer_test_is_that_of_the_smaller_eigenvalue():
    gy, gx = 2 * np.array(np.gradient(IMAGE.astype(float)))
    xx, xy, yy = (25 * ndimage.uniform_filter(each, 5) for each in (gx * gx, gx * gy, gy * gy))
    smaller = ((xx + yy) / 2 - np.hypot((xx - yy) / 2, xy))[3:-3, 3:-3]
    margins, tensors = selectors.corner_margins(IMAGE, 2000)
    clear = np.abs(smaller - 2000) > 1e-3
    assert np.array_equal((margins[3:-3, 3:-3] > 0)[clear], (smaller > 2000)[clear])
    places = np.array([(20, 30), (200, 100), (77, 201)])
    assert selectors.highest_thresholds(tensors, places) == pytest.approx(smaller[tuple((places - 3).T[::-1])], abs=1)


@pytest.mark.parametrize("selector", ["integer", "harris"])
def test_a_selector_finds_the_corners_of_a_square_and_none_in_a_blank(selector):
    image = np.zeros((100, 100), np.uint8)
    assert selectors.select(image, 4, selector).shape == (0, 2)
    image[30:70, 30:70] = 255
    found = selectors.select(image, 4, selector)
    assert cdist([(30, 30), (30, 69), (69, 30), (69, 69)], found).min(axis=1).max() < 2


def test_the_filters_are_the_textbook_ones():
    f, h, q, r = kalman.TRANSITION, np.array([[1.0, 0.0]]), kalman.PROCESS_NOISE, kalman.MEASUREMENT_VARIANCE
    filters = kalman.Filters.started_at(np.array([(5.0, 7.0)]))
    state, p = np.array([(5.0, 7.0), (0, 0)]), filters.covariances[0]
    for measured in [(6, 9), (np.nan, np.nan), (9, 12)]:
        filters = filters.predicted(filters.positions).updated(np.array([measured], float))
        state, p = f @ state, f @ p @ f.T + q
        if np.isfinite(measured[0]):
            gain = p @ h.T / (h @ p @ h.T + r)
            state, p = state + gain @ (measured - h @ state), p - gain @ h @ p
        assert np.allclose([filters.positions[0], filters.velocities[0]], state)
        assert np.allclose(filters.covariances[0], p)


def test_the_gates_shrink_to_the_riccati_solution():
    filters, variances = kalman.Filters.started_at(np.zeros((1, 2))), []
    for _ in range(20):
        filters = filters.predicted(filters.positions)
        variances.append(filters.innovation_variances[0])
        filters = filters.updated(np.zeros((1, 2)))
    assert (np.diff(variances) < 1e-4).all()
    assert variances[-1] == pytest.approx(kalman.steady_covariance()[0, 0] + kalman.MEASUREMENT_VARIANCE)


def correlations(a, b):
    padded = np.pad(IMAGE, 5, "edge")
    rows = [padded[y : y + 11, x : x + 11].ravel() for x, y in np.rint([*a, *b]).astype(int)]
    return np.corrcoef(rows)[: len(a), len(a) :]


def test_the_index_finds_the_pairs_that_trying_all_of_them_does():
    random = np.random.default_rng(0)
    points = np.concatenate([random.uniform(0, (319, 239), (3000, 2)), [(0, 0), (319, 239)]])
    selections, variances = pairing.index_selections(IMAGE, points), random.uniform(1, 30, 200)
    tracks = (points[-200:] + random.normal(size=(200, 2))).clip(0, (319, 239))
    pairs = pairing.valid_pairs(tracks, variances, pairing.unit_patches(IMAGE, tracks), selections, 3)

    distances = cdist(tracks, selections.points) / np.sqrt(variances)[:, None]
    distances[(distances > 4) | (correlations(tracks, selections.points) < pairing.MIN_CORRELATION)] = np.inf
    expected = [(i, j) for i, row in enumerate(distances) for j in np.argsort(row)[:3] if np.isfinite(row[j])]
    assert len(expected) > 200
    assert list(zip(pairs.tracks, pairs.points, strict=True)) == expected
    assert np.allclose(pairs.distances, distances[pairs.tracks, pairs.points])


@given(st.integers(0, 1000))
def test_assignment_by_clusters_is_the_greedy_one(seed):
    random = np.random.default_rng(seed)
    tracks, points = np.nonzero(random.random((15, 12)) < 0.12)
    pairs = pairing.Pairs(tracks.copy(), points.copy(), random.random(len(tracks)))
    expected = np.full(15, -1)
    for k in np.argsort(pairs.distances):
        if expected[tracks[k]] < 0 and points[k] not in expected:
            expected[tracks[k]] = points[k]
    assert np.array_equal(pairing.assign(pairs, 15, 12), expected)


def test_a_track_is_confirmed_in_its_fourth_frame_then_coasts_then_ends():
    tracker = Tracker(CAMERA, method="select_associate", selector="external")
    seen = [tracker.step(IMAGE, STILL, detections=[(100, 100)]) for _ in range(5)]
    unseen = [tracker.step(IMAGE, STILL) for _ in range(MAX_COASTS + 1)]
    assert [len(tracks) for tracks in seen + unseen] == [0, 0, 0, 1, 1, *[1] * MAX_COASTS, 0]
    assert unseen[0].covariances[0, 0, 0] > seen[-1].covariances[0, 0, 0]


@pytest.mark.parametrize(("decoys", "confirmed"), [(MAX_SPLITS - 1, 1), (MAX_SPLITS, 0)])
def test_a_seed_splits_three_ways_and_no_more(decoys, confirmed):
    def advance(points):
        def pair(filters, most):
            filters = filters.predicted(filters.positions)
            distances = cdist(filters.positions, points) / np.sqrt(filters.innovation_variances)[:, None]
            tracks, taken = np.nonzero(distances < pairing.GATE)
            order = np.lexsort((distances[tracks, taken], tracks))
            return filters, pairing.Pairs(tracks[order], taken[order], distances[tracks, taken][order])

        return initiator.advance(pair, points, np.ones(len(points), bool))

    initiator = Initiator()
    frames = [[(0, 0)], [*[(-5 - k, 0) for k in range(decoys)], (15, 0)], [(30, 0)], [(45, 0)]]
    assert len([advance(np.array(points, float)) for points in frames][-1]) == confirmed


def test_the_gyro_carries_the_gates_through_a_sudden_roll():
    scene, kept = clip([STILL] * 5 + [so3.exp(np.array((0, 0, 0.15)))]), []
    for rotation in (scene.rotations[-1], None):
        tracker = Tracker(CAMERA, method="select_associate")
        before = [tracker.step(image, STILL) for image in scene.images[:-1]][-1]
        after = tracker.step(scene.images[-1], rotation)
        _, earlier, later = np.intersect1d(before.ids, after.ids, return_indices=True)
        errors = after.points[later] - CAMERA.predict(before.points[earlier], scene.rotations[-1])
        kept.append(np.mean(np.linalg.norm(errors, axis=1) < 2))
    assert kept[0] > 0.9 > 0.7 > kept[1]


def test_no_two_tracks_take_one_point():
    tracker = Tracker(CAMERA, detect=False, method="select_associate", selector="external")
    tracker.step(plain().images[0])
    tracker.add([(100.4, 100), (100.2, 100)])
    variances = tracker.step(plain().images[0], STILL, detections=[(100, 100)]).covariances[:, 0, 0]
    assert variances[0] > kalman.MEASUREMENT_VARIANCE > variances[1]


def test_a_thousand_selections_hold_five_hundred_tracks_on_a_real_clip(data):
    recording = open_recording(data / "euroc-mh01")
    real = recorded_frames(replace(recording, readings=lambda: islice(recording.readings(), 700)), Settings())
    tracker = Tracker(real.camera, method="select_associate")
    counts = [len(tracker.step(*frame)) for frame in zip(real.images, real.rotations, strict=True)]
    assert np.mean(counts[4:]) > 500
