"""What is known of a pose apart from the images: that it moves little, and which way is up."""

import math

import numpy as np

from ..alignment.pose_change import PoseChange
from ..arrays import Floats
from ..geometry import so3
from ..geometry.groups import Group
from .settings import AnchorSettings

_GRAVITY_MEMORY = 10.0
"""Seconds of gravity readings that count as one: on a moving IMU their errors last."""
_TOLERATED_TILT, _LEVELLING_SECONDS = math.radians(2.0), 20.0


def with_brownian_prior(group: Group, step: PoseChange, seconds: float, settings: AnchorSettings) -> PoseChange:
    """The product of a step and the Brownian prior: the second sum of the paper's equation 5."""
    if not (seconds and (settings.brownian_translation or settings.brownian_rotation)):
        return step
    variances = np.where(group.is_translation, settings.brownian_translation, settings.brownian_rotation) ** 2
    prior = np.divide(1.0, variances * seconds, out=np.zeros(group.dof), where=variances > 0)
    shrink = np.linalg.inv(np.eye(group.dof) + step.covariance * prior)
    return PoseChange(group.exp(shrink @ group.log(step.earlier_from_later)), shrink @ step.covariance)


def evidence_of_up(up: Floats, sigma: float, seconds: float) -> Floats:
    """A reading of gravity that stands for `seconds`, as long as the information that it adds."""
    return up * (seconds / _GRAVITY_MEMORY / sigma**2)


def levelled(odom_from_body: Floats, map_from_body: Floats, up_in_odom: Floats, seconds: float) -> Floats:
    """The odometry, turned on the spot a little toward the map's vertical, so that a large tilt cannot last."""
    tilt = so3.log(so3.between(map_from_body[2, :3].copy(), up_in_odom @ odom_from_body[:3, :3]))
    angle = math.hypot(*tilt)
    if angle <= _TOLERATED_TILT:
        return odom_from_body
    turn = np.eye(len(odom_from_body))
    turn[:3, :3] = so3.exp(tilt * (1 - _TOLERATED_TILT / angle) * min(seconds, 0.2) / _LEVELLING_SECONDS)
    return odom_from_body @ turn
