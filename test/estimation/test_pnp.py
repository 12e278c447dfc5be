import numpy as np
import pytest

from gyro_feature_tracker.alignment.landmarks.views import unit
from gyro_feature_tracker.estimation.pnp import PosePrior, across, between_points, consensus, refine
from gyro_feature_tracker.geometry.groups import SE3

TRUE, SIGMA = SE3.exp(np.array([0.4, -0.2, 0.3, 0.1, 0.5, -0.2])), 1e-3
INLIER_CHI2 = 16.0
PRIORS = PosePrior(np.eye(4), 1e-4 * np.eye(6), INLIER_CHI2)


def correspondences(rng, rho_sigma=0.0, count=60):
    directions, rhos = unit(rng.normal((0, 0, 3), 1, (count, 3))), rng.uniform(0.1, 0.5, (count, 1))
    bearings = unit(unit((directions - rhos * TRUE[:3, 3]) @ TRUE[:3, :3]) + rng.normal(0, SIGMA, (count, 3)))
    whitening = across(bearings) / SIGMA
    believed = rhos + rng.normal(0, rho_sigma, (count, 1))
    return np.hstack((directions, believed, np.full((count, 1), rho_sigma), whitening, np.zeros((count, 3))))


def test_the_information_is_that_of_finite_differences():
    pairs = correspondences(np.random.default_rng(0))
    fit = refine(pairs, TRUE, PRIORS)

    def residuals(step):
        pose = fit.pose @ SE3.exp(step)
        rays = unit((pairs[:, :3] - pairs[:, 3:4] * pose[:3, 3]) @ pose[:3, :3])
        return np.einsum("nij,nj->ni", pairs[:, 5:11].reshape(-1, 2, 3), rays) / (1 + fit.chi2[:, None] / INLIER_CHI2)

    jacobian = np.array([(residuals(step) - residuals(-step)).ravel() / 2e-6 for step in 1e-6 * np.eye(6)])
    expected = jacobian @ jacobian.T
    assert np.linalg.inv(fit.covariance) == pytest.approx(expected, abs=0.002 * expected.max())


@pytest.mark.parametrize("rho_sigma", [0.0, 0.02])
def test_the_covariance_covers_the_errors(rho_sigma):
    rng = np.random.default_rng(0)
    fits = [refine(correspondences(rng, rho_sigma), TRUE, PRIORS) for _ in range(50)]
    errors = [SE3.log(SE3.between(fit.pose, TRUE)) for fit in fits]
    squares = [error @ np.linalg.solve(fit.covariance, error) for error, fit in zip(errors, fits, strict=True)]
    assert 3 < np.mean(squares) < 9  # 6 is ideal


def test_consensus_finds_the_pose_where_half_of_the_matches_are_wrong():
    rng = np.random.default_rng(0)
    pairs = correspondences(rng)
    pairs[::2, :5] = np.roll(pairs[::2, :5], 1, axis=0)
    fit = consensus(pairs, np.eye(4), PRIORS)
    assert fit.pose == pytest.approx(TRUE, abs=0.01)
    assert (fit.chi2[::2] > INLIER_CHI2).all()


def test_two_sets_of_points_give_their_rigid_motion():
    later = np.random.default_rng(0).normal((0, 0, 3), 0.5, (20, 3))
    pairs = between_points(later @ TRUE[:3, :3].T + TRUE[:3, 3], later, SIGMA, 0.01)
    assert consensus(pairs, np.eye(4), PRIORS).pose == pytest.approx(TRUE, abs=1e-4)
