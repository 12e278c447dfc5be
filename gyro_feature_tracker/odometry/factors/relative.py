"""Measured changes of pose between two keyframes: by direct RGB-D alignment, and by wheels."""

import numpy as np

from ...alignment.pose_change import PoseChange
from ...arrays import Floats
from ...geometry import so3
from ..state import POSITION, ROTATION, WHEEL_SCALES, State
from .rows import COMMON, RESIDUAL, WIDTH, make_robust, of_later

_ALIGNMENT_CHI2, _SLIP_CHI2 = np.full(2, 30.0), np.full(2, 6.0)
"""Where the weights of the translation and the rotation halve."""
_AT_THE_CAMERA = np.zeros(3)


class AlignmentFactor:
    """The later camera's pose in the earlier one."""

    def __init__(self, change: PoseChange) -> None:
        self._rotation, self._translation = change.earlier_from_later[:3, :3].copy(), change.earlier_from_later[:3, 3]
        covariance = (change.covariance + change.covariance.T) / 2
        variances, axes = np.linalg.eigh(covariance)
        # The symmetric root keeps the rows of translation and rotation apart, as far as they can be.
        self._whitening = axes / np.sqrt(np.maximum(variances, 1e-12)) @ axes.T

    def rows(self, state: State, earlier: int) -> Floats:
        """See `Factor`."""
        rows, turn = _change(state, earlier, self._rotation, _AT_THE_CAMERA)
        rows[:3, RESIDUAL] -= self._translation @ self._rotation
        rows[3:, RESIDUAL] = so3.log(self._rotation.T @ turn)
        rows = self._whitening @ rows
        make_robust(rows, _ALIGNMENT_CHI2)
        return rows


class WheelFactor:
    """The base's motion, which the wheels read too large or too small by two scales. A slip is an outlier."""

    def __init__(self, motion: Floats, sigmas: Floats, camera_from_base: Floats) -> None:
        self._motion, self._sigmas = motion, sigmas
        self._axes, self._origin = camera_from_base[:3, :3], camera_from_base[:3, 3]

    def rows(self, state: State, earlier: int) -> Floats:
        """See `Factor`."""
        rows = self._whitened(state, earlier)
        make_robust(rows, _SLIP_CHI2)
        return rows

    def slips(self, state: State, earlier: int) -> bool:
        """Whether the travel is so far from the state's that it has next to no weight."""
        return float(np.square(self._whitened(state, earlier)[:3, RESIDUAL]).sum()) > 9 * float(_SLIP_CHI2[0])

    def _whitened(self, state: State, earlier: int) -> Floats:
        rows, turn = _change(state, earlier, self._axes, self._origin)
        scaled = self._motion * np.repeat(np.exp(state.shared[WHEEL_SCALES]), 3)
        rows[3:, RESIDUAL] = so3.log(turn) @ self._axes
        rows[:, RESIDUAL] -= scaled
        rows[:3, COMMON + WHEEL_SCALES.start], rows[3:, COMMON + WHEEL_SCALES.start + 1] = -scaled[:3], -scaled[3:]
        return rows / self._sigmas[:, None]


def _change(state: State, earlier: int, axes: Floats, origin: Floats) -> tuple[Floats, Floats]:
    """Rows for the travel of a point on the camera and for the turn, in given axes on the earlier camera.

    The turn's residual is left empty, and earlier_from_later comes with the rows.
    """
    first, last = state.rotations[earlier : earlier + 2]
    onto, arm = (first @ axes).T, last @ origin
    reach = state.vectors[earlier + 1, POSITION] + arm - state.vectors[earlier, POSITION]
    rows = np.zeros((6, WIDTH))
    rows[:3, ROTATION], rows[:3, POSITION] = onto @ so3.hat(reach), -onto
    rows[:3, of_later(ROTATION)], rows[:3, of_later(POSITION)] = -onto @ so3.hat(arm), onto
    rows[:3, RESIDUAL] = onto @ (reach - first @ origin)
    rows[3:, ROTATION], rows[3:, of_later(ROTATION)] = -onto, onto
    return rows, first.T @ last
