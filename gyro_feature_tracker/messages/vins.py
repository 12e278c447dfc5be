"""Tracks in the layouts that the VINS-Mono and VINS-Fusion estimators read."""

import numpy as np
from geometry_msgs.msg import Point32
from sensor_msgs.msg import ChannelFloat32, PointCloud

from ..arrays import Floats, Ints
from ..tracking.tracks import Tracks

_MIN_DEPTH = 0.05
"""Of a unit bearing. A fisheye sees past 87 degrees, where (x, y, 1) means little."""
_ID_LIMIT = 2**24
"""The channels are float32, which counts exactly up to here."""


def feature_cloud(tracks: Tracks, before: Tracks, seconds: float, *, fusion: bool) -> PointCloud:
    """The features seen in both frames, as undistorted (x, y, 1) with velocities in those units a second."""
    cloud = PointCloud()
    ids, now, then = np.intersect1d(tracks.ids, before.ids, return_indices=True)
    ahead = (tracks.bearings[now, 2] > _MIN_DEPTH) & (before.bearings[then, 2] > _MIN_DEPTH)
    ids, now, then = ids[ahead] % _ID_LIMIT, now[ahead], then[ahead]
    points = _on_plane(tracks, now)
    velocities = (points - _on_plane(before, then)) / seconds
    zeros = np.zeros(len(ids))
    shared = dict(zip(("u", "v", "velocity_x", "velocity_y"), (*tracks.points[now].T, *velocities.T), strict=True))
    channels = {"id": ids, **shared}
    if fusion:
        channels = {"id": ids, "camera_id": zeros, **shared, "gx": zeros, "gy": zeros, "gz": zeros}
    cloud.points = [Point32(x=x, y=y, z=1.0) for x, y in points.tolist()]
    cloud.channels = [ChannelFloat32(name=name, values=each.astype(float).tolist()) for name, each in channels.items()]
    return cloud


def _on_plane(tracks: Tracks, which: Ints) -> Floats:
    return tracks.bearings[which, :2] / tracks.bearings[which, 2:]
