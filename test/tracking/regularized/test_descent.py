"""Poling and Lerman's first-order trackers."""

import math

import numpy as np
import pytest

from gyro_feature_tracker import Tracker
from gyro_feature_tracker.benchmarks.tracking.clips import edges_between
from gyro_feature_tracker.benchmarks.tracking.protocol import DEGRADATIONS
from gyro_feature_tracker.tracking.kernels.lanes import new_rows
from gyro_feature_tracker.tracking.kernels.pyramid import Pyramid
from gyro_feature_tracker.tracking.regularized import energy
from gyro_feature_tracker.tracking.regularized.descent import MIN_STEPS, descend_each, has_converged

from ..scene import CAMERA, bars, clip, misses, sway, texture

POINTS = np.array([(50.0, 60.0), (120.5, 90.25)])


def problem(weight):
    pyramid = Pyramid(240, 180, 1)
    pyramid.fill(texture()[:240, :320].astype("B"))
    layout = tuple(pyramid.layouts[0].tolist())
    templates = energy.cut_templates(pyramid.atlas, layout, POINTS)
    return energy.Problem(templates, pyramid.atlas, layout, POINTS + 1, weight, 2.0, new_rows(16))


def numeric_gradient(function, at, step):
    nudges = step * np.eye(at.size).reshape(-1, *at.shape)
    return np.reshape([(function(at + each) - function(at - each)) / (2 * step) for each in nudges], at.shape)


def test_the_energy_is_equations_12_and_14():
    posed, at = problem(0.3), POINTS + np.array((2.5, -1))
    difference = energy.cut_templates(posed.atlas, posed.layout, at) - posed.templates
    deviations = 2 * np.linalg.norm(at - posed.predicted, axis=1)
    each = np.abs(difference).reshape(2, -1).mean(axis=1) / 255 + 0.3 * np.log(0.5 * deviations + 1) / math.log(13.5)
    assert energy.single_energy(posed, 1, tuple(at[1])) == pytest.approx(each[1])
    assert energy.multi_energy(posed, at) == pytest.approx(each.sum())


def test_the_gradient_is_a_centred_difference_plus_equation_16():
    at, plain, held = POINTS + np.array((2.5, -1)), problem(0.0), problem(0.3)
    data_term = numeric_gradient(lambda x: energy.multi_energy(plain, x), at, 0.25)
    prior = numeric_gradient(lambda x: energy.multi_energy(held, x) - energy.multi_energy(plain, x), at, 1e-5)
    assert np.allclose(energy.multi_gradient(held, at), data_term + prior)


def test_the_empirical_dimension_counts_directions_and_has_the_gradient_that_it_claims():
    random = np.random.default_rng(0)
    directions = np.linalg.qr(random.normal(size=(8, 3)))[0]
    assert energy.empirical_dimension(1e5 * directions @ np.hstack([np.eye(3), -np.eye(3)]))[0] == pytest.approx(
        3, 0.01
    )
    paths = random.normal(size=(6, 9))
    expected = numeric_gradient(lambda x: energy.empirical_dimension(x)[0], paths, 1e-6)
    assert np.allclose(energy.empirical_dimension(paths)[1], expected, atol=1e-6)


def test_the_stop_rules():
    assert has_converged(MIN_STEPS, 0.9e-5, 1.0)
    assert has_converged(MIN_STEPS, 0.99995, 1.0)
    assert not has_converged(MIN_STEPS, 0.9998, 1.0)
    assert not has_converged(MIN_STEPS - 1, 0.9e-5, 1e-6)


def test_a_weak_prior_leaves_a_corner_to_the_image_and_a_strong_one_does_not():
    assert np.allclose(descend_each(problem(0.002), POINTS + 1.5), POINTS, atol=0.1)
    assert np.allclose(descend_each(problem(5.0), POINTS + 1.5), POINTS + 1, atol=0.1)


@pytest.mark.parametrize("method", ["descent_gyro_prior", "multi_gyro_prior", "multi_gyro_prior_rank"])
def test_the_prior_keeps_features_from_sliding_along_edges(method):
    scene = clip(sway(6), bars(), noise=8, pick=edges_between)
    held, free = (misses(Tracker(CAMERA, False, method=each), scene) for each in (method, "descent_gyro_start"))
    assert held.mean() < free.mean() / 2


def test_the_rank_penalty_keeps_weak_features_with_the_rest():
    scene = clip(sway(12), 128 + (texture() - 128) / 3).degraded(DEGRADATIONS["high"])
    tied, free = (misses(Tracker(CAMERA, False, method="multi_rank", multi_rank_weight=w), scene) for w in (0.005, 0))
    assert np.median(tied) < 0.9 * np.median(free)
