"""The default tracker's kernels against NumPy, SciPy and OpenCV statements of their formulas."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.distance import cdist, pdist

from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.tracking.adaptive.matching import WORK_ROWS, Noise, Start, Template, correlation, match
from gyro_feature_tracker.tracking.adaptive.scene_fit import change_jacobians
from gyro_feature_tracker.tracking.adaptive.search import SEARCH_SHAPE, search
from gyro_feature_tracker.tracking.average_flow import average_flow
from gyro_feature_tracker.tracking.kernels import checkerboard, patches, symmetric
from gyro_feature_tracker.tracking.kernels.lanes import new_rows
from gyro_feature_tracker.tracking.kernels.pyramid import PAD, Pyramid, level_of, shrunk, to_image, to_level
from gyro_feature_tracker.tracking.kernels.sweep import sweep
from gyro_feature_tracker.tracking.selection import corners
from gyro_feature_tracker.tracking.turn import Turn

from .scene import CAMERA, texture

IMAGE = texture()[:240, :320].astype("B")
SMALL = shrunk(CAMERA)
OFFSETS = np.arange(16) - 7.5
CHECKERBOARD = np.indices((16, 16)).sum(axis=0) % 2 == 0


@pytest.fixture(scope="module")
def pyramid():
    made = Pyramid(SMALL.width, SMALL.height, 3)
    made.fill(IMAGE)
    return made


def sampled(pyramid, at, gain=1.0):
    patch = new_rows(16)
    patches.sample(pyramid.atlas, tuple(pyramid.layouts[0].tolist()), at, gain, patch)
    return patch


def test_the_first_level_is_the_quadratic_spline_at_three_quarters(pyramid):
    where = to_image(np.mgrid[: SMALL.height, : SMALL.width].astype(float))
    expected = ndimage.map_coordinates(IMAGE.astype(float), where, order=2, prefilter=False, mode="nearest")
    assert np.abs(level_of(pyramid.atlas, pyramid.layouts[0]) - expected).max() < 0.54
    assert np.allclose(SMALL.project(CAMERA.unproject([(30, 200)])), to_level(np.array((30, 200))))


def test_each_further_level_halves_the_one_before(pyramid):
    for finer, coarser in zip(pyramid.layouts, pyramid.layouts[1:], strict=False):
        expected = cv2.pyrDown(level_of(pyramid.atlas, finer), borderType=cv2.BORDER_REPLICATE)
        assert np.abs(level_of(pyramid.atlas, coarser).astype(int) - expected).max() <= 1


@given(st.floats(-3, SMALL.width + 2), st.floats(-3, SMALL.height + 2))
def test_a_patch_is_the_cubic_spline(pyramid, x, y):
    level = np.pad(level_of(pyramid.atlas, pyramid.layouts[0]), PAD, "edge").astype(float)
    where = np.meshgrid(y + PAD + OFFSETS, x + PAD + OFFSETS, indexing="ij")
    expected = 0.5 * ndimage.map_coordinates(level, where, order=3, prefilter=False)
    assert np.allclose(sampled(pyramid, (x, y), 0.5), expected, atol=0.1)


@given(st.floats(-3, SMALL.width + 2), st.floats(-3, SMALL.height + 2))
def test_the_checkerboard_is_half_of_the_patch(pyramid, x, y):
    lines, patch = new_rows(8), sampled(pyramid, (x, y))
    checkerboard.sample_lines(pyramid.atlas, tuple(pyramid.layouts[0].tolist()), (x, y), lines)
    assert np.array_equal(lines, np.where(np.arange(16) % 2, patch[1::2], patch[::2]))


def test_a_sweep_inverts_and_solves():
    rows = np.random.default_rng(0).normal(size=(9, 6))
    a, b = rows[:, :5].T @ rows[:, :5], rows[:5, 5]
    system = np.column_stack((np.tril(a), b))
    sweep(system)
    assert np.allclose(system, np.column_stack((np.linalg.inv(a), np.linalg.solve(a, b))))


@pytest.mark.parametrize("x", [np.nan, np.inf, -1e9, 1e9])
def test_a_patch_from_far_outside_stays_in_the_atlas(pyramid, x):
    assert np.isin(np.rint(sampled(pyramid, (x, x))), IMAGE).all()
    assert patches.visible(tuple(pyramid.layouts[0].tolist()), (x, x)) == (0, 0, 0, 0)


@pytest.mark.parametrize("matrix", [(1.03, 0.05, -0.04, 0.98), (0.8, -0.3, 0.3, 0.8)], ids=["small", "large"])
def test_a_warp_moves_a_smooth_patch_as_its_matrix_says(matrix):
    def shape(x, y):
        return 3 * x - 2 * y + 0.05 * x * y

    x, y = np.meshgrid(OFFSETS, OFFSETS)
    patch, (a, b, c, d) = new_rows(16), matrix
    patch[:] = shape(x, y)
    patches.warp_into(patch / 2, 2.0, matrix, patch, new_rows(16))
    assert np.allclose(patch[2:-2, 2:-2], shape(a * x + b * y, c * x + d * y)[2:-2, 2:-2], atol=0.02)


def matched(pyramid, patch, centre, sigma):
    template, layout = Template(patch, (0, 16, 0, 16), 0.5), tuple(pyramid.layouts[0].tolist())
    prior = sigma**-2, 0.0, sigma**-2
    return match(
        template,
        pyramid.atlas,
        layout,
        Noise(0.1, 0.02, 0.15),
        Start(centre, prior, 1e-3, True),
        new_rows(WORK_ROWS),
    )


def test_a_match_ignores_brightness_and_a_few_wild_pixels(pyramid):
    patch = sampled(pyramid, (100.3, 80.6)) + np.float32(20)
    patch[3, 3:6] += 60
    found = matched(pyramid, patch, (101.0, 80.0), 2.0)
    there = sampled(pyramid, found.position)
    assert found.position == pytest.approx((100.3, 80.6), abs=0.05)
    assert found.variance == pytest.approx((there - patch)[CHECKERBOARD].var(), rel=0.02)
    assert correlation(found) == pytest.approx(np.corrcoef(there[CHECKERBOARD], patch[CHECKERBOARD])[0, 1], abs=0.01)


def test_a_blank_template_stays_where_the_prior_holds_it(pyramid):
    found = matched(pyramid, new_rows(16), (101.0, 80.0), 2.0)
    assert found.position == pytest.approx((101, 80))
    assert found.covariance == pytest.approx((4, 0, 4))


@given(st.integers(-6, 6), st.integers(-6, 6))
def test_the_search_finds_a_patch_at_any_whole_offset(pyramid, dx, dy):
    patch = level_of(pyramid.atlas, pyramid.layouts[0])[72 + dy :, 92 + dx :][:16, :16] + np.float32(9)
    block, layout = np.zeros(SEARCH_SHAPE, "f"), tuple(pyramid.layouts[0].tolist())
    assert search(patch, pyramid.atlas, layout, (100.0, 80.0), block) == (99.5 + dx, 79.5 + dy)


@given(st.integers(0, 1000))
def test_symmetric_matrices(seed):
    def full(m):
        return np.array((m[:2], m[1:]))

    random = np.random.default_rng(seed)
    a, b = tuple(random.normal(size=3)), tuple(random.uniform((1, -0.9, 1), (2, 0.9, 2)))
    values, vectors = np.linalg.eigh(full(a))
    assert np.allclose(full(symmetric.inverse(b)), np.linalg.inv(full(b)))
    assert np.allclose(full(symmetric.sandwich(a, b)), full(a) @ full(b) @ full(a))
    assert np.allclose(full(symmetric.positive_part(a)), vectors * values.clip(0) @ vectors.T)
    assert symmetric.largest_ratio(a, b) == pytest.approx(np.linalg.eigvals(np.linalg.solve(full(b), full(a))).max())


def test_corner_and_edge_strengths_are_the_tensors_eigenvalues():
    gy, gx = np.gradient(IMAGE.astype(float))
    xx, xy, yy = (ndimage.uniform_filter(each, 5) for each in (gx * gx, gx * gy, gy * gy))
    smaller, larger = ((xx + yy) / 2 + sign * np.hypot((xx - yy) / 2, xy) for sign in (-1, 1))
    assert np.allclose(corners.corner_strengths(IMAGE)[3:-3, 3:-3], (smaller - 0.03 * larger)[3:-3, 3:-3], atol=1e-3)
    assert np.allclose(corners.edge_strengths(IMAGE)[3:-3, 3:-3], larger[3:-3, 3:-3], atol=1e-3)


def test_local_maxima_beat_their_neighbours():
    values = np.random.default_rng(0).random((30, 40), "f")
    peaks = (values == ndimage.maximum_filter(values, 3)) & (values > 0.9)
    expected = np.argwhere(peaks[2:-2, 2:-2])[:, ::-1] + 2
    assert np.array_equal(corners.local_maxima(values, 2, np.float32(0.9)), expected)


def test_new_corners_keep_away_from_each_other_and_from_those_held():
    candidates, held = corners.find_corners(IMAGE), np.array([(100.0, 100.0), (200.0, 50.0)])
    new = corners.spread(candidates, held, 40, IMAGE.shape, None)
    assert len(new) == 38
    assert min(pdist(new).min(), cdist(new, held).min()) > 17


def test_the_average_flow_is_the_shift_of_the_whole_image():
    assert average_flow(IMAGE, texture()[9:249, 22:342].astype("B")) == pytest.approx((-22, -9), abs=2)


def test_a_warp_is_the_inverse_jacobian_of_the_prediction():
    camera = replace(CAMERA, distortion=(-0.2, 0.05, 0.0, 0.0))
    turn, pixel = Turn(camera, so3.exp(np.array((0.05, -0.1, 0.3)))), np.array([(60.0, 170.0)])
    predicted, warps = turn.carry(camera.unproject(pixel))
    jacobian = (turn.predict(pixel + 1e-3 * np.eye(2)) - predicted).T / 1e-3
    assert np.allclose(warps[0] @ jacobian, np.eye(2), atol=1e-3)


def test_a_rolling_shutter_is_predicted_row_by_row():
    camera, rates = replace(CAMERA, readout_time=0.03), np.array([(1.0, -2.0, 0.5), (-1.5, 2.5, 0.0)])
    rotation, rays = so3.exp(np.array((0.02, 0.05, 0.01))), CAMERA.unproject([(40, 30), (280, 60), (150, 215)])

    def seen(ray, rate):
        pixel = camera.project(ray)[0]
        for _ in range(20):
            pixel = camera.project(ray @ so3.exp(rate * 0.03 * (pixel[1] / 239 - 0.5)))[0]
        return pixel

    before, after = (
        np.array([seen(ray, rate) for ray in each]) for each, rate in zip((rays, rays @ rotation.T), rates, strict=True)
    )
    assert np.abs(Turn(camera, rotation, rates).predict(before) - after).max() < 0.05
    assert np.abs(Turn(CAMERA, rotation).predict(before) - after).max() > 5


def test_the_jacobians_of_a_homography():
    bearings, change = CAMERA.unproject([(20, 30), (300, 100)]), 1e-5 * np.random.default_rng(0).normal(size=8)
    moved = CAMERA.project(bearings @ (np.eye(3) + np.append(change, 0).reshape(3, 3)).T) - CAMERA.project(bearings)
    assert np.allclose(change_jacobians(CAMERA.lens, np.eye(3), bearings) @ change, moved, rtol=1e-3)
