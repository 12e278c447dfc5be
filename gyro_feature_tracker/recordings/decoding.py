"""From stored entries to readings: cutting a part, decoding frames, and skipping the broken ones."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

from ..arrays import Depth
from ..errors import InputError, Notices
from ..sensors import SECOND_NS, Frame, Reading
from ..text.numbers import seconds_text
from .pixels import Contrast
from .source import Entry, StoredFrame

_LEAD_NS = SECOND_NS
"""How much of the other sensors is kept on each side of a cut, for a time offset to reach into."""
_MAX_LEAD_ENTRIES = 20_000
_CLOCK_JUMP_NS = SECOND_NS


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


def decoded(entries: Iterable[Entry], notices: Notices) -> Iterator[Reading]:
    """The entries with their frames decoded. A frame that cannot be is skipped and counted."""
    contrast, latest_ns = Contrast(), None
    for entry in entries:
        if not isinstance(entry, StoredFrame):
            yield entry
            continue
        try:
            _check_order(entry.stamp_ns, latest_ns, notices)
            image = contrast(entry.pixels())
        except InputError as error:
            notices.warn("frame skipped", f"A frame was skipped: {error}")
        else:
            latest_ns = entry.stamp_ns
            yield Frame(entry.stamp_ns, image, _depth(entry, image.shape, notices))


def _check_order(stamp_ns: int, latest_ns: int | None, notices: Notices) -> None:
    """A frame that is repeated or late is refused. After a clock was set back, all the rest would be, so it is not."""
    if latest_ns is None or stamp_ns > latest_ns:
        return
    if latest_ns - stamp_ns < _CLOCK_JUMP_NS:
        raise InputError(f"its stamp, {seconds_text(stamp_ns)} s, is no later than that of the frame before")
    notices.warn(
        "clock jump",
        f"The camera's clock goes back from {seconds_text(latest_ns)} to {seconds_text(stamp_ns)} s, "
        "and so do the stamps of the results",
    )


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
