"""Gives each frame the depth image nearest to it in time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import cv2

from ..arrays import Depth
from ..errors import InputError, Notices
from ..messages.pixels import read_pixels, to_metres
from .source import Entry, StoredFrame

_MAX_GAP_MS = 20
"""How far apart the two stamps may be. The TUM benchmark's own tool allows the same."""
_WINDOW = 16
"""How many images either stream may run ahead of the other."""


@dataclass(frozen=True, slots=True)
class StoredDepth:
    """A depth image that is decoded on demand."""

    stamp_ns: int
    depth: Callable[[], Depth]


def read_depth(path: Path, units_per_metre: float) -> Depth:
    """A depth image's file."""
    values = read_pixels(path, cv2.IMREAD_UNCHANGED)
    try:
        return to_metres(values, units_per_metre)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def with_depth(entries: Iterable[Entry | StoredDepth], notices: Notices, *, expected: bool) -> Iterator[Entry]:
    """Hold each frame until depth has caught up with it. Everything else passes straight through."""
    frames: deque[StoredFrame] = deque()
    depths: deque[StoredDepth] = deque(maxlen=_WINDOW)

    def paired(frame: StoredFrame) -> StoredFrame:
        nearest = min(depths, key=lambda depth: abs(depth.stamp_ns - frame.stamp_ns), default=None)
        if nearest and abs(nearest.stamp_ns - frame.stamp_ns) <= _MAX_GAP_MS * 10**6:
            return replace(frame, depth=nearest.depth)
        notices.warn("depth missing", f"A frame has no depth within {_MAX_GAP_MS} ms, so only its rotation is measured")
        return frame

    for entry in entries:
        if isinstance(entry, StoredDepth):
            depths.append(entry)
        elif isinstance(entry, StoredFrame) and expected:
            frames.append(entry)
        else:
            yield entry
        while frames and (len(frames) > _WINDOW or (depths and depths[-1].stamp_ns >= frames[0].stamp_ns)):
            yield paired(frames.popleft())
    yield from map(paired, frames)
