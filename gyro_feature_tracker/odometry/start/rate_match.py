"""Calibrating from scratch: cross-correlating the rate that the images show with the gyro's, as vectors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Bools, Floats
from ...geometry import so3
from ...geometry.pose_change import VisualTurn
from ...inertial.frame_motion import UNKNOWN_TURN_VARIANCE
from ...inertial.gyro_model import GyroModel
from ...inertial.history import GyroHistory
from ...sensors import SECOND_NS

MIN_STEPS = 10
CLOSE = np.radians(12)
"""Mountings nearer than this are the same one."""
_LAG_STEP = 0.01
_MIN_STEP_NS = 45_000_000  # shorter steps would show more of the tracks' noise, and no more of the motion
_BIN = 0.005
_RUN = 6
"""Steps over which the errors of the images' turns are taken to be related."""
_FEW_STEPS = 40
"""In fewer, the runs may agree by chance, as Student's t has it, and so the sigma is widened."""
_LENS_BIAS = np.radians(2)
"""What a lens and a shutter that are not yet learned do to a mounting, however many steps agree."""


@dataclass(frozen=True)
class VisualRates:
    """The camera's mean rate over short steps."""

    starts_ns: Floats
    seconds: Floats
    rates: Floats

    @classmethod
    def of(cls, turns: Sequence[VisualTurn]) -> "VisualRates | None":
        """The steps between turns that share a keyframe; None if there are too few."""
        steps, key_ns, since_ns, since = [], None, 0, np.eye(3)
        for turn in turns:
            if turn.earlier_ns != key_ns:
                key_ns, since_ns, since = turn.earlier_ns, turn.earlier_ns, np.eye(3)
            if turn.later_ns - since_ns >= _MIN_STEP_NS:
                steps.append((since_ns, turn.later_ns - since_ns, since.T @ turn.change.earlier_from_later))
                since_ns, since = turn.later_ns, turn.change.earlier_from_later
        if len(steps) < MIN_STEPS:
            return None
        starts_ns, lengths_ns, rotations = (np.array(column) for column in zip(*steps, strict=True))
        seconds = lengths_ns / SECOND_NS
        return cls(starts_ns, seconds, Rotation.from_matrix(rotations).as_rotvec() / seconds[:, None])

    def gyro_rates(self, history: GyroHistory, time_offsets: Floats) -> tuple[Floats, Bools]:
        """The gyro's raw mean rates (k, n, 3) over the steps at each of k offsets, and which of them it covers."""
        origin_ns = int(self.starts_ns[0]) + round(time_offsets.min() * SECOND_NS)
        starts = (self.starts_ns - self.starts_ns[0]) / SECOND_NS + (time_offsets - time_offsets.min())[:, None]
        ends = starts + self.seconds
        edges = np.arange(0, ends.max() + 2 * _BIN, _BIN)
        # Scaled down until rotations commute, the integral is the plain sum of the rates.
        gyro = history.integrate(origin_ns + (edges * SECOND_NS).astype(np.int64), GyroModel(scale=1e-9))
        sums = np.column_stack([gyro.turn_sums * 1e9, gyro.variances])
        means = np.stack([np.interp(ends, edges, each) - np.interp(starts, edges, each) for each in sums.T], axis=-1)
        return means[..., :3] / self.seconds[:, None], means[..., 3] < UNKNOWN_TURN_VARIANCE / 100


@dataclass(frozen=True)
class RateMatch:
    """The model that best takes the gyro's rates to the camera's, whatever was believed before."""

    model: GyroModel
    """With sigmas. Its mounting is a rotation even where a mirror fits better."""
    mirrored: bool
    """Whether a mirror fits far better than any rotation, as when two axes are swapped."""
    residual: float
    """rad/s: the typical difference that is left."""
    spreads: Floats
    """rad/s: how much the camera's rate varied about its three principal axes, the largest first."""
    main_axis: Floats
    """The first of those axes, in the camera's frame."""
    least_axis: Floats
    """The last of them."""
    steps: int

    @property
    def convincing(self) -> bool:
        """Whether the gyro explains the rate's changes far better than chance would, which does well on few steps."""
        return self.residual < 0.4 * min(1.0, self.steps / 40) ** 0.5 * float(np.linalg.norm(self.spreads))

    def angle_to(self, camera_from_imu: Floats) -> float:
        """From its mounting to another. With turns about one axis alone, only that axis can be compared."""
        assert self.model.camera_from_imu is not None
        turn = camera_from_imu @ self.model.camera_from_imu.T
        if self.model.mounting_sigma > CLOSE / 3:
            return float(np.arccos(np.clip(self.main_axis @ turn @ self.main_axis, -1, 1)))
        return so3.angle(turn)


def match_rates(visual: VisualRates, history: GyroHistory, around: GyroModel, max_lag: float) -> RateMatch | None:
    """Search the lags about `around.time_offset`. None where the gyro does not cover the steps."""
    offsets = around.time_offset + _LAG_STEP * np.arange(-round(max_lag / _LAG_STEP), round(max_lag / _LAG_STEP) + 1)
    gyro, covered = visual.gyro_rates(history, offsets)
    enough = covered.sum(axis=1) >= max(MIN_STEPS, 0.7 * covered.sum(axis=1).max())
    if not enough.any():
        return None
    offsets, gyro, weights = offsets[enough], gyro[enough], covered[enough].astype(float)
    # Of equal peaks, as a periodic motion has, the nearest to the present offset wins.
    best = int(np.argmax(correlations(visual.rates, gyro, weights) - 0.02 * np.abs(offsets - around.time_offset)))
    keep = weights[best] > 0
    match = _procrustes(visual.rates[keep], gyro[best, keep])
    return replace(match, model=replace(match.model, time_offset=float(offsets[best])))


def rate_errors(visual: VisualRates, history: GyroHistory, model: GyroModel) -> Floats:
    """rad/s: how far the model's rate is from the camera's, on each step that the gyro covers."""
    assert model.camera_from_imu is not None
    (gyro,), (covered,) = visual.gyro_rates(history, np.array([model.time_offset]))
    return np.linalg.norm(model.scale * (gyro - model.bias) @ model.camera_from_imu.T - visual.rates, axis=1)[covered]


def correlations(visual: Floats, gyro: Floats, weights: Floats) -> Floats:
    """At each lag, the correlation after the best rotation or mirror: no mounting, bias or scale changes it."""
    share = (weights / weights.sum(axis=1, keepdims=True))[:, :, None]
    a, b = ((rates - (share * rates).sum(axis=1, keepdims=True)) * np.sqrt(share) for rates in (visual, gyro))
    agreement = np.linalg.svd(a.transpose(0, 2, 1) @ b, compute_uv=False).sum(axis=1)
    return agreement / np.sqrt((a**2).sum(axis=(1, 2)) * (b**2).sum(axis=(1, 2)) + 1e-18)


def _procrustes(visual: Floats, gyro: Floats) -> RateMatch:
    weights = np.ones(len(visual))
    for _ in range(4):
        share = (weights / weights.sum())[:, None]
        visual_mean, gyro_mean = (share * visual).sum(axis=0), (share * gyro).sum(axis=0)
        a, b = visual - visual_mean, gyro - gyro_mean
        u, strengths, vt = np.linalg.svd((share * a).T @ b)
        scale = max(strengths.sum() / max((share * b**2).sum(), 1e-18), 1e-6)
        errors = np.linalg.norm(a - scale * b @ (u @ vt).T, axis=1)
        residual = max(float(np.median(errors)), 1e-4)
        weights = 1 / (1 + (errors / (2.5 * residual)) ** 2)
    spreads = np.sqrt(scale * strengths)
    handedness = np.sign(np.linalg.det(u @ vt))
    mounting = u * (1.0, 1.0, handedness) @ vt
    # Neighbouring steps share their errors of scale, so only every fourth is counted.
    noise = residual / np.sqrt(len(visual) / 4)
    model = GyroModel(
        camera_from_imu=mounting,
        bias=gyro_mean - mounting.T @ visual_mean / scale,
        scale=float(scale),
        mounting_sigma=_mounting_sigma(share * a, b @ mounting.T, u[:, 0]),
        scale_sigma=float(scale * noise / max(spreads[0], 1e-9)),
    )
    mirrored = bool(handedness < 0 and spreads[2] > 1.5 * residual)
    return RateMatch(model, mirrored, residual, spreads, u[:, 0], u[:, 2], len(visual))


def _mounting_sigma(visual: Floats, gyro: Floats, main_axis: Floats) -> float:
    """Of the angle about the main axis, which is the least certain, from how far runs of steps disagree on it.

    The (n, 3) rates are centred and aligned, and the visual ones weighted. Each step pulls on the angle by their cross
    product. Errors that last over a run add up, and those that the next step takes back cancel.
    """
    runs = np.convolve(np.cross(gyro, visual) @ main_axis, np.ones(_RUN))
    variance = runs @ runs / _RUN * (1 + (_FEW_STEPS / len(visual)) ** 3)
    stiffness = (visual * gyro).sum() - (visual @ main_axis) @ (gyro @ main_axis)
    return min(math.hypot(math.sqrt(variance) / stiffness, _LENS_BIAS), math.pi) if stiffness > 1e-12 else math.pi
