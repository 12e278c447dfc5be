"""The camera's rotation from frame to frame: gyro, edges and tracks, joined by their covariances."""

from dataclasses import dataclass

import numpy as np

from ..alignment.pose_change import PoseChange, VisualTurn
from ..alignment.rotation import WORST_PARALLAX, RotationFit, fit_rotation, fuse
from ..arrays import Floats
from ..bearing.bearing import Bearing
from ..geometry import so3
from ..inertial.frame_motion import FrameMotion
from ..inertial.gyro_flow import ERROR_PERSISTENCE
from ..sensors import SECOND_NS
from ..tracking.tracks import Tracks
from .rigidity import Rigidity

KEYFRAME_LIFE_NS = SECOND_NS
MIN_SHARED = 0.6
"""The share of a keyframe's tracks below which it is replaced."""
WORN_RESIDUAL = 0.002
"""Radians. Tracks slide as the view changes, and past this a new keyframe measures better."""
CLEAN_RESIDUAL = 0.004
"""Radians. Past this, too many tracks may be false for them to overrule the gyro."""
MAX_RESIDUAL = 0.01
"""Radians. Tracks that miss their epipolar planes by more than this do not show one rigid scene."""
_TRACK_VARIANCE_FLOOR = 0.1**2  # px^2
_OUTLIER_CHI2 = 16.0
_CONFLICT_CHI2 = 6.0
_MAX_MISLEADING = np.radians(3.0)
_UNKNOWN = PoseChange(np.eye(3), np.eye(3))


@dataclass(frozen=True, slots=True)
class RotationStep:
    """One frame's result."""

    change: PoseChange | None
    """previous_from_current; None when nothing measured it."""
    visual_turn: VisualTurn | None


@dataclass
class _Keyframe:
    """The frame that tracks are compared with, and where the camera has turned since."""

    stamp_ns: int
    tracks: Tracks
    reckoned: PoseChange
    """From the gyro and the edges alone."""
    fused: Floats
    heading: Floats | None = None
    frames: int = 0


class RotationOdometry:
    """Measures each frame against a keyframe, so that the tracks' noise does not add up from frame to frame.

    Successive measurements share their tracks, and so their errors. Each therefore replaces the one before: it is
    fused afresh with the dead reckoning since the keyframe.
    """

    def __init__(self, focal_sigma: float = 0.0) -> None:
        self._focal_sigma = focal_sigma
        self._rigidity = Rigidity()
        self._key: _Keyframe | None = None
        self._previous: FrameMotion | None = None

    def step(self, motion: FrameMotion, tracks: Tracks, bearing: Bearing | None) -> RotationStep:
        """Take the next frame."""
        key, previous, self._previous = self._key, self._previous, motion
        if key is None or previous is None or motion.stamp_ns <= previous.stamp_ns:
            self._start_keyframe(motion.stamp_ns, tracks)
            return RotationStep(None, None)

        gyro = _gyro_step(previous, motion)
        guess = key.fused @ (gyro or _UNKNOWN).earlier_from_later
        fit, shared = self._fit_tracks(key, tracks, guess)
        # Parallax biases the edges as it would a pure rotation, and the same way from frame to frame.
        parallax_rate = fit.parallax_found * SECOND_NS / (motion.stamp_ns - key.stamp_ns) if fit else 0.0
        reckoned = gyro and _with_edges(gyro, previous, motion, bearing, parallax_rate)
        if fit is None:
            self._start_keyframe(motion.stamp_ns, tracks)
            return RotationStep(reckoned, None)

        key.reckoned = _chain(key.reckoned, reckoned or _UNKNOWN)
        fused = _reconcile(key.reckoned, fit)
        key.frames += 1
        change = PoseChange(key.fused.T @ fused.earlier_from_later, fused.covariance / key.frames)
        key.fused, key.heading = fused.earlier_from_later, fit.heading
        worn = shared < MIN_SHARED * len(key.tracks) or fit.residual > WORN_RESIDUAL
        if worn or motion.stamp_ns - key.stamp_ns >= KEYFRAME_LIFE_NS:
            self._start_keyframe(motion.stamp_ns, tracks)
        return RotationStep(change, VisualTurn(key.stamp_ns, motion.stamp_ns, fit.change))

    def _fit_tracks(self, key: _Keyframe, tracks: Tracks, guess: Floats) -> tuple[RotationFit | None, int]:
        """The rotation since the keyframe, and the number of tracks that the two frames share."""
        _, then, now = np.intersect1d(key.tracks.ids, tracks.ids, assume_unique=True, return_indices=True)
        # A restarted tracker gives out old ids again, but its tracks are younger than the keyframe's were.
        usable = tracks.ages[now] > key.tracks.ages[then]
        usable &= np.isfinite(key.tracks.bearings[then, 0] + tracks.bearings[now, 0] + tracks.covariances[now, 0, 0])
        then, now = then[usable], now[usable]
        if not len(now):
            return None, 0
        ids, earlier, later = tracks.ids[now], key.tracks.bearings[then], tracks.bearings[now]
        weights = 1 / (tracks.covariances[now, 0, 0] + tracks.covariances[now, 1, 1] + _TRACK_VARIANCE_FLOOR)
        weights = np.minimum(weights / np.median(weights), 2.0)
        rigid = self._rigidity.trusted(ids)
        fit = fit_rotation(earlier[rigid], later[rigid], weights[rigid], guess, key.heading, self._focal_sigma)
        if fit is None or fit.residual > MAX_RESIDUAL:
            return None, len(ids)
        self._rigidity.update(ids, fit.misses(earlier, later))
        return fit, len(ids)

    def _start_keyframe(self, stamp_ns: int, tracks: Tracks) -> None:
        self._key = _Keyframe(stamp_ns, tracks, PoseChange(np.eye(3), np.zeros((3, 3))), np.eye(3))


def _gyro_step(previous: FrameMotion, motion: FrameMotion) -> PoseChange | None:
    rotation = motion.rotation_since(previous)
    if rotation is None:
        return None
    return PoseChange(np.ascontiguousarray(rotation.T), max(motion.variance - previous.variance, 1e-12) * np.eye(3))


def _with_edges(
    gyro: PoseChange, previous: FrameMotion, motion: FrameMotion, bearing: Bearing | None, parallax_rate: float
) -> PoseChange:
    """The gyro's step, with its twist about gravity corrected by the edges where they agree with it."""
    turn, up = bearing and bearing.turn, motion.up
    if not turn or up is None or turn.since_ns != previous.stamp_ns:
        return gyro
    step, variance = gyro.earlier_from_later, gyro.covariance[0, 0]
    seconds = (motion.stamp_ns - previous.stamp_ns) / SECOND_NS
    both_variances = variance + turn.variance + parallax_rate**2 * seconds * ERROR_PERSISTENCE
    quaternion = so3.to_quaternion(step)
    innovation = so3.wrap(turn.angle - 2 * np.arctan2(quaternion[:3] @ up, quaternion[3]))
    if innovation**2 > _OUTLIER_CHI2 * both_variances:
        return gyro
    gain = variance / both_variances
    return PoseChange(step @ so3.exp(gain * innovation * up), variance * (np.eye(3) - gain * np.outer(up, up)))


def _chain(first: PoseChange, second: PoseChange) -> PoseChange:
    step = second.earlier_from_later
    return PoseChange(first.earlier_from_later @ step, step.T @ first.covariance @ step + second.covariance)


def _reconcile(reckoned: PoseChange, fit: RotationFit) -> PoseChange:
    """Fuse the two. If they conflict, inflate the tracks' covariance if they could be misled, else the gyro's."""
    difference = so3.log(reckoned.earlier_from_later.T @ fit.change.earlier_from_later)
    chi2 = difference @ np.linalg.solve(reckoned.covariance + fit.change.covariance, difference)
    if chi2 < _CONFLICT_CHI2:
        return fuse(reckoned, fit.change)
    inflation = np.outer(difference, difference) * (1 - _CONFLICT_CHI2 / chi2)
    could_be_parallax = np.linalg.norm(difference) < min(WORST_PARALLAX * fit.parallax, _MAX_MISLEADING)
    if could_be_parallax or fit.residual > CLEAN_RESIDUAL:
        return fuse(reckoned, PoseChange(fit.change.earlier_from_later, fit.change.covariance + inflation))
    return fuse(PoseChange(reckoned.earlier_from_later, reckoned.covariance + inflation), fit.change)
