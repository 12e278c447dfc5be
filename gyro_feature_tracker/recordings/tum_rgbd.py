"""The folders of the TUM RGB-D benchmark."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cv2

from ..arrays import Depth
from ..calibration.model import Calibration
from ..errors import InputError, Notices
from ..geometry.camera import Camera
from .frame_list import find, read_frame_list
from .pixels import read_pixels, to_metres
from .source import Source, StoredFrame
from .tum import read_truth

MAX_DEPTH_GAP_NS = 20_000_000
"""How far a depth image's stamp may lie from its colour image's; the benchmark's own tool allows the same."""

_UNITS_PER_METRE = 5000
_PUBLISHED_INTRINSICS = {
    "1": (517.3, 516.5, 318.6, 255.3),
    "2": (520.9, 521.0, 325.1, 249.7),
    "3": (535.4, 539.2, 320.1, 247.6),
}


def open_tum_rgbd(listing: Path, notices: Notices) -> Source:
    """Open the folder of an rgb.txt. Its accelerometer is passed over, since there is no gyro beside it."""
    folder = listing.parent
    frames = read_frame_list(listing, "s", notices)
    depth_listing = find(folder, "depth.txt")
    depths = read_frame_list(depth_listing, "s", notices) if depth_listing else []

    def stored_frames(notices: Notices) -> Iterator[StoredFrame]:
        for stamp_ns, name in frames:
            after = bisect_left(depths, (stamp_ns, ""))
            near = [(abs(at - stamp_ns), file) for at, file in depths[max(after - 1, 0) : after + 1]]
            depth = partial(_read_depth, folder / min(near)[1]) if near and min(near)[0] <= MAX_DEPTH_GAP_NS else None
            if depths and depth is None:
                notices.warn("depth missing", f"{name} has no depth within 20 ms, so only its rotation is measured")
            yield StoredFrame(stamp_ns, partial(read_pixels, folder / name), depth)

    truth = read_truth(find(folder, "groundtruth.txt"), notices)
    return Source("TUM RGB-D", (stored_frames,), len(frames), partial(published_calibration, folder), truth)


def _read_depth(path: Path) -> Depth:
    values = read_pixels(path, cv2.IMREAD_UNCHANGED)
    try:
        return to_metres(values, _UNITS_PER_METRE)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def published_calibration(folder: Path) -> Calibration:
    """The layout has no calibration, but the benchmark publishes one for each of its three cameras."""
    for name in (folder.absolute().name, folder.resolve().name):
        if camera := re.search(r"(?<![a-z])(?:freiburg|fr)[-_ ]?([123])(?!\d)", name.lower()):
            return Calibration(Camera.pinhole(640, 480, *_PUBLISHED_INTRINSICS[camera[1]]))
    return Calibration()
