"""Poling and Lerman's multi-feature trackers: one descent for all features, with a rank penalty, the prior, or both."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Bools, Floats, Image
from ...geometry.camera import Camera
from ..kernels.pyramid import to_image
from ..settings import TrackerSettings
from ..turn import Turn
from .descent import LONGEST_STRIDE, MAX_STEPS, MAX_TRIALS, SHORTEST_STRIDE, Descent, has_converged
from .energy import Problem, empirical_dimension, multi_energy, multi_gradient

WINDOW = 10
"""Frames in the trackpoint matrix, the new one included."""


class MultiFeature(Descent):
    """The rank penalty ties the features together: their recent paths should span few dimensions."""

    def __init__(self, camera: Camera, settings: TrackerSettings) -> None:
        super().__init__(camera, settings)
        self._paths = np.zeros((2 * (WINDOW - 1), 0))
        """A column for each feature: its u and v in each recent frame, oldest first."""

    def follow(
        self, image: Image, points: Floats, bearings: Floats, turn: Turn | None, detections: Floats | None
    ) -> tuple[Floats, Floats]:
        """See `Follower`."""
        positions, covariances = super().follow(image, points, bearings, turn, detections)
        self._paths = np.vstack([self._paths[2:], positions.T])
        return positions, covariances

    def adopt(self, points: Floats) -> None:
        """A new feature borrows the past of its nearest neighbour, or else has stood still."""
        paths = np.tile(points.T, (WINDOW - 1, 1))
        if self._paths.size and len(points):
            borrowed = self._paths[:, KDTree(self._paths[-2:].T).query(points)[1]]
            paths += borrowed - np.tile(borrowed[-2:], (WINDOW - 1, 1))
        self._paths = np.hstack([self._paths, paths])

    def keep(self, kept: Bools) -> None:
        """See `Follower`."""
        self._paths = self._paths[:, kept]

    def _prior_weight(self) -> float:
        return self.settings.multi_prior_weight

    def _minimize(self, problem: Problem, positions: Floats, level: int) -> Floats:
        rank_weight = self.settings.multi_rank_weight * len(positions) if "rank" in self.settings.method else 0.0

        def rank(at: Floats) -> tuple[float, Floats | float]:
            if not rank_weight:
                return 0.0, 0.0
            dimension, jacobian = empirical_dimension(np.vstack([self._paths, to_image(at, level).T]))
            return rank_weight * dimension, rank_weight * problem.pixel * jacobian[-2:].T

        earlier_norm = math.inf
        for step in range(MAX_STEPS):
            gradient = multi_gradient(problem, positions) + rank(positions)[1]
            gradient_norm = float(np.linalg.norm(gradient))
            if has_converged(step, gradient_norm, earlier_norm):
                break
            # Their Algorithm 2: every feature moves as far, or the strong ones would leave the weak ones behind.
            direction = -gradient / np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), 1e-12)
            positions = _line_search(lambda at: multi_energy(problem, at) + rank(at)[0], positions, direction)
            earlier_norm = gradient_norm
        return positions


def _line_search(energy_at: Callable[[Floats], float], positions: Floats, direction: Floats) -> Floats:
    energy, stride = energy_at(positions), LONGEST_STRIDE
    for _ in range(MAX_TRIALS):
        trial = positions + stride * direction
        if (trial_energy := energy_at(trial)) < energy:
            positions, energy = trial, trial_energy
        elif (stride := stride / 2) < SHORTEST_STRIDE:
            break
    return positions
