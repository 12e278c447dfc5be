from typing import NamedTuple
from ..arrays import Floats, Ints
from .camera import Camera
from .trajectory import Trajectory
class Reconstruction(NamedTuple):
    camera: Camera
    keyframes: Trajectory
    points: Floats
    point_of: Ints
    keyframe_of: Ints
    pixels: Floats
