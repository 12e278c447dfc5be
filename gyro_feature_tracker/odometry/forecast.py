"""Where the camera will be after the latest frame, before any image shows it."""

import numpy as np

from ..alignment.pose_change import PoseChange
from ..arrays import Floats
from ..geometry.groups import SE3
from ..sensors import SECOND_NS
from .estimate import UNKNOWN_VARIANCE
from .estimator import Estimator
from .factors.motion import ACCELERATION
from .link import TURN_RATE_CHANGE, Sensors, Stamped, carried_on
from .state import GYRO_BIAS, POSITION, VELOCITY


def forecast(sensors: Sensors, estimator: Estimator, stamp_ns: int) -> tuple[Stamped, Floats] | None:
    """The state and its covariance by the IMU alone; None where the IMU has not got there."""
    latest = estimator.latest
    inertial = stamp_ns > latest.stamp_ns and sensors.inertial(latest, stamp_ns, is_metric=estimator.is_metric)
    if not inertial:
        return None
    carry = np.eye(len(estimator.covariance))
    carry[POSITION, VELOCITY] = inertial.seconds * np.eye(3)
    covariance = carry @ estimator.covariance @ carry.T
    covariance[:9, :9] += np.diag(inertial.motion.covariance.diagonal())
    return Stamped(stamp_ns, inertial.propagate(latest.state)), covariance


def step_ahead(sensors: Sensors, estimator: Estimator, stamp_ns: int) -> PoseChange:
    """The step from the latest frame: by the IMU where there is one, and at a steady speed where not."""
    latest, covariance = estimator.latest, estimator.covariance
    seconds = max(stamp_ns - latest.stamp_ns, 1) / SECOND_NS
    inertial = stamp_ns > latest.stamp_ns and sensors.inertial(latest, stamp_ns, is_metric=estimator.is_metric)
    ahead = inertial.propagate(latest.state) if inertial else carried_on(latest.state, seconds)
    change = SE3.between(latest.state.pose(-1), ahead.pose(-1))
    travel, turn = covariance[VELOCITY, VELOCITY].trace() / 3 * seconds**2, (TURN_RATE_CHANGE * seconds) ** 2
    if inertial:
        turn = covariance[GYRO_BIAS, GYRO_BIAS].trace() / 3 * seconds**2 + inertial.motion.covariance[0, 0]
        turn += 2 * sensors.jitter.sigma(ahead.rates[-1]) ** 2
    travel += inertial.motion.covariance[3, 3] if inertial and inertial.uses_accel else ACCELERATION**2 * seconds**3 / 3
    if not estimator.is_metric:
        change[:3, 3], travel = 0.0, UNKNOWN_VARIANCE
    return PoseChange(change, np.diag(np.repeat((travel, turn), 3)))
