"""The camera's pose on the robot's base, where TF does not give it."""

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...geometry import se3, so3

BASE_FROM_FORWARD_CAMERA = se3.from_parts(np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]]))
"""The base where nothing else is known: at the camera, with x forward and z up (REP 103)."""


def parse_camera_pose(text: str) -> Floats:
    """The transform that "x y z qx qy qz qw" spells."""
    try:
        numbers = np.array(text.replace(",", " ").split(), float)
    except ValueError:
        numbers = np.zeros(0)
    if len(numbers) != 7 or not np.isfinite(numbers).all() or abs(np.linalg.norm(numbers[3:]) - 1) > 0.02:
        raise InputError(f"base_from_camera cannot be {text!r:.80}: give 'x y z qx qy qz qw', with a unit quaternion")
    return se3.from_parts(so3.from_quaternion(numbers[3:]), numbers[:3])
