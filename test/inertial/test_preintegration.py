import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.inertial.noise import ImuNoise
from gyro_feature_tracker.inertial.preintegration import PARAMETERS, TIME_OFFSET, preintegrate

from ..estimation.numeric import differences

SECONDS, PERIOD = 0.3, 0.005
CALIBRATION = np.array([0.0123, 0.02, -0.01, 0.03, 0.01, -0.03, 0.07, 0.04, 0.01, -0.02, 0.1, -0.2, 0.05])


def readings(t):
    return np.append(np.sin(3 * t + np.arange(3)), 9 * np.cos(2 * t + np.arange(3)))


SAMPLES = np.array([np.append(t, readings(t)) for t in np.arange(-0.1, 0.5, PERIOD)])
MOTION = preintegrate(SAMPLES, SECONDS, CALIBRATION, ImuNoise())


def errors(other):
    turn = so3.log(other.rotation @ MOTION.rotation.T)
    return np.concatenate((turn, other.position - MOTION.position, other.velocity - MOTION.velocity))


def test_it_solves_the_equations_of_motion():
    def slope(t, y):
        rotation, (gyro, accel) = y[:9].reshape(3, 3), readings(t + CALIBRATION[0]).reshape(2, 3)
        gyro_gain, gyro_bias, accel_gain, accel_bias = CALIBRATION[1:].reshape(4, 3)
        rate, force = np.exp(gyro_gain) * gyro - gyro_bias, np.exp(accel_gain) * accel - accel_bias
        return np.concatenate(((rotation @ so3.hat(rate)).ravel(), y[12:], rotation @ force))

    wanted = solve_ivp(slope, (0, SECONDS), np.append(np.eye(3), np.zeros(6)), rtol=1e-10, atol=1e-12).y[:, -1]
    assert np.concatenate((MOTION.rotation.ravel(), MOTION.position, MOTION.velocity)) == pytest.approx(
        wanted, abs=1e-4
    )


def test_the_jacobian_by_the_calibration():
    numeric = differences(
        lambda step: errors(preintegrate(SAMPLES, SECONDS, CALIBRATION + step, ImuNoise())), PARAMETERS
    )
    assert MOTION.jacobian[:, TIME_OFFSET + 1 :] == pytest.approx(numeric[:, TIME_OFFSET + 1 :], abs=1e-4)
    assert MOTION.jacobian[:, TIME_OFFSET] == pytest.approx(numeric[:, TIME_OFFSET], abs=0.01)  # its ends are averaged


def test_the_covariance_is_that_of_noisy_runs():
    noise, rng = ImuNoise(gyro=2e-3, accel=5e-3), np.random.default_rng(0)
    sigmas = np.repeat((0, noise.gyro, noise.accel), (1, 3, 3)) / np.sqrt(PERIOD)
    runs = (SAMPLES + sigmas * rng.normal(size=SAMPLES.shape) for _ in range(1500))
    found = np.array([errors(preintegrate(samples, SECONDS, CALIBRATION, noise)) for samples in runs])
    whitened = np.linalg.solve(
        np.linalg.cholesky(preintegrate(SAMPLES, SECONDS, CALIBRATION, noise).covariance), found.T
    )
    ratios = np.linalg.eigvalsh(np.cov(whitened))
    assert 0.7 < ratios.min() < ratios.max() < 1.15  # it takes a little of the noise for vibration as well


def test_a_gap_in_the_samples_widens_the_covariance():
    gappy = preintegrate(np.delete(SAMPLES, np.s_[30:60], axis=0), SECONDS, CALIBRATION, ImuNoise())
    assert (abs(errors(gappy)) < 3 * np.sqrt(gappy.covariance.diagonal())).all()
    assert (abs(errors(gappy)) > 3 * np.sqrt(MOTION.covariance.diagonal())).any()
