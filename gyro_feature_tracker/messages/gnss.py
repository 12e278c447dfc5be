"""sensor_msgs/NavSatFix to our type and back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import Notices
from ..sensors import GnssFix
from .standard import stamp_ns

_NO_FIX, _FIX = -1, 0
_UNKNOWN, _KNOWN = 0, 3


def read_fix(message: Any, antenna: Floats) -> GnssFix:
    """Since Jazzy a status that the driver never set is -2, and its fixes are good, so only -1 says there is none."""
    covariance = np.array(message.position_covariance, np.float64).reshape(3, 3)
    geodetic = np.array((message.latitude, message.longitude, message.altitude), np.float64)
    has_fix = message.status.status != _NO_FIX
    return GnssFix(stamp_ns(message.header.stamp), geodetic, covariance if covariance.any() else None, has_fix, antenna)


def fill_fix(message: Any, fix: GnssFix) -> None:
    """Set all but the header of a new message."""
    message.status.status = _FIX if fix.has_fix else _NO_FIX
    message.latitude, message.longitude, message.altitude = fix.geodetic.tolist()
    message.position_covariance_type = _UNKNOWN if fix.covariance is None else _KNOWN
    if fix.covariance is not None:
        message.position_covariance = fix.covariance.ravel()


def antenna_position(
    lookup: Callable[[str, str], Floats | None], camera_frame: str, antenna_frame: str, notices: Notices
) -> Floats:
    """In the camera's frame, by TF's `lookup`; else the camera's own."""
    if antenna_frame in ("", camera_frame):
        return np.zeros(3)
    if (found := lookup(camera_frame, antenna_frame)) is None:
        notices.state(
            "antenna unplaced",
            f"TF does not place the GNSS antenna {antenna_frame!r} on {camera_frame!r}, so it is taken to be at the "
            "camera: publish that transform.",
        )
    return np.zeros(3) if found is None else found[:3, 3].copy()
