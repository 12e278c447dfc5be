"""How sure the match is of a mounting, from turns whose errors are known."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.inertial.history import GyroHistory
from gyro_feature_tracker.odometry.start.rate_match import VisualRates, match_rates
from gyro_feature_tracker.simulation.motions import Sway

STEP_S = 0.05


def degrees(tremor, seed, smoothing=1, steps=120):
    """The error and the sigma for a sweep about y with a tremor, seen with errors that last `smoothing` steps."""
    rng, history = np.random.default_rng(seed), GyroHistory()
    mounting = Rotation.random(random_state=seed).as_matrix()
    sweep, shake = Sway((0, 0.6, 0), 0.3, rng), Sway(np.full(3, tremor), 0.7, rng)
    for t in np.arange(0, STEP_S * steps + 0.1, 0.02):
        history.add(round(t * 1e9), mounting.T @ (sweep(t) + shake(t)) + rng.normal(0, 0.002, 3))
    starts = STEP_S * np.arange(steps)
    errors = [np.convolve(rng.normal(0, 0.02, steps), np.full(smoothing, smoothing**-0.5), "same") for _ in range(3)]
    rates = np.array([sweep(t) + shake(t) for t in starts + STEP_S / 2]) + np.transpose(errors)
    model = match_rates(VisualRates(starts * 1e9, np.full(steps, STEP_S), rates), history, GyroModel(), 0).model
    return np.degrees((so3.angle(model.camera_from_imu.T @ mounting), model.mounting_sigma))


def test_a_tremor_no_larger_than_the_errors_shows_the_mounting_of_a_pan():
    errors, sigmas = np.transpose([degrees(0.05, seed) for seed in range(20)])
    assert np.median(sigmas) < 6
    assert np.mean((errors / sigmas) ** 2) < 1.5**2


def test_errors_that_last_widen_the_sigma():
    brief, lasting = (np.transpose([degrees(0.05, seed, run) for seed in range(10)]) for run in (1, 5))
    assert np.median(lasting[1]) > 1.3 * np.median(brief[1])


@pytest.mark.parametrize("steps", [10, 20, 120])
def test_turns_about_one_axis_never_show_it(steps):
    assert min(degrees(0, seed, steps=steps)[1] for seed in range(30)) > 10
