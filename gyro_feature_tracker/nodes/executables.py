"""The executables. Each imports only the nodes that it runs."""

import os
import signal
import sys
from importlib import import_module
from importlib.util import find_spec

from ..errors import InputError
from ..text.lines import printable

NODES = ("imu_bridge", "gyro_flow", "feature_tracker", "edge_bearing", "pose_fusion")


def has_ros() -> bool:
    """Whether rclpy is installed."""
    return find_spec("rclpy") is not None


def require_ros() -> None:
    """Raise InputError where there is no ROS."""
    if not has_ros():
        raise InputError("ROS 2 is not installed: source your ROS setup file, or install this package's `ros` extra")


def imu_bridge() -> None:
    """Clean the IMU's samples."""
    run("imu_bridge")


def gyro_flow() -> None:
    """Integrate the gyro between frames."""
    run("gyro_flow")


def feature_tracker() -> None:
    """Track features."""
    run("feature_tracker")


def edge_bearing() -> None:
    """Measure the heading from vertical edges."""
    run("edge_bearing")


def pose_fusion() -> None:
    """Fuse everything into a pose."""
    run("pose_fusion")


def autopilot() -> None:
    """Send the odometry to PX4 or ArduPilot."""
    run("autopilot")


def all_nodes() -> None:
    """All five, in one process."""
    run(*NODES)


def run(*names: str) -> None:
    """Run the nodes of these names until a signal ends them."""
    # The matrices here are tiny, and a BLAS thread pool in each of five processes would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and compiling take seconds, and leave nothing to clean up.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    try:
        require_ros()
        from .support.spinning import spin

        spin([import_module(f".{name}", __package__).NODE for name in names])
    except InputError as error:
        sys.exit(f"error: {printable(str(error))}")
    except OSError as error:
        sys.exit(f"error: {error}; check the path and its permissions")


if __name__ == "__main__":
    run(*(NODES if sys.argv[1] == "all_nodes" else sys.argv[1:2]))
