"""Each kernel of RGB-D alignment against a NumPy statement of its formula."""

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from gyro_feature_tracker.alignment.rgbd import kernels, view_kernels
from gyro_feature_tracker.alignment.rgbd.weighting import tile_sums, tiles
from gyro_feature_tracker.geometry import se3

K, NO_SWEEP = np.array([60.0, 55.0, 31.5, 23.5]), np.zeros(6)
TWIST = np.array([0.05, -0.03, 0.04, 0.02, 0.05, -0.04])


@pytest.fixture
def planes():
    rows, columns = np.mgrid[:48, :64]
    greys = 120 + 60 * np.sin(columns / 9) * np.cos(rows / 11)
    return np.array([greys, 0.5 + 0.002 * columns - 0.001 * rows], np.float32)


@pytest.fixture
def points(planes):
    return view_kernels.strongest_points(planes, K, 4).copy()


def warped(points, planes, motion):
    return kernels.warp(points, motion.astype(np.float32), planes, K, NO_SWEEP, 0.0)


def test_roll(points):
    xyz = points[:3].T.astype(float)
    expected = xyz + (xyz[:, 1:2] / xyz[:, 2:] - 0.1) * (TWIST[:3] + np.cross(TWIST[3:], xyz))
    kernels.roll(points, TWIST, 0.1)
    assert np.allclose(points[:3].T, expected, atol=1e-5)


def test_warp(points, planes):
    motion = se3.exp(TWIST)
    seen, moved = warped(points, planes, motion), motion[:3, :3] @ points[:3] + motion[:3, 3:]
    u, v = K[:2, None] * moved[:2] / moved[2] + K[2:, None]
    inside = (u >= 1) & (u < 62) & (v >= 1) & (v < 46)
    images = [each for p in planes for each in (p, K[0] * np.gradient(p, axis=1), K[1] * np.gradient(p, axis=0))]
    expected = np.array([map_coordinates(image, (v, u), order=1) for image in images])
    assert 0.5 < inside.mean() < 1
    assert seen[:3] == pytest.approx(moved, abs=1e-5)
    assert seen[3:] == pytest.approx(np.where(inside, expected, np.nan), rel=1e-3, abs=2e-3, nan_ok=True)


def test_linearize_gives_the_residuals_and_their_derivatives_by_a_left_increment(points, planes):
    motion, gain, offset = se3.exp(TWIST), 1.1, -4.0
    seen = warped(points, planes, motion)
    system = kernels.linearize(points, seen, K[0], gain, offset)
    steepness = np.hypot(*points[4:6]) / K[0] / kernels.STEEP_GREYS, np.hypot(*seen[7:]) / seen[6] / kernels.STEEP_SLOPE
    scales = 1 / np.sqrt(1 + np.square(steepness))

    def residuals(step):
        at = warped(points, planes, se3.exp(step[:6]) @ motion).astype(float)
        return scales * (at[3] - (gain + step[6]) * points[3] - offset - step[7], at[6] - 1 / at[2])

    assert system[:, 8] == pytest.approx(residuals(np.zeros(8)), abs=1e-4, nan_ok=True)
    for axis, step in enumerate(0.01 * np.eye(8)):
        numeric = (residuals(step) - residuals(-step)) / 0.02
        for term in (0, 1):
            assert np.nanmax(abs(system[term, axis] - numeric[term])) <= 0.06 * np.nanmax(abs(numeric[term])) + 1e-4


def test_a_hidden_point_gives_no_brightness_constraint(points, planes):
    planes[1] *= 2
    assert np.isnan(kernels.linearize(points, warped(points, planes, np.eye(4)), K[0], 1.0, 0.0)[0, 8]).all()


def test_huber():
    rng = np.random.default_rng(0)
    residuals, trust = rng.normal(0, 9, 203).astype(np.float32), rng.random(203, np.float32)
    residuals[::7] = np.nan
    size = abs(residuals) / 2
    capped = np.minimum(size, 8)
    weights, cost = kernels.huber(residuals, trust, 2.0, 1.3, 8.0)
    assert weights == pytest.approx(np.where(size < 8, trust * np.minimum(1, 1.3 / size) / 4, 0), rel=1e-4)
    assert cost == pytest.approx(np.nanmean(trust * np.where(size < 1.3, size**2 / 2, 1.3 * (capped - 0.65))), rel=1e-4)


def test_weighted_products():
    rng = np.random.default_rng(0)
    first, second, weights = (rng.random(shape, np.float32) for shape in ((9, 203), (8, 203), 203))
    weights[::5] = 0
    expected = first * weights @ second.T
    first[:, ::5] = np.nan
    assert kernels.weighted_products(first, second, weights) == pytest.approx(expected, rel=1e-4)


def test_tile_sums(points):
    rng, places = np.random.default_rng(0), tiles(points, 4)
    residuals, weights = rng.normal(0, 3, len(places)).astype(np.float32), rng.random(len(places), np.float32)
    residuals[::7] = np.nan
    terms = np.nan_to_num([weights * np.minimum(abs(residuals), 4), weights + 0 * residuals])
    assert set(places) == set(range(16))
    assert np.allclose(tile_sums(residuals, weights, places, 16, 4.0), [np.bincount(places, each) for each in terms])


def test_select_planes():
    rng = np.random.default_rng(0)
    image, mask = rng.integers(256, size=(9, 21), dtype=np.uint8), rng.integers(3, size=(9, 21), dtype=np.uint8)
    depth = rng.choice(np.array([0, -1, np.nan, np.inf, 0.2, 1, 2, 9], np.float32), (9, 21))
    planes, valid = np.empty((2, 9, 21), np.float32), np.isfinite(depth) & (depth > 0)
    chosen = (mask > 0) & (depth >= 0.5) & (depth <= 5)
    assert view_kernels.select_planes(image, depth, mask, 0.5, 5.0, planes) == pytest.approx(chosen.sum() / valid.sum())
    assert planes[0] == pytest.approx(np.where(chosen | (mask > 0) & ~valid, image, np.nan), nan_ok=True)
    assert planes[1] == pytest.approx(1 / np.where(chosen, depth, np.nan), rel=1e-5, nan_ok=True)


def test_halve(planes):
    planes[np.random.default_rng(0).random(planes.shape) < 0.4] = np.nan
    blocks = planes.reshape(2, 24, 2, 32, 2)
    counts = np.isfinite(blocks).sum(axis=(2, 4))
    expected = np.nansum(blocks, axis=(2, 4)) / np.where(counts > 1, counts, np.nan)
    assert view_kernels.halve(planes) == pytest.approx(expected, rel=1e-5, nan_ok=True)


@pytest.mark.parametrize("stride", [1, 7])
def test_smooth(stride):
    values = np.random.default_rng(0).normal(0.5, 0.01, 200).astype(np.float32)
    values[90:] += 0.3
    values[40] = np.nan
    pairs = np.array([np.roll(values, reach) + np.roll(values, -reach) for reach in (stride, 2 * stride)])
    in_line = abs(pairs - 2 * values) < view_kernels.CREASE
    expected, inner = values.copy(), slice(2 * stride, -2 * stride)
    expected[inner] = ((values + np.where(in_line, pairs, 0).sum(axis=0)) / (1 + 2 * in_line.sum(axis=0)))[inner]
    smoothed = np.empty_like(values)
    view_kernels.smooth(values, stride, smoothed)
    assert smoothed == pytest.approx(expected, rel=1e-5, nan_ok=True)


def test_strongest_points(planes):
    planes[0] = np.random.default_rng(0).uniform(0, 255, planes[0].shape)
    planes[1, 10:22, 10:22] = np.nan
    planes[1, :, 40:] *= 2
    down, across = np.gradient(planes, axis=(1, 2))
    is_smooth = K[0] * np.hypot(across[1], down[1]) < kernels.MAX_SLOPE * planes[1]
    scores, expected = np.where(is_smooth, np.hypot(across[0], down[0]), -1)[:-1, :-1], []
    for top in range(1, 47, 5):
        for left in range(1, 63, 5):
            cell = scores[top : top + 5, left : left + 5]
            if cell.max() >= 0:
                v, u = np.add(np.unravel_index(cell.argmax(), cell.shape), (top, left))
                values = np.column_stack([planes[:, v, u], K[0] * across[:, v, u], K[1] * down[:, v, u]])
                expected.append([*np.array([(u - K[2]) / K[0], (v - K[3]) / K[1], 1]) / values[1, 0], *values.ravel()])
    assert np.allclose(view_kernels.strongest_points(planes, K, 5).T, expected, rtol=1e-4, atol=1e-4)
