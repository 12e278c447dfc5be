"""What is believed of the calibration's blocks. It outlives any window.

A given value is right, or it is far off: its prior is a mixture of a tight Gaussian and a wide one. A problem holds the
likelier of the two, and changes it when the data have changed their odds.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiled import kernel
from ..geometry import so3
from ..geometry.camera import Camera
from ..geometry.stereo import SecondCamera
from ..inertial.gyro_model import GyroModel
from .blocks import (
    ACCEL_GAIN,
    ACCEL_OFFSET,
    BASELINE,
    CLOCK_DRIFT,
    DEPTH,
    GYRO_GAIN,
    LENS,
    LEVER,
    MOUNTING,
    READOUT,
    RIGHT_LENS,
    RIGHT_ROTATION,
    SCENE,
    SHARED,
    SHARED_BLOCKS,
    TIME_OFFSET,
    WHEEL_DELAY,
    WHEEL_SCALES,
    Block,
)
from .calibration import Calibration
from .noise import AS_STATED
from .optics import Optics, corrected

SCENE_RHO = 1 / 3
"""The inverse distance that is expected of a scene. A path of unknown scale has that unit."""
RIG_BLOCKS = [block for block in SHARED_BLOCKS if block is not SCENE]
SAVED_BY_NAME = CLOCK_DRIFT, GYRO_GAIN, ACCEL_GAIN, ACCEL_OFFSET, WHEEL_SCALES, WHEEL_DELAY, DEPTH
"""The blocks that a `Calibration` has no field for."""
CAMERA_BLOCKS = READOUT, LENS, RIGHT_LENS, RIGHT_ROTATION, BASELINE
_CAMERAS = np.r_[tuple(block.at for block in CAMERA_BLOCKS)]
_UNKNOWN_LEVER_SIGMA, _UNKNOWN_DISTORTION = 0.05, 0.04
_READOUT_SHARE = 0.03
_LEAST_SHARE = 0.2
"""Of a block's usual sigma: a saved one is taken as at least this, since a rig changes between runs."""
_OBSERVED = 0.8
"""A block whose sigma has fallen below this share of the usual one has been observed."""
_FAR = np.concatenate(
    [np.full(b.size, np.inf) if b.wide is None else np.maximum(5 * b.sigmas, b.wide / 10) for b in SHARED_BLOCKS]
)
_LENSES = np.isin(np.arange(SHARED), np.r_[LENS.at, RIGHT_LENS.at])
_FAR_LENS = 0.004
"""By `Camera.distance_to`. The terms of a lens stand in for each other, and no model fits a real one exactly."""
_LIKE_DRIFT, _DRIFT_SHARE = {LENS, RIGHT_LENS, GYRO_GAIN, ACCEL_GAIN}, 0.1
"""Tracks drift alike for seconds, which looks like a fault of these. So only a share of their evidence counts."""
_LOG_ODDS = -3.0
"""That a given value is far off, before any data."""


@dataclass(frozen=True, eq=False)
class Rig:
    """A Gaussian over the shared blocks, and the prior that it grew from. Its camera must be known."""

    given: Calibration
    mean: Floats
    covariance: Floats
    gyro_bias: Floats
    """rad/s, as GYRO_BIAS has it."""
    gyro_bias_sigma: float
    prior: tuple[Floats, Floats, Floats]
    """Its mean, its tight sigmas and its wide ones."""
    given_optics: Optics
    widened: frozenset[Block] = frozenset()
    """The blocks whose prior has given way."""
    noise: Floats = field(default_factory=AS_STATED.copy)

    @classmethod
    def of(cls, given: Calibration, widened: frozenset[Block] = frozenset()) -> "Rig":
        """Before any data."""
        (mean, tight, wide), gyro = _prior(given), given.gyro
        sigmas = np.concatenate([(wide if block in widened else tight)[block.at] for block in SHARED_BLOCKS])
        assert given.camera is not None
        bias, optics = (gyro.scale * gyro.bias, gyro.scale * gyro.bias_sigma), Optics.of(given.camera, given.right)
        return cls(given, mean.copy(), np.diag(sigmas**2), *bias, (mean, tight, wide), optics, widened)

    @property
    def keeps_given_lens(self) -> bool:
        """Whether the lens was given as calibrated, and the data have not rejected it."""
        return LENS not in self.widened and not (self.given.camera and self.given.camera.focal_sigma)

    def sigmas(self, block: Block) -> Floats:
        """Of each of a block's entries."""
        return np.sqrt(self.covariance.diagonal()[block.at])

    def largest_sigma(self, block: Block) -> float:
        """Along a block's least certain axis."""
        return math.sqrt(np.linalg.eigvalsh(self.covariance[block.at, block.at])[-1])

    def is_observed(self, block: Block) -> bool:
        """Whether data have told more of a block than its prior did, in this run or an earlier one."""
        before = self.prior[2 if block in self.widened else 1][block.at]
        return block.name in self.given.sigmas or bool((self.sigmas(block) < _OBSERVED * before).any())

    def with_given(self, given: Calibration, kept: tuple[Block, ...], *, gyro_bias: bool = False) -> "Rig":
        """Begun anew from a calibration, except for what is believed of some blocks, and perhaps of the gyro's bias."""
        fresh = Rig.of(given, self.widened & set(kept))
        places = np.array([i for block in kept for i in np.r_[block.at]], np.int64)
        square = np.ix_(places, places)
        fresh.mean[places], fresh.covariance[square] = self.mean[places], self.covariance[square]
        if gyro_bias:
            return replace(fresh, gyro_bias=self.gyro_bias, gyro_bias_sigma=self.gyro_bias_sigma, noise=self.noise)
        return fresh

    def with_gyro(self, model: GyroModel) -> "Rig":
        """With another model of the gyro, and nothing that was learned through the old one."""
        return self.with_given(replace(self.given, gyro=model), CAMERA_BLOCKS)

    def forgotten(self) -> "Rig":
        """Back at the priors that the data chose, but with the gyro's bias and the noise to begin from."""
        return replace(Rig.of(self.given, self.widened), gyro_bias=self.gyro_bias, noise=self.noise)

    def is_far_from(self, other: "Rig") -> bool:
        """Whether what was linearized at the other is clearly wrong by this one."""
        return bool(self._has_moved_from(other, 1.0).any())

    @lru_cache(1)  # noqa: B019 - it is asked at every frame, and a rig lasts for several
    def sees_otherwise_than(self, other: "Rig") -> bool:
        """Whether its cameras differ from the other's by enough to matter to a front end."""
        is_surer = other.sigmas(LENS)[0] > 2 * max(self.sigmas(LENS)[0], LENS.sigmas[0])
        return is_surer or bool(self._has_moved_from(other, 0.25)[_CAMERAS].any())

    def most_doubted(self, blocks: list[Block]) -> tuple[Block, float]:
        """The block whose prior the data ask most strongly to have widened, or tightened again, and its log odds."""
        mean, tight, wide = self.prior
        ends = np.array([(block.at.start, block.at.stop) for block in blocks], np.int64).reshape(-1, 2)
        signs = np.array([-1.0 if block in self.widened else 1.0 for block in blocks])
        evidence = _log_evidence(self.mean - mean, self.covariance, (tight, wide), ends, signs)
        evidence *= [_DRIFT_SHARE if block in _LIKE_DRIFT else 1.0 for block in blocks]
        log_odds = signs * (_LOG_ODDS + evidence)
        return blocks[log_odds.argmax()], float(log_odds.max())

    def change_of_prior(self, block: Block) -> Floats:
        """The information that a block gains as its prior goes from the tight one to the wide one, or back."""
        _, tight, wide = (each[block.at] for each in self.prior)
        return (tight**-2.0 - wide**-2.0) * (1 if block in self.widened else -1)

    @cached_property
    def gyro(self) -> GyroModel:
        """The gyro's model, with one gain for its three axes."""
        given, gain = self.given.gyro, GYRO_GAIN.at
        if given.camera_from_imu is None or not given.trusted:
            return given
        scale = given.scale * math.exp(self.mean[gain].mean())
        return replace(
            given,
            camera_from_imu=so3.exp(self.mean[MOUNTING.at]) @ given.camera_from_imu,
            bias=self.gyro_bias / scale,
            time_offset=given.time_offset + self.mean[TIME_OFFSET.at].item(),
            scale=scale,
            mounting_sigma=self.largest_sigma(MOUNTING),
            bias_sigma=self.gyro_bias_sigma / scale,
            time_offset_sigma=self.sigmas(TIME_OFFSET).item(),
            scale_sigma=scale * math.sqrt(self.covariance.diagonal()[gain].max()),
        )

    @cached_property
    def optics(self) -> Optics:
        """The cameras, as learned."""
        return corrected(self.given_optics, self.mean)

    @cached_property
    def camera(self) -> Camera:
        """The left one. Its `focal_sigma` is zero once it is known as well as a calibrated lens."""
        given, sigma = self.given.camera, float(self.sigmas(LENS)[0])
        assert given is not None
        camera = self._unless_ideal(self.optics.camera(given), given, LENS)
        readout_time = self.mean[READOUT.at].item() if READOUT in self.widened or given.readout_time else 0.0
        return replace(camera, readout_time=readout_time, focal_sigma=sigma * (sigma > 1.01 * LENS.sigmas[0]))

    @cached_property
    def right(self) -> SecondCamera | None:
        """The second camera."""
        if (given := self.given.right) is None:
            return None
        learned = self.optics.second_camera(given)
        return replace(learned, camera=self._unless_ideal(learned.camera, given.camera, RIGHT_LENS))

    def calibration(self) -> Calibration:
        """All that was given or learned, for the next run to begin with."""
        observed, mean, given = [block for block in RIG_BLOCKS if self.is_observed(block)], self.mean.copy(), self.given
        mean[GYRO_GAIN.at] -= mean[GYRO_GAIN.at].mean() * given.gyro.usable  # that much is in the model's scale
        return replace(
            given,
            camera=self.camera if LENS in observed or READOUT in observed else given.camera,
            right=self.right if RIGHT_ROTATION in observed or RIGHT_LENS in observed else given.right,
            gyro=self.gyro,
            imu_position=mean[LEVER.at] if LEVER in observed else given.imu_position,
            values={block.name: mean[block.at] for block in observed if block in SAVED_BY_NAME},
            sigmas={block.name: self.sigmas(block) for block in observed},
        )

    def _has_moved_from(self, other: "Rig", share: float) -> Bools:
        """Which unknowns have, surely, and by this share of what counts as far."""
        moved = np.abs(self.mean - other.mean) > np.maximum(share * _FAR, 3 * np.sqrt(self.covariance.diagonal()))
        if moved[_LENSES].any():
            pairs = [(self.camera, other.camera)]
            pairs += [(self.right.camera, other.right.camera)] if self.right and other.right else []
            moved[_LENSES] &= max(ours.distance_to(theirs) for ours, theirs in pairs) > share * _FAR_LENS
        return moved

    def _unless_ideal(self, learned: Camera, given: Camera, block: Block) -> Camera:
        """Rectified images are known by their lack of distortion, so they keep it while the data allow."""
        is_ideal = given.model == "pinhole" and not (any(given.distortion) or given.focal_sigma)
        return replace(learned, distortion=given.distortion) if is_ideal and block not in self.widened else learned


def _prior(given: Calibration) -> tuple[Floats, Floats, Floats]:
    camera, gyro, mean = given.camera, given.gyro, np.zeros(SHARED)
    assert camera is not None
    mean[SCENE.at], mean[READOUT.at], mean[LEVER.at] = math.log(SCENE_RHO), camera.readout_time, given.imu_position
    tight = np.concatenate([block.sigmas for block in SHARED_BLOCKS])
    wide = np.concatenate([block.sigmas if block.wide is None else block.wide for block in SHARED_BLOCKS])
    tight[TIME_OFFSET.at], tight[MOUNTING.at] = gyro.time_offset_sigma, gyro.mounting_sigma
    tight[GYRO_GAIN.at] = gyro.scale_sigma / gyro.scale
    tight[READOUT.at] += _READOUT_SHARE * abs(camera.readout_time)
    if not given.imu_position.any():
        tight[LEVER.at] = _UNKNOWN_LEVER_SIGMA
    if camera.focal_sigma:
        tight[LENS.at] = wide[LENS.at]
        tight[LENS.at][0], tight[LENS.at][4:6] = camera.focal_sigma, max(camera.focal_sigma / 2, _UNKNOWN_DISTORTION)
    for block in RIG_BLOCKS:
        mean[block.at] = given.values.get(block.name, mean[block.at])
        if block.name in given.sigmas and block not in (TIME_OFFSET, MOUNTING):  # the gyro's model has those two
            tight[block.at] = np.maximum(given.sigmas[block.name], _LEAST_SHARE * block.sigmas)
    tight = np.maximum(tight, 1e-6)
    return mean, tight, np.maximum(wide, tight)


@kernel
def _log_evidence(
    offsets: Floats, covariance: Floats, priors: tuple[Floats, Floats], ends: Ints, signs: Floats
) -> Floats:
    """Of each block's data under the wide prior over that under the tight one, from the posterior under either.

    A sign is 1 where the tight prior is held, and -1 where the wide one is. With C the change of information, and P and
    d the posterior's covariance and offset, changing priors multiplies the evidence by
    sqrt(det(other information) / det(held information) / det(I + C P)) exp(-d^T (I + C P)^-1 C d / 2).
    """
    evidence = np.zeros(len(ends))
    for n in range(len(ends)):
        at = slice(ends[n, 0], ends[n, 1])
        tight, wide, offset, spread = priors[0][at], priors[1][at], offsets[at].copy(), covariance[at, at].copy()
        change, total = np.empty(len(offset)), 0.0
        for i in range(len(offset)):
            change[i] = signs[n] * (1 / wide[i] ** 2 - 1 / tight[i] ** 2)
        for i in range(len(offset)):  # one entry at a time, as a Kalman filter would take them
            ratio = max(1 + change[i] * spread[i, i], min(tight[i] / wide[i], 1.0) ** 2)
            total += (
                signs[n] * math.log(tight[i] / wide[i]) - (math.log(ratio) + change[i] * offset[i] ** 2 / ratio) / 2
            )
            for j in range(i + 1, len(offset)):
                gain = change[i] * spread[j, i] / ratio
                offset[j] -= gain * offset[i]
                for k in range(i + 1, len(offset)):
                    spread[j, k] -= gain * spread[i, k]
        evidence[n] = signs[n] * total
    return evidence
