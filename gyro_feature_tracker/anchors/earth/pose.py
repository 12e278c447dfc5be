"""The camera on Earth now, and what follows from that for its pose in the map and its fix."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...geometry import se3
from ...sensors import GnssFix
from .place import Place, about_z


class EarthPose(NamedTuple):
    """In east, north and up."""

    pose: Floats
    covariance: Floats
    """4x4, of the position and the yaw."""
    has_yaw: bool
    origin: Place | None
    """None without a fix."""

    def in_place_of(self, pose: Floats, covariance: Floats, *, has_moved: bool) -> tuple[Floats, Floats]:
        """As the pose in the map, given the anchors', with its covariance in the camera's axes.

        A position that the odometry has never had stays as it is.
        """
        axes = np.kron(np.eye(2), self.pose[:3, :3])
        in_map = axes @ covariance @ axes.T
        if has_moved and self.origin:
            at = np.array((0, 1, 2, 5))
            in_map[at], in_map[:, at] = 0.0, 0.0
            in_map[np.ix_(at, at)] = self.covariance
        else:  # the whole map may be turned about its origin
            east, north, _ = self.pose[:3, 3] * has_moved
            swing = np.array((-north, east, 0, 0, 0, 1))
            in_map += self.covariance[3, 3] * np.outer(swing, swing)
        return se3.from_parts(self.pose[:3, :3], (self.pose if has_moved else pose)[:3, 3]), axes.T @ in_map @ axes

    def fix(self, stamp_ns: int) -> GnssFix | None:
        """Of the camera, if any fix has come."""
        return self.origin and GnssFix(stamp_ns, self.origin.geodetic(self.pose[:3, 3]), self.covariance[:3, :3])


def fix_in_map(place: Place, stamp_ns: int, map_from_camera: Floats, covariance: Floats) -> GnssFix:
    """Of a camera in a map that lies at this place."""
    axes = about_z(place.yaw) @ map_from_camera[:3, :3]
    spread = axes @ covariance[:3, :3] @ axes.T + place.sigma**2 * np.eye(3)
    return GnssFix(stamp_ns, place.geodetic(map_from_camera[:3, 3]), spread)
