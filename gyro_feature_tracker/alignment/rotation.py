"""The rotation between two views from matched bearings, whether or not the camera moved.

A pure rotation is the sharper model, but parallax biases it. The epipolar model is unbiased, but can barely tell a pan
from a sidestep. Both are fitted; what the first leaves unexplained bounds its bias; and they are fused by that.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..geometry import so3
from .pose_change import PoseChange
from .rotation_kernels import damped_step, epipolar_rows, robust_gram, spin_rows

MIN_MATCHES = 12
INDEPENDENT_MATCHES = 25
"""Lens errors, rolling shutter and track drift are shared by neighbours, so more matches than this add little."""
LENS_ERROR = 0.01
"""The share of the flow that an imperfect lens model or a rolling shutter misplaces, for all matches together."""
_MIN_VARIANCE = 2e-5**2  # rad^2: a hundredth of a pixel at a focal length of 500
_TYPICAL_PARALLAX = 0.35
"""Of the worst case, which is a sidestep before a flat wall."""
_WORST_PARALLAX = 3.0
_SEARCH_MATCHES = 64
_MAX_HEADING_STEP = 0.5
_HEADINGS = np.array([(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1), (-1, 1, 1), (1, -1, 1), (-1, -1, 1)], float)


@dataclass(frozen=True, slots=True)
class RotationFit:
    """A rotation, and how well the matches support it."""

    change: PoseChange
    pure: PoseChange
    """The motion taken for a pure rotation, with a covariance that allows for the parallax."""
    heading: Floats
    """The direction of travel in the earlier frame, up to sign; arbitrary when there was none."""
    residual: float
    """Radians: how far a typical match misses its epipolar plane."""
    parallax: float
    """Radians: how wrong it may be to take the motion for a pure rotation."""


@dataclass(frozen=True, slots=True)
class _Model:
    rotation: Floats
    heading: Floats
    gram: Floats
    variance: float
    support: float

    def covariance(self) -> Floats:
        """Of the rotation, in the earlier frame, with the direction of travel marginalized."""
        gram = self.gram[:3, :3]
        if len(self.gram) > 4:
            travel = self.gram[3:6, 3:6] + (1e-6 * np.trace(self.gram[3:6, 3:6]) + 1e-18) * np.eye(3)
            gram = gram - self.gram[:3, 3:6] @ np.linalg.solve(travel, self.gram[3:6, :3])
        overfit = (1 + 10 / max(self.support - 5, 1)) ** 2  # a robust fit to few matches flatters its own median
        noise = self.variance * overfit * (1 + self.support / INDEPENDENT_MATCHES)
        lens = self.support * (LENS_ERROR * so3.angle(self.rotation)) ** 2
        return (noise + lens) * np.linalg.inv(gram + 1e-9 * np.eye(3))


def fit_rotation(
    earlier: Floats, later: Floats, weights: Floats, guess: Floats, heading: Floats | None = None
) -> RotationFit | None:
    """Find earlier_from_later from unit bearings (n, 3) with relative weights (n,), starting at `guess`.

    `heading` is a direction of travel to try first. The result is None with too few matches.
    """
    if len(earlier) < MIN_MATCHES:
        return None
    matches = earlier, later, weights
    spin, spread = _fit_spin(*matches, guess), _spread(earlier)
    # A guess that parallax cannot reconcile with the matches came from a wrong gyro.
    if so3.angle(guess.T @ spin.rotation) > _WORST_PARALLAX * spin.variance**0.5 / spread:
        guess = spin.rotation
    start, rivalry = _search_heading(*matches, guess, heading)
    epipolar = _fit_epipolar(*matches, start.rotation, start.heading, iterations=8)

    parallax_variance = _parallax_variance(spin, epipolar, spread)
    pure = _change(spin.rotation, spin.covariance() + parallax_variance * np.eye(3))
    both = fuse(pure, _change(epipolar.rotation, epipolar.covariance() + rivalry))
    if not np.isfinite(both.covariance).all():
        return None
    return RotationFit(both, pure, epipolar.heading, epipolar.variance**0.5, parallax_variance**0.5)


def fuse(first: PoseChange, second: PoseChange, limit: float = np.inf) -> PoseChange:
    """Two independent estimates of one rotation, as one. Past a chi-square of `limit`, both are trusted less."""
    difference = so3.log(first.earlier_from_later.T @ second.earlier_from_later)
    inverse = np.linalg.inv(first.covariance + second.covariance)
    gain = first.covariance @ inverse
    covariance = gain @ second.covariance * max(1.0, difference @ inverse @ difference / limit)
    return PoseChange(first.earlier_from_later @ so3.exp(gain @ difference), (covariance + covariance.T) / 2)


def _change(rotation: Floats, covariance_in_earlier: Floats) -> PoseChange:
    return PoseChange(rotation, rotation.T @ covariance_in_earlier @ rotation)


def _fit_spin(earlier: Floats, later: Floats, weights: Floats, rotation: Floats) -> _Model:
    for _ in range(12):
        gram, variance, support = robust_gram(spin_rows(earlier, later, rotation), weights, _MIN_VARIANCE)
        step = damped_step(gram)
        rotation = so3.exp(step) @ rotation
        if step @ step < 1e-3 * variance:
            break
    return _Model(rotation, np.zeros(3), gram, variance, support)


def _fit_epipolar(
    earlier: Floats, later: Floats, weights: Floats, rotation: Floats, heading: Floats, iterations: int
) -> _Model:
    for _ in range(iterations):
        gram, variance, support = robust_gram(epipolar_rows(earlier, later, rotation, heading), weights, _MIN_VARIANCE)
        step = damped_step(gram)
        step /= max(1.0, np.sqrt(step[3:] @ step[3:]) / _MAX_HEADING_STEP)
        rotation, heading = so3.exp(step[:3]) @ rotation, heading + step[3:]
        heading /= np.sqrt(heading @ heading)
        if step[:3] @ step[:3] < 1e-3 * variance:
            break
    return _Model(rotation, heading, gram, variance, support)


def _search_heading(
    earlier: Floats, later: Floats, weights: Floats, guess: Floats, heading: Floats | None
) -> tuple[_Model, Floats]:
    """The best of a few short fits on some of the matches: the epipolar cost has local minima.

    With it comes the covariance that spans the minima which are nearly as good.
    """
    stride = max(1, len(earlier) // _SEARCH_MATCHES)
    some = earlier[::stride].copy(), later[::stride].copy(), weights[::stride].copy()
    starts = _HEADINGS if heading is None else [heading, *_HEADINGS[:3]]
    models = [_fit_epipolar(*some, guess, start / np.linalg.norm(start), iterations=5) for start in starts]
    # A plane fits two motions equally well. The one that strays less from the guess is the likelier.
    costs = np.array([each.variance + (0.01 * so3.angle(guess.T @ each.rotation)) ** 2 for each in models])
    best = models[costs.argmin()]
    gaps = np.array([so3.log(each.rotation @ best.rotation.T) for each in models])
    odds = (costs.min() / costs) ** 3
    return best, (gaps.T * odds) @ gaps / odds.sum()


def _parallax_variance(spin: _Model, epipolar: _Model, spread: float) -> float:
    """The square of the bias that parallax may give the pure rotation.

    A sidestep before a wall passes for a pan, but for terms in the square of the angle from the view's centre. So the
    parallax that shows in the residuals is at least the whole times the spread of that square. That is the worst
    case: a scene with some depth to it shows more.
    """
    return max(spin.variance - 1.5 * epipolar.variance, 0.02 * spin.variance) * (_TYPICAL_PARALLAX / spread) ** 2


def _spread(bearings: Floats) -> float:
    """The standard deviation of the squared cosine of the angle from the view's centre."""
    centre = bearings.mean(axis=0)
    return max(float(np.std((bearings @ centre) ** 2)) / float(centre @ centre + 1e-9), 0.01)
