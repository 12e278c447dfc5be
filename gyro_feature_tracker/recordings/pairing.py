"""Gives each frame the depth image and the second camera's image that are nearest to it in time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import cv2

from ..arrays import Depth
from ..errors import InputError, Notices
from ..messages.pixels import Pixels, read_pixels, to_metres
from .source import Entry, StoredFrame

MAX_DEPTH_GAP_MS = 20
"""How far apart the two stamps may be. The TUM benchmark's own tool allows the same."""
MAX_RIGHT_GAP_MS = 5
"""The same for a stereo pair. In that time, a brisk turn moves the image by some pixels."""
_WINDOW = 16
"""How many images either stream may run ahead of the other."""


@dataclass(frozen=True, slots=True)
class StoredDepth:
    """A depth image that is decoded on demand."""

    stamp_ns: int
    depth: Callable[[], Depth]


@dataclass(frozen=True, slots=True)
class StoredRight:
    """The second camera's image, decoded on demand."""

    stamp_ns: int
    pixels: Callable[[], Pixels]


Other = TypeVar("Other")
Companion = TypeVar("Companion", StoredDepth, StoredRight)


def read_depth(path: Path, units_per_metre: float) -> Depth:
    """A depth image's file."""
    values = read_pixels(path, cv2.IMREAD_UNCHANGED)
    try:
        return to_metres(values, units_per_metre)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def with_depth(entries: Iterable[Entry | StoredDepth], notices: Notices, *, expected: bool) -> Iterator[Entry]:
    """Hold each frame until depth has caught up with it. Everything else passes straight through."""

    def paired(frame: StoredFrame, nearest: StoredDepth | None) -> StoredFrame:
        if nearest and abs(nearest.stamp_ns - frame.stamp_ns) <= MAX_DEPTH_GAP_MS * 10**6:
            return replace(frame, depth=nearest.depth)
        notices.warn("depth missing", f"A frame has no depth within {MAX_DEPTH_GAP_MS} ms, so it was tracked without")
        return frame

    return _paired(entries, StoredDepth, paired, expected=expected)


def with_right(entries: Iterable[Other | StoredRight], notices: Notices, *, expected: bool) -> Iterator[Other]:
    """The same for the second camera."""

    def paired(frame: StoredFrame, nearest: StoredRight | None) -> StoredFrame:
        if nearest and abs(nearest.stamp_ns - frame.stamp_ns) <= MAX_RIGHT_GAP_MS * 10**6:
            return replace(frame, right=nearest.pixels)
        notices.warn(*out_of_step(nearest.stamp_ns - frame.stamp_ns if nearest else None))
        return frame

    return _paired(entries, StoredRight, paired, expected=expected)


def out_of_step(gap_ns: int | None) -> tuple[str, str]:
    """The notice for a frame whose nearest right image is this far from it."""
    nearest = "" if gap_ns is None else f" (the nearest is {abs(gap_ns) / 1e6:.0f} ms away)"
    return "right missing", (
        f"A frame has no right image within {MAX_RIGHT_GAP_MS} ms{nearest}, so it was tracked with one camera. If that "
        "is common, the pair is out of step: trigger the two cameras together, and stamp them alike."
    )


def _paired(
    entries: Iterable[Other | Companion],
    kind: type[Companion],
    pair: Callable[[StoredFrame, Companion | None], StoredFrame],
    *,
    expected: bool,
) -> Iterator[Any]:
    frames: deque[StoredFrame] = deque()
    companions: deque[Companion] = deque(maxlen=_WINDOW)

    def paired(frame: StoredFrame) -> StoredFrame:
        return pair(frame, min(companions, key=lambda each: abs(each.stamp_ns - frame.stamp_ns), default=None))

    for entry in entries:
        if isinstance(entry, kind):
            companions.append(entry)
        elif isinstance(entry, StoredFrame) and expected:
            frames.append(entry)
        else:
            yield entry
        while frames and (len(frames) > _WINDOW or (companions and companions[-1].stamp_ns >= frames[0].stamp_ns)):
            yield paired(frames.popleft())
    yield from map(paired, frames)
