"""One window, from its first frame to its loss: locate each frame; for a keyframe, optimize and marginalize."""

import math
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..estimation import solver
from ..estimation.blocks import ACCEL_BIAS, GYRO_BIAS, KEYFRAME, POSITION, SCENE, SHAKE, VELOCITY, VIBRATION
from ..estimation.factors.factor import Noise
from ..estimation.factors.inertial import ImuFactor
from ..estimation.factors.relative import AlignmentFactor, WheelFactor
from ..estimation.factors.reprojection import RANGE, RANGE_WEIGHT, RHO, Sight, back_project, sight_of
from ..estimation.landmarks import rhos_from
from ..estimation.marginalization import Conditional
from ..estimation.observations import common
from ..estimation.optics import corrected
from ..geometry import so3
from ..geometry.groups import SE3
from ..geometry.pose_change import EdgeTurn, PoseChange, VisualTurn
from ..geometry.similarity import Similarity
from ..inertial.preintegration import END_SPAN
from ..sensors import SECOND_NS
from .estimate import UNKNOWN_VARIANCE
from .frame import FrameState, MeanVelocity, Reference, locate, optical_root, system_of
from .lift import LiftWatch
from .prediction import Measurements, Prediction, Sensors, Stamped
from .start.hypotheses import Hypotheses
from .start.scale import refined_start, rough_start
from .wheels import view_flow
from .window import Window

MIN_INLIERS = 8
KEYFRAMES = 10
_INTERVAL, _YOUNG_INTERVAL, _INERTIAL_INTERVAL, _BLIND_INTERVAL = 0.2, 0.1, 0.3, 0.5
"""Seconds between keyframes: as a rule, while filling for a start, with the accelerometer, and with no tracks."""
_MIN_OVERLAP = 0.7
"""Two frames that share less than this of their tracks are different views."""
_MIN_PARALLAX = 0.01
"""Radians. A keyframe whose neighbours are closer than this is part of a hover."""
_ITERATIONS = 4
_MAX_TRACK_CHI2 = 9.0
"""For each degree of freedom, of a track that is kept."""
_START_AGES, _START_SIGMAS = (0.5, 1.3), (0.05, 0.25)
"""How unsure a scale may be, by the window's age in seconds: a good start is worth a short wait."""
_RETRY = 0.08
"""Seconds by which each start that was refined in vain puts off the next."""
_GUESSED_DISTANCE = 0.2
"""The relative sigma above which a landmark's distance is little more than the scene's."""
_DISPUTED, _UNANIMOUS = 0.7, 0.9
_MAX_APART = 0.35
"""Radians between the gyro's turn and the images'. Where no track backs the gyro, no passing object explains more."""
_PUSHED = 0.001
"""Radians."""
_NO_CHANGE = PoseChange(np.eye(4), np.zeros((6, 6)))


class Step(NamedTuple):
    """A frame, located."""

    frame: FrameState
    prediction: Prediction
    is_seen: bool
    """Whether enough tracks agree on its pose, or a direct alignment gave it."""
    agreement: float | None
    """The share of the tracks that agree with the IMU, even where it was then left out; None without one."""
    turn: VisualTurn | None
    """From the keyframe, by the images. Where they disagree with the gyro, that is found only on request."""
    is_pushed: bool
    """Whether the whole view moves while the wheels stand."""

    @property
    def is_carried(self) -> bool:
        """Whether a gyro or wheels measured the way."""
        return self.prediction.has(ImuFactor, WheelFactor)


class _Depths(NamedTuple):
    """What is known of some tracks' inverse distances from one camera."""

    ids: Ints
    rhos: Floats
    sigmas: Floats


class Estimator:
    """`window` has one keyframe, which is `first`."""

    reference: Reference
    covariance: Floats
    """Of the latest frame's blocks."""

    def __init__(self, sensors: Sensors, window: Window, first: Measurements) -> None:
        self.window, self.sensors = window, sensors._replace(uses_lengths=window.has_scale)
        self.latest, self.rate_variance = Stamped(first.stamp_ns, window.state), UNKNOWN_VARIANCE
        self.mean_velocity: MeanVelocity | None = None
        self.keyframe = first
        """The newest, with its ranges."""
        self._rests = False
        self._failed_starts, self._next_try = 0, 0.0
        self.hypotheses, self.lift = Hypotheses(window), LiftWatch()
        self._aligned: PoseChange | None = None
        self._edges: EdgeTurn | None = None
        window.optimize(1)
        self._set_reference(_Depths(first.seen.ids[:0], np.empty(0), np.empty(0)))

    def locate(self, now: Measurements, *, wants_turn: bool = False) -> Step:
        """The state at a frame, which is later than the last."""
        latest, step, key_ns = self.latest, now.depth and now.depth.step, self.window.stamps_ns[-1]
        self._aligned = _chained(self._aligned, step) if self._aligned and step else None
        # The edges' angle has the lens baked in, so it would hold on to one that is being learned.
        is_next = now.edges is not None and now.edges.since_ns == latest.stamp_ns and self.window.rig.keeps_given_lens
        self._edges = self._edges.then(now.edges) if self._edges and now.edges and is_next else None
        self._rests &= now.at_rest
        now = now._replace(edges=self._edges)
        now = now._replace(at_rest=self._rests, aligned=self._aligned, is_lifted=self.lift.is_on(now.stamp_ns))
        if self.sensors.camera_from_base is not None:
            now = now._replace(flow=view_flow(self.reference.seen, now.seen, self.window.rig.camera.focal))
        prediction, frame = self._locate_with(now, self.sensors)
        agreement, by_images = None, None if prediction.has(ImuFactor) else frame
        if by_images is None:
            agreement = np.count_nonzero(frame.inliers) / max(len(frame.inliers), 1)
            # A gyro that reads degrees can agree with the tracks by a whole turn too many.
            angle = math.hypot(*prediction.guess.rates[-1].tolist()) * (now.stamp_ns - key_ns) / SECOND_NS
            is_disputed = not now.at_rest and (angle > math.pi or self._trusted_share(frame) < _DISPUTED)
            if is_disputed or wants_turn or not _is_seen(frame):
                without_imu, by_images = self._locate_with(now, self.sensors._replace(uses_imu=False))
                # The IMU picks among groups of tracks. If the trusted ones are all one group, there is nothing to pick.
                is_unanimous = is_disputed and self._trusted_share(by_images) > _UNANIMOUS
                apart = so3.angle(frame.turn.T @ by_images.turn)
                if is_unanimous or (apart > _MAX_APART and _is_seen(by_images) and not _is_seen(frame)):
                    prediction, frame = without_imu, by_images

        is_seen = _is_seen(frame) or prediction.has(AlignmentFactor)
        if not (is_seen or prediction.has(ImuFactor, WheelFactor)):  # so few tracks fit any pose, and nothing checks it
            frame = locate(self.reference, prediction, now.seen.take(frame.matched[:0]))
        if by_images is None and agreement and agreement > _DISPUTED:  # where the two agree, the tracks decide
            by_images = frame
        turn = _turn(key_ns, now.stamp_ns, by_images) if by_images and (_is_seen(by_images) or now.aligned) else None
        located = Step(frame, prediction, is_seen, agreement, turn, prediction.is_parked and now.flow[0] > _PUSHED)
        self._set_rates(located, (now.stamp_ns - latest.stamp_ns) / SECOND_NS)
        self.latest, self.covariance = Stamped(now.stamp_ns, frame.state), frame.covariance
        return located

    def wants_keyframe(self, now: Measurements, step: Step) -> bool:
        """At a steady pace; sooner if the tracks run out, or if a chain of alignments has to begin again."""
        seconds = (now.stamp_ns - self.window.stamps_ns[-1]) / SECOND_NS + 0.01
        if self.window.has_scale and now.depth and now.depth.step and not self._aligned:
            return True
        if len(now.seen.ids) < MIN_INLIERS:
            return seconds > _BLIND_INTERVAL
        if len(self.window.stamps_ns) < KEYFRAMES:
            interval = _INTERVAL if self.window.has_scale else _YOUNG_INTERVAL
        else:
            interval = _INERTIAL_INTERVAL if step.prediction.has_accel else _INTERVAL
        most = max(len(self.reference.seen.ids), len(now.seen.ids))
        return seconds > interval or len(step.frame.matched) < _MIN_OVERLAP * most

    def add_keyframe(self, now: Measurements, step: Step) -> None:
        """Make the frame that was just located a keyframe, and solve the window."""
        window, frame, reference = self.window, step.frame, self.reference
        self.keyframe, self._rests = now, now.at_rest
        if now.depth and window.has_scale:
            rhos = rhos_from(self._points, frame.state.of(POSITION)[-1])
            self.keyframe = now.ranged(*self._for_each_track(_Depths(reference.seen.ids, rhos, reference.rho_sigmas)))
        state = frame.state.take([1])
        for block in (VIBRATION, SHAKE, GYRO_BIAS, ACCEL_BIAS):  # they would be out of step with the window's
            state.of(block)[:] = step.prediction.guess.of(block)[1]
        is_open = self.hypotheses.is_open and not step.prediction.has(ImuFactor)
        kept = self.keyframe.seen.take(frame.matched if is_open else frame.matched[frame.inliers])
        window.add(now.stamp_ns, state, step.prediction.factors, kept)
        self.window = self.hypotheses.likeliest(window)
        self.window.solve(_ITERATIONS)
        self.lift.check(self.window)

    def try_start(self, origin: Floats) -> Similarity | None:
        """Take a scale, with the newest keyframe at `origin`, if the motion allows. Returns how the world changed."""
        max_sigma = float(np.interp(self.window.age, _START_AGES, _START_SIGMAS))
        if self.window.age < self._next_try or not (rough := rough_start(self.window, self.sensors.imu, max_sigma)):
            return None
        if (start := refined_start(self.window, rough, origin, max_sigma)) is None:
            self._failed_starts += 1
            self._next_try = self.window.age + min(_RETRY * self._failed_starts, _START_AGES[-1])
            return None
        self.window, self.sensors = start.window, self.sensors._replace(uses_lengths=True)
        return start.new_from_old

    def slide(self) -> Conditional | None:
        """After a keyframe: drop the false tracks and a keyframe too many, and refer later frames to this one."""
        window, fit, landmarks = self.window, self.window.fit, self.window.landmarks
        sigmas = window.noise[Noise.TRACKS] / fit.factors[:, 2, 2]
        if not window.has_scale and not window.has_parallax:
            landmarks = landmarks.at_distance(scene := math.exp(window.state.of(SCENE).item()))
            sigmas = np.full(len(sigmas), scene)
        sound = (fit.chi2 < _MAX_TRACK_CHI2) & (landmarks.points[:, RHO] > -3 * sigmas)
        current = landmarks.current()
        current = current[sound[current]]
        rhos = rhos_from(landmarks.points[current], window.state.of(POSITION)[-1])
        window.landmarks = landmarks if self.hypotheses.is_open else landmarks.take(sound)
        left = None
        if (count := len(window.stamps_ns)) > KEYFRAMES:
            left = window.marginalize(count - 2 if self._is_hovering(rhos) else self.hypotheses.leaving(window))
        self._set_reference(_Depths(landmarks.ids[current], rhos, sigmas[current]))
        return left

    def _set_rates(self, step: Step, seconds: float) -> None:
        """What no sensor measured of the frame's twist is taken from its step."""
        frame, prediction, before = step.frame, step.prediction, self.latest.state
        self.mean_velocity = None
        if self.window.has_scale and not prediction.has_accel and (step.is_seen or prediction.has(WheelFactor)):
            self.mean_velocity = MeanVelocity.of(before, frame, seconds)
        if prediction.has(ImuFactor):
            self.rate_variance = (self.window.noise[Noise.GYRO] * self.sensors.imu.noise.gyro) ** 2 / END_SPAN
            self.rate_variance += fmean(frame.covariance.diagonal()[GYRO_BIAS.at].tolist())
        else:
            turn = so3.log(before.rotations[-1].T @ frame.state.rotations[1])
            frame.state.rates[1] = turn / seconds if step.is_seen or step.is_carried else 0.0
            self.rate_variance = frame.step_covariance[3:, 3:].trace() / seconds**2
        if self.latest.stamp_ns == self.window.first_ns:  # only now is it known how the shutter bent the first frame
            self.window.state.rates[0] = self.reference.state.rates[0] = frame.state.rates[1]
            self.reference = self.reference._replace(sight=self._look(self.reference.rhos))

    def _locate_with(self, now: Measurements, sensors: Sensors) -> tuple[Prediction, FrameState]:
        reference, sigmas = self.reference, self.reference.rho_sigmas
        prediction = sensors.predict(Stamped(self.window.stamps_ns[-1], reference.state), self.latest, now)
        if prediction.has(WheelFactor) and sensors.uses_imu and not (prediction.has_accel or now.depth):
            # Only the wheels have a scale. Guessed distances all err alike, and one by one they would outvote them.
            is_guess = sigmas > _GUESSED_DISTANCE * reference.rhos
            reference = reference._replace(rho_sigmas=np.where(is_guess, math.sqrt(is_guess.sum()), 1.0) * sigmas)
        return prediction, locate(reference, prediction, now.seen)

    def _trusted_share(self, frame: FrameState) -> float:
        """Of the tracks that the window holds for the still world's, the share that agrees with a pose; NaN of few."""
        trusted = frame.inliers[self._is_trusted[frame.in_keyframe]]
        return np.count_nonzero(trusted) / len(trusted) if len(trusted) >= 3 * MIN_INLIERS else math.nan

    def _is_hovering(self, rhos: Floats) -> bool:
        """Whether the keyframe before the newest adds no view to its two neighbours."""
        seen, positions = self.window.landmarks.seen, self.window.state.of(POSITION)
        before, shared = np.count_nonzero(seen[:, -3]), np.count_nonzero(seen[:, -3] & seen[:, -1])
        if shared < max(_MIN_OVERLAP * before, MIN_INLIERS):
            return False
        return math.dist(positions[-1], positions[-3]) * float(rhos.mean()) < _MIN_PARALLAX

    def _for_each_track(self, known: _Depths) -> tuple[Floats, Floats]:
        """The inverse distances of the newest tracks and their sigmas: as known, or else those of the scene."""
        ids = self.keyframe.seen.ids
        theirs, ours = common(known.ids, ids)
        rhos, sigmas = np.full((2, len(ids)), math.exp(self.window.state.of(SCENE).item()))
        rhos[ours], sigmas[ours] = np.maximum(known.rhos[theirs], 0.0), known.sigmas[theirs]
        return rhos, sigmas

    def _look(self, rhos: Floats) -> Sight:
        """Which way the newest keyframe's tracks look. It also places them, at these inverse distances."""
        state, rows = self.window.state, self._seen.rows
        sight = sight_of(state, len(state.vectors) - 1, corrected(self.window.optics, state.shared), rows)
        self._points = back_project(state, len(state.vectors) - 1, rows, sight.bearings, rhos)
        return sight

    def _set_reference(self, known: _Depths) -> None:
        window, seen, (rhos, sigmas) = self.window, self.keyframe.seen, self._for_each_track(known)
        is_better = seen.rows[:, RANGE_WEIGHT] * sigmas > 1
        rhos[is_better], sigmas[is_better] = seen.rows[is_better, RANGE], 1 / seen.rows[is_better, RANGE_WEIGHT]
        self._seen = seen
        sight = self._look(rhos)
        if not (reached := np.isfinite(sight.bearings[:, 2])).all():  # by the lens model
            seen = self._seen = seen.take(reached)
            rhos, sigmas, sight = rhos[reached], sigmas[reached], self._look(rhos[reached])
        self._is_trusted = np.full(len(seen.ids), not window.each(ImuFactor))  # until the first IMU factor
        self._is_trusted[common(seen.ids, known.ids)[0]] = True
        window.landmarks = window.landmarks.begun(seen, self._points)
        state, factor = window.state.take([-1]), window.corner(1)
        covariance = solver.covariance(factor)
        self.latest, self.covariance = Stamped(window.stamps_ns[-1], state), covariance[:KEYFRAME, :KEYFRAME]
        self.reference = Reference(
            state, system_of(factor), corrected(window.optics, state.shared),
            optical_root(covariance[KEYFRAME:, KEYFRAME:]), window.noise, seen, sight, rhos, sigmas,
        )  # fmt: skip
        self._aligned, self._edges = _NO_CHANGE, EdgeTurn(window.stamps_ns[-1], 0.0, 0.0)
        # A camera that moves steadily before a far scene looks at rest too, but the window knows its speed.
        speed = math.hypot(*state.of(VELOCITY)[0].tolist())
        self._rests &= speed**2 < 9 * self.covariance[VELOCITY.at, VELOCITY.at].trace() + 0.02**2


def _is_seen(frame: FrameState) -> bool:
    return int(np.count_nonzero(frame.inliers)) >= MIN_INLIERS


def _turn(key_ns: int, stamp_ns: int, frame: FrameState) -> VisualTurn:
    return VisualTurn(key_ns, stamp_ns, PoseChange(frame.turn, frame.step_covariance[3:, 3:]))


def _chained(first: PoseChange, second: PoseChange) -> PoseChange:
    step = second.earlier_from_later
    return PoseChange(first.earlier_from_later @ step, SE3.carry(first.covariance, step) + second.covariance)
