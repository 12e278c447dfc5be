"""Tells whether a path is a bag, and of which files."""

import re
from pathlib import Path

from ...errors import InputError
from ...text.lines import open_binary
from ..frame_list import natural_order

MCAP_MAGIC = b"\x89MCAP0\r\n"
ROS1_MAGIC = b"#ROSBAG V2.0\n"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_KINDS = {MCAP_MAGIC: "mcap", b"SQLite format 3\0": "db3", ROS1_MAGIC: "ros1", ZSTD_MAGIC: "zstd"}
_ENDING = re.compile(r"\.(mcap|db3|bag)(\.zstd?|\.active)?$", re.IGNORECASE)
_PART_NUMBER = re.compile(r"(_?\d{4}(-\d\d){5})?_\d+$")


def storage_kind(path: Path) -> str | None:
    """What a file's first bytes say it is: mcap, db3, ros1 or zstd."""
    with open_binary(path) as file:
        head = file.read(16)
    return next((kind for magic, kind in _KINDS.items() if head.startswith(magic)), None)


def bare_name(path: Path) -> str:
    """A storage file's name without its endings."""
    return _ENDING.sub("", path.name)


def bag_files(path: Path) -> list[Path]:
    """The storage files of the bag at `path`, in order; none if it is not a bag."""
    if not path.is_dir():
        return [path] if storage_kind(path) or _ENDING.search(path.name) else []
    files = [file for file in path.iterdir() if _ENDING.search(file.name) and file.is_file() and file.name[0] != "."]
    # Of a file and its compressed twin, the plain one stays.
    parts = {re.sub(r"\.zstd?$", "", file.name): file for file in sorted(files, reverse=True)}
    files = sorted(parts.values(), key=natural_order)
    if len({(_PART_NUMBER.sub("", bare_name(file)), Path(name).suffix == ".bag") for name, file in parts.items()}) > 1:
        raise InputError(f"{path} holds several bags ({', '.join(file.name for file in files):.200}): name one")
    return files
