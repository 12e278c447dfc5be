"""Noticing a gyro that is grossly wrong, and finding its model from scratch.

The window refines a model that is roughly right. Swapped axes, a wrong unit or another clock are out of its reach, and
so is a mounting that nobody gave. For those, the rate that the images alone show is matched with the gyro's.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from ..alignment.pose_change import VisualTurn
from ..errors import Notices
from ..inertial.gyro_model import GyroModel
from ..inertial.history import GyroHistory
from ..odometry.health import Health
from ..odometry.odometry import Odometry, Rig
from ..odometry.settings import SelfCalibrationSettings
from ..sensors import SECOND_NS, ImuSample
from ..tracking.tracks import Tracks
from .diagnosis import UNMOUNTED, UNRELATED, diagnose, mounting_fault
from .rate_match import MAX_LAG, RateMatch, VisualRates, match_rates, rate_errors

WINDOW_NS = 8 * SECOND_NS
"""How long turns are kept."""
RECENT_NS = 3 * SECOND_NS
"""The stretch over which a gyro in use is judged."""
GRACE_NS = 2 * SECOND_NS
"""How long a gyro that was set aside has to show what is wrong with it, before it is called unrelated."""
PERIOD_NS = SECOND_NS // 4
MIN_TURN_SPACING_NS = 45_000_000
MAX_MOUNTING_SIGMA = np.radians(3.0)
"""A mounting found from scratch is used once it is this certain."""


class GyroSupervisor:
    """It costs nothing while the window and the gyro agree."""

    def __init__(self, given: GyroModel, notices: Notices) -> None:
        self.settings = SelfCalibrationSettings()
        self._notices = notices
        self._history = GyroHistory(WINDOW_NS / SECOND_NS + 4)
        self._turns: deque[VisualTurn] = deque()
        self._second_opinion: Odometry | None = None
        self._first_ns = self._next_ns = self._doubted_ns = 0
        self._unexplained_since_ns: int | None = None
        self.give(given)

    def give(self, model: GyroModel) -> None:
        """Take the model that the user gave: faults are told against it."""
        self._given = self._believed = model

    def warm_up(self) -> None:
        """Compile the kernels."""
        history = GyroHistory()
        history.add(0, np.zeros(3))
        history.integrate(np.arange(2, dtype=np.int64), GyroModel())

    def add_imu(self, sample: ImuSample) -> None:
        """Take one cleaned sample."""
        if sample.gyro is not None:
            self._history.add(sample.stamp_ns, sample.gyro)

    def check(
        self, stamp_ns: int, tracks: Tracks, turn: VisualTurn | None, rig: Rig, health: Health
    ) -> GyroModel | None:
        """Take a frame, with the window's turn, calibration and health. Returns a model to use instead, if any."""
        if rig.gyro.usable:  # then the window's turn leans on it
            turn = self._turn_without_gyro(stamp_ns, tracks, rig, is_doubted=health.doubts_gyro)
        else:
            self._second_opinion = None
        return self.judge(turn, rig.gyro, has_support=health.has_support) if turn else None

    def judge(self, turn: VisualTurn, model: GyroModel, *, has_support: bool = False) -> GyroModel | None:
        """Take a turn from the images alone. `has_support` says that some group of tracks agrees with the gyro."""
        self._keep(turn)
        now_ns = turn.later_ns
        if now_ns < self._next_ns or not len(self._history):
            return None
        self._next_ns = now_ns + PERIOD_NS
        if model.camera_from_imu is None and now_ns - self._first_ns > WINDOW_NS:
            self._notices.warn(*UNMOUNTED)
        recent = VisualRates.of([each for each in self._turns if each.earlier_ns >= now_ns - RECENT_NS])
        if recent is None:
            return None
        disagreement = self._disagreement(recent, model) if model.usable else np.inf
        if disagreement < _tolerance(recent) / 2:
            return None
        # A model in use has met a change, or was wrong from the start: either way the recent turns are the evidence.
        evidence = recent if model.usable else VisualRates.of(self._turns) or recent
        match = match_rates(evidence, self._history, self._believed, MAX_LAG * self.settings.time_offset)
        if match is None:
            return None
        if match.convincing and match.residual < disagreement / 2.5:
            self._unexplained_since_ns = None
            return self._mended(match, recent) or (self._set_aside() if model.usable else None)
        if model.usable and disagreement > _tolerance(recent) and not has_support:
            self._unexplained_since_ns = now_ns
            return self._set_aside()
        if self._unexplained_since_ns is not None and now_ns - self._unexplained_since_ns > GRACE_NS:
            self._notices.warn(*UNRELATED)
            self._unexplained_since_ns = None
        return None

    def _turn_without_gyro(self, stamp_ns: int, tracks: Tracks, rig: Rig, *, is_doubted: bool) -> VisualTurn | None:
        """From a window of its own, which runs only while the gyro is in doubt."""
        if is_doubted:
            self._doubted_ns = stamp_ns
            self._second_opinion = self._second_opinion or Odometry(rig._replace(gyro=GyroModel()), history=1)
        elif not 0 <= stamp_ns - self._doubted_ns < GRACE_NS:
            self._second_opinion = None
        return self._second_opinion.process(stamp_ns, tracks).turn if self._second_opinion else None

    def _keep(self, turn: VisualTurn) -> None:
        if not self._turns or not 0 < turn.later_ns - self._turns[-1].later_ns < WINDOW_NS:
            self._turns.clear()  # a break in time: the gyro's history of these turns is gone
            self._first_ns = self._next_ns = turn.later_ns
        elif turn.later_ns - self._turns[-1].later_ns < MIN_TURN_SPACING_NS:
            return
        self._turns.append(turn)
        while turn.later_ns - self._turns[0].later_ns > WINDOW_NS:
            self._turns.popleft()

    def _disagreement(self, visual: VisualRates, model: GyroModel) -> float:
        """rad/s between the model's rate and the camera's; 0 where the gyro missed most of the steps."""
        errors = rate_errors(visual, self._history, model)
        return float(np.median(errors)) if len(errors) > len(visual.rates) / 2 else 0.0

    def _mended(self, match: RateMatch, recent: VisualRates) -> GyroModel | None:
        """Say what was wrong, and return the match's model if it is certain enough."""
        found, believed = match.model, self._believed
        for fault in diagnose(self._given, match):
            self._notices.warn(*fault)
        if believed.camera_from_imu is not None and mounting_fault(believed, match) is None:
            found = replace(found, camera_from_imu=believed.camera_from_imu, mounting_sigma=MAX_MOUNTING_SIGMA / 3)
        certain = not match.mirrored and found.mounting_sigma <= MAX_MOUNTING_SIGMA
        if not (certain and self._disagreement(recent, found) < _tolerance(recent)):
            return None
        self._believed = _loosened(found)
        return self._believed

    def _set_aside(self) -> GyroModel:
        """Without what the window fitted to turns that the gyro did not explain."""
        return replace(self._believed, trusted=False)


def _tolerance(visual: VisualRates) -> float:
    """The disagreement, in rad/s, past which a gyro is of no help."""
    return 0.05 + 0.2 * float(np.median(np.linalg.norm(visual.rates, axis=1)))


def _loosened(model: GyroModel) -> GyroModel:
    """A match as a start for the window, which does far better."""
    return replace(
        model,
        bias_sigma=GyroModel.bias_sigma / model.scale,
        time_offset_sigma=0.02,
        mounting_sigma=3 * model.mounting_sigma,
        scale_sigma=0.05 * model.scale,
    )
