"""Each kernel against NumPy's statement of it."""

import numpy as np
import pytest

from gyro_feature_tracker.estimation import solver

ROWS = np.random.default_rng(0).normal(size=(30, 9))
SYSTEM = ROWS.T @ ROWS
HESSIAN, GRADIENT = SYSTEM[:-1, :-1], SYSTEM[:-1, -1]


def test_rows_are_added_at_their_columns():
    system, columns = np.zeros((12, 12)), np.array([0, 1, 2, 5, 6, 7, 9, 10, 11])
    solver.add_rows(system, ROWS, columns)
    assert system[np.ix_(columns, columns)] == pytest.approx(SYSTEM)
    assert np.count_nonzero(system) == SYSTEM.size


def test_a_shifted_system_is_that_of_the_moved_residuals():
    step, moved = np.linspace(-1, 1, 8), ROWS.copy()
    moved[:, -1] += ROWS[:, :-1] @ step
    assert solver.shifted(SYSTEM, step) == pytest.approx(moved.T @ moved)


def test_the_factor_gives_the_minimum_and_the_covariance():
    factor, direction, covariance = solver.cholesky(SYSTEM), np.arange(8.0), np.linalg.inv(HESSIAN)
    assert factor == pytest.approx(np.linalg.cholesky(SYSTEM).T)
    assert solver.minimizer(factor) == pytest.approx(-covariance @ GRADIENT)
    assert solver.covariance(factor) == pytest.approx(covariance)
    assert solver.variance(factor, direction) == pytest.approx(direction @ covariance @ direction)


def test_eliminating_unknowns_leaves_the_others_their_covariance():
    system, kept = SYSTEM.copy(), np.ix_(*[[0, 3, 4, 5, 6, 7]] * 2)
    solver.eliminate(system, np.array([1, 2]))
    assert np.linalg.inv(system[kept]) == pytest.approx(np.linalg.inv(HESSIAN)[kept])
    assert not system[1:3].any()


def test_an_unknown_that_nothing_measures_stays_where_it_is():
    rows = ROWS.copy()
    rows[:, 3] = 0
    step = solver.minimizer(solver.cholesky(rows.T @ rows))
    assert step == pytest.approx(np.linalg.lstsq(rows[:, :-1], -rows[:, -1], rcond=None)[0])
