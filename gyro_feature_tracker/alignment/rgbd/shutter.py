"""A rolling shutter's readout time, learned from alignments where the calibration does not give it."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Floats32
from . import kernels

MAX_SECONDS = 0.05
_PRIOR_SIGMA, _BEST_SIGMA = 0.005, 0.003
"""Seconds: of the belief in a global shutter, and of the best evidence that one alignment can give."""


@dataclass(frozen=True, slots=True)
class Shutter:
    """The row at y / z is exposed `seconds * (y / z - middle) / span` after the stamp."""

    seconds: float
    middle: float
    span: float

    def sweep(self, velocity: Floats) -> Floats:
        """The camera's twist for each unit of y / z."""
        return self.seconds / self.span * velocity

    def phases(self, points: Floats32) -> Floats32:
        """When points are seen, as a share of the readout: from -0.5 to 0.5."""
        return (points[kernels.Y] / points[kernels.Z] - np.float32(self.middle)) / np.float32(self.span)


@dataclass(frozen=True, slots=True)
class ReadoutEvidence:
    """The readout time that would suit one alignment best, and one over its variance."""

    seconds: float
    information: float


def readout_evidence(seconds: float, twists: Floats32, system: Floats32, weights: list[Floats32]) -> ReadoutEvidence:
    """One Gauss-Newton step on the readout time, with the motion and the exposure free to follow.

    Args:
        seconds: The readout time at which `system` was linearized.
        twists: (6, n): how each warped point moves for each second of readout.
        system: The constraints.
        weights: Theirs.
    """
    products = np.zeros((10, 9))
    for rows, weight in zip(system, weights, strict=True):
        columns = np.vstack([np.nan_to_num((twists * rows[:6]).sum(axis=0)), rows])
        products += kernels.weighted_products(columns, columns[:9], weight)
    hessian, gradient = products[:9], products[9]
    variances = np.linalg.solve(hessian + np.diag(1e-6 * hessian.diagonal() + 1e-6), np.eye(9)[0])
    return ReadoutEvidence(seconds - float(variances @ gradient), 1 / float(variances[0]))


class ReadoutLearner:
    """The mean of the evidence so far. Only a camera that changes speed gives any."""

    def __init__(self) -> None:
        self._total, self._information = 0.0, 1 / _PRIOR_SIGMA**2

    @property
    def seconds(self) -> float:
        """The best estimate."""
        return min(max(self._total / self._information, 0.0), MAX_SECONDS)

    def add(self, evidence: ReadoutEvidence) -> None:
        """Take one alignment's evidence."""
        information = 1 / (1 / evidence.information + _BEST_SIGMA**2)
        self._total += information * min(max(evidence.seconds, -2 * MAX_SECONDS), 2 * MAX_SECONDS)
        self._information += information
