"""The files by which pose_fusion outlasts the death of its process."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from rclpy.node import Node

from ...text.atomic import write_text


def restart_file(node: Node, suffix: str) -> Path:
    """One of this node's own, under ROS_HOME. Its folder may not be there yet."""
    name = hashlib.sha256(f"{os.environ.get('ROS_DOMAIN_ID')} {node.get_fully_qualified_name()}".encode())
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
    return home / "gyro_feature_tracker" / f"restart-{name.hexdigest()[:12]}{suffix}"


class ResetFile:
    """Holds the count of resets until a clean shutdown. No checkpoint is left where all the nodes share a process."""

    def __init__(self, node: Node) -> None:
        self._path = restart_file(node, ".resets")
        self._written: int | None = None

    def left(self) -> int | None:
        """The count of a pose_fusion that has died since this machine started, if there is one."""
        with suppress(OSError, ValueError):
            boot, count = self._path.read_text(encoding="utf-8").split()
            return int(count) if boot == _boot() else None
        return None

    def keep(self, count: int) -> None:
        """Write the count, if it has changed. MapKeeper tells of a ROS_HOME that cannot be written."""
        if count != self._written:
            self._written = count
            with suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                write_text(self._path, f"{_boot()} {count}\n")

    def remove(self) -> None:
        """The node is shutting down."""
        if self._written is not None:
            with suppress(OSError):
                self._path.unlink()


def _boot() -> str:
    """Linux names each start of the machine."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text(encoding="utf-8").strip()
    return "unknown"
