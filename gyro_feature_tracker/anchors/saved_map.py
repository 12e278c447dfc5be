"""A map's file: one line of JSON, and then three tables of plain numbers. Nothing in it can run."""

import json
import zlib
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..alignment.landmarks.patches import SIDE
from ..alignment.landmarks.views import MAX_LANDMARKS, Landmarks
from ..arrays import Floats
from ..errors import InputError
from ..text.atomic import check_writable, write_bytes
from .earth.place import Place

FORMAT_VERSION = 1
MAX_ANCHORS = 50_000
MAX_MEGABYTES = 1400
"""Of a file. So many anchors take a little less, with every landmark that they can have."""
_SIGNATURE = b'{"format": "gyro_feature_tracker map"'
_MAX_HEADER_BYTES = 4096
_ANCHOR = np.dtype(
    [
        ("stamp_ns", "<i8"), ("pose", "<f8", (4, 4)), ("covariance", "<f8", (6, 6)), ("up", "<f8", 3),
        ("pitch", "<f8"), ("skew", "<f8"), ("is_metric", "u1"), ("landmarks", "<u2"),
    ]
)  # fmt: skip
_POINT, _PATCH = np.dtype(("<f4", 5)), np.dtype(("u1", SIDE * SIDE))


class SavedAnchor(NamedTuple):
    """An anchor, apart from any graph."""

    stamp_ns: int
    landmarks: Landmarks
    map_from_camera: Floats
    covariance: Floats
    place: Place | None = None
    """Where its map lies on Earth."""


def is_map(path: Path) -> bool:
    """Whether a file begins as a map does, however it goes on."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(len(_SIGNATURE))
    return len(start) > len(_SIGNATURE) // 2 and _SIGNATURE.startswith(start)


def load_map(path: Path, max_megabytes: float = np.inf) -> list[SavedAnchor]:
    """Read a map whose landmarks take at most that much memory, or raise InputError."""
    if not path.exists():
        raise InputError(f"there is no map at {path}: make one with --save-map, or with the save_map service")
    if not is_map(path):
        raise InputError(f"{path} is not a map: give a file that --save-map or the save_map service wrote")
    if (megabytes := path.stat().st_size / 1e6) > MAX_MEGABYTES:
        raise InputError(
            f"{path} takes {megabytes:.0f} MB, over the limit of {MAX_MEGABYTES} MB for a map: is it the right file?"
        )
    try:
        return _read(path, max_megabytes)
    except MemoryError:
        raise InputError(f"the map {path} of {megabytes:.0f} MB does not fit in memory: make smaller maps") from None


def _read(path: Path, max_megabytes: float) -> list[SavedAnchor]:
    damaged = InputError(f"the map {path} is cut short or damaged: copy it again, or make a new one")
    with path.open("rb") as file:
        try:
            header = json.loads(file.readline(_MAX_HEADER_BYTES))
        except (ValueError, RecursionError):
            raise damaged from None
        version, anchors, landmarks = (header.get(key) for key in ("format_version", "anchors", "landmarks"))
        if type(version) is int and version > FORMAT_VERSION:
            raise InputError(f"the map {path} has format_version {version}, from a later release: upgrade to read it")
        if version != FORMAT_VERSION or not all(type(count) is int and count >= 0 for count in (anchors, landmarks)):
            raise damaged
        size = landmarks * (_POINT.itemsize + _PATCH.itemsize)
        if path.stat().st_size - file.tell() != size + anchors * _ANCHOR.itemsize:
            raise damaged
        _check_count(path, anchors)
        if size > max_megabytes * 1e6:
            raise InputError(f"the map {path} needs {size / 1e6:.1f} MB: set anchors.max_memory above that")
        body = file.read()
    rows = np.frombuffer(body, _ANCHOR, anchors)
    points = np.frombuffer(body, _POINT, landmarks, rows.nbytes)
    patches = np.frombuffer(body, _PATCH, landmarks, rows.nbytes + points.nbytes)
    if zlib.crc32(body) != header.get("crc32") or not _is_sane(rows, points):
        raise damaged
    place = _place(header["earth"], damaged) if "earth" in header else None
    ends = np.cumsum(rows["landmarks"], dtype=np.int64)
    return [
        _anchor(row, points[end - row["landmarks"] : end], patches[end - row["landmarks"] : end], place)
        for row, end in zip(rows, ends, strict=True)
    ]


def check_destination(path: Path, max_megabytes: float = np.inf) -> None:
    """Raise InputError unless a map can go there. Only a map that could be loaded is ever replaced."""
    if not path.absolute().parent.is_dir():
        raise InputError(f"cannot save the map as {path}: make its folder first")
    if path.exists():
        try:
            load_map(path, max_megabytes)
        except InputError:
            raise InputError(f"{path} is not a map that this run could load, so it stays: use another name") from None
    check_writable(path)


def save_map(
    path: Path, anchors: Sequence[SavedAnchor], max_megabytes: float = np.inf, *, is_known: bool = False
) -> None:
    """Write the file whole, or raise InputError or OSError. Unless it is known to be a map, it is checked first."""
    _check_count(path, len(anchors))
    if not is_known:
        check_destination(path, max_megabytes)
    write_map(path, anchors)


def write_map(path: Path, anchors: Sequence[SavedAnchor]) -> None:
    """The same, whatever the file holds."""
    if not anchors:
        raise InputError(f"there is no anchor to save in {path}: show the camera some texture, with anchors.enabled")
    views = [anchor.landmarks for anchor in anchors]
    rows = [
        (stamp_ns, pose, covariance, view.up, view.pitch, view.skew, view.is_metric, len(view.points))
        for stamp_ns, view, pose, covariance, _ in anchors
    ]
    points, patches = [view.points.astype("<f4") for view in views], [view.patches for view in views]
    # Joining them would keep Python's other threads waiting for tens of milliseconds.
    parts = [table.tobytes() for table in (np.array(rows, _ANCHOR), *points, *patches)]
    header = json.loads(_SIGNATURE + b"}") | {
        "format_version": FORMAT_VERSION,
        "anchors": len(rows),
        "landmarks": sum(map(len, points)),
        "crc32": reduce(lambda crc, part: zlib.crc32(part, crc), parts, 0),
    }
    if place := anchors[0].place:
        header["earth"] = place._asdict()
    write_bytes(path, json.dumps(header).encode() + b"\n", *parts)


def _check_count(path: Path, anchors: int) -> None:
    if anchors > MAX_ANCHORS:
        raise InputError(f"the map {path} has {anchors} anchors: split the site into maps of {MAX_ANCHORS} at most")


def _place(stored: object, damaged: InputError) -> Place:
    values = [stored.get(key) if isinstance(stored, dict) else None for key in Place._fields]
    numbers = [float(each) for each in values if isinstance(each, int | float) and abs(each) < 1e7]
    if len(numbers) < len(values) or abs(numbers[0]) > 90:
        raise damaged
    return Place(*numbers)


def _anchor(row: np.void, points: np.ndarray, patches: np.ndarray, place: Place | None) -> SavedAnchor:
    view = Landmarks(
        points.astype(np.float32), patches.copy(), row["up"].copy(),
        float(row["pitch"]), float(row["skew"]), bool(row["is_metric"]),
    )  # fmt: skip
    return SavedAnchor(int(row["stamp_ns"]), view, row["pose"].copy(), row["covariance"].copy(), place)


def _is_sane(rows: np.ndarray, points: np.ndarray) -> bool:
    """The checksum finds accidents. This finds what another program got wrong."""
    counts, poses = rows["landmarks"].astype(np.int64), rows["pose"]
    if not all((np.abs(table) < 1e15).all() for table in (poses, rows["covariance"], rows["up"], points)):
        return False
    checks = (
        counts.sum() == len(points) > 0,
        (counts > 0) & (counts <= 4 * MAX_LANDMARKS),
        np.abs(poses[:, :3, :3] @ poses[:, :3, :3].swapaxes(1, 2) - np.eye(3)) < 1e-3,
        np.abs(poses[:, 3] - (0, 0, 0, 1)) < 1e-6,
        np.linalg.det(poses) > 0,
        np.abs(np.linalg.norm(np.concatenate((rows["up"], points[:, :3])), axis=1) - 1) < 1e-3,
        (rows["pitch"] > 1e-6) & (rows["pitch"] < 1),
        (rows["skew"] > 0) & (rows["skew"] < 100),
    )
    return all(map(np.all, checks))
