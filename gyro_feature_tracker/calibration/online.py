"""Calibrating the gyro while running, and noticing when it disagrees with the images."""

from collections import deque
from dataclasses import replace

import numpy as np

from ..alignment.pose_change import VisualTurn
from ..errors import Notices
from ..geometry import so3
from ..inertial.gyro_model import GyroModel
from ..inertial.history import GyroHistory
from ..inertial.rest import RestBias
from ..sensors import SECOND_NS, ImuSample
from .diagnosis import UNMOUNTED, UNRELATED, diagnose, mounting_fault
from .gyro_fit import BIAS, MOUNTING, OFFSET, SCALE, UNKNOWNS, Belief, Turns, fit_gyro
from .rate_match import MAX_LAG, RateMatch, VisualRates, match_rates, rate_errors
from .settings import SelfCalibrationSettings
from .stillness import MAX_REST_RATE, rate_during

WINDOW_NS = 8 * SECOND_NS
"""Turns are refitted for this long, and then folded into the prior."""
FIT_PERIOD_NS = SECOND_NS // 2
RECENT_NS = 3 * SECOND_NS
"""The stretch over which the gyro is judged."""
GRACE_NS = 2 * SECOND_NS
"""How long a gyro that was set aside has to show what is wrong with it, before it is called unrelated."""
MIN_TURN_SPACING_NS = 45_000_000
MAX_MOUNTING_SIGMA = np.radians(3.0)
"""A mounting found from scratch is used once it is this certain."""

_DRIFT_PER_SECOND = np.empty(UNKNOWNS)
_DRIFT_PER_SECOND[BIAS], _DRIFT_PER_SECOND[OFFSET] = 2e-4**2, 2e-4**2
_DRIFT_PER_SECOND[MOUNTING], _DRIFT_PER_SECOND[SCALE] = 2e-5**2, 5e-5**2


class OnlineCalibrator:
    """A fixed-lag smoother on the gyro's model, watched by a search from scratch.

    The prior holds whatever the motion does not show, so an estimate stays put while it is unobservable.
    """

    def __init__(self, model: GyroModel, settings: SelfCalibrationSettings, notices: Notices) -> None:
        self.settings = settings
        self.model = self._given = model
        self._notices = notices
        self._prior = Belief.of(model)
        self._history = GyroHistory(WINDOW_NS / SECOND_NS + 4)
        self._turns: deque[VisualTurn] = deque()
        self._rests: deque[RestBias] = deque(maxlen=8)
        self._first_ns = self._next_fit_ns = 0
        self._unexplained_since_ns: int | None = None

    def warm_up(self) -> None:
        """Compile the kernels."""
        history = GyroHistory()
        history.add(0, np.zeros(3))
        history.integrate(np.arange(2, dtype=np.int64), GyroModel())
        so3.log(so3.exp(np.zeros(3)))

    def add_imu(self, sample: ImuSample) -> None:
        """Take one cleaned sample."""
        if sample.gyro is not None:
            self._history.add(sample.stamp_ns, sample.gyro)

    def add_rest(self, rest: RestBias) -> None:
        """Take a bias measured at rest. It is weighed at the next frame."""
        self._rests.append(rest)

    def add_turn(self, turn: VisualTurn | None) -> GyroModel | None:
        """Take what one frame showed, which may be nothing. Returns the model if it has changed."""
        if not self.settings.enabled:
            return None
        before = self.model
        if turn is not None:
            self._keep(turn)
        while self._rests:
            self._use_rest(self._rests.popleft())
        if turn is not None and turn.later_ns >= self._next_fit_ns and len(self._history):
            # Often at first, when the bias may be far off and each frame teaches much.
            self._next_fit_ns = turn.later_ns + min(FIT_PERIOD_NS, (turn.later_ns - self._first_ns) // 4)
            self._retire_old_turns()
            self._fit()
            self._supervise()
        return None if self.model is before else self.model

    def _keep(self, turn: VisualTurn) -> None:
        if not self._turns or not 0 < turn.later_ns - self._turns[-1].later_ns < WINDOW_NS:
            self._turns.clear()  # a break in time: the gyro's history of these turns is gone
            self._prior = Belief.of(self.model)
            self._first_ns = self._next_fit_ns = turn.later_ns
        elif turn.later_ns - self._turns[-1].later_ns < MIN_TURN_SPACING_NS:
            return
        self._turns.append(turn)
        while turn.later_ns - self._turns[0].later_ns > 2 * WINDOW_NS:  # there is no gyro to fit them to
            self._turns.popleft()

    def _use_rest(self, rest: RestBias) -> None:
        visual_rate = rate_during(rest, self._turns, self.model)
        if visual_rate > MAX_REST_RATE:
            return  # a slow steady turn
        if visual_rate and self.model.usable:
            self._prior = self._prior.with_bias(rest.bias, rest.sigma)  # the next fit brings it in
        else:
            self._prior = self._prior.loosened(_DRIFT_PER_SECOND).with_bias(rest.bias, rest.sigma)
            self.model = replace(self.model, bias=self._prior.model.bias, bias_sigma=self._prior.summary().bias_sigma)

    def _retire_old_turns(self) -> None:
        """Fold the oldest keyframes' turns into the prior, which drifts meanwhile."""
        old: list[VisualTurn] = []
        while self._turns[-1].earlier_ns - self._turns[0].earlier_ns > WINDOW_NS:
            old.append(self._turns.popleft())
        if old and self.model.usable:
            self._prior = fit_gyro(Turns(old, self._history), self._held(self._prior), self.model, iterations=2)
            seconds = (self._turns[0].earlier_ns - old[0].earlier_ns) / SECOND_NS
            self._prior = self._prior.loosened(_DRIFT_PER_SECOND * seconds)

    def _fit(self) -> None:
        if self.model.usable:
            self.model = fit_gyro(Turns(self._turns, self._history), self._held(self._prior), self.model, 4).summary()

    def _held(self, belief: Belief) -> Belief:
        """The belief, with the time offset pinned if the settings say so."""
        if self.settings.time_offset:
            return belief
        information = belief.information.copy()
        information[OFFSET, OFFSET] = 1e12
        return Belief(belief.model, information)

    def _supervise(self) -> None:
        """Search from scratch if there is no model, or if the model explains the images badly."""
        now_ns = self._turns[-1].later_ns
        if self.model.camera_from_imu is None and now_ns - self._first_ns > WINDOW_NS:
            self._notices.warn(*UNMOUNTED)
        recent_turns = [turn for turn in self._turns if turn.earlier_ns >= now_ns - RECENT_NS]
        recent = VisualRates.of(recent_turns)
        if recent is None:
            return
        disagreement = self._disagreement(recent, self.model) if self.model.usable else np.inf
        if disagreement < _tolerance(recent) / 2:
            return
        # A model in use has met a change, or was wrong from the start: either way the recent turns are the evidence.
        turns = recent_turns if self.model.usable else list(self._turns)
        match = match_rates(
            VisualRates.of(turns) or recent, self._history, self.model, MAX_LAG * self.settings.time_offset
        )
        if match is None:
            return
        if match.convincing and match.residual < disagreement / 2.5:
            self._restart(match, turns, recent)
        elif self.model.usable and disagreement > _tolerance(recent):
            self._set_aside()
            self._unexplained_since_ns = now_ns
        elif self._unexplained_since_ns is not None and now_ns - self._unexplained_since_ns > GRACE_NS:
            self._notices.warn(*UNRELATED)
            self._unexplained_since_ns = None

    def _disagreement(self, visual: VisualRates, model: GyroModel) -> float:
        """rad/s between the model's rate and the camera's; 0 where the gyro missed most of the steps."""
        errors = rate_errors(visual, self._history, model)
        return float(np.median(errors)) if len(errors) > len(visual.rates) / 2 else 0.0

    def _restart(self, match: RateMatch, turns: list[VisualTurn], recent: VisualRates) -> None:
        """Say what was wrong, and go on from the match if it is certain enough. Otherwise set the gyro aside."""
        found, believed = match.model, self._prior.model
        self._unexplained_since_ns = None
        for fault in diagnose(self._given, match):
            self._notices.warn(*fault)
        if believed.camera_from_imu is not None and mounting_fault(believed, match) is None:
            found = replace(found, camera_from_imu=believed.camera_from_imu, mounting_sigma=MAX_MOUNTING_SIGMA / 3)
        certain = not match.mirrored and found.mounting_sigma <= MAX_MOUNTING_SIGMA
        if certain and self._disagreement(recent, found) < _tolerance(recent):
            self.model, self._prior, self._turns = found, Belief.of(_loosened(found)), deque(turns)
            self._fit()
        elif self.model.usable:
            self._set_aside()

    def _set_aside(self) -> None:
        """Stop using the gyro, and forget what was fitted to the turns that it did not explain."""
        self.model = replace(self._prior.summary(), trusted=False)


def _tolerance(visual: VisualRates) -> float:
    """The disagreement, in rad/s, past which a gyro is of no help."""
    return 0.05 + 0.2 * float(np.median(np.linalg.norm(visual.rates, axis=1)))


def _loosened(model: GyroModel) -> GyroModel:
    """A match as a prior. It came from the turns that are about to be fitted, so it must not count for much."""
    return replace(
        model,
        bias_sigma=GyroModel.bias_sigma / model.scale,
        time_offset_sigma=0.02,
        mounting_sigma=3 * model.mounting_sigma,
        scale_sigma=0.05 * model.scale,
    )
