"""What an alignment is worth: its covariance, the motions that it cannot see, and whether the views agree."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Floats32
from ...geometry.groups import SE3
from ...geometry.pose_change import PoseChange
from ..laplace import Curvature
from . import kernels
from .shutter import ReadoutEvidence
from .weighting import tiles

_TILES = 5
_DEPTH_TOLERANCE = 0.03, 0.01
"""A point lies on the surface that it lands on within this fraction of its inverse depth, plus this much (1/m)."""
_TEXTURED = 8.0
"""Grey levels: an image with a larger standard deviation shows more than noise."""


@dataclass(frozen=True, slots=True)
class Alignment:
    """The result of direct alignment."""

    change: PoseChange
    """reference_from_view. Its covariance is vast along any motion that is not measured."""
    unmeasured: int
    """How many of the six motions the views cannot show: three before a blank wall."""
    overlap: float
    """The share of the reference's points that are in view."""
    depth_agreement: float
    """The share of those that land on a surface at their own depth."""
    grey_correlation: float
    """Of their grey levels; NaN where either view is too plain to tell."""
    detail_correlation: float
    """Of their gradients, which a pixel or two of error destroys."""
    readout: ReadoutEvidence

    @property
    def failed(self) -> bool:
        """Whether the views contradict this alignment."""
        return self.overlap < 0.15 or self.depth_agreement < 0.5 or self.grey_correlation < 0.6 or self.unmeasured == 6

    @property
    def agrees_in_detail(self) -> bool:
        """Whether both shape and texture bear this alignment out."""
        agrees = self.overlap >= 0.3 and self.depth_agreement >= 0.7 and self.detail_correlation >= 0.5
        return agrees and not self.failed

    @property
    def proves_place(self) -> bool:
        """Whether the views are surely of one place. Shape alone does not prove it: a room's corners are all alike."""
        return self.agrees_in_detail and not self.unmeasured


def assess(
    points: Floats32,
    warped: Floats32,
    system: Floats32,
    weights: list[Floats32],
    motion: Floats,
    *,
    focal: float,
    detail: float,
    readout: ReadoutEvidence,
) -> Alignment:
    """Assess the constraints `system` at the optimum `motion`, which is view_from_reference."""
    # The same constraints, with the reference's gradients in place of the view's, and for the same left increment.
    mirrored = kernels.linearize(points, points, focal, 1.0, 0.0)[:, :8]
    mirrored[:, :6] = SE3.adjoint(SE3.inverse(motion)).T.astype(np.float32) @ mirrored[:, :6]
    own, shared = (
        np.array([kernels.weighted_products(first[t, :8], system[t, :8], weights[t]) for t in (0, 1)])
        for first in (system, mirrored)
    )
    shared = (shared + shared.swapaxes(1, 2)) / 2
    curvature = Curvature(_without_exposure(own.sum(axis=0)), _without_exposure(shared.sum(axis=0)), SE3.unknown)
    # Neighbouring residuals share their errors. How much shows in how hard whole tiles pull against each other.
    correlation = max(float(np.sum((_tile_gradients(points, system, weights) @ curvature.axes) ** 2)) / 6, 0.05)
    in_view = np.isfinite(system[0, kernels.RESIDUAL])
    return Alignment(
        PoseChange(SE3.inverse(motion), curvature.covariance(correlation)),
        curvature.unmeasured,
        float(np.mean(in_view | np.isfinite(system[1, kernels.RESIDUAL]))),
        _depth_agreement(warped),
        _grey_correlation(points[kernels.GREY, in_view], warped[kernels.GREY, in_view]),
        detail,
        readout,
    )


def detail_correlation(points: Floats32, warped: Floats32, motion: Floats) -> float:
    """How well the directions of the grey gradients agree, each counted by its strength: 1 at best, 0 by chance."""
    there, here = warped[kernels.GREY_X : kernels.W], points[kernels.GREY_X : kernels.W]
    in_view = np.isfinite(there[0] + there[1])
    there, here = there[:, in_view], motion[:2, :2].astype(np.float32) @ here[:, in_view]
    return float(np.sum(there * here) / (np.sum(np.hypot(*there) * np.hypot(*here)) + 1e-12))


def _without_exposure(hessian: Floats) -> Floats:
    """The Schur complement that leaves the twist, with the gain and offset free."""
    exposure = hessian[6:, 6:] + np.diag(1e-5 * hessian.diagonal()[6:] + 1e-9)
    return hessian[:6, :6] - hessian[:6, 6:] @ np.linalg.solve(exposure, hessian[6:, :6])


def _tile_gradients(points: Floats32, system: Floats32, weights: list[Floats32]) -> Floats:
    """(tiles, 6): the cost's gradient, summed over each tile of the part of the image that has points."""
    pulls = [np.where(weights[t] > 0, weights[t] * system[t, kernels.RESIDUAL], 0) * system[t, :6] for t in (0, 1)]
    places = tiles(points, _TILES)
    return np.array([np.bincount(places, pull) for pull in pulls[0] + pulls[1]], np.float64).T


def _depth_agreement(warped: Floats32) -> float:
    landed = np.isfinite(warped[kernels.W])
    found, expected = warped[kernels.W, landed], 1 / warped[kernels.Z, landed]
    agrees = np.abs(found - expected) < _DEPTH_TOLERANCE[0] * expected + _DEPTH_TOLERANCE[1]
    return float(agrees.mean()) if len(agrees) else 0.0


def _grey_correlation(first: Floats32, second: Floats32) -> float:
    if len(first) < 2 or min(first.std(), second.std()) < _TEXTURED:
        return np.nan
    return float(np.mean((first - first.mean()) * (second - second.mean())) / (first.std() * second.std()))
