import numpy as np
import pytest

from gyro_feature_tracker.estimation.observations import Observations
from gyro_feature_tracker.simulation.scenario import camera
from gyro_feature_tracker.tracking.tracks import Tracks


def test_loosening_adds_to_each_covariance():
    rng, lens, ids = np.random.default_rng(0), camera(320, 240), np.arange(9)
    pixels, roots = rng.uniform(0, 200, (9, 2)), rng.normal(size=(9, 2, 2))
    covariances = roots @ roots.swapaxes(1, 2)
    tight, loose = (
        Observations.of(Tracks(ids, pixels, covariances + each * np.eye(2), pixels, ids), lens) for each in (0, 4)
    )
    assert tight.loosened(2 / 320).rows == pytest.approx(loose.rows)
