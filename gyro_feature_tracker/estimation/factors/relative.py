"""Measured changes of pose between two keyframes: by direct RGB-D alignment, by vertical edges, and by wheels."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiled import kernel
from ...geometry import se3, so3
from ...geometry.pose_change import PoseChange
from ...geometry.vectors import Vector, cross, dot, matrix, plus, product, put, rotate, times, transposed
from ..blocks import DEPTH, LENS, POSITION, ROTATION, WHEEL_DELAY, WHEEL_SCALES
from ..state import State
from .factor import EARLIER, LATER, Columns, Factor, Key, Loss, Noise

_POSES = (ROTATION, EARLIER), (POSITION, EARLIER), (ROTATION, LATER), (POSITION, LATER)
_SLIP_CHI2 = 6.0
_LINEAR_DELAY = 0.01
"""Seconds by which the delay may move before the twists are integrated again."""
_BY_SCALES = np.kron(np.eye(2), np.ones((3, 1)))


class AlignmentFactor(Factor):
    """The later camera's pose in the earlier one, as it looked through this value of LENS, before a scene this far."""

    columns = Columns(*_POSES, (LENS, EARLIER), (DEPTH, EARLIER))
    loss = Loss.of(*[(Noise.ALIGNMENT, 30.0)] * 2)

    def __init__(self, change: PoseChange, lens: Floats, distance: float) -> None:
        units = np.repeat((distance, 1.0), 3)
        self._lens, self._by_lens = (
            lens,
            units[:, None] * (_lens_table() @ (se3.log(change.earlier_from_later) / units)),
        )
        self._rotation, self._translation = change.earlier_from_later[:3, :3].copy(), change.earlier_from_later[:3, 3]
        variances, axes = np.linalg.eigh((change.covariance + change.covariance.T) / 2)
        # The symmetric root keeps the rows of translation and rotation apart, as far as they can be.
        self._whitening = axes / np.sqrt(np.maximum(variances, 1e-12)) @ axes.T

    def rows(self, state: State, earlier: int) -> Floats:
        """See `Factor`."""
        travel, turn, jacobians = _change(state, earlier, self._rotation, np.zeros(3))
        shrink, by_depth = math.exp(-state.of(DEPTH)[0]), np.zeros((6, DEPTH.size))
        for jacobian in jacobians.values():
            jacobian[:3] *= shrink
        residual = np.concatenate(
            (shrink * travel - self._translation @ self._rotation, so3.log(self._rotation.T @ turn))
        )
        residual += self._by_lens @ (state.of(LENS) - self._lens)
        jacobians[LENS, EARLIER], jacobians[DEPTH, EARLIER], by_depth[:3, 0] = self._by_lens, by_depth, -shrink * travel
        return self._whitening @ self.columns.rows(residual, jacobians)


class BearingFactor(Factor):
    """The twist of the camera's rotation about an axis in its own frame, as vertical edges show it."""

    columns = Columns((ROTATION, EARLIER), (ROTATION, LATER))
    loss = Loss.of((Noise.FIXED, 4.0))

    def __init__(self, up: Floats, angle: float, sigma: float) -> None:
        self._up, self._angle, self._sigma = (float(up[0]), float(up[1]), float(up[2])), float(angle), sigma

    def rows(self, state: State, earlier: int) -> Floats:
        """See `Factor`. A loss takes three rows, so two are empty."""
        return _twist_rows(state.rotations, earlier, self._up, self._angle, 1 / self._sigma)


class WheelMotion(NamedTuple):
    """The base's (translation, rotation vector) between two moments, in its axes at the first."""

    motion: Floats
    sigmas: Floats
    by_delay: Floats
    is_whole: bool
    """Whether the twists had reached the later moment."""


class WheelFactor(Factor):
    """The base's motion, which the wheels read late, and too large or too small by two scales. A slip is an outlier.

    `integrate` gives the motion for a delay, or None if the twists are no longer there.
    """

    columns = Columns(*_POSES, (WHEEL_SCALES, EARLIER), (WHEEL_DELAY, EARLIER))
    loss = Loss.of(*[(Noise.WHEELS, _SLIP_CHI2)] * 2)

    def __init__(
        self, integrate: Callable[[float], WheelMotion | None], delay: float, way: WheelMotion, camera_from_base: Floats
    ) -> None:
        self._integrate, self._delay, self.way = integrate, delay, way
        self._axes, self._origin = camera_from_base[:3, :3], camera_from_base[:3, 3]

    def rows(self, state: State, earlier: int) -> Floats:
        """See `Factor`."""
        travel, turn, jacobians = _change(state, earlier, self._axes, self._origin)
        scales = _BY_SCALES @ np.exp(state.of(WHEEL_SCALES))
        read = scales * (self.way.motion + self.way.by_delay * (state.of(WHEEL_DELAY) - self._delay))
        jacobians[WHEEL_SCALES, EARLIER] = -read[:, None] * _BY_SCALES
        jacobians[WHEEL_DELAY, EARLIER] = -(scales * self.way.by_delay)[:, None]
        residual = np.concatenate((travel, so3.log(turn) @ self._axes)) - read
        return self.columns.rows(residual, jacobians) / self.way.sigmas[:, None]

    def catch_up(self, state: State, earlier: int) -> None:
        """See `Factor`."""
        if not self.way.is_whole:
            self.way = self._integrate(self._delay) or self.way

    def refresh(self, state: State, earlier: int) -> bool:
        """See `Factor`."""
        delay = state.of(WHEEL_DELAY).item()
        if abs(delay - self._delay) < _LINEAR_DELAY or not (way := self._integrate(delay)):
            return False
        self._delay, self.way = delay, way
        return True

    def slips(self, state: State, earlier: int) -> bool:
        """Whether the travel is so far from the state's that it has a negligible weight."""
        return float(np.square(self.rows(state, earlier)[:3, -1]).sum()) > 9 * _SLIP_CHI2


@kernel
def _twist_rows(rotations: Floats, earlier: int, up: Vector, angle: float, weight: float) -> Floats:
    x, y, z, w = so3.quaternion_of(product(transposed(matrix(rotations[earlier])), matrix(rotations[earlier + 1])))
    v, along, rows = (x, y, z), dot((x, y, z), up), np.zeros((3, 7))
    in_camera = plus(plus(times(w * w, up), w, cross(v, up)), along, v)
    by_later = times(weight / (w * w + along * along), rotate(matrix(rotations[earlier]), in_camera))
    put(rows, 0, 0, times(-1.0, by_later))
    put(rows, 0, 3, by_later)
    rows[0, 6] = weight * ((2 * math.atan2(along, w) - angle + math.pi) % (2 * math.pi) - math.pi)
    return rows


@cache
def _lens_table() -> Floats:
    """(6, LENS, 6): how each entry of a twist seems to change through a wrong lens, before a scene one unit away.

    At a given depth, a longer lens spreads the points sideways, and another centre shears them. So a twist T moves them
    by T + (E T - T E), and an alignment finds the twist that comes closest to that.
    """
    twists, errors = np.zeros((6, 4, 4)), np.zeros((LENS.size, 1, 4, 4))
    twists[:3, :3, 3], twists[3:, :3, :3] = np.eye(3), [so3.hat(axis) for axis in np.eye(3)]
    errors[[0, 0, 2, 3], 0, [0, 1, 0, 1], [0, 1, 2, 2]] = 1.0
    x, y, z = (each.ravel() for each in np.meshgrid((-0.5, 0.0, 0.5), (-0.4, 0.0, 0.4), (0.6, 1.0, 1.6)))

    def flows(motions: Floats) -> Floats:
        dx, dy, dz, _ = np.moveaxis(motions @ np.array((x * z, y * z, z, np.ones_like(z))), -2, 0) / z
        return np.concatenate((dx - x * dz, dy - y * dz), axis=-1)

    return np.einsum("ni,ljn->ilj", np.linalg.pinv(flows(twists)), flows(errors @ twists - twists @ errors))


def _change(state: State, earlier: int, axes: Floats, origin: Floats) -> tuple[Floats, Floats, dict[Key, Floats]]:
    """The travel of a point on the camera, in given axes on the earlier one; earlier_from_later; and Jacobians.

    Those are of the travel, and of a small turn in the same axes.
    """
    first, last = state.rotations[earlier : earlier + 2]
    onto, arm, positions = (first @ axes).T, last @ origin, state.of(POSITION)
    reach = positions[earlier + 1] + arm - positions[earlier]
    jacobians = np.zeros((4, 6, 3))
    jacobians[:, :3] = onto @ so3.hat(reach), -onto, -onto @ so3.hat(arm), onto
    jacobians[::2, 3:] = -onto, onto
    return onto @ (reach - first @ origin), first.T @ last, dict(zip(_POSES, jacobians, strict=True))
