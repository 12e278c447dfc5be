"""Wheel odometry: its recent twists, and the base's motion between two frames."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from ..estimation.factors.relative import WheelMotion
from ..estimation.observations import Observations, common
from ..geometry.vectors import at, cross, plus, times
from ..sensors import SECOND_NS, WheelTwist
from .samples import KEPT_NS, Samples

MAX_GAP_NS = SECOND_NS // 4
_MIN_TRACKS = 24
_MOMENT_NS = SECOND_NS // 50
_WALK = np.array([0.003, 0.005, 0.005, 0.03, 0.03, 0.01])
"""m/sqrt(s) and rad/sqrt(s), forward first: the least noise of a twist's integral, whatever the driver claims."""
_SHARES = np.array([0.01, 0.02, 0.02, 0.03, 0.03, 0.03])
"""Of the distance and of the turn: what an uneven floor and a rough mounting add."""
_MAX_VARIANCE = 1.0
"""Drivers mark what they do not measure with more. A wheeled base then has none of that motion, to within _WALK."""
_ACCELERATION = 1.0
"""m/s^2 and rad/s^2, while the latest twist is held."""
_SMOOTHING = 0.1
"""Seconds on either side over which the motion's change with the delay is taken, so that noise does not pass for it."""


class Wheels:
    """Stamps are on the camera's clock."""

    def __init__(self, kept_ns: float = KEPT_NS) -> None:
        self._samples, self._variances = Samples(kept_ns), np.zeros(6)
        self.has_turned = self.is_set_aside = False

    def set_aside(self) -> None:
        """Forget the readings so far, and take none until one shows motion."""
        self._samples, self.is_set_aside = Samples(self._samples.kept_ns), True

    def add(self, twist: WheelTwist) -> None:
        """Take one reading. One that is not a number is dropped."""
        self.has_turned = self.has_turned or bool(twist.linear.any() or twist.angular.any())
        self.is_set_aside &= not self.has_turned
        if math.isfinite(twist.linear.sum() + twist.angular.sum()) and not self.is_set_aside:
            self._samples.append(twist.stamp_ns, twist.linear, twist.angular)
            given = np.zeros(6) if twist.covariance is None else twist.covariance.diagonal()
            self._variances = np.where((given > 0) & (given < _MAX_VARIANCE), given, 0.0)

    def velocity(self, stamp_ns: int) -> Floats | None:
        """The base's, in its axes; None where there is no twist for this moment."""
        way = self.between(stamp_ns - _MOMENT_NS, stamp_ns)
        return way and way.motion[:3] * SECOND_NS / _MOMENT_NS

    def between(self, start_ns: int, end_ns: int, delay: float = 0.0) -> WheelMotion | None:
        """By twists that are stamped so many seconds late; None across a gap."""
        seconds, origin_ns = (end_ns - start_ns) / SECOND_NS, start_ns + round(delay * SECOND_NS)
        times = self._samples.table(origin_ns, 0.0, seconds)[:, 0]
        gap = float(np.diff(times).max(initial=0.0))
        if not len(times) or max(gap, times[0], seconds - delay - times[-1]) * SECOND_NS > MAX_GAP_NS:
            return None
        table = self._samples.table(origin_ns, -_SMOOTHING, seconds + _SMOOTHING)
        before, motion, after = (_integral(table, shift, shift + seconds) for shift in (-_SMOOTHING, 0.0, _SMOOTHING))
        sizes = np.repeat((math.hypot(*motion[:3]), math.hypot(*motion[3:])), 3)
        held = _ACCELERATION * max(seconds - times[-1], 0.0) ** 2 / 2
        variances = np.maximum(_WALK**2, self._variances * gap) * seconds + (_SHARES * sizes) ** 2 + held**2
        is_whole = table[-1, 0] >= seconds + _SMOOTHING
        return WheelMotion(motion, np.sqrt(variances), (after - before) / (2 * _SMOOTHING), is_whole)


def view_flow(earlier: Observations, later: Observations, focal: float) -> tuple[float, float]:
    """To hold the wheels against: by how many radians nearly every track has moved, and the view as a whole."""
    then, now = common(earlier.ids, later.ids)
    if (count := len(now)) < _MIN_TRACKS:
        return math.nan, math.nan
    flows = (later.pixels[now] - earlier.pixels[then]) / focal
    affine = np.square(np.linalg.qr(np.column_stack((later.pixels[now], np.ones(count))))[0].T @ flows).sum()
    by_noise = 3 * (np.square(flows).sum() - affine) / count
    return np.sort(np.hypot(*flows.T))[count // 10], math.sqrt(max(affine - by_noise, affine / 10) / count)


@kernel
def _integral(table: Floats, now: float, stop: float) -> Floats:
    """The translation and the rotation vector. Twists change linearly between samples, and are held beyond the ends."""
    travel = turned = (0.0, 0.0, 0.0)
    for ahead in range(len(table) + 1):
        end = min(stop, table[ahead, 0]) if ahead < len(table) else stop
        if end > now:
            i, j, dt = max(ahead - 1, 0), min(ahead, len(table) - 1), end - now
            share = (now + dt / 2 - table[i, 0]) / (table[j, 0] - table[i, 0]) if j > i else 0.0
            step = plus(times(dt * (1 - share), at(table, i, 1)), dt * share, at(table, j, 1))
            turn = plus(times(dt * (1 - share), at(table, i, 4)), dt * share, at(table, j, 4))
            middle = plus(turned, 0.5, turn)
            once = cross(middle, step)
            travel = plus(plus(plus(travel, 1.0, step), 1.0, once), 0.5, cross(middle, once))
            turned, now = plus(turned, 1.0, turn), end
    return np.array(travel + turned)
