"""The camera's rotation from frame to frame: gyro, edges and tracks, joined by their covariances."""

from dataclasses import dataclass

import numpy as np

from ..alignment.pose_change import PoseChange, SeenTurn
from ..alignment.rotation import RotationFit, fit_rotation, fuse
from ..arrays import Floats
from ..bearing.bearing import Bearing
from ..geometry import so3
from ..inertial.frame_motion import FrameMotion
from ..sensors import SECOND_NS
from ..tracking.tracks import Tracks

KEYFRAME_LIFE_NS = SECOND_NS
MIN_SHARED = 0.6
"""The share of a keyframe's tracks below which it is replaced."""
WORN_RESIDUAL = 0.002
"""Radians. Tracks slide as the view changes, and past this a new keyframe measures better."""
MAX_RESIDUAL = 0.01
"""Radians. Tracks that miss their epipolar planes by more than this do not show one rigid scene."""
_TRACK_VARIANCE_FLOOR = 0.1**2  # px^2
_OUTLIER_CHI2 = 16.0
_UNKNOWN = PoseChange(np.eye(3), np.eye(3))


@dataclass(frozen=True, slots=True)
class RotationStep:
    """One frame's result."""

    change: PoseChange | None
    """previous_from_current; None when nothing measured it."""
    seen_turn: SeenTurn | None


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

    def __init__(self) -> None:
        self._key: _Keyframe | None = None
        self._previous: FrameMotion | None = None

    def step(self, motion: FrameMotion, tracks: Tracks, bearing: Bearing | None) -> RotationStep:
        """Take the next frame."""
        key, previous, self._previous = self._key, self._previous, motion
        if key is None or previous is None or motion.stamp_ns <= previous.stamp_ns:
            self._start_keyframe(motion.stamp_ns, tracks)
            return RotationStep(None, None)

        reckoned = _reckon(previous, motion, bearing)
        guess = key.fused @ (reckoned or _UNKNOWN).earlier_from_later
        fit, shared = _fit_tracks(key, tracks, guess)
        if fit is None:
            self._start_keyframe(motion.stamp_ns, tracks)
            return RotationStep(reckoned, None)

        key.reckoned = _chain(key.reckoned, reckoned or _UNKNOWN)
        fused = fuse(key.reckoned, fit.change, _OUTLIER_CHI2)
        key.frames += 1
        change = PoseChange(key.fused.T @ fused.earlier_from_later, fused.covariance / key.frames)
        key.fused, key.heading = fused.earlier_from_later, fit.heading
        worn = shared < MIN_SHARED * len(key.tracks) or fit.residual > WORN_RESIDUAL
        if worn or motion.stamp_ns - key.stamp_ns >= KEYFRAME_LIFE_NS:
            self._start_keyframe(motion.stamp_ns, tracks)
        return RotationStep(change, SeenTurn(key.stamp_ns, motion.stamp_ns, fit.change))

    def _start_keyframe(self, stamp_ns: int, tracks: Tracks) -> None:
        self._key = _Keyframe(stamp_ns, tracks, PoseChange(np.eye(3), np.zeros((3, 3))), np.eye(3))


def _reckon(previous: FrameMotion, motion: FrameMotion, bearing: Bearing | None) -> PoseChange | None:
    """The gyro's step, with its twist about gravity corrected by the edges where they agree with it."""
    rotation = motion.rotation_since(previous)
    if rotation is None:
        return None
    step, variance = np.ascontiguousarray(rotation.T), max(motion.variance - previous.variance, 1e-12)
    turn, up = bearing and bearing.turn, motion.up
    if turn and up is not None and turn.since_ns == previous.stamp_ns:
        quaternion = so3.to_quaternion(step)
        surprise = so3.wrap(turn.angle - 2 * np.arctan2(quaternion[:3] @ up, quaternion[3]))
        if surprise**2 < _OUTLIER_CHI2 * (variance + turn.variance):
            gain = variance / (variance + turn.variance)
            return PoseChange(step @ so3.exp(gain * surprise * up), variance * (np.eye(3) - gain * np.outer(up, up)))
    return PoseChange(step, variance * np.eye(3))


def _chain(first: PoseChange, second: PoseChange) -> PoseChange:
    step = second.earlier_from_later
    return PoseChange(first.earlier_from_later @ step, step.T @ first.covariance @ step + second.covariance)


def _fit_tracks(key: _Keyframe, tracks: Tracks, guess: Floats) -> tuple[RotationFit | None, int]:
    """The rotation since the keyframe, and the number of tracks that it rests on."""
    _, then, now = np.intersect1d(key.tracks.ids, tracks.ids, assume_unique=True, return_indices=True)
    earlier, later = key.tracks.bearings[then], tracks.bearings[now]
    weights = 1 / (tracks.covariances[now, 0, 0] + tracks.covariances[now, 1, 1] + _TRACK_VARIANCE_FLOOR)
    # A restarted tracker gives out old ids again, but its tracks are younger than the keyframe's were.
    usable = np.isfinite(earlier[:, 0] + later[:, 0] + weights) & (tracks.ages[now] > key.tracks.ages[then])
    if not usable.any():
        return None, 0
    weights = weights[usable] / np.median(weights[usable])
    fit = fit_rotation(earlier[usable], later[usable], np.minimum(weights, 2.0), guess, key.heading)
    return (fit if fit and fit.residual < MAX_RESIDUAL else None), len(weights)
