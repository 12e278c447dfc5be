"""Where the camera will be after the latest frame, before any image shows it."""

import numpy as np

from ..arrays import Floats
from ..estimation.blocks import GYRO_BIAS, POSITION, VELOCITY
from ..estimation.factors.factor import Noise
from ..estimation.factors.motion import ACCELERATION, vibration_sigma
from ..geometry.groups import SE3
from ..geometry.pose_change import PoseChange
from ..sensors import SECOND_NS
from .estimate import UNKNOWN_VARIANCE
from .estimator import Estimator
from .prediction import TURN_RATE_CHANGE, Stamped, carried_on


def forecast(estimator: Estimator, stamp_ns: int) -> tuple[Stamped, Floats] | None:
    """The state and its covariance by the IMU alone; None where the IMU has not got there."""
    latest = estimator.latest
    inertial = stamp_ns > latest.stamp_ns and estimator.sensors.inertial(latest, stamp_ns)
    if not inertial:
        return None
    carry = np.eye(len(estimator.covariance))
    carry[POSITION.at, VELOCITY.at] = inertial.span.seconds * np.eye(3)
    covariance = carry @ estimator.covariance @ carry.T
    covariance[:9, :9] += np.diag(inertial.motion.covariance.diagonal())
    return Stamped(stamp_ns, inertial.propagate(latest.state)), covariance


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
