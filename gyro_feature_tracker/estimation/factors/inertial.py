"""The IMU between two keyframes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiled import kernel
from ...geometry import so3
from ...geometry.vectors import (
    at,
    cross,
    dot,
    matrix,
    plus,
    product,
    put,
    put_matrix,
    rotate,
    times,
    transposed,
    unrotate,
    vector,
)
from ...inertial import preintegration as imu
from ...inertial.noise import ImuNoise
from ...inertial.preintegration import Preintegration
from ...sensors import GRAVITY
from ..blocks import (
    ACCEL_BIAS,
    ACCEL_GAIN,
    ACCEL_OFFSET,
    CLOCK_DRIFT,
    GYRO_BIAS,
    GYRO_GAIN,
    LEVER,
    MOUNTING,
    POSITION,
    ROTATION,
    SHAKE,
    TIME_OFFSET,
    VELOCITY,
    VIBRATION,
)
from ..state import State
from .factor import EARLIER, LATER, Columns, Factor, Loss, Noise

_MOTION = ROTATION, POSITION, VELOCITY, VIBRATION
_CALIBRATION = TIME_OFFSET, GYRO_GAIN, GYRO_BIAS, ACCEL_GAIN, ACCEL_BIAS
"""In the order of a preintegration's parameters. CLOCK_DRIFT and ACCEL_OFFSET add to the first and the last."""
_COLUMNS = Columns(
    *((block, end) for end in (EARLIER, LATER) for block in _MOTION),
    *((block, EARLIER) for block in (MOUNTING, LEVER, *_CALIBRATION, CLOCK_DRIFT, ACCEL_OFFSET)),
)
_R0, _P0, _V0, _W0, _R1, _P1, _V1, _W1, _BY_MOUNTING, _BY_LEVER, _BY_CALIBRATION, *_, _BY_DRIFT, _BY_OFFSET = (
    columns.start for columns in _COLUMNS.slices.values()
)
_RESIDUAL = _COLUMNS.residual
_POSITION, _VELOCITY, _VIBRATION, _SHAKE, _MOUNTING, _LEVER, _DRIFT, _OFFSET = (
    block.at.start for block in (POSITION, VELOCITY, VIBRATION, SHAKE, MOUNTING, LEVER, CLOCK_DRIFT, ACCEL_OFFSET)
)
_SOURCES = np.array([(block.is_shared, i) for block in _CALIBRATION for i in np.r_[block.at]])

_QUIET_RATE, _SHAKEN_RATE, _STEADY_FORCE = 0.02, 0.1, 0.85
"""By how much the averaged readings at a factor's two ends may differ in steady motion: rad/s on a quiet mount and
under any vibration, and m/s^2."""
_FREE_FORCE = 1.0
"""m/s^2."""
_UP, _IDENTITY, _TRAVEL_AND_GAIN = (0.0, 0.0, 1.0), np.eye(9), np.eye(6, 9, 3)
_ORDER = np.array([0, 1, 2, 6, 7, 8, 3, 4, 5])
"""Rotation, velocity, position: the gyro's rows stand alone, and a false position spares the velocity."""
_LINEAR_RANGE = np.repeat((1e-3, 0.02, 0.02, 0.02, 0.5), (1, 3, 3, 3, 3))
"""How far the parameters may move before the samples are integrated again."""


class Stretch(NamedTuple):
    """The samples around two frames."""

    samples: Floats
    has_accel: bool
    is_whole: bool
    """Whether they had reached the later frame."""


class ImuSpan(NamedTuple):
    """An IMU, from one frame to another."""

    stretch: Callable[[float], Stretch | None]
    """The samples for a TIME_OFFSET; None where the gyro did not see the whole way."""
    seconds: float
    age: float
    """Seconds from the window's first frame to the middle."""
    camera_from_imu: Floats
    """As given."""
    noise: ImuNoise


class _Sums(NamedTuple):
    """A preintegration, as the kernels take it."""

    rotation: Floats
    position: Floats
    velocity: Floats
    seconds: float
    age: float
    camera_from_imu: Floats
    calibration: Floats
    """What it was made with."""


class ImuFactor(Factor):
    """Rotation, velocity and position as the IMU shows them; or, without `uses_accel`, the rotation alone."""

    columns = _COLUMNS
    loss = Loss.of((Noise.GYRO, math.inf), (Noise.ACCEL, 300.0), (Noise.TRAVEL, 5.0))
    """A knock or a saturated accelerometer must not drag the window."""

    def __init__(self, span: ImuSpan, *, uses_accel: bool) -> None:
        self.span, self.uses_accel, self._shows_offset = span, uses_accel, False
        self._free_force: Floats | None = None

    @classmethod
    def of(cls, span: ImuSpan, state: State, earlier: int, *, wants_accel: bool) -> "ImuFactor | None":
        """None where the gyro did not see the whole way. It uses the accelerometer if that is wanted and there."""
        calibration = _calibration(state.vectors[earlier], state.shared, span.age)
        if (stretch := span.stretch(calibration[imu.TIME_OFFSET])) is None:
            return None
        factor = cls(span, uses_accel=wants_accel and stretch.has_accel)
        factor._integrate(stretch, calibration)
        return factor

    def rows(self, state: State, earlier: int) -> Floats:
        """See `Factor`."""
        return _rows(state, earlier, self._sums, self._whitening, self._by_calibration)

    def catch_up(self, state: State, earlier: int) -> None:
        """See `Factor`."""
        if not self._was_whole:
            self.refresh(state, earlier, tolerance=-1.0)

    def refresh(self, state: State, earlier: int, tolerance: float = 1.0) -> bool:
        """See `Factor`. The tolerance is a share of the range over which the Jacobians hold."""
        calibration = _calibration(state.vectors[earlier], state.shared, self.span.age)
        if not _is_far(calibration, self._sums.calibration, tolerance):
            return False
        stretch = self.span.stretch(calibration[imu.TIME_OFFSET])
        if stretch is None or (self.uses_accel and not stretch.has_accel):
            return False
        self._integrate(stretch, calibration)
        return True

    def free_vertical(self, state: State, earlier: int) -> bool:
        """Allow for a vertical force that the camera does not see. Returns whether that is new."""
        if self._free_force is not None:
            return False
        self._free_force = _FREE_FORCE * state.rotations[earlier, 2] @ self.camera_from_imu(state)
        self._whiten()
        return True

    def misses(self, state: State, earlier: int) -> Floats:
        """(2, 3) in the world's axes: by how much the state's travel, and its gain in velocity, exceed the IMU's."""
        rows = _rows(state, earlier, self._sums, _TRAVEL_AND_GAIN, np.ascontiguousarray(-self.motion.jacobian[3:]))
        return rows[:, _RESIDUAL].reshape(2, 3) @ (state.rotations[earlier] @ self.camera_from_imu(state)).T

    @property
    def accel_noise(self) -> float:
        """The density that its samples were given, with their vibration."""
        return math.sqrt(sum(self.motion.covariance.diagonal().tolist()[6:]) / (3 * self.span.seconds))

    def camera_from_imu(self, state: State) -> Floats:
        """The mounting, as corrected."""
        return so3.exp(state.of(MOUNTING)) @ self.span.camera_from_imu

    def camera_rates(self, state: State) -> Floats:
        """(2, 3): rad/s at the two ends."""
        return self.motion.rates @ self.camera_from_imu(state).T

    def propagate(self, state: State) -> State:
        """The later keyframe that leaves no residual, given the newest of a state."""
        return State(*_propagated(state, self._sums, self.motion.rates, self.uses_accel), state.shared)

    def _integrate(self, stretch: Stretch, calibration: Floats) -> None:
        span, self._was_whole = self.span, stretch.is_whole
        motion = self.motion = imu.preintegrate(stretch.samples, span.seconds, calibration, span.noise)
        mounting = np.ascontiguousarray(span.camera_from_imu)
        self._sums = _Sums(*motion[:3], span.seconds, span.age, mounting, calibration)
        # Ends that differ by noise alone would pass for knowledge of the time offset. Its Jacobian is kept whole or not
        # at all: one that is too shallow makes every step overshoot.
        self._shows_offset = self._shows_offset or _is_unsteady(motion.jacobian, stretch.samples)
        self._whiten()

    def _whiten(self) -> None:
        motion, seconds = self.motion, self.span.seconds
        if self._free_force is not None:
            errors = np.kron((0.0, seconds**2 / 2, seconds), self._free_force)
            motion = motion._replace(covariance=motion.covariance + np.outer(errors, errors))
        self._whitening, self._by_calibration = _whitening(motion, 9 if self.uses_accel else 3)
        if not self._shows_offset:
            self._by_calibration[:, imu.TIME_OFFSET] = 0.0


@kernel
def _calibration(own: Floats, shared: Floats, age: float) -> Floats:
    """The parameters of a preintegration that begins at a keyframe."""
    calibration = np.empty(imu.PARAMETERS)
    for parameter in range(imu.PARAMETERS):
        calibration[parameter] = (shared if _SOURCES[parameter, 0] else own)[_SOURCES[parameter, 1]]
    calibration[imu.TIME_OFFSET] += shared[_DRIFT] * age
    for i in range(3):
        calibration[imu.ACCEL_BIAS + i] += shared[_OFFSET + i]
    return calibration


@kernel
def _is_far(calibration: Floats, integrated_at: Floats, tolerance: float) -> bool:
    is_far = False
    for i in range(len(calibration)):
        is_far |= abs(calibration[i] - integrated_at[i]) > tolerance * _LINEAR_RANGE[i]
    return is_far


@kernel
def _is_unsteady(jacobian: Floats, samples: Floats) -> bool:
    bends = change = 0.0
    for first in range(len(samples) - 2):
        bends += imu.squared_bend(samples, first, imu.GYRO) / len(samples)
    rate = min(_QUIET_RATE + math.sqrt(bends) / 2, _SHAKEN_RATE)
    for i in range(3):
        change += (jacobian[i, imu.TIME_OFFSET] / rate) ** 2 + (jacobian[6 + i, imu.TIME_OFFSET] / _STEADY_FORCE) ** 2
    return change > 1


@kernel
def _whitening(motion: Preintegration, count: int) -> tuple[Floats, Floats]:
    """W with W P W^T = I for `count` errors in _ORDER, and the whitened residual's Jacobian by the calibration."""
    whitening, covariance = _IDENTITY.copy(), motion.covariance.copy()
    result, by_calibration = np.zeros((count, 9)), np.zeros((count, imu.PARAMETERS))
    for place, i in enumerate(_ORDER[:count]):  # Gram-Schmidt: each error in turn is taken out of the later ones
        for j in _ORDER[place + 1 : count]:
            share = covariance[j, i] / covariance[i, i]
            for k in range(9):
                whitening[j, k] -= share * whitening[i, k]
                covariance[j, k] -= share * covariance[i, k]
        for j in range(9):
            result[place, j] = whitening[i, j] / np.sqrt(covariance[i, i])
            for k in range(imu.PARAMETERS):
                by_calibration[place, k] -= result[place, j] * motion.jacobian[j, k]
    return result, by_calibration


@kernel
def _propagated(state: State, sums: _Sums, rates: Floats, uses_accel: bool) -> tuple[Floats, Floats, Floats]:
    rotations, vectors, later_rates = np.empty((1, 3, 3)), state.vectors[-1:].copy(), np.empty((1, 3))
    mounting = product(so3.exp_of(vector(state.shared, _MOUNTING)), matrix(sums.camera_from_imu))
    camera, seconds, lever = matrix(state.rotations[-1]), sums.seconds, vector(state.shared, _LEVER)
    world_from_imu = product(product(so3.exp_of(at(vectors, 0, _VIBRATION)), camera), mounting)
    later = product(product(world_from_imu, matrix(sums.rotation)), transposed(mounting))
    position, velocity = plus(at(vectors, 0, _POSITION), seconds, at(vectors, 0, _VELOCITY)), at(vectors, 0, _VELOCITY)
    if uses_accel:
        position = plus(plus(position, 1.0, rotate(camera, lever)), -1.0, rotate(later, lever))
        position = plus(position, 1.0, rotate(world_from_imu, vector(sums.position, 0)))
        position = plus(position, -GRAVITY * seconds**2 / 2, _UP)
        velocity = plus(plus(velocity, 1.0, rotate(world_from_imu, vector(sums.velocity, 0))), -GRAVITY * seconds, _UP)
    still = 0.0, 0.0, 0.0
    for first, value in ((_POSITION, position), (_VELOCITY, velocity), (_VIBRATION, still), (_SHAKE, still)):
        put(vectors, 0, first, value)
    put_matrix(rotations[0], later)
    put(later_rates, 0, 0, rotate(mounting, at(rates, 1, 0)))
    return rotations, vectors, later_rates


@kernel
def _rows(state: State, earlier: int, sums: _Sums, whitening: Floats, by_calibration: Floats) -> Floats:
    """Whitened, with the calibration's columns, and its change since the integration to first order."""
    rows, whitened = _geometry(state, earlier, sums), np.zeros((len(whitening), _RESIDUAL + 1))
    calibration = _calibration(state.vectors[earlier], state.shared, sums.age)
    for i in range(len(whitening)):
        for k in range(len(rows)):
            for j in range(_RESIDUAL + 1):
                whitened[i, j] += whitening[i, k] * rows[k, j]
        for j in range(imu.PARAMETERS):
            whitened[i, _BY_CALIBRATION + j] = by_calibration[i, j]
            whitened[i, _RESIDUAL] += by_calibration[i, j] * (calibration[j] - sums.calibration[j])
        whitened[i, _BY_DRIFT] = sums.age * by_calibration[i, imu.TIME_OFFSET]
        put(whitened, i, _BY_OFFSET, at(by_calibration, i, imu.ACCEL_BIAS))
    return whitened


@kernel
def _geometry(state: State, earlier: int, sums: _Sums) -> Floats:
    """The state's change of rotation, position and velocity less the IMU's, in the IMU's axes at the earlier end."""
    vectors, travelled, gained, seconds = state.vectors[earlier:], sums.position, sums.velocity, sums.seconds
    mounting = product(so3.exp_of(vector(state.shared, _MOUNTING)), matrix(sums.camera_from_imu))
    first = product(so3.exp_of(at(vectors, 0, _VIBRATION)), matrix(state.rotations[earlier]))
    last = product(so3.exp_of(at(vectors, 1, _VIBRATION)), matrix(state.rotations[earlier + 1]))
    cameras, axes, lever = (first, last), transposed(product(first, mounting)), vector(state.shared, _LEVER)
    turn_error = so3.log_of(product(product(axes, product(last, mounting)), transposed(matrix(sums.rotation))))
    arms, velocity = (rotate(cameras[0], lever), rotate(cameras[1], lever)), at(vectors, 0, _VELOCITY)
    travel = plus(plus(at(vectors, 1, _POSITION), 1.0, arms[1]), -1.0, plus(at(vectors, 0, _POSITION), 1.0, arms[0]))
    travel = plus(plus(travel, -seconds, velocity), GRAVITY * seconds**2 / 2, _UP)
    gain = plus(plus(at(vectors, 1, _VELOCITY), -1.0, velocity), GRAVITY * seconds, _UP)

    rows = np.zeros((9, _RESIDUAL + 1))
    for i in range(3):
        axis = axes[i]
        between = plus(unrotate(cameras[1], axis), -1.0, unrotate(cameras[0], axis))
        r, p, v = i, 3 + i, 6 + i
        rows[r, _RESIDUAL] = turn_error[i]
        put(rows, r, _R0, times(-1.0, axis))
        put(rows, r, _R1, axis)
        put(rows, r, _BY_MOUNTING, between)

        rows[p, _RESIDUAL] = dot(axis, travel) - travelled[i]
        put(rows, p, _R0, cross(axis, plus(travel, 1.0, arms[0])))
        put(rows, p, _P0, times(-1.0, axis))
        put(rows, p, _V0, times(-seconds, axis))
        put(rows, p, _R1, cross(arms[1], axis))
        put(rows, p, _P1, axis)
        put(rows, p, _BY_MOUNTING, unrotate(cameras[0], cross(axis, travel)))
        put(rows, p, _BY_LEVER, between)

        rows[v, _RESIDUAL] = dot(axis, gain) - gained[i]
        put(rows, v, _R0, cross(axis, gain))
        put(rows, v, _V0, times(-1.0, axis))
        put(rows, v, _V1, axis)
        put(rows, v, _BY_MOUNTING, unrotate(cameras[0], cross(axis, gain)))
    for row in range(9):
        put(rows, row, _W0, at(rows, row, _R0))
        put(rows, row, _W1, at(rows, row, _R1))
    return rows
