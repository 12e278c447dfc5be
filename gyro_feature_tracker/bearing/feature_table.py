"""A frame's vertical edges, binned by azimuth about gravity."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats32, Image, Ints
from ..compiled import kernel
from ..geometry.camera import Camera
from ..geometry.lens import focal_length
from .level import level_from_camera
from .scan_lines import AZIMUTH, POLARITY, ScanView, U, V, find_edges
from .sequences import Counts

BIN_WIDTH = 2.0
"""Pixels of azimuth."""
MAX_PITCH = math.radians(70)
_SHARES = 4
_STILL = np.zeros(3)
_NO_EDGES = np.zeros((0, 5), np.float32), np.zeros(1, np.int64), np.zeros(0, np.int32)


class FeatureTable(NamedTuple):
    """What is kept of a frame."""

    level: Floats
    """The tilt: `level_from_camera`."""
    focal: float
    spacing: float
    edges: Floats32
    starts: Ints
    """With `edges`, as `scan_lines.find_edges` returns them."""
    counts: Counts
    """As `count_bins` returns them."""

    @property
    def pixels(self) -> Floats32:
        """(n, 2): where the edges are in the image."""
        return self.edges[:, U : V + 1]


def sees_verticals(up: Floats) -> bool:
    """False for a camera that looks along gravity, whose optical axis then has no azimuth to speak of."""
    return abs(up.item(2)) < math.sin(MAX_PITCH)


def line_spacing(camera: Camera, lines: int) -> float:
    """The pixels between scan lines that put so many across the image's shorter side."""
    return max(min(camera.width, camera.height) / lines, 1.0)


def feature_table(
    camera: Camera, image: Image, up: Floats, spacing: float, rate: Floats | None = None, *, interpolate: bool = True
) -> FeatureTable:
    """Scan an image. `rate`, in rad/s, undoes a rolling shutter; `interpolate` is that of `find_edges`."""
    turn_per_row = _STILL
    if rate is not None and camera.readout_time:
        turn_per_row = rate * (camera.readout_time / (camera.height - 1))
    return _scan(
        _read_only(image),
        (camera.lens, np.array(up, np.float64), turn_per_row, _half_view(camera)),
        float(spacing),
        interpolate,
    )


def blank_table(up: Floats) -> FeatureTable:
    """That of a frame that was not scanned. It matches none."""
    return FeatureTable(level_from_camera(np.array(up, np.float64)), 0.0, 0.0, *_NO_EDGES)


@kernel
def _scan(image: Image, view: tuple[Floats, Floats, Floats, float], spacing: float, interpolate: bool) -> FeatureTable:
    (lens, up, turn_per_row, half_view), grey = view, _fetch(image)
    level = level_from_camera(up)
    edges, starts = find_edges(image, ScanView(lens, level, turn_per_row, half_view), spacing, interpolate)
    return FeatureTable(level, focal_length(lens), spacing if grey >= 0 else 0.0, edges, starts, count_bins(edges))


def _read_only(image: Image) -> Image:
    """One type for the kernels, whether or not the host's buffer is writable."""
    view = np.ascontiguousarray(image).view()
    view.setflags(write=False)
    return view


@kernel
def _fetch(image: Image) -> int:
    """Read one byte of each cache line, in order. Slanted scan lines would wait for each from memory in turn.

    The sum is used only so that the compiler keeps the reads. A prefetch would do, but most are dropped.
    """
    flat, grey = image.reshape(-1), 0
    for i in range(0, len(flat), 64):
        grey += flat[i]
    return grey


@lru_cache(maxsize=8)
def _half_view(camera: Camera) -> float:
    """The angle from the optical axis to the farthest corner, or past any lens's if the corners see nothing."""
    corners = camera.unproject([(u, v) for u in (0, camera.width - 1) for v in (0, camera.height - 1)])
    return math.acos(np.nan_to_num(corners[:, 2], nan=-0.5).min())


@kernel
def count_bins(edges: Floats32) -> Counts:
    """Rising less falling edges in each of an even number of bins, centred on the optical axis.

    Each edge is split, in quarters, between the two nearest bins, so that half a bin of shift does not break a peak.
    """
    farthest = np.float32(0)
    for i in range(len(edges)):
        farthest = max(farthest, abs(edges[i, AZIMUTH]))
    half = int(farthest / BIN_WIDTH) + 2
    counts = np.zeros(2 * half, np.int32)
    for i in range(len(edges)):
        place = np.uint64(int((edges[i, AZIMUTH] / BIN_WIDTH + half - 0.5) * _SHARES + 0.5))
        lower, share, sign = place // np.uint64(_SHARES), int(place % np.uint64(_SHARES)), int(edges[i, POLARITY])
        counts[lower] += sign * (_SHARES - share)
        counts[lower + np.uint64(1)] += sign * share
    return counts
