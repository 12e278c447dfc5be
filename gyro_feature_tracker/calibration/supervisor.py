"""Noticing a gyro that is grossly wrong, and finding its model from scratch.

The window refines a model that is roughly right. Swapped axes, a wrong unit or another clock are out of its reach, and
so is a mounting that nobody gave. For those, the rate that the images alone show is matched with the gyro's.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from ..alignment.pose_change import VisualTurn
from ..errors import Notices
from ..geometry.camera import Camera
from ..inertial.gyro_model import GyroModel
from ..inertial.history import GyroHistory
from ..odometry.estimate import OdometryEstimate
from ..odometry.health import Health
from ..odometry.odometry import Odometry, Rig
from ..odometry.settings import SelfCalibrationSettings
from ..sensors import SECOND_NS, ImuSample
from ..tracking.tracks import Tracks
from .diagnosis import DEAD, SET_ASIDE, UNMOUNTED, UNRELATED, diagnose, diagnose_learned, mounting_fault
from .lens_check import LensCheck
from .rate_match import MAX_LAG, RateMatch, VisualRates, match_rates, rate_errors

WINDOW_NS = 8 * SECOND_NS
"""How long turns are kept."""
RECENT_NS = 3 * SECOND_NS
"""The stretch over which a gyro in use is judged."""
GRACE_NS = 2 * SECOND_NS
"""How long a gyro that was set aside has to show what is wrong with it, before it is called unrelated."""
PERIOD_NS = SECOND_NS // 4
MAX_CREDIT_NS = 2 * SECOND_NS
"""A model earns half of the time in which it is not doubted, up to this. It is judged once doubt has used that up."""
_GUESSED_FOCAL_SIGMA = 0.02
_ODD_SCALE = 0.05
"""A gyro is seldom further off than this. The window moves its scale for a wrong lens too."""
MIN_TURN_SPACING_NS = 45_000_000
MAX_MOUNTING_SIGMA = np.radians(3.0)
"""A mounting found from scratch is used once it is this certain."""
_EXPLANATIONS = {
    "gyro_unmounted", "gyro_unused", "gyro_unrelated", "gyro_dead", "gyro_mirrored", "gyro_sign", "gyro_axes",
    "gyro_inverted", "imu_clock", "lens_model",
}  # fmt: skip


class GyroSupervisor:
    """It costs nothing while the window and the gyro agree."""

    def __init__(self, given: GyroModel, notices: Notices) -> None:
        self.settings = SelfCalibrationSettings()
        self.by_images: OdometryEstimate | None = None
        """The latest frame without the IMU, while the IMU is in doubt."""
        self._notices = notices
        self._history = GyroHistory(WINDOW_NS / SECOND_NS + 4)
        self._turns: deque[VisualTurn] = deque()
        self._second_opinion: Odometry | None = None
        self._next_ns = self._doubted_ns = self._credit_ns = 0
        self._checked_ns: int | None = None
        self._unexplained_since_ns: int | None = None
        self._lens = LensCheck()
        self._camera: Camera | None = None
        self._review_ns, self._review_period_ns = 0, SECOND_NS
        self._suspected: list[tuple[str, str]] = []
        """What the latest match says, which more motion may yet correct."""
        self._pending: list[tuple[str, str]] = []
        """What will be said of the gyro, once the lens has been ruled out."""
        self._unused_since_ns: int | None = None
        self._is_explained = False
        self.give(given)

    def give(self, model: GyroModel) -> None:
        """Take the model that the user gave: faults are told against it."""
        self._given = self._believed = model
        self._credit_ns = 0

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
        if rig.camera is not self._camera:
            self._camera, self._lens = rig.camera, LensCheck()
        self._lens.add(stamp_ns, tracks)
        if "lens_model" in self._notices.texts:
            return None  # through that lens, the images cannot judge the gyro
        # The window may have found a gross error, or run away from one. Only the images can tell which.
        learned = diagnose_learned(self._believed, rig.gyro) if rig.gyro.usable else []
        if any(kind not in self._notices.texts for kind, _ in learned):
            self._credit_ns, is_doubted = 0, True
        else:
            is_doubted = health.doubts_gyro
        if self._believed is self._given:
            self._pending = [] if health.doubts_gyro else learned
        if self._review(stamp_ns, rig.gyro, is_doubted=is_doubted):
            return None if rig.gyro.usable and self._believed is self._given else self._but_for_the_lens()
        is_due = self._has_spent_credit(stamp_ns, rig.gyro, is_doubted=is_doubted)
        if rig.gyro.usable:  # then the window's turn leans on it
            turn = self._turn_without_gyro(stamp_ns, tracks, rig, is_doubted=is_doubted)
        else:
            self._second_opinion = self.by_images = None
        if turn and not is_due:
            self._keep(turn)
        return self.judge(turn, rig.gyro, has_support=health.has_support) if turn and is_due else None

    def judge(self, turn: VisualTurn, model: GyroModel, *, has_support: bool = False) -> GyroModel | None:
        """Take a turn from the images alone. `has_support` says that some group of tracks agrees with the gyro."""
        self._keep(turn)
        now_ns = turn.later_ns
        if now_ns < self._next_ns or not len(self._history):
            return None
        self._next_ns = now_ns + PERIOD_NS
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
            self._unexplained_since_ns = None
            if self._is_lens():
                return self._but_for_the_lens()
            (rates,), _ = recent.gyro_rates(self._history, np.array([model.time_offset]))
            self._notices.warn(*DEAD if rates.std(axis=0).max() < 0.02 * recent.rates.std(axis=0).max() else UNRELATED)
        return None

    def watch_use(self, stamp_ns: int, model: GyroModel) -> None:
        """Take every frame, to tell of a gyro that stays unused."""
        if model.usable or self._unused_since_ns is None or stamp_ns < self._unused_since_ns:
            self._unused_since_ns = stamp_ns
        elif stamp_ns - self._unused_since_ns > WINDOW_NS:
            self._explain_disuse(model)

    def finish(self, model: GyroModel) -> None:
        """Tell of what the run was too short to tell of."""
        if self._pending and not self._is_lens():
            self._name_pending()
        self._explain_disuse(model)

    def _has_spent_credit(self, stamp_ns: int, model: GyroModel, *, is_doubted: bool) -> bool:
        """The window rides out a short doubt on vision, and the images alone are then a poor judge."""
        step_ns, self._checked_ns = min(abs(stamp_ns - (self._checked_ns or stamp_ns)), PERIOD_NS), stamp_ns
        credit_ns = self._credit_ns + (-step_ns if is_doubted else step_ns // 2)
        self._credit_ns = min(max(credit_ns, 0), MAX_CREDIT_NS) if model.usable else 0
        return not model.usable or (is_doubted and not self._credit_ns)

    def _explain_disuse(self, model: GyroModel) -> None:
        """Say that a gyro is there and is not used, unless its fault has been named."""
        if model.usable or not len(self._history) or self._is_explained or _EXPLANATIONS & self._notices.texts.keys():
            return
        self._is_explained = True
        if not self._is_lens():
            for fault in [UNMOUNTED] if model.camera_from_imu is None else self._suspected or [SET_ASIDE]:
                self._notices.warn(*fault)

    def _review(self, stamp_ns: int, model: GyroModel, *, is_doubted: bool) -> bool:
        """Where something has been odd for a while, name the lens, or else what was learned. True for the lens."""
        is_rescaled = abs(model.scale / self._given.scale - 1) > _ODD_SCALE
        is_odd = is_doubted or is_rescaled or not model.trusted or bool(self._pending)
        if not is_odd or 0 < self._review_ns - stamp_ns <= self._review_period_ns:
            return False
        if self._review_ns:
            if not self._lens.is_ready:
                return False
            if self._is_lens():
                return True
            self._name_pending()
            self._review_period_ns *= 2  # things that move raise doubts too, and for long
        self._review_ns = stamp_ns + self._review_period_ns
        return False

    def _name_pending(self) -> None:
        for fault in self._pending:
            self._notices.warn(*fault)
        self._pending = []

    def _but_for_the_lens(self) -> GyroModel:
        """What is believed, without a change of scale that a wrong lens could account for."""
        is_unit = not 0.1 < self._believed.scale / self._given.scale < 10
        scale, sigma = self._given.scale, self._given.scale_sigma
        return self._believed if is_unit else replace(self._believed, scale=scale, scale_sigma=sigma)

    def _is_lens(self) -> bool:
        """Whether the lens is at fault, which is then named. One that is known to be a guess is not."""
        if self._camera is None or self._camera.focal_sigma > _GUESSED_FOCAL_SIGMA:
            return False
        fault = self._lens.fault(self._camera, self._but_for_the_lens(), self._history)
        if fault:
            self._notices.warn("lens_model", fault)
            self._pending = []
        return bool(fault)

    def _turn_without_gyro(self, stamp_ns: int, tracks: Tracks, rig: Rig, *, is_doubted: bool) -> VisualTurn | None:
        """From a window of its own, which runs only while the gyro is in doubt."""
        if is_doubted:
            self._doubted_ns = stamp_ns
            self._second_opinion = self._second_opinion or Odometry(rig._replace(gyro=GyroModel()), history=1)
        elif not 0 <= stamp_ns - self._doubted_ns < GRACE_NS:
            self._second_opinion = None
        self.by_images = self._second_opinion.process(stamp_ns, tracks) if self._second_opinion else None
        return self.by_images.turn if self.by_images else None

    def _keep(self, turn: VisualTurn) -> None:
        if not self._turns or not 0 < turn.later_ns - self._turns[-1].later_ns < WINDOW_NS:
            self._turns.clear()  # a break in time: the gyro's history of these turns is gone
            self._next_ns = turn.later_ns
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
        self._suspected = diagnose(self._given, match)
        if believed.camera_from_imu is not None and mounting_fault(believed, match) is None:
            found = replace(found, camera_from_imu=believed.camera_from_imu, mounting_sigma=MAX_MOUNTING_SIGMA / 3)
        certain = not match.mirrored and found.mounting_sigma <= MAX_MOUNTING_SIGMA
        is_mended = certain and self._disagreement(recent, found) < _tolerance(recent)
        self._pending = []
        for fault in self._suspected if is_mended or match.mirrored else ():
            if fault[0] == "gyro_scale":
                self._pending, self._review_ns = [fault], 1
            else:
                self._notices.warn(*fault)
        if not is_mended:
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
