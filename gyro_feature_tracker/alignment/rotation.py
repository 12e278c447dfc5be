"""The rotation between two views from matched bearings, whether or not the camera moved.

A pure rotation is the sharper model, but parallax biases it. The epipolar model is unbiased, but can barely tell a pan
from a sidestep. Both are fitted; what the first leaves unexplained bounds its bias; and they are fused by that.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..geometry import so3
from .pose_change import PoseChange
from .rotation_kernels import damped_step, epipolar_rows, robust_gram, spin_rows

MIN_MATCHES = 12
INDEPENDENT_MATCHES = 70
"""Lens errors, rolling shutter and track drift are shared by neighbours, so more matches than this add little."""
CALIBRATED_LENS_ERROR = 0.003
"""What even a calibrated lens gets wrong, as a fraction of the focal length."""
_MIN_VARIANCE = 2e-5**2  # rad^2: a hundredth of a pixel at a focal length of 500
WORST_PARALLAX = 3.0
"""The most by which parallax turns a fit, in its standard deviations."""
_MISPLACED_FLOW = 0.125
"""Of the lens error: the share of the flow that it misplaces, for all matches together."""
_FALSE_PARALLAX = 20.0
"""Of the lens error: the share of a turn that it can pass off as parallax. Unknown distortion does the most."""
_SEARCH_MATCHES = 64
_DECISIVENESS = 8
"""The power of the ratio of two minima's variances that gives their odds."""
_STRAY_COST = 0.03
"""Turning away from the guess counts as this share of the same miss by every match."""
_MAX_HEADING_STEP = 0.5
_TRIALS = np.random.default_rng(0).random((2, 32))
_HEADINGS = np.array([(1, 0, 0), (0, 0, 1), (0, 1, 0), (1, 1, 1), (-1, 1, 1), (1, -1, 1), (-1, -1, 1)], float)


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

    @property
    def parallax_found(self) -> float:
        """Radians: how wrong it turned out to be."""
        return so3.angle(self.pure.earlier_from_later.T @ self.change.earlier_from_later)

    def misses(self, earlier: Floats, later: Floats) -> Floats:
        """How far each of these matches is from its epipolar plane, in typical misses."""
        return epipolar_rows(earlier, later, self.change.earlier_from_later, self.heading)[:, 0, -1] / self.residual


@dataclass(frozen=True, slots=True)
class _Model:
    rotation: Floats
    heading: Floats
    gram: Floats
    variance: float
    support: float

    def covariance(self, lens_error: float) -> Floats:
        """Of the rotation, in the earlier frame, with the direction of travel marginalized."""
        gram = self.gram[:3, :3]
        if len(self.gram) > 4:
            travel = self.gram[3:6, 3:6] + (1e-6 * np.trace(self.gram[3:6, 3:6]) + 1e-18) * np.eye(3)
            gram = gram - self.gram[:3, 3:6] @ np.linalg.solve(travel, self.gram[3:6, :3])
        overfit = (1 + 10 / max(self.support - 5, 1)) ** 2  # a robust fit to few matches flatters its own median
        noise = self.variance * overfit * (1 + self.support / INDEPENDENT_MATCHES)
        lens = self.support * (_MISPLACED_FLOW * lens_error * so3.angle(self.rotation)) ** 2
        return (noise + lens) * np.linalg.inv(gram + 1e-9 * np.eye(3))


def fit_rotation(
    earlier: Floats,
    later: Floats,
    weights: Floats,
    guess: Floats,
    heading: Floats | None = None,
    focal_sigma: float = 0.0,
) -> RotationFit | None:
    """Find earlier_from_later from unit bearings (n, 3) with relative weights (n,), starting at `guess`.

    `heading` is a direction of travel to try first, and `focal_sigma` is the camera's.
    The result is None with too few matches.
    """
    if len(earlier) < MIN_MATCHES:
        return None
    matches = earlier, later, weights
    spin, spread = _fit_spin(*matches, guess), _spread(earlier)
    # A guess that parallax cannot reconcile with the matches came from a wrong gyro.
    if so3.angle(guess.T @ spin.rotation) > WORST_PARALLAX * spin.variance**0.5 / spread:
        guess = spin.rotation
    start, rivalry = _search_heading(*matches, guess, heading)
    epipolar = _fit_epipolar(*matches, start.rotation, start.heading, iterations=8)

    lens_error = math.hypot(CALIBRATED_LENS_ERROR, focal_sigma)
    parallax_variance = _parallax_variance(spin, epipolar, spread, lens_error)
    bias = parallax_variance * _bias_axes(spin, earlier, later)
    pure = _change(spin.rotation, spin.covariance(lens_error) + bias)
    # Where the parallax hardly stands out of the noise, the direction of travel is a guess, and the bias stays.
    unresolved = bias * min(1.0, 1.5 * epipolar.variance / spin.variance) ** 3
    both = fuse(pure, _change(epipolar.rotation, epipolar.covariance(lens_error) + rivalry + unresolved))
    if not np.isfinite(both.covariance).all():
        return None
    return RotationFit(both, pure, epipolar.heading, epipolar.variance**0.5, parallax_variance**0.5)


def fuse(first: PoseChange, second: PoseChange) -> PoseChange:
    """Two independent estimates of one rotation, as one."""
    difference = so3.log(first.earlier_from_later.T @ second.earlier_from_later)
    gain = first.covariance @ np.linalg.inv(first.covariance + second.covariance)
    covariance = gain @ second.covariance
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
        step /= max(1.0, math.sqrt(step[3:] @ step[3:]) / _MAX_HEADING_STEP)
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
    starts = [_consensus_heading(*some[:2], guess), *(_HEADINGS if heading is None else [heading, *_HEADINGS[:2]])]
    models = [_fit_epipolar(*some, guess, start / np.linalg.norm(start), iterations=5) for start in starts]
    # A plane fits two motions equally well. The false one strays from the guess, or puts points behind the camera.
    strays = np.array([so3.angle(guess.T @ each.rotation) for each in models])
    costs = np.array([each.variance + 3 * _behind(each, *some[:2]) for each in models]) + (_STRAY_COST * strays) ** 2
    best = models[costs.argmin()]
    gaps = np.array([so3.log(each.rotation @ best.rotation.T) for each in models])
    odds = (costs.min() / costs) ** _DECISIVENESS
    return best, (gaps.T * odds) @ gaps / odds.sum()


def _behind(model: _Model, earlier: Floats, later: Floats) -> float:
    """The mean square of the parallax that runs the wrong way, which only a point behind the camera could have."""
    towards = model.heading - earlier * (earlier @ model.heading)[:, None]
    parallax = np.einsum("ij,ij->i", later @ model.rotation.T, towards) / np.sqrt((towards**2).sum(axis=1) + 1e-9)
    squares = np.minimum(parallax**2, 9 * model.variance)
    return float(min(squares @ (parallax > 0), squares @ (parallax < 0))) / len(squares)


def _consensus_heading(earlier: Floats, later: Floats, rotation: Floats) -> Floats:
    """The direction of travel that best suits a third of the matches, given the rotation. Two planes make a trial."""
    normals = np.cross(earlier, later @ rotation.T)
    trials = np.cross(*normals[(_TRIALS * len(normals)).astype(int)]) + 1e-15
    trials /= np.linalg.norm(trials, axis=1, keepdims=True)
    misses = (trials @ normals.T) ** 2 / (1.01 - (trials @ earlier.T) ** 2)
    third = len(normals) // 3
    return trials[np.partition(misses, third, axis=1)[:, third].argmin()]


def _parallax_variance(spin: _Model, epipolar: _Model, spread: float, lens_error: float) -> float:
    """The square of the bias that parallax may give the pure rotation.

    A sidestep before a wall passes for a pan, but for terms in the square of the angle from the view's centre. So the
    parallax that shows in the residuals is at least the whole times the spread of that square. A wrong lens leaves
    such terms too, so it takes its share of the blame.
    """
    shown = max(spin.variance - 1.5 * epipolar.variance, 1e-18) / spread**2
    hidden_in_noise = 0.25 * epipolar.variance / spread**2
    return hidden_in_noise + shown**2 / (shown + (_FALSE_PARALLAX * lens_error * so3.angle(spin.rotation)) ** 2)


def _bias_axes(spin: _Model, earlier: Floats, later: Floats) -> Floats:
    """The shape of that bias, with a largest variance of 1.

    It lies about the axes on which the residuals turn, and about the line of sight: near ground under a far skyline
    passes for a roll, and leaves no residual.
    """
    turns = np.cross(earlier, later @ spin.rotation.T)
    turns /= 1 + (turns**2).sum(axis=1, keepdims=True) / (8 * spin.variance)
    scatter = turns.T @ turns + 1e-30 * np.eye(3)
    sight = earlier.mean(axis=0)
    return scatter / np.linalg.eigvalsh(scatter)[-1] + np.outer(sight, sight)


def _spread(bearings: Floats) -> float:
    """The standard deviation of the squared cosine of the angle from the view's centre."""
    centre = bearings.mean(axis=0)
    return max(float(np.std((bearings @ centre) ** 2)) / float(centre @ centre + 1e-9), 0.01)
