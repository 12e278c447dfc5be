"""The tracking methods, by name."""

from ..geometry.camera import Camera
from .adaptive import Adaptive
from .follower import Follower
from .klt import Klt
from .settings import TrackerSettings


def make_follower(camera: Camera, settings: TrackerSettings) -> Follower:
    """The follower that `settings.method` names."""
    return (Adaptive if settings.method == "adaptive" else Klt)(camera, settings)
