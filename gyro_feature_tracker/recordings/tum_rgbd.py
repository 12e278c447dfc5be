"""The folders of the TUM RGB-D benchmark."""

import heapq
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ..errors import Notices
from ..estimation.calibration import Calibration
from ..geometry.camera import Camera
from ..messages.pixels import read_pixels
from .choices import NO_TOPIC, Choices
from .frame_list import find, read_frame_list
from .pairing import StoredDepth, read_depth, with_depth
from .source import Entry, Source, StoredFrame
from .tum import read_truth

_UNITS_PER_METRE = 5000
_PUBLISHED_INTRINSICS = {
    "1": (517.3, 516.5, 318.6, 255.3, (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "2": (520.9, 521.0, 325.1, 249.7, (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "3": (535.4, 539.2, 320.1, 247.6, ()),
}
_READOUT_TIME_S = 0.03
"""Not published: these rolling shutters take about one frame period."""


def open_tum_rgbd(listing: Path, choices: Choices, notices: Notices) -> Source:
    """Open the folder of an rgb.txt. Its accelerometer is passed over, since there is no gyro beside it."""
    folder = listing.parent
    frames = read_frame_list(listing, "s", notices)
    depth_listing = find(folder, "depth.txt") if choices.depth_topic != NO_TOPIC else None
    depths = read_frame_list(depth_listing, "s", notices) if depth_listing else []
    scale = choices.depth_scale or _UNITS_PER_METRE

    def stored_frames(notices: Notices) -> Iterator[Entry]:
        merged: Iterator[StoredFrame | StoredDepth] = heapq.merge(
            (StoredFrame(stamp_ns, partial(read_pixels, folder / name)) for stamp_ns, name in frames),
            (StoredDepth(stamp_ns, partial(read_depth, folder / name, scale)) for stamp_ns, name in depths),
            key=lambda entry: entry.stamp_ns,
        )
        return with_depth(merged, notices, expected=bool(depths))

    truth = read_truth(find(folder, "groundtruth.txt"), notices)
    calibration, used_scale = _published_calibration(folder), scale if depths else None
    return Source("TUM RGB-D", (stored_frames,), len(frames), lambda _: calibration, truth, depth_scale=used_scale)


def _published_calibration(folder: Path) -> Calibration:
    """The layout has no calibration, but the benchmark publishes one for each of its three cameras."""
    for name in (folder.absolute().name, folder.resolve().name):
        if camera := re.search(r"(?<![a-z])(?:freiburg|fr)[-_ ]?([123])(?!\d)", name.lower()):
            return Calibration(
                Camera.pinhole(640, 480, *_PUBLISHED_INTRINSICS[camera[1]], readout_time=_READOUT_TIME_S)
            )
    return Calibration()
