"""Where the camera will be after the latest frame, before any image shows it."""

import numpy as np

from ..arrays import Floats
from ..estimation.blocks import GYRO_BIAS, LEVER, POSITION, VELOCITY
from ..estimation.factors.factor import Noise
from ..estimation.factors.inertial import ImuFactor
from ..estimation.factors.motion import ACCELERATION, vibration_sigma
from ..estimation.factors.relative import WheelFactor
from ..geometry import se3, so3
from ..geometry.groups import SE3
from ..geometry.pose_change import PoseChange
from ..sensors import SECOND_NS
from .estimate import UNKNOWN_VARIANCE
from .estimator import Estimator
from .frame import locate
from .prediction import TURN_RATE_CHANGE, Measurements, Stamped, carried_on

_BRIEF_NS = SECOND_NS // 4
"""For so long the latest frame and the IMU know more than the keyframe and every sensor, at a fraction of the cost."""
_MOMENT_NS = SECOND_NS // 50


def forecast(estimator: Estimator, stamp_ns: int) -> tuple[Stamped, Floats] | None:
    """The state and its covariance by the IMU and the wheels; None where neither has got there."""
    latest = estimator.latest
    if stamp_ns <= latest.stamp_ns:
        return None
    inertial = stamp_ns - latest.stamp_ns < _BRIEF_NS and estimator.sensors.inertial(latest, stamp_ns)
    if not inertial:
        return _locate_blind(estimator, stamp_ns)
    carry = np.eye(len(estimator.covariance))
    carry[POSITION.at, VELOCITY.at] = inertial.span.seconds * np.eye(3)
    covariance = carry @ estimator.covariance @ carry.T
    covariance[:9, :9] += np.diag(inertial.motion.covariance.diagonal())
    return Stamped(stamp_ns, inertial.propagate(latest.state)), covariance


def _locate_blind(estimator: Estimator, stamp_ns: int) -> tuple[Stamped, Floats] | None:
    """As a frame without tracks would be, so that the pose does not step when the frames come back."""
    reference, sensors = estimator.reference, estimator.sensors
    nothing = reference.seen.take(np.zeros(0, np.int64))
    key = Stamped(estimator.window.stamps_ns[-1], reference.state)
    prediction = sensors.predict(key, estimator.latest, Measurements(stamp_ns, nothing, None, False, None))
    if not prediction.has(ImuFactor, WheelFactor):
        return None
    mount, wheels = sensors.camera_from_base, [each for each in prediction.factors if isinstance(each, WheelFactor)]
    if wheels and mount is not None and not prediction.has_accel:  # against a straight guess, a curve is a slip
        travel, turn = wheels[0].way.motion.reshape(2, 3)
        pose = reference.state.pose(0) @ mount @ se3.from_parts(so3.exp(turn), travel) @ SE3.inverse(mount)
        prediction.guess.of(POSITION)[1] = pose[:3, 3]
    frame = locate(reference, prediction, nothing)
    state = frame.state.take([1])
    way = None if prediction.has_accel else sensors.wheels.between(stamp_ns - _MOMENT_NS, stamp_ns)
    if way and mount is not None:  # the state has only the mean twist since the keyframe
        velocity, rate = way.motion.reshape(2, 3) @ mount[:3, :3].T * (SECOND_NS / _MOMENT_NS)
        if not prediction.has(ImuFactor):
            state.rates[0] = rate
        arm = state.of(LEVER) - mount[:3, 3]
        state.of(VELOCITY)[0] = state.rotations[0] @ (velocity + so3.hat(state.rates[0]) @ arm)
    return Stamped(stamp_ns, state), frame.covariance


def step_ahead(estimator: Estimator, stamp_ns: int) -> PoseChange:
    """The step from the latest frame: by the IMU where there is one, and at a steady speed where not."""
    latest, covariance = estimator.latest, estimator.covariance
    seconds = max(stamp_ns - latest.stamp_ns, 1) / SECOND_NS
    inertial = stamp_ns > latest.stamp_ns and estimator.sensors.inertial(latest, stamp_ns)
    ahead = inertial.propagate(latest.state) if inertial else carried_on(latest.state, seconds)
    change = SE3.between(latest.state.pose(-1), ahead.pose(-1))
    travel, turn = covariance[VELOCITY.at, VELOCITY.at].trace() / 3 * seconds**2, (TURN_RATE_CHANGE * seconds) ** 2
    if inertial:
        turn = covariance[GYRO_BIAS.at, GYRO_BIAS.at].trace() / 3 * seconds**2 + inertial.motion.covariance[0, 0]
        turn += 2 * (estimator.window.noise[Noise.VIBRATION] * vibration_sigma(ahead.rates[-1])) ** 2
    travel += inertial.motion.covariance[3, 3] if inertial and inertial.uses_accel else ACCELERATION**2 * seconds**3 / 3
    if not estimator.window.has_scale:
        change[:3, 3], travel = 0.0, UNKNOWN_VARIANCE
    return PoseChange(change, np.diag(np.repeat((travel, turn), 3)))
