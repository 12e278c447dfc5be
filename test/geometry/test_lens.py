import numpy as np
import pytest
from numpy.polynomial import Polynomial

from gyro_feature_tracker.geometry import lens

LENSES = {
    "pinhole": (lens.RATIONAL, ()),
    "rational": (lens.RATIONAL, (0.5, 0.1, 1e-3, -2e-3, 0.01, 0.8, 0.2, 0.03)),
    "fisheye": (lens.EQUIDISTANT, (0.003, 0.0007, -0.002, 0.0002)),
    "fov": (lens.FOV, (0.93,)),
    "omni": (lens.OMNI, (-0.05, 0.17, 1e-3, -2e-3, 1.8)),
    "ds": (lens.DOUBLE_SPHERE, (-0.17, 0.59)),
    "eucm": (lens.EUCM, (0.63, 1.04)),
}


def packed(name):
    model, distortion = LENSES[name]
    values = np.pad([model, 300, 310, 320, 240, 0, *distortion], (0, 8 - len(distortion)))
    values[5] = lens.fold_radius(values)
    return values


@pytest.mark.parametrize("name", LENSES)
def test_the_jacobians_match_central_differences(name):
    def pixel(values):
        changed = packed(name)
        changed[[1, 2, 3, 4, 6, 7, 8, 9]] = values[3:]
        return np.array(lens.project_point(changed, *values[:3]))

    seen = 0
    for point in [(0.0, 0.0, 2.0), *np.random.default_rng(0).normal((0, 0, 1), 1.5, (40, 3))]:
        values, jacobians = np.r_[point, packed(name)[[1, 2, 3, 4, 6, 7, 8, 9]]], np.full((2, 11), np.nan)
        found = lens.project_with_jacobians(packed(name), *point, jacobians)
        assert found == pytest.approx(pixel(values), nan_ok=True)
        if np.isfinite(found[0]):
            numeric = np.transpose([pixel(values + step) - pixel(values - step) for step in 1e-6 * np.eye(11)]) / 2e-6
            assert jacobians == pytest.approx(numeric, rel=1e-5, abs=1e-4)
            seen += 1
    assert seen > 20


@pytest.mark.parametrize("name", LENSES)
def test_every_direction_that_has_a_pixel_comes_back_from_it(name):
    bearings = np.random.default_rng(0).normal(size=(2000, 3))
    bearings /= np.linalg.norm(bearings, axis=1, keepdims=True)
    pixels = lens.project(packed(name), bearings)
    seen = np.isfinite(pixels[:, 0]) & (bearings[:, 2] > -0.99)
    assert seen[bearings[:, 2] > 0.3].all()
    assert lens.unproject(packed(name), pixels[seen]) == pytest.approx(bearings[seen], abs=1e-5)


@pytest.mark.parametrize(
    ("model", "distortion", "radius", "step"),
    [
        (lens.RATIONAL, (-0.3, 0.01, 0, 0, 0.001, 0, 0, 0), (0, 1, 0, -0.3, 0, 0.01, 0, 0.001), 20 / 4000),
        (lens.EQUIDISTANT, (-0.1, 0.01, -0.002, 1e-4, 0, 0, 0, 0), (0, 1, 0, -0.1, 0, 0.01, 0, -0.002, 0, 1e-4), 1e-3),
    ],
)
def test_the_fold_is_the_first_maximum_of_the_distorted_radius(model, distortion, radius, step):
    roots = Polynomial(radius).deriv().roots()
    fold = roots[np.isreal(roots) & (roots.real > 0)].real.min()
    assert fold - step <= lens.fold_radius(np.array((model, 1, 1, 0, 0, 0, *distortion))) <= fold
