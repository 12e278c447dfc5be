import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

from gyro_feature_tracker.bearing import scan_lines
from gyro_feature_tracker.bearing.feature_table import BIN_WIDTH, feature_table
from gyro_feature_tracker.bearing.level import azimuth_step, level_from_camera, twist
from gyro_feature_tracker.bearing.matching import match
from gyro_feature_tracker.bearing.scan_lines import AZIMUTH, POLARITY
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.simulation.motions import look

CAMERA = Camera.from_field_of_view(320, 240, 1.2)
LEVEL = np.array((0.0, -1.0, 0.0))


def step_edge(column, blur=1.0):
    return np.tile(120 + 80 * erf((np.arange(320) - column) / blur), (240, 1)).round().astype(np.uint8)


def test_zero_crossings_match_the_papers_formulas_in_numpy():
    greys = np.convolve(np.random.default_rng(0).uniform(0, 255, 70).repeat(10), (0.25, 0.5, 0.25), "valid")
    greys, found = greys[:672], np.empty(672, np.int32)
    line = np.full((scan_lines.LINE_ROWS, 672 + scan_lines.SLACK), np.nan, np.float32)
    line[scan_lines.GREY, :672], laplacians = greys, line[scan_lines.LAPLACIAN]
    count = scan_lines.zero_crossings(line, 672, found)

    log5 = np.convolve(greys, (-1, -1, 4, -1, -1), "valid")
    sides = [np.convolve(greys, side, "valid") for side in ((0.5, 0.5, -1, 0, 0), (0, 0, -1, 0.5, 0.5))]
    contrast = np.hypot(*sides)
    crosses = (log5[:-1] > 0) != (log5[1:] > 0)
    with_slope = (np.diff(greys)[2:-2] > 0) == (log5[1:] > 0)
    strong = (contrast[:-1] + contrast[1:]) / 2 > scan_lines.CONTRAST_OVER_MEAN * contrast.mean()
    np.testing.assert_allclose(laplacians[: len(log5)], log5, atol=1e-3)
    assert count > 20
    assert found[:count].tolist() == np.flatnonzero(crosses & with_slope & strong).tolist()


@pytest.mark.parametrize("blur", [1.0, 4.0])
@pytest.mark.parametrize("column", [60.0, 160.3, 250.75])
def test_an_edge_is_found_on_every_line_to_a_fraction_of_a_pixel(column, blur):
    table = feature_table(CAMERA, step_edge(column, blur), LEVEL, 10)
    azimuth = math.atan((CAMERA.cx - column) / CAMERA.fx) * CAMERA.focal
    assert len(table.edges) >= 19
    assert table.pixels[:, 0] == pytest.approx(column, abs=0.2)
    assert table.edges[:, AZIMUTH].mean() == pytest.approx(azimuth, abs=0.1)
    assert len(set(table.edges[:, POLARITY])) == 1
    assert len(table.counts) % 2 == 0
    centres = (np.arange(len(table.counts)) - (len(table.counts) - 1) / 2) * BIN_WIDTH
    assert np.average(centres, weights=table.counts) == pytest.approx(azimuth, abs=0.3)


def test_interpolation_beats_the_halfway_point():
    image = step_edge(200.3)
    halfway, interpolated = (feature_table(CAMERA, image, LEVEL, 10, interpolate=flag) for flag in (False, True))
    assert np.abs(interpolated.pixels[:, 0] - 200.3).mean() < np.abs(halfway.pixels[:, 0] - 200.3).mean() / 3


def test_edges_across_gravity_are_left_out():
    assert not len(feature_table(CAMERA, step_edge(160), np.array((1.0, 0.0, 0.0)), 10).edges)


@given(
    size=st.tuples(st.integers(16, 200), st.integers(16, 200)),
    focal=st.floats(5, 3000),
    k1=st.floats(-0.5, 0.5),
    lens=st.sampled_from([Camera.pinhole, Camera.fisheye]),
    tilt=st.tuples(st.floats(-1.2, 1.2), st.floats(-3.2, 3.2)),
    spacing=st.floats(1, 50),
)
def test_any_lens_and_tilt_gives_edges_inside_the_image(size, focal, k1, lens, tilt, spacing):
    camera = lens(*size, focal, 1.1 * focal, size[0] / 3, size[1] / 2, (k1, 0, 0, 0), readout_time=0.03)
    image = np.random.default_rng(0).integers(0, 256, size[::-1], dtype=np.uint8)
    table = feature_table(camera, image, look((0, 0, 0), 0, *tilt)[2, :3].copy(), spacing, np.array((1.0, -3, 2)))
    assert camera.contains(table.pixels.astype(float), 1).all()
    assert table.starts[-1] == len(table.edges)
    if found := match(table, table, 0.0):
        assert found.step == pytest.approx(0, abs=1e-6)


@given(st.lists(st.floats(-1.2, 1.2), min_size=6, max_size=6))
def test_azimuth_and_twist_match_their_definitions(angles):
    earlier, later = (look((0, 0, 0), *each)[:3, :3] for each in (angles[:3], angles[3:]))
    levels = [level_from_camera(each[2].copy()) for each in (earlier, later)]
    step = azimuth_step(*levels, later.T @ earlier)
    quaternion = so3.to_quaternion(earlier.T @ later)
    assert step == pytest.approx(angles[3] - angles[0], abs=1e-9)
    expected = 2 * math.atan2(quaternion[:3] @ later[2], quaternion[3])
    assert so3.wrap(twist(*levels, step) - expected) == pytest.approx(0, abs=1e-6)
