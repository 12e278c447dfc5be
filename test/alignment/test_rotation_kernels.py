import numpy as np
import pytest

from gyro_feature_tracker.alignment.rotation_kernels import damped_step, epipolar_rows, robust_gram, spin_rows
from gyro_feature_tracker.geometry import so3

RNG = np.random.default_rng(0)
ROTATION = so3.exp(np.array([0.1, -0.2, 0.05]))


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


EARLIER, LATER = unit(RNG.normal((0, 0, 2), 0.5, (2, 31, 3)))
HEADING = unit(np.array([1.0, 0.3, 0.5]))


def slopes(function):
    return np.stack([(function(1e-6 * axis) - function(-1e-6 * axis)) / 2e-6 for axis in np.eye(3)], axis=-1)


def test_spin_rows_are_the_residual_and_its_derivative():
    def residuals(turn):
        return LATER @ (so3.exp(turn) @ ROTATION).T - EARLIER

    expected = np.dstack([slopes(residuals), residuals(np.zeros(3))])
    assert spin_rows(EARLIER, LATER, ROTATION) == pytest.approx(expected, abs=1e-7)


def test_epipolar_rows_are_the_residual_and_its_derivatives():
    def residuals(turn=(0.0, 0.0, 0.0), step=0.0):
        turned, t = LATER @ (so3.exp(np.array(turn)) @ ROTATION).T, unit(HEADING + step)
        return np.cross(EARLIER, turned) @ t / np.sqrt(1.01 - ((EARLIER @ t) ** 2 + (turned @ t) ** 2) / 2)

    expected = np.column_stack([slopes(residuals), slopes(lambda step: residuals(step=step)), residuals()])
    assert epipolar_rows(EARLIER, LATER, ROTATION, HEADING)[:, 0] == pytest.approx(expected, abs=1e-7)


def test_the_gram_matrix_has_geman_mcclure_weights_scaled_by_the_median():
    rows, weights = RNG.normal(size=(31, 1, 7)), RNG.uniform(0.5, 2, 31)
    squares = weights * rows[:, 0, -1] ** 2
    variance = np.median(squares) / 0.4549
    robust = (1 + squares / (4 * variance)) ** -2
    gram, *rest = robust_gram(rows, weights, 0.0)
    assert gram == pytest.approx(np.einsum("n,ni,nj->ij", robust * weights, rows[:, 0], rows[:, 0]))
    assert rest == pytest.approx([variance, robust.sum()])


def test_the_step_is_least_squares():
    rows = RNG.normal(size=(40, 7))
    expected = -np.linalg.lstsq(rows[:, :6], rows[:, 6], rcond=None)[0]
    assert damped_step(rows.T @ rows) == pytest.approx(expected, abs=1e-3)
