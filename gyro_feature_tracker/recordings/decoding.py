"""From stored entries to readings: keeping time in order, cutting a part, and decoding frames."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

from ..arrays import Depth
from ..calibration.model import Calibration
from ..errors import InputError, Notices
from ..messages.pixels import Contrast
from ..sensors import SECOND_NS, Frame, Reading
from ..text.numbers import seconds_text
from .source import Entry, StoredFrame

_LEAD_NS = SECOND_NS
"""How much of the other sensors is kept on each side of a cut, for a time offset to reach into."""
_MAX_LEAD_ENTRIES = 20_000
_LEAP_NS, _DAY_NS = SECOND_NS, 86_400 * SECOND_NS


def in_order(entries: Iterable[Entry], notices: Notices) -> Iterator[Entry]:
    """The entries without the frames that would keep the frames' stamps from increasing.

    The first frame, and one that leaps ahead, wait for the next to bear them out: one wild stamp must not make all the
    frames after it look late.
    """
    latest_ns = -math.inf
    held: list[Entry] = []
    for entry in entries:
        is_frame = isinstance(entry, StoredFrame)
        if held and (is_frame or len(held) > _MAX_LEAD_ENTRIES):
            if is_frame and _is_wild(held[0].stamp_ns, latest_ns, entry.stamp_ns):
                _skip(notices, f"its stamp, {seconds_text(held.pop(0).stamp_ns)} s, is far from its neighbours'")
            else:
                latest_ns = held[0].stamp_ns
            yield from held
            held = []
        if is_frame and entry.stamp_ns <= latest_ns:
            _skip(notices, f"the camera's stamps repeat or go back, to {seconds_text(entry.stamp_ns)} s")
        elif held or (is_frame and entry.stamp_ns - latest_ns > _LEAP_NS):
            held.append(entry)
        else:
            latest_ns = entry.stamp_ns if is_frame else latest_ns
            yield entry
    yield from held


def _is_wild(stamp_ns: int, previous_ns: float, next_ns: int) -> bool:
    before_the_clock_was_set = previous_ns == -math.inf and next_ns - stamp_ns > _DAY_NS
    return before_the_clock_was_set or previous_ns < next_ns < stamp_ns - _LEAP_NS


def cut(entries: Iterable[Entry], start_s: float, duration_s: float | None) -> Iterator[Entry]:
    """The frames from `start_s` after the first, for `duration_s`, with the other entries around them.

    Only the frames' stamps are consulted, so the IMU may be on any clock.
    """
    if not start_s and duration_s is None:
        yield from entries
        return
    begin_ns = round(start_s * SECOND_NS)
    end_ns = math.inf if duration_s is None else begin_ns + round(duration_s * SECOND_NS)
    first_ns, elapsed_ns = None, 0
    lead: deque[tuple[int, Entry]] = deque(maxlen=_MAX_LEAD_ENTRIES)
    for entry in entries:
        is_frame = isinstance(entry, StoredFrame)
        if is_frame:
            first_ns = entry.stamp_ns if first_ns is None else first_ns
            elapsed_ns = max(elapsed_ns, entry.stamp_ns - first_ns)
        if elapsed_ns >= end_ns + _LEAD_NS:
            return
        if elapsed_ns < begin_ns or first_ns is None:
            if not is_frame and elapsed_ns >= begin_ns - 2 * _LEAD_NS:
                lead.append((elapsed_ns, entry))
            continue
        while lead:
            yield lead.popleft()[1]
        if not is_frame or elapsed_ns < end_ns:
            yield entry


def decoded(entries: Iterable[Entry], calibration: Calibration, notices: Notices) -> Iterator[Reading]:
    """The entries with their frames decoded. One that is broken, or does not fit the lens, is skipped and counted."""
    contrast = Contrast()
    for entry in entries:
        if not isinstance(entry, StoredFrame):
            yield entry
            continue
        try:
            pixels = entry.pixels()
            calibration.camera_for(pixels.shape[1], pixels.shape[0], Notices())
        except InputError as error:
            _skip(notices, str(error))
        else:
            yield Frame(entry.stamp_ns, contrast(pixels), _depth(entry, pixels.shape, notices))


def _skip(notices: Notices, cause: str) -> None:
    notices.warn("frame skipped", f"A frame was skipped: {cause}")


def _depth(frame: StoredFrame, shape: tuple[int, ...], notices: Notices) -> Depth | None:
    try:
        depth = frame.depth() if frame.depth else None
    except InputError as error:
        notices.warn("depth broken", f"A frame's depth was left out, so only its rotation is measured: {error}")
        return None
    if depth is None or depth.shape == shape:
        return depth
    notices.warn(
        "depth size",
        f"The depth is {depth.shape[1]}x{depth.shape[0]} and the image {shape[1]}x{shape[0]}, so only rotation "
        "is measured: record depth that is registered to the image",
    )
    return None
