"""Random states, and Jacobians by finite differences."""

import numpy as np

from gyro_feature_tracker.estimation.blocks import KEYFRAME, ROTATION, SHARED
from gyro_feature_tracker.estimation.state import State
from gyro_feature_tracker.geometry import so3


def random_state(keyframes, seed=0, turn=0.1, size=0.1):
    rng = np.random.default_rng(seed)
    rotations = np.array([so3.exp(rng.normal(0, turn, 3)) for _ in range(keyframes)])
    vectors = rng.normal(0, size, (keyframes, KEYFRAME))
    vectors[:, ROTATION.at] = 0
    return State(rotations, vectors, rng.normal(0, 0.5, (keyframes, 3)), rng.normal(0, 0.02, SHARED))


def differences(function, size, nudge=1e-6):
    """Of a function of a step, at no step."""
    return np.stack([(function(step) - function(-step)) / (2 * nudge) for step in nudge * np.eye(size)], axis=-1)


def by_state(residual, state):
    return differences(lambda step: residual(state.plus(step)), state.vectors.size + SHARED)
