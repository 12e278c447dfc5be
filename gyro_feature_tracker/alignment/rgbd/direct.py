"""Direct alignment of two RGB-D views on SE(3): coarse to fine, with Huber weights and Levenberg-Marquardt."""

import math

import numpy as np

from ...arrays import Floats, Floats32
from ...geometry import se3
from ...geometry.groups import SE3
from . import kernels
from .assessment import Alignment, assess, detail_correlation
from .shutter import readout_evidence
from .view import MIN_POINTS, RgbdView
from .weighting import Trust

_MAX_ITERATIONS = 20
_CONVERGED_PX = 0.05, 0.15
"""At the finest level, and at the others."""
_DETAIL_LEVEL = 1
"""The coarsest level whose detail can prove that two views are of one place."""
_HUBER_CORNER, _CUTOFF = 1.345, 8.0
_NOISE_FLOORS = (0.3, 1e-3)
"""Grey levels, and 1/m: what rounding leaves in a perfect image."""
_DEPTH_WARP = 0.01
"""1/m. Depth is weighed as if it had this much more noise, since its errors are smooth and do not average out."""
_DAMPINGS = (0.0, 0.3, 10.0)
_EXPOSURE_PRIOR = np.array([1 / 0.3**2, 1 / 30.0**2])
"""The information in one step of gain and offset. It matters only where the image is blank."""


class _Pair:
    """The reference's points and the view's planes, at one level of their pyramids."""

    def __init__(self, reference: RgbdView, view: RgbdView, index: int) -> None:
        self.points, self.level = reference.points[index].copy(), view.levels[index]
        kernels.roll(self.points, view.shutter.sweep(reference.velocity), view.shutter.middle)
        self.sweep, self.middle = -view.shutter.sweep(view.velocity), view.shutter.middle
        self.trust = Trust(self.points, self.level.k[0], max(reference.noise, _NOISE_FLOORS[0]) / 2**index)


class _Fit:
    """The constraints of one level, linearized at a motion view_from_reference, a gain and an offset."""

    def __init__(self, pair: _Pair, motion: Floats, exposure: Floats) -> None:
        self.pair, self.motion, self.exposure = pair, motion, exposure
        points, level = pair.points, pair.level
        self.warped = kernels.warp(points, motion.astype(np.float32), level.planes, level.k, pair.sweep, pair.middle)
        self.system = kernels.linearize(points, self.warped, level.k[0], exposure[0], exposure[1])
        self.residuals = self.system[:, kernels.RESIDUAL]
        self.count = np.count_nonzero(np.isfinite(self.residuals[0]))

    def moved(self, step: Floats) -> "_Fit":
        """The fit after a step of (twist, gain, offset)."""
        return _Fit(self.pair, se3.exp(step[:6]) @ self.motion, self.exposure + step[6:])

    def scales(self) -> list[tuple[Floats32, float]]:
        """For each term, the trust in its points, and the scale of its residuals from their median."""
        sizes = np.sort(np.abs(self.residuals[:, :: 1 + self.count // 500]))
        medians = np.array([row[np.count_nonzero(row == row) // 2] for row in sizes], np.float64)
        grey_sigma, depth_sigma = np.fmax(1.4826 * medians, _NOISE_FLOORS).tolist()
        grey, depth = self.pair.trust.given(self.residuals[0], grey_sigma, _CUTOFF)
        return [(grey, grey_sigma), (depth / np.float32(1 + (_DEPTH_WARP / depth_sigma) ** 2), depth_sigma)]

    def weigh(self, scales: list[tuple[Floats32, float]]) -> tuple[list[Floats32], float]:
        """Each term's weights, and the cost."""
        terms = [kernels.huber(self.residuals[t], *scales[t], _HUBER_CORNER, _CUTOFF) for t in (0, 1)]
        return [weights for weights, _ in terms], sum(cost for _, cost in terms)


def align(reference: RgbdView, view: RgbdView, guess: Floats) -> Alignment | None:
    """Find reference_from_view, starting from a guess of it. None where the views share too little to tell."""
    motion, exposure, fit, detail = SE3.inverse(guess), np.array([1.0, 0.0]), None, -1.0
    for index in reversed(range(min(len(reference.points), len(view.levels)))):
        fit = _Fit(_Pair(reference, view, index), motion, exposure)
        if fit.count >= MIN_POINTS:
            fit, step = _minimize(fit, _CONVERGED_PX[index > 0])
            motion, exposure = se3.exp(step[:6]) @ fit.motion, fit.exposure + step[6:]
            if index <= _DETAIL_LEVEL:
                detail = max(detail, detail_correlation(fit.pair.points, fit.warped, motion))
    if fit is None or fit.count < MIN_POINTS:
        return None
    weights, _ = fit.weigh(fit.scales())
    twists = _readout_twists(reference, view, fit)
    readout = readout_evidence(view.shutter.seconds, twists, fit.system, weights)
    focal = fit.pair.level.k[0]
    return assess(fit.pair.points, fit.warped, fit.system, weights, motion, focal=focal, detail=detail, readout=readout)


def _readout_twists(reference: RgbdView, view: RgbdView, fit: _Fit) -> Floats32:
    """(6, n): how each warped point would move if the readout took a second longer."""
    then, now = (SE3.adjoint(fit.motion) @ reference.velocity).astype(np.float32), view.velocity.astype(np.float32)
    return np.outer(then, view.shutter.phases(fit.pair.points)) - np.outer(now, view.shutter.phases(fit.warped))


def _minimize(fit: _Fit, converged_px: float) -> tuple[_Fit, Floats]:
    """The best fit, and a last step from it that is too small to be worth checking."""
    pixels = fit.pair.level.k[0] * np.repeat((float(fit.pair.points[kernels.W].mean()), 1.0), 3)
    # A step of a whole pixel must be worth at least one unit of cost, which holds still what nothing constrains.
    prior = np.diag(np.concatenate([pixels**2, _EXPOSURE_PRIOR]))
    for _ in range(_MAX_ITERATIONS):
        scales = fit.scales()
        weights, cost = fit.weigh(scales)
        grey, depth = (kernels.weighted_products(fit.system[t], fit.system[t, :8], weights[t]) for t in (0, 1))
        hessian, gradient = grey[:8] + depth[:8] + prior, grey[8] + depth[8]
        for damping in _DAMPINGS:
            step = -np.linalg.solve(hessian + damping * np.diag(hessian.diagonal()), gradient)
            if math.hypot(*(pixels * step[:6])) < converged_px:
                return fit, step
            trial = fit.moved(step)
            if trial.count >= MIN_POINTS and trial.weigh(scales)[1] < cost:
                break
        else:
            break
        fit = trial
    return fit, np.zeros(8)
