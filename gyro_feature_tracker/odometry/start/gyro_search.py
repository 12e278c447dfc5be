"""Noticing a gyro that is grossly wrong, and finding its model from scratch.

The window refines a model that is roughly right. Swapped axes, a wrong unit or another clock are out of its reach, and
so is a mounting that nobody gave. For those, the rate that the images alone show is matched with the gyro's.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...geometry.pose_change import VisualTurn
from ...inertial.gyro_model import GyroModel
from ...inertial.history import GyroHistory
from ...sensors import SECOND_NS
from ..health import Health
from ..settings import SelfCalibrationSettings
from .rate_match import CLOSE, RateMatch, VisualRates, match_rates, rate_errors

KEPT_NS = 8 * SECOND_NS
"""How long turns are kept."""
_RECENT_NS = 3 * SECOND_NS
"""The stretch over which a gyro in use is judged."""
_GRACE_NS = 2 * SECOND_NS
"""How long a gyro that was set aside has to show what is wrong with it, before it is called unrelated."""
_PERIOD_NS = SECOND_NS // 4
_MAX_CREDIT_NS = 2 * SECOND_NS
"""A model earns half of the time in which it is not doubted, up to this. It is judged once doubt has used that up."""
_MIN_TURN_SPACING_NS = 45_000_000
_MAX_MOUNTING_SIGMA = np.radians(6.0)
"""A mounting found from scratch is used once it is this certain."""


class Finding(NamedTuple):
    """What the latest search came to."""

    match: RateMatch | None = None
    """None if the gyro does not follow the images at all."""
    is_taken: bool = False
    is_dead: bool = False
    """Whether its readings did not even change."""


class GyroSearch:
    """It costs nothing while the window and the gyro agree."""

    def __init__(self, given: GyroModel) -> None:
        self.history, self.max_lag = GyroHistory(KEPT_NS / SECOND_NS + 4), SelfCalibrationSettings().max_time_offset
        self.finding: Finding | None = None
        self.wants_turns = False
        """Whether the next frame should be located by the images alone too."""
        self._turns: deque[VisualTurn] = deque()
        self._next_ns = self._credit_ns = 0
        self._checked_ns: int | None = None
        self._doubted_ns: int | None = None
        self._unexplained_since_ns: int | None = None
        self._believed = given

    def believe(self, model: GyroModel) -> None:
        """Search about another model."""
        self._believed, self._credit_ns, self.finding = model, 0, None

    def check(self, stamp_ns: int, turn: VisualTurn | None, model: GyroModel, health: Health) -> GyroModel | None:
        """Take a frame, with its turn by the images alone if it has one. Returns a model to use instead, if any."""
        if health.doubts_gyro:
            self._doubted_ns = stamp_ns
        self.wants_turns = self._doubted_ns is not None and 0 <= stamp_ns - self._doubted_ns < _GRACE_NS
        is_due = self._has_spent_credit(stamp_ns, model, is_doubted=health.doubts_gyro)
        if model.usable and not self.wants_turns:
            self._turns.clear()  # they would tell of the gyro as it was
        elif turn and not is_due:
            self._keep(turn)
        return self.judge(turn, model, has_support=health.has_support) if turn and is_due else None

    def judge(self, turn: VisualTurn, model: GyroModel, *, has_support: bool = False) -> GyroModel | None:
        """Take a turn from the images alone. `has_support` says that some group of tracks agrees with the gyro."""
        self._keep(turn)
        now_ns = turn.later_ns
        if now_ns < self._next_ns or not len(self.history):
            return None
        self._next_ns = now_ns + _PERIOD_NS
        recent = VisualRates.of([each for each in self._turns if each.earlier_ns >= now_ns - _RECENT_NS])
        if recent is None:
            return None
        disagreement = self._disagreement(recent, model) if model.usable else np.inf
        if disagreement < _tolerance(recent) / 2:
            return None
        # A model in use has met a change, or was wrong from the start: either way the recent turns are the evidence.
        evidence = recent if model.usable else VisualRates.of(self._turns) or recent
        match = match_rates(evidence, self.history, self._believed, self.max_lag)
        if match is None:
            return None
        set_aside = replace(self._believed, trusted=False) if model.usable else None
        if match.convincing and match.residual < disagreement / 2.5:
            self._unexplained_since_ns = None
            return self._take(match, recent) or set_aside
        if model.usable and disagreement > _tolerance(recent) and not has_support:
            self._unexplained_since_ns = now_ns
            return set_aside
        if self._unexplained_since_ns is not None and now_ns - self._unexplained_since_ns > _GRACE_NS:
            (rates,), _ = recent.gyro_rates(self.history, np.array([model.time_offset]))
            self.finding = Finding(is_dead=bool(rates.std(axis=0).max() < 0.02 * recent.rates.std(axis=0).max()))
            self._unexplained_since_ns = None
        return None

    def _has_spent_credit(self, stamp_ns: int, model: GyroModel, *, is_doubted: bool) -> bool:
        """The window rides out a short doubt on vision, and the images alone are then a poor judge."""
        step_ns, self._checked_ns = min(abs(stamp_ns - (self._checked_ns or stamp_ns)), _PERIOD_NS), stamp_ns
        credit_ns = self._credit_ns + (-step_ns if is_doubted else step_ns // 2)
        self._credit_ns = min(max(credit_ns, 0), _MAX_CREDIT_NS) if model.usable else 0
        return not model.usable or (is_doubted and not self._credit_ns)

    def _keep(self, turn: VisualTurn) -> None:
        if not self._turns or not 0 < turn.later_ns - self._turns[-1].later_ns < KEPT_NS:
            self._turns.clear()  # a break in time: the gyro's history of these turns is gone
            self._next_ns = turn.later_ns
        elif turn.later_ns - self._turns[-1].later_ns < _MIN_TURN_SPACING_NS:
            return
        self._turns.append(turn)
        while turn.later_ns - self._turns[0].later_ns > KEPT_NS:
            self._turns.popleft()

    def _disagreement(self, visual: VisualRates, model: GyroModel) -> float:
        """rad/s between the model's rate and the camera's; 0 where the gyro missed most of the steps."""
        errors = rate_errors(visual, self.history, model)
        return float(np.median(errors)) if len(errors) > len(visual.rates) / 2 else 0.0

    def _take(self, match: RateMatch, recent: VisualRates) -> GyroModel | None:
        """The match's model if it is certain enough, as a start for the window, which does far better."""
        found, believed = match.model, self._believed
        if (
            believed.camera_from_imu is not None
            and not match.mirrored
            and match.angle_to(believed.camera_from_imu) < CLOSE
        ):
            found = replace(found, camera_from_imu=believed.camera_from_imu, mounting_sigma=_MAX_MOUNTING_SIGMA / 6)
        is_certain = not match.mirrored and found.mounting_sigma <= _MAX_MOUNTING_SIGMA
        self.finding = Finding(match, is_certain and self._disagreement(recent, found) < _tolerance(recent))
        if not self.finding.is_taken:
            return None
        self._believed = replace(
            found,
            bias_sigma=GyroModel.bias_sigma / found.scale,
            time_offset_sigma=0.02,
            mounting_sigma=3 * found.mounting_sigma,
            scale_sigma=0.05 * found.scale,
        )
        return self._believed


def _tolerance(visual: VisualRates) -> float:
    """The disagreement, in rad/s, past which a gyro is of no help."""
    return 0.05 + 0.2 * float(np.median(np.linalg.norm(visual.rates, axis=1)))
