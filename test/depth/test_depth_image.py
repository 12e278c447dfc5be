import numpy as np
import pytest

from gyro_feature_tracker.depth.depth_image import inverse_distances
from gyro_feature_tracker.simulation.scenario import camera

CAMERA = camera(160, 120)


def under(*pixels, limits=(0.3, 5.0)):
    """A wall at 2 m, with a box at 1 m on the left, a hole at the top and a window at the bottom."""
    depth = np.full((120, 160), 2, np.float32)
    depth[:, :40], depth[:20, 100:], depth[20:25, 100:], depth[100:, 100:] = 1, 0, np.nan, 9
    return inverse_distances(depth, np.array(pixels, float), CAMERA.unproject(np.array(pixels, float)), limits)


def test_depth_along_the_axis_becomes_distance_along_the_bearing():
    rhos, sigmas = under((79.5, 59.5), (150, 60), (10, 10))
    rays = np.array([(0, 0, CAMERA.fx), (70.5, 0.5, CAMERA.fx), (-69.5, -49.5, CAMERA.fx)]) / CAMERA.fx
    assert 1 / rhos == pytest.approx(np.linalg.norm(rays, axis=1) * (2, 2, 1))
    assert ((sigmas > 0.005 * rhos) & (sigmas < 0.02 * rhos)).all()


def test_edges_holes_borders_and_what_is_out_of_range_have_none():
    assert np.isnan(under((40, 60), (120, 10), (120, 22), (0, 60), (-30, 500), (120, 110))).all()
    assert np.isnan(under((10, 60), limits=(1.5, 5))).all()
