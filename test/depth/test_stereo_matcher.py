import numpy as np
import pytest

from gyro_feature_tracker.depth.stereo_matcher import StereoMatcher

from .pairs import KINDS, second_camera, shot, simulation


def looking(kind="rectified", left=None, right=None):
    frame, matcher = shot(0, kind)[0], StereoMatcher(simulation(kind).camera, second_camera(kind))
    matcher.look(frame.image if left is None else left, frame.right if right is None else right)
    return matcher


def assert_true_distances(matcher, kind="rectified"):
    """Most corners are found, to a small part of a pixel of disparity, and the sigmas cover the errors."""
    _, tracks, truth = shot(0, kind)
    rhos, sigmas, _ = matcher.measure(tracks.points)
    found = np.isfinite(rhos)
    errors = np.abs(rhos - truth)[found]
    assert found.mean() > 0.7
    assert np.median(errors) < 0.07 * matcher.rho_per_pixel
    assert np.median(rhos[found] / truth[found]) == pytest.approx(1, abs=0.01)
    assert np.mean(errors < 3 * sigmas[found]) > 0.8  # a corner on an outline has two distances
    assert np.median(errors / sigmas[found]) > 0.2


@pytest.mark.parametrize("kind", KINDS)
def test_any_pair_gives_the_true_distances(kind):
    assert_true_distances(looking(kind), kind)


@pytest.mark.parametrize(("gain", "offset", "gamma"), [(0.3, 0, 1), (1.3, 10, 1), (1, 0, 0.6)])
def test_the_two_exposures_may_differ(gain, offset, gamma):
    right = 255 * gain * (shot()[0].right / 255) ** gamma + offset
    assert_true_distances(looking(right=right.clip(0, 255).round().astype(np.uint8)))


@pytest.mark.parametrize("spoil", [np.zeros_like, np.flipud], ids=["covered", "another view"])
def test_what_the_right_camera_does_not_see_has_no_distance(spoil):
    frame, tracks, _ = shot()
    assert np.isfinite(looking(right=spoil(frame.right)).measure(tracks.points)[0]).mean() < 0.03


def test_a_pattern_that_repeats_is_matched_only_where_the_distance_is_roughly_known():
    v, u = np.indices(shot()[0].image.shape)
    left, right = (
        (128 + 50 * np.sin((u + shift) * np.pi / 10) + 50 * np.sin(v / 3)).astype(np.uint8) for shift in (0, 28)
    )
    matcher, middle = looking(left=left, right=right), np.array([(187.5, 119.5)])
    assert np.isnan(matcher.measure(middle).rhos).all()
    expected = np.array([27.0, 1.0])[:, None] * matcher.rho_per_pixel
    assert matcher.measure(middle, *expected).rhos[0] / matcher.rho_per_pixel == pytest.approx(28, abs=0.1)


def test_a_scene_at_infinity_has_an_inverse_distance_of_zero():
    frame, tracks, _ = shot()
    matcher = looking(right=frame.image)
    rhos = matcher.measure(tracks.points)[0]
    assert np.isfinite(rhos).mean() > 0.7
    assert np.nanmax(np.abs(rhos)) < 0.1 * matcher.rho_per_pixel


def test_no_features_and_features_outside_the_image():
    matcher = looking()
    assert matcher.measure(np.zeros((0, 2))).rhos.shape == (0,)
    assert np.isnan(matcher.measure(np.array([(-50.0, 10), (1e4, 1e4), (0, 0)])).rhos).all()
