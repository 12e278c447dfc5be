import numpy as np
import pytest
from numpy.polynomial import Polynomial

from gyro_feature_tracker.geometry import lens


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
