"""Holding the accelerometer against the path that the camera saw: its sign and axes, and the scale of the depth.

The path is made apart from the window, which would bend it to fit the accelerometer. Its second differences are
compared with the specific force, turned into its axes. Gravity and the bias drop out with the mean.
"""

import itertools
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Ints
from ..errors import Notices
from ..estimation import pnp
from ..estimation.blocks import LEVER
from ..estimation.rig import SCENE_RHO, Rig
from ..geometry import so3
from ..inertial.gyro_model import GyroModel
from ..inertial.history import GyroHistory
from ..odometry.depth_cues import Rangefinder
from ..odometry.estimate import Keyframe
from ..sensors import GRAVITY, SECOND_NS, ImuSample
from ..tracking.tracks import Tracks

_MIN_STEP_NS, _MAX_STEP_NS = 0.19 * SECOND_NS, SECOND_NS
_MIN_STEPS, _MAX_STEPS = 7, 14
_SAMPLES = 21
_MAX_RELATIVE_SIGMA = 0.2
_MIN_POINTS, _MAX_POINTS = 15, 60
_MAX_RATE_ERROR = 0.15
"""rad/s between the gyro and the path, bias included. Past it, the mounting is in doubt, and so is any verdict."""
_MIN_RESIDUAL = 0.15
"""m/s^2 that the accelerometer as it is must leave unexplained, before its axes are doubted."""
_SCALE_TOLERANCE = 1.15
_TRACK_SIGMA, _INLIER_CHI2 = 0.002, 9.0
_VERDICTS = 3
"""Alike and in a row."""
_AXES = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)
"""Every way to swap and negate three axes."""
_AS_IS, _NEGATED = 0, 7
_Naming = Callable[[float], tuple[str, str]]


ACCEL_SIGN = (
    "accel_sign",
    "The accelerometer's sign is reversed: it reads against the motion that the camera sees, so there is no position "
    "and the world is upside down. Have the driver negate it: at rest it must read +9.8 upward (REP 145).",
)
ACCEL_AXES = (
    "accel_axes",
    "The accelerometer's axes are not the gyro's: some are swapped or negated, so the position and the vertical are "
    "wrong. Correct them in the IMU's driver.",
)


def wrong_depth_scale(ratio: float) -> tuple[str, str]:
    """Of depth that reads `ratio` times the true distance."""
    return "depth_scale", (
        f"The depth scale is wrong: by the IMU, the depth reads {ratio:.3g} times the true distance. For a recording, "
        "multiply --depth-scale by that; a driver must send 16-bit millimetres or float metres (REP 118)."
    )


def wrong_baseline(ratio: float) -> tuple[str, str]:
    """Of a stereo pair whose distances are `ratio` times the true ones."""
    return "baseline", (
        f"By the IMU, the stereo baseline is given as {ratio:.3g} times what it is. Correct it in the calibration."
    )


class _Node(NamedTuple):
    stamp_ns: int
    ids: Ints
    points: Floats
    """In the camera's frame."""


class _Step(NamedTuple):
    seconds: float
    travel: Floats
    """The camera's, in the path's axes and unit."""
    lever_travel: Floats
    """Metres that the IMU moved about the camera."""
    ramps: Floats
    """(2, 3, 3, 3): the integral of attitude[a, b] * accel[c], weighted by a rising and by a falling ramp."""


class ScaleCheck:
    """It stops for good once the sensors have been seen to agree, or the fault has been named."""

    def __init__(self, notices: Notices) -> None:
        self._is_done = False
        self._history = GyroHistory(2.0)
        self._notices = notices
        self._accels: deque[tuple[int, Floats]] = deque(maxlen=1500)
        self._steps: deque[_Step] = deque(maxlen=_MAX_STEPS)
        self._verdicts: deque[str] = deque(maxlen=_VERDICTS)
        self._attitude = np.eye(3)
        self._unit: object = None
        self._node: _Node | None = None

    def add_imu(self, sample: ImuSample) -> None:
        """Take one cleaned sample."""
        if sample.accel is not None and sample.gyro is not None and not self._is_done:
            self._accels.append((sample.stamp_ns, sample.accel))
            self._history.add(sample.stamp_ns, sample.gyro)

    def add_ranges(self, stamp_ns: int, tracks: Tracks, measure: Rangefinder, rig: Rig, *, is_stereo: bool) -> None:
        """Take a frame whose distances can be measured."""
        if self._wants(stamp_ns, rig):
            some = slice(None, None, len(tracks) // _MAX_POINTS + 1)
            ids, bearings = tracks.ids[some], tracks.bearings[some]
            rhos, sigmas, _ = measure(ids, tracks.points[some], *np.full((2, len(ids)), SCENE_RHO))
            known = sigmas < _MAX_RELATIVE_SIGMA * rhos
            node = _Node(stamp_ns, ids[known], bearings[known] / rhos[known, None])
            self._add(node, tracks, rig, wrong_baseline if is_stereo else wrong_depth_scale)

    def add_keyframe(self, keyframe: Keyframe, tracks: Tracks, rig: Rig, unit: object) -> None:
        """Take a keyframe of one camera. Its distances can be compared with those of others of an equal `unit`."""
        if unit != self._unit:
            self._unit, self._node = unit, None
        if self._wants(keyframe.stamp_ns, rig):
            (ids, points), pose = keyframe.points(_MAX_RELATIVE_SIGMA), keyframe.world_from_camera
            self._add(_Node(keyframe.stamp_ns, ids, (points - pose[:3, 3]) @ pose[:3, :3]), tracks, rig, None)

    def _wants(self, stamp_ns: int, rig: Rig) -> bool:
        is_due = self._node is None or not 0 <= stamp_ns - self._node.stamp_ns < _MIN_STEP_NS
        return is_due and bool(self._accels) and rig.gyro.usable and not self._is_done

    def _add(self, node: _Node, tracks: Tracks, rig: Rig, wrong_scale: _Naming | None) -> None:
        last, self._node, step = self._node, node, None
        if last and 0 < node.stamp_ns - last.stamp_ns < _MAX_STEP_NS and (motion := _resected(last, tracks)):
            step = self._step((last.stamp_ns, node.stamp_ns), motion, rig.gyro, rig.mean[LEVER.at])
        if step is None:
            self._steps.clear()
            return
        self._steps.append(step)
        if len(self._steps) >= _MIN_STEPS:
            kind, text = self._verdict(wrong_scale)
            self._verdicts.append(kind)
            self._is_done = bool(kind) and self._verdicts.count(kind) == _VERDICTS
            if self._is_done and text:
                self._notices.warn(kind, text)

    def _step(
        self, ends_ns: tuple[int, int], motion: tuple[Floats, Floats], model: GyroModel, lever: Floats
    ) -> _Step | None:
        """Within a step, the attitude is the gyro's, bent to end where the camera's does."""
        (turn, travel), seconds = motion, (ends_ns[1] - ends_ns[0]) / SECOND_NS
        stamps_ns = np.linspace(0, ends_ns[1] - ends_ns[0], _SAMPLES).astype(np.int64) + ends_ns[0]
        begin_ns = ends_ns[0] + round(model.time_offset * SECOND_NS)
        recent = itertools.takewhile(lambda each: each[0] > begin_ns - 0.1e9, reversed(self._accels))
        near = [(stamp_ns - begin_ns, accel) for stamp_ns, accel in recent if stamp_ns - begin_ns < 1.1e9][::-1]
        if len(near) < 2 or near[-1][0] < (seconds - 0.05) * SECOND_NS or model.camera_from_imu is None:
            return None
        mounting, shares = model.camera_from_imu, np.linspace(0, 1, _SAMPLES)
        attitudes = mounting @ self._history.integrate(stamps_ns, model).attitudes
        missed = so3.log(turn @ mounting @ attitudes[-1].T)
        if np.linalg.norm(missed) > _MAX_RATE_ERROR * seconds:
            return None
        attitudes = self._attitude @ Rotation.from_rotvec(np.outer(shares, missed)).as_matrix() @ attitudes
        times, accels = (np.array(each) for each in zip(*near, strict=True))
        # By way of the integral, so that vibration between the chosen moments does not alias.
        sums = np.vstack((np.zeros(3), np.cumsum((accels[1:] + accels[:-1]) / 2 * np.diff(times)[:, None], axis=0)))
        gains = np.diff([np.interp(stamps_ns - ends_ns[0], times, each) for each in sums.T]).T / SECOND_NS
        middles = (shares[1:] + shares[:-1]) / 2
        ramps = np.einsum("rk,kab,kc->rabc", (middles, 1 - middles), (attitudes[1:] + attitudes[:-1]) / 2, gains)
        before, self._attitude = self._attitude, self._attitude @ turn
        return _Step(seconds, before @ travel, (self._attitude - before) @ lever, ramps)

    def _verdict(self, wrong_scale: _Naming | None) -> tuple[str, str]:
        """A kind and a sentence. The kind is blank while the motion has not shown enough."""
        seconds, travel, lever_travel, ramps = (np.array(each) for each in zip(*self._steps, strict=True))
        spans = (seconds[1:] + seconds[:-1])[:, None] / 2
        seen, swing = (np.diff(each / seconds[:, None], axis=0) / spans for each in (travel, lever_travel))
        forces = np.einsum("kabc,pbc->pka", ramps[:-1, 0] + ramps[1:, 1], _AXES) / spans - swing
        gravity = float(np.linalg.norm(forces[_AS_IS].mean(axis=0)))
        seen, forces = seen - seen.mean(axis=0), forces - forces.mean(axis=1, keepdims=True)
        gains = np.maximum((forces * seen).sum(axis=(1, 2)), 0) / (np.square(seen).sum() + 1e-18)
        residuals = np.sqrt(np.square(forces - gains[:, None, None] * seen).sum(axis=2).mean(axis=1))
        if residuals[_AS_IS] > max(_MIN_RESIDUAL, 3 * residuals.min()):
            return ACCEL_SIGN if residuals[_NEGATED] < 1.3 * residuals.min() else ACCEL_AXES
        # Noise in the path flattens the one regression and steepens the other, so the truth lies between them.
        low = gains[_AS_IS]
        high = np.square(forces[_AS_IS]).sum() / max((forces[_AS_IS] * seen).sum(), 1e-18)
        if high > _SCALE_TOLERANCE * low or not 0.9 < gravity / GRAVITY < 1.1:
            return "", ""
        if wrong_scale is None or not (low > _SCALE_TOLERANCE or high < 1 / _SCALE_TOLERANCE):
            return "agree", ""
        return wrong_scale(float(low * high) ** -0.5)


def _resected(earlier: _Node, tracks: Tracks) -> tuple[Floats, Floats] | None:
    """The rotation and the position of this view in the frame of the earlier points."""
    _, ids, points = earlier
    _, then, now = np.intersect1d(ids, tracks.ids, assume_unique=True, return_indices=True)
    if len(now) < _MIN_POINTS:
        return None
    chosen = slice(None, None, -(-len(now) // _MAX_POINTS))
    pairs = pnp.between_points(points[then[chosen]], tracks.bearings[now[chosen]], _TRACK_SIGMA, np.inf)
    information = np.diag(np.repeat((np.median(pairs[:, pnp.RHO]) ** 2, 1.0), 3))
    fit = pnp.consensus(pairs, np.eye(4), pnp.PosePrior(np.eye(4), information, _INLIER_CHI2))
    return (fit.pose[:3, :3].copy(), fit.pose[:3, 3]) if np.mean(fit.chi2 < _INLIER_CHI2) >= 0.7 else None
