"""Long feature tracks and a metric pose from a camera and an IMU.

The names in `__all__` are the public library; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .errors import InputError
    from .geometry.camera import Camera
    from .pose_tracker import Pose, PoseTracker
    from .tracking.tracker import Tracker
    from .tracking.tracks import Tracks

__version__ = "0.1.0"
__all__ = ["Camera", "InputError", "Pose", "PoseTracker", "Tracker", "Tracks"]

_HOMES = {
    "Camera": "geometry.camera",
    "InputError": "errors",
    "Pose": "pose_tracker",
    "PoseTracker": "pose_tracker",
    "Tracker": "tracking.tracker",
    "Tracks": "tracking.tracks",
}


def __getattr__(name: str) -> object:
    # On demand, so that `gyro-track --help` does not wait for numba and OpenCV.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
