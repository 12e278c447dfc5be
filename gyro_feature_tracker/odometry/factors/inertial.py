"""The IMU between two keyframes."""

import numpy as np

from ...arrays import Floats
from ...compiled import kernel
from ...geometry import so3
from ...geometry.vectors import Vector, at, cross, matrix, plus, put, rotate, times, unrotate
from ...inertial import preintegration as imu
from ...inertial.preintegration import Preintegration
from ...sensors import GRAVITY, SECOND_NS
from ..imu import Imu, Stretch
from ..state import (
    ACCEL_BIAS,
    FLEX,
    GYRO_BIAS,
    GYRO_SCALE,
    LEVER,
    MOUNTING,
    POSITION,
    ROTATION,
    TIME_OFFSET,
    VELOCITY,
    State,
)
from .rows import COMMON, EARLIER, LATER, RESIDUAL, WIDTH, make_robust

_OUTLIER_CHI2 = np.array([np.inf, 300.0, 5.0])
"""Where the weights of the three parts halve. A knock or a saturated accelerometer must not drag the window."""
_VIBRATION = np.repeat((0.1, np.inf, 0.85), 3)
"""rad/s and m/s^2: by how much the averaged readings at a factor's two ends may differ in steady motion."""
_UP = (0.0, 0.0, 1.0)
_ORDER = np.array([0, 1, 2, 6, 7, 8, 3, 4, 5])
"""Rotation, velocity, position: the gyro's rows stand alone, and a false position spares the velocity."""
_CALIBRATION_COLUMNS = np.r_[COMMON + TIME_OFFSET, COMMON + GYRO_SCALE, GYRO_BIAS, ACCEL_BIAS]
"""Where the parameters of a preintegration are in a row."""
_LINEAR_RANGE = np.array([1e-3, 0.02, 0.02, 0.02, 0.02, np.inf, np.inf, np.inf])
"""How far they may move before the samples are integrated again."""


class InertialFactor:
    """Rotation, velocity and position as the IMU shows them; or, without `uses_accel`, the rotation alone."""

    def __init__(self, sensor: Imu, stamps_ns: tuple[int, int], *, uses_accel: bool) -> None:
        self._sensor, self._stamps_ns, self.uses_accel = sensor, stamps_ns, uses_accel
        self.seconds = (stamps_ns[1] - stamps_ns[0]) / SECOND_NS
        self._shows_offset = False

    @classmethod
    def between(
        cls, sensor: Imu, stamps_ns: tuple[int, int], calibration: Floats, *, wants_accel: bool
    ) -> "InertialFactor | None":
        """None where the gyro did not see the whole stretch. It uses the accelerometer if that is wanted and there."""
        stretch = sensor.stretch(*stamps_ns, calibration)
        if stretch is None:
            return None
        factor = cls(sensor, stamps_ns, uses_accel=wants_accel and stretch.has_accel)
        factor._integrate(stretch, calibration)
        return factor

    def rows(self, state: State, earlier: int) -> Floats:
        """See `Factor`."""
        rows = self._plain_rows(state, earlier)
        make_robust(rows, _OUTLIER_CHI2)
        return rows

    def misfit(self, state: State, earlier: int) -> float:
        """Chi-squared a row, of the rotation and the velocity."""
        residuals = self._plain_rows(state, earlier)[:6, RESIDUAL]
        return float(residuals @ residuals) / len(residuals)

    def refresh(self, state: State, earlier: int) -> bool:
        """Integrate again if the calibration has moved far, or if samples were missing. Returns whether it did."""
        change, is_far = _change(state.vectors[earlier], state.shared, self._calibration)
        return (is_far or not self._was_whole) and self.integrate_again(change + self._calibration)

    def integrate_again(self, calibration: Floats) -> bool:
        """With these parameters, if the samples are still there."""
        stretch = self._sensor.stretch(*self._stamps_ns, calibration)
        if stretch is None or (self.uses_accel and not stretch.has_accel):
            return False
        self._integrate(stretch, calibration)
        return True

    def propagate(self, state: State) -> State:
        """The later keyframe that leaves no residual, given the newest of a state."""
        mounting, lever, motion = self._sensor.camera_from_imu(state.shared), state.shared[LEVER], self.motion
        vector = state.vectors[-1].copy()
        world_from_imu, vector[FLEX] = so3.exp(vector[FLEX]) @ state.rotations[-1] @ mounting, 0.0
        rotation = world_from_imu @ motion.rotation @ mounting.T
        vector[POSITION] += vector[VELOCITY] * self.seconds
        if self.uses_accel:
            vector[POSITION] += world_from_imu @ motion.position + (state.rotations[-1] - rotation) @ lever
            vector[VELOCITY] += world_from_imu @ motion.velocity
            vector[POSITION.start + 2] -= GRAVITY * self.seconds**2 / 2
            vector[VELOCITY.start + 2] -= GRAVITY * self.seconds
        return State(rotation[None], vector[None], (mounting @ motion.rate)[None], state.shared)

    def _plain_rows(self, state: State, earlier: int) -> Floats:
        ends, mounting = slice(earlier, earlier + 2), self._sensor.camera_from_imu(state.shared)
        rows = _residual(state.rotations[ends], state.vectors[ends], mounting, state.shared, self.motion, self.seconds)
        change, _ = _change(state.vectors[earlier], state.shared, self._calibration)
        return _whitened(rows, self._whitening, self._slopes, change)

    def _integrate(self, stretch: Stretch, calibration: Floats) -> None:
        self._calibration, self._was_whole = calibration, stretch.is_whole
        self.motion = imu.preintegrate(stretch.samples, self.seconds, calibration, self._sensor.noise)
        count = 9 if self.uses_accel else 3
        self._whitening, self._slopes = _whitening(self.motion, count)
        # Ends that differ by noise alone would pass for knowledge of the time offset. The slope is kept whole or not at
        # all: one that is too shallow makes every step overshoot.
        self._shows_offset = self._shows_offset or _is_unsteady(self.motion.jacobian)
        if not self._shows_offset:
            self._slopes[:, imu.TIME_OFFSET] = 0.0


@kernel
def calibration_of(vector: Floats, shared: Floats) -> Floats:
    """The parameters of a preintegration that begins at a keyframe."""
    calibration = np.empty(imu.PARAMETERS)
    for parameter, column in enumerate(_CALIBRATION_COLUMNS):
        calibration[parameter] = shared[column - COMMON] if column >= COMMON else vector[column]
    return calibration


@kernel
def _change(vector: Floats, shared: Floats, integrated_at: Floats) -> tuple[Floats, bool]:
    change, is_far = calibration_of(vector, shared), False
    for i in range(len(change)):
        change[i] -= integrated_at[i]
        is_far |= abs(change[i]) > _LINEAR_RANGE[i]
    return change, is_far


@kernel
def _is_unsteady(jacobian: Floats) -> bool:
    change = 0.0
    for row in range(9):
        change += (jacobian[row, imu.TIME_OFFSET] / _VIBRATION[row]) ** 2
    return change > 1


@kernel
def _whitening(motion: Preintegration, count: int) -> tuple[Floats, Floats]:
    """W with W P W^T = I for `count` errors in _ORDER, and the whitened residual's Jacobian by the calibration."""
    whitening, covariance = np.eye(9), motion.covariance.copy()
    result, slopes = np.zeros((count, 9)), np.zeros((count, imu.PARAMETERS))
    for place, i in enumerate(_ORDER[:count]):  # Gram-Schmidt: each error in turn is taken out of the later ones
        for j in _ORDER[place + 1 : count]:
            share = covariance[j, i] / covariance[i, i]
            for k in range(9):
                whitening[j, k] -= share * whitening[i, k]
                covariance[j, k] -= share * covariance[i, k]
        for j in range(9):
            result[place, j] = whitening[i, j] / np.sqrt(covariance[i, i])
            for k in range(imu.PARAMETERS):
                slopes[place, k] -= result[place, j] * motion.jacobian[j, k]
    return result, slopes


@kernel
def _whitened(rows: Floats, whitening: Floats, slopes: Floats, change: Floats) -> Floats:
    """With the calibration's columns, and its change since the integration to first order."""
    whitened = np.zeros((len(whitening), WIDTH))
    for i in range(len(whitening)):
        for j in range(9):
            for column in range(WIDTH):
                whitened[i, column] += whitening[i, j] * rows[j, column]
        for parameter, column in enumerate(_CALIBRATION_COLUMNS):
            whitened[i, column] = slopes[i, parameter]
            whitened[i, RESIDUAL] += slopes[i, parameter] * change[parameter]
    return whitened


@kernel
def _residual(
    rotations: Floats, vectors: Floats, mounting: Floats, shared: Floats, motion: Preintegration, seconds: float
) -> Floats:
    """The state's change of rotation, position and velocity less the IMU's, in the IMU's axes at the earlier end."""
    first, last = so3.exp(vectors[0, FLEX]) @ rotations[0], so3.exp(vectors[1, FLEX]) @ rotations[1]
    cameras, imu_rotation = (matrix(first), matrix(last)), first @ mounting
    turn_error = so3.log(imu_rotation.T @ (last @ mounting) @ motion.rotation.T)
    lever = shared[LEVER.start], shared[LEVER.start + 1], shared[LEVER.start + 2]
    arms = rotate(cameras[0], lever), rotate(cameras[1], lever)
    velocity = at(vectors, 0, VELOCITY.start)
    travel = plus(
        plus(at(vectors, 1, POSITION.start), 1.0, arms[1]), -1.0, plus(at(vectors, 0, POSITION.start), 1.0, arms[0])
    )
    travel = plus(plus(travel, -seconds, velocity), GRAVITY * seconds**2 / 2, _UP)
    gain = plus(plus(at(vectors, 1, VELOCITY.start), -1.0, velocity), GRAVITY * seconds, _UP)

    rows = np.zeros((9, WIDTH))
    for i in range(3):
        axis: Vector = imu_rotation[0, i], imu_rotation[1, i], imu_rotation[2, i]
        between = plus(unrotate(cameras[1], axis), -1.0, unrotate(cameras[0], axis))
        r, p, v = i, 3 + i, 6 + i
        rows[r, RESIDUAL] = turn_error[i]
        put(rows, r, EARLIER + ROTATION.start, times(-1.0, axis))
        put(rows, r, LATER + ROTATION.start, axis)
        put(rows, r, COMMON + MOUNTING.start, between)

        rows[p, RESIDUAL] = unrotate(matrix(imu_rotation), travel)[i] - motion.position[i]
        put(rows, p, EARLIER + ROTATION.start, cross(axis, plus(travel, 1.0, arms[0])))
        put(rows, p, EARLIER + POSITION.start, times(-1.0, axis))
        put(rows, p, EARLIER + VELOCITY.start, times(-seconds, axis))
        put(rows, p, LATER + ROTATION.start, cross(arms[1], axis))
        put(rows, p, LATER + POSITION.start, axis)
        put(rows, p, COMMON + MOUNTING.start, unrotate(cameras[0], cross(axis, travel)))
        put(rows, p, COMMON + LEVER.start, between)

        rows[v, RESIDUAL] = unrotate(matrix(imu_rotation), gain)[i] - motion.velocity[i]
        put(rows, v, EARLIER + ROTATION.start, cross(axis, gain))
        put(rows, v, EARLIER + VELOCITY.start, times(-1.0, axis))
        put(rows, v, LATER + VELOCITY.start, axis)
        put(rows, v, COMMON + MOUNTING.start, unrotate(cameras[0], cross(axis, gain)))
    for row in range(9):
        for end in (EARLIER, LATER):
            put(rows, row, end + FLEX.start, at(rows, row, end + ROTATION.start))
    return rows
