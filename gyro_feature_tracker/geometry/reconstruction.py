"""A recording's keyframes and landmarks, and the observations that tie them together."""

from typing import NamedTuple

from ..arrays import Floats, Ints
from .camera import Camera
from .trajectory import Trajectory


class Reconstruction(NamedTuple):
    """Keyframes and landmarks, in the frame of trajectory.txt."""

    camera: Camera
    """As learned. It may have a readout time."""
    keyframes: Trajectory
    """Each pose is `world_from_camera`."""
    points: Floats
    """(n, 3)."""
    point_of: Ints
    """(m,) for each observation: its row in `points`."""
    keyframe_of: Ints
    """(m,) its row in `keyframes`."""
    pixels: Floats
    """(m, 2) in `camera`, with a rolling shutter already undone."""
