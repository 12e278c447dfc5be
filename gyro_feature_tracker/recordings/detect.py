"""Tells a recording's format from what is in it."""

from pathlib import Path

from ..errors import InputError, Notices
from .euroc import open_euroc, sensor_folder
from .frame_list import find
from .phone import is_phone_log, open_phone_log
from .source import Source
from .tum_rgbd import open_tum_rgbd


def open_source(path: Path, notices: Notices) -> Source:
    """Open a recording with the reader for its format."""
    if not path.exists():
        raise InputError(f"{path} does not exist: check the path")
    if sensors := sensor_folder(path):
        return open_euroc(sensors, notices)
    if listing := find(path, "rgb.txt"):
        return open_tum_rgbd(listing, notices)
    if (log := find(path, "log.csv", "log.txt")) and is_phone_log(log):
        return open_phone_log(log, notices)
    raise InputError(f"{path} is in no known format: give a EuRoC or TUM RGB-D folder, or a phone log")
