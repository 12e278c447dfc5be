"""Fitting the gyro's model to the turns that the camera saw, by robust Gauss-Newton.

The eight unknowns are the bias, the time offset, a rotation of the mounting in the camera's axes, and the log scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..geometry import so3
from ..geometry.pose_change import VisualTurn
from ..inertial.frame_motion import UNKNOWN_TURN_VARIANCE
from ..inertial.gyro_model import GyroModel
from ..inertial.history import GyroHistory
from ..sensors import SECOND_NS

BIAS, OFFSET, MOUNTING, SCALE = slice(0, 3), slice(3, 4), slice(4, 7), slice(7, 8)
UNKNOWNS = 8

# Below these, a turn says nothing about the offset, or the mounting and scale: its derivative would be noise alone.
_MIN_RATE_CHANGE = 0.04  # rad/s
_MIN_TURN = 0.005  # rad
_GYRO_WALK = 3e-4**2  # rad^2/s
_CAUCHY_CHI2 = 8.0
_RATE_SPAN_NS = 10_000_000
"""Rates are averaged over this much on either side of a stamp, which takes out most of the vibration."""


@dataclass(frozen=True)
class Belief:
    """A Gaussian over the gyro's model. The model's own sigmas are not used; `summary` fills them in."""

    model: GyroModel
    information: Floats

    @classmethod
    def of(cls, model: GyroModel) -> "Belief":
        """What a model's sigmas say."""
        sigmas = np.empty(UNKNOWNS)
        sigmas[BIAS], sigmas[OFFSET] = model.bias_sigma, model.time_offset_sigma
        sigmas[MOUNTING], sigmas[SCALE] = model.mounting_sigma, model.scale_sigma / model.scale
        return cls(model, np.diag(np.maximum(sigmas, 1e-6) ** -2))

    def loosened(self, variances: Floats) -> "Belief":
        """After the unknowns have drifted by these variances."""
        return Belief(self.model, np.linalg.inv(np.linalg.inv(self.information) + np.diag(variances)))

    def with_bias(self, bias: Floats, sigma: float) -> "Belief":
        """After a direct measurement of the bias."""
        information, pull = self.information.copy(), np.zeros(UNKNOWNS)
        information[BIAS, BIAS] += np.eye(3) / sigma**2
        pull[BIAS] = (bias - self.model.bias) / sigma**2
        return Belief(_moved(self.model, np.linalg.solve(information, pull).astype(float)), information)

    def summary(self) -> GyroModel:
        """The model, with this belief's sigmas."""
        covariance = np.linalg.inv(self.information)
        bias, offset, mounting, scale = (
            float(np.sqrt(np.linalg.eigvalsh(covariance[part, part])[-1])) for part in (BIAS, OFFSET, MOUNTING, SCALE)
        )
        return replace(
            self.model, bias_sigma=bias, time_offset_sigma=offset, mounting_sigma=mounting,
            scale_sigma=scale * self.model.scale,
        )  # fmt: skip


class Turns:
    """Seen turns as arrays, beside the gyro that they are compared with."""

    def __init__(self, turns: Sequence[VisualTurn], history: GyroHistory) -> None:
        self._history = history
        ends_ns = np.array([(turn.earlier_ns, turn.later_ns) for turn in turns], np.int64)
        around_ns = ends_ns[:, :, None] + np.array([-_RATE_SPAN_NS, 0, _RATE_SPAN_NS])
        self._stamps_ns, places = np.unique(around_ns, return_inverse=True)
        self._earlier, self._later = places.reshape(around_ns.shape).transpose(1, 2, 0)
        self._visual = np.array([turn.change.earlier_from_later for turn in turns])
        seconds = (ends_ns[:, 1] - ends_ns[:, 0]) / SECOND_NS
        self._covariances = np.array([turn.change.covariance for turn in turns]) + _isotropic(_GYRO_WALK * seconds)
        # Turns from one keyframe share their tracks, so together they count for no more than two.
        _, keyframe, sizes = np.unique(ends_ns[:, 0], return_inverse=True, return_counts=True)
        self._shares = np.minimum(1.0, 2 / sizes[keyframe])

    def linearize(self, model: GyroModel) -> tuple[Floats, Floats, Floats]:
        """Whitened residuals (n, 3), their Jacobians (n, 3, 8) and weights (n,), 0 for turns that the gyro missed."""
        assert model.camera_from_imu is not None
        mounting, gyro = model.camera_from_imu, self._history.integrate(self._stamps_ns, model)
        a, b = self._earlier[1], self._later[1]
        later_from_start = mounting @ gyro.attitudes[b].transpose(0, 2, 1)  # from the IMU's axes to the camera's
        predicted = (later_from_start @ gyro.attitudes[a] @ mounting.T).transpose(0, 2, 1)
        residuals = Rotation.from_matrix(self._visual.transpose(0, 2, 1) @ predicted).as_rotvec()

        # World-frame rates, so that their difference is what a shift in time does to the turn.
        sums, span = gyro.turn_sums, 2 * _RATE_SPAN_NS / SECOND_NS
        rate_change = (
            sums[self._later[2]] - sums[self._later[0]] - sums[self._earlier[2]] + sums[self._earlier[0]]
        ) / span
        turn = sums[b] - sums[a]
        turned = (np.linalg.norm(turn, axis=1) > _MIN_TURN)[:, None, None]
        sped = (np.linalg.norm(rate_change, axis=1) > _MIN_RATE_CHANGE)[:, None, None]
        jacobians = np.empty((len(a), 3, UNKNOWNS))
        jacobians[:, :, BIAS] = -model.scale * later_from_start @ (gyro.attitude_sums[b] - gyro.attitude_sums[a])
        jacobians[:, :, OFFSET] = sped * (later_from_start @ rate_change[:, :, None])
        jacobians[:, :, MOUNTING] = turned * (predicted.transpose(0, 2, 1) - np.eye(3))
        jacobians[:, :, SCALE] = turned * (later_from_start @ turn[:, :, None])

        gap_variance = gyro.variances[b] - gyro.variances[a]
        whiten = np.linalg.inv(np.linalg.cholesky(self._covariances + _isotropic(gap_variance)))
        weights = self._shares * (gap_variance < UNKNOWN_TURN_VARIANCE / 2)
        return (whiten @ residuals[:, :, None])[:, :, 0], whiten @ jacobians, weights


def fit_gyro(turns: Turns, prior: Belief, start: GyroModel, iterations: int) -> Belief:
    """The belief after seeing the turns, searched for from `start`."""
    model = start
    for _ in range(iterations):
        residuals, jacobians, weights = turns.linearize(model)
        if not weights.any():
            return prior
        chi2 = (residuals**2).sum(axis=1)
        # Far from the answer every residual is large. Widening the noise to match keeps the outliers in proportion,
        # and keeps the sigmas honest when the model fits worse than it should.
        misfit = max(1.0, float(np.median(chi2[weights > 0])) / 2.37)
        weights = weights / misfit / (1 + chi2 / (misfit * _CAUCHY_CHI2))
        weighted = (jacobians * weights[:, None, None]).reshape(-1, UNKNOWNS).T
        information = prior.information + weighted @ jacobians.reshape(-1, UNKNOWNS)
        step = -np.linalg.solve(
            information, prior.information @ _minus(model, prior.model) + weighted @ residuals.ravel()
        )
        model = _moved(model, step)
        if step @ information @ step < 0.01:
            break
    return Belief(model, information)


def _moved(model: GyroModel, step: Floats) -> GyroModel:
    mounting = model.camera_from_imu
    return replace(
        model,
        bias=model.bias + step[BIAS],
        time_offset=model.time_offset + step[OFFSET].item(),
        camera_from_imu=None if mounting is None else so3.exp(step[MOUNTING]) @ mounting,
        scale=model.scale * float(np.exp(np.clip(step[SCALE].item(), -1, 1))),
    )


def _minus(model: GyroModel, origin: GyroModel) -> Floats:
    assert model.camera_from_imu is not None
    assert origin.camera_from_imu is not None
    turned = so3.log(model.camera_from_imu @ origin.camera_from_imu.T)
    late = model.time_offset - origin.time_offset
    return np.array([*(model.bias - origin.bias), late, *turned, np.log(model.scale / origin.scale)])


def _isotropic(variances: Floats) -> Floats:
    return variances[:, None, None] * np.eye(3)
