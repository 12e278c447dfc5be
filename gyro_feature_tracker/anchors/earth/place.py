"""Where a level frame lies on Earth. The geodesy is pymap3d's, on WGS 84."""

import math
from typing import NamedTuple

import numpy as np
import pymap3d

from ...arrays import Floats

_STEEP = math.sin(math.radians(80))


class Place(NamedTuple):
    """A frame whose z is up at its origin. Degrees, and metres above the ellipsoid."""

    latitude: float
    longitude: float
    altitude: float
    yaw: float = 0.0
    """Radians from east to its x, counter-clockwise."""
    sigma: float = 0.0
    """Metres, on each axis."""

    def geodetic(self, positions: Floats) -> Floats:
        """Positions (..., 3) in the frame, as latitude, longitude and altitude."""
        east, north, up = np.moveaxis(positions @ about_z(self.yaw).T, -1, 0)
        return np.stack(pymap3d.enu2geodetic(east, north, up, *self[:3]), axis=-1)

    def local(self, geodetic: Floats) -> Floats:
        """The inverse of `geodetic`."""
        return np.stack(pymap3d.geodetic2enu(*np.moveaxis(geodetic, -1, 0), *self[:3]), axis=-1) @ about_z(self.yaw)

    def rows(self, poses: Floats) -> Floats:
        """Cameras (n, 4, 4) in the frame, as latitude, longitude, altitude and degrees clockwise from true north.

        The heading is the optical axis', or that of the image's top where the camera looks straight down or up.
        """
        where = self.geodetic(poses[:, :3, 3])
        axes = np.where(np.abs(poses[:, 2:3, 2]) < _STEEP, poses[:, :3, 2], -poses[:, :3, 1]) @ about_z(self.yaw).T
        # North is not where it is at the origin: the meridians converge.
        in_space = pymap3d.enu2uvw(*axes.T, self.latitude, self.longitude)
        east, north, _ = pymap3d.uvw2enu(*in_space, where[:, 0], where[:, 1])
        return np.column_stack((where, np.degrees(np.arctan2(east, north)) % 360))


def about_z(yaw: float | Floats) -> Floats:
    """The rotation (..., 3, 3) by each angle."""
    rotation = np.zeros((*np.shape(yaw), 3, 3))
    rotation[..., 0, 0] = rotation[..., 1, 1] = np.cos(yaw)
    rotation[..., 1, 0], rotation[..., 0, 1], rotation[..., 2, 2] = np.sin(yaw), -np.sin(yaw), 1.0
    return rotation


def yaw_of(rotation: Floats) -> float:
    """The angle of the rotation about z that is nearest to this one."""
    return math.atan2(rotation[1, 0] - rotation[0, 1], rotation[0, 0] + rotation[1, 1])
