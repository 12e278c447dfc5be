"""What a GNSS driver sends that is no fix, and what it leaves unsaid."""

from dataclasses import replace

import numpy as np

from ...errors import Notices
from ...sensors import GnssFix

_ASSUMED = np.diag((5.0, 5.0, 10.0)) ** 2
_BEST_SIGMA, _WORST_SIGMA = 0.02, 1000.0
_MAX_ALTITUDE = 1e5


def screen_fix(fix: GnssFix, notices: Notices) -> GnssFix | None:
    """The fix with an altitude and a covariance that can be used; None if it says nothing."""
    latitude, longitude, altitude = fix.geodetic
    covariance = np.zeros((3, 3)) if fix.covariance is None else (fix.covariance + fix.covariance.T) / 2
    is_on_earth = abs(latitude) <= 90 and abs(longitude) <= 360 and max(abs(latitude), abs(longitude)) > 1e-6
    if not (fix.has_fix and is_on_earth) or covariance[0, 0] > _WORST_SIGMA**2:
        notices.state(
            "no fix",
            "The GNSS receiver has had no fix, or gave 0, 0 or no number: those messages are left out. Give its "
            "antenna a view of the sky.",
        )
        return None
    if not abs(altitude) < _MAX_ALTITUDE:  # NavSatFix's way to say that there is none
        altitude, covariance[2, 2] = 0.0, np.inf
    if not 0 < covariance[2, 2] < _WORST_SIGMA**2:
        vertical = _WORST_SIGMA**2 if covariance[2, 2] > 0 else _ASSUMED[2, 2]
        covariance[2], covariance[:, 2] = (0, 0, vertical), (0, 0, vertical)
    if not (np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance)[0] > 0):
        notices.state(
            "fix covariance",
            "The GNSS fixes state no usable covariance, so they are taken to be good to 5 m. Have the driver fill in "
            "position_covariance.",
        )
        covariance = np.diag(np.fmax(_ASSUMED.diagonal(), (0, 0, covariance[2, 2])))
    geodetic = np.array((latitude, longitude, altitude))
    return replace(fix, geodetic=geodetic, covariance=covariance + _BEST_SIGMA**2 * np.eye(3))
