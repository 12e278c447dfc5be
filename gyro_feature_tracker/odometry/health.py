"""Whether the window can go on, and whether the gyro deserves a second opinion."""

import math

import numpy as np

from ..estimation.blocks import ACCEL_BIAS, MOUNTING, POSITION, VELOCITY
from ..estimation.factors.inertial import ImuFactor
from ..estimation.factors.relative import WheelFactor
from ..estimation.factors.reprojection import RANGE_WEIGHT, RHO
from ..sensors import SECOND_NS
from .estimator import MIN_INLIERS, Step
from .prediction import Measurements
from .window import Window

_MAX_SPEED_SIGMA = 0.3
"""m/s. Coasting ends here: by then the position is off by about a metre."""
_MAX_DISPUTE_NS = SECOND_NS
"""How long the IMU may overrule every track."""
_MAX_ACCEL_BIAS, _MAX_SPEED = 2.0, 100.0
_BROKEN_BIAS_SIGMA = 10.0
"""rad/s. Only rounding leaves a bias so much less sure than any prior."""
_MAX_MOUNTING = 0.3
"""Radians. A window that has to turn the mounting by more only creeps towards it."""
_MAX_CHI2 = 6.0
"""Chi-squared a row, of the median inertial factor."""
_GROUP_STEPS, _WHEELS_LAG_NS = 2, 0.4 * SECOND_NS
_MAX_SLIP_NS, _MIN_PARALLAX = 3 * SECOND_NS, 0.002
"""Wheels that alone give the scale may slip for this long while the camera travels, by this many radians a keyframe."""


class Health:
    """Watches every frame and keyframe."""

    def __init__(self) -> None:
        self.has_diverged = False
        """Whether the latest window ended because its estimate was wrong, and not for lack of data."""
        self._inlier_share, self._chi2 = 1.0, 0.0
        self._seen_ns = self._supported_ns = self._now_ns = 0
        self._is_implausible = self._has_turned_mounting = False
        self._inertial_steps = 0
        """In a row, up to the newest keyframe. A hover folds them away, so the window cannot be asked."""
        self._slipped_ns = self._pushed_ns = 0

    @property
    def is_pushed(self) -> bool:
        """Whether the view has moved for longer than any wheels take to tell of it."""
        return self._pushed_ns > _WHEELS_LAG_NS

    @property
    def doubts_gyro(self) -> bool:
        """Whether the tracks disagree with it. That may be their fault."""
        return self._inlier_share < 0.7 or self._chi2 > _MAX_CHI2 / 2 or self._has_turned_mounting

    @property
    def has_support(self) -> bool:
        """Whether any group of tracks has lately agreed with the IMU over several keyframes."""
        return self._now_ns - self._supported_ns < SECOND_NS

    def begin(self, stamp_ns: int) -> None:
        """Watch a new window."""
        self._seen_ns, self._is_implausible, self.has_diverged = stamp_ns, False, False
        self._slipped_ns = 0

    def is_broken(self, now: Measurements, step: Step, *, has_scale: bool) -> bool:
        """Whether a new window has to begin at this frame."""
        frame, has_tracks = step.frame, len(now.seen.ids) >= MIN_INLIERS
        if self._now_ns:
            self._pushed_ns = max(self._pushed_ns + (now.stamp_ns - self._now_ns) * (1 if step.is_pushed else -1), 0)
        self._now_ns, is_disputed = now.stamp_ns, len(frame.inliers) >= 2 * MIN_INLIERS
        if is_disputed and step.agreement is not None:
            self._inlier_share += 0.2 * (step.agreement - self._inlier_share)
        if step.is_seen or not is_disputed or now.at_rest:
            self._seen_ns = now.stamp_ns
        self.has_diverged = self._is_implausible or now.stamp_ns - self._seen_ns > _MAX_DISPUTE_NS
        if self.has_diverged or step.is_seen:
            return self.has_diverged
        speed_sigma = math.sqrt(frame.covariance[VELOCITY.at, VELOCITY.at].trace())
        if has_scale and step.is_carried:
            return speed_sigma > _MAX_SPEED_SIGMA and not step.prediction.has(WheelFactor)
        return has_tracks or (has_scale and speed_sigma > 3 * _MAX_SPEED_SIGMA)

    def add_keyframe(self, window: Window) -> None:
        """Judge a window that was just optimized."""
        vector = window.state.vectors[-1]
        inertial, steps = window.each(ImuFactor), len(window.factors)
        group = np.count_nonzero(window.landmarks.seen[:, -1 - _GROUP_STEPS :].all(axis=1))
        self._inertial_steps = self._inertial_steps + 1 if inertial and inertial[-1][0] == steps - 1 else 0
        if group >= MIN_INLIERS and min(self._inertial_steps, steps) >= _GROUP_STEPS:
            self._supported_ns = window.stamps_ns[-1]
        costs = [factor.cost(window.state, k, window.noise) / (9 if factor.uses_accel else 3) for k, factor in inertial]
        self._chi2 = sorted(costs)[len(costs) // 2] if len(costs) > 3 else 0.0
        self._has_turned_mounting = math.hypot(*window.state.of(MOUNTING)) > _MAX_MOUNTING
        is_sane = math.hypot(*vector[ACCEL_BIAS.at]) < _MAX_ACCEL_BIAS and math.hypot(*vector[VELOCITY.at]) < _MAX_SPEED
        is_sane &= window.rig.gyro_bias_sigma < _BROKEN_BIAS_SIGMA
        has_accel = bool(self._inertial_steps) and inertial[-1][1].uses_accel
        is_sane &= window.has_likely_scene or not has_accel
        self._slipped_ns = 0 if has_accel else self._slip_ns(window)
        self._is_implausible = not is_sane or self._chi2 > _MAX_CHI2 or self._slipped_ns > _MAX_SLIP_NS

    def _slip_ns(self, window: Window) -> int:
        """Tracks fit any scale, so a window that has taken a wrong one would call the wheels a slip for ever."""
        wheels = next((each for some in window.factors[-1:] for each in some if isinstance(each, WheelFactor)), None)
        if wheels is None or not wheels.slips(window.state, len(window.factors) - 1):
            return 0
        landmarks = window.landmarks.take(window.landmarks.current())
        if not len(landmarks.ids) or landmarks.observations[:, :, RANGE_WEIGHT].any():
            return 0
        parallax = math.dist(*window.state.of(POSITION)[-2:]) * float(np.median(landmarks.points[:, RHO]))
        return self._slipped_ns + window.stamps_ns[-1] - window.stamps_ns[-2] if parallax > _MIN_PARALLAX else 0
