"""From stored entries to readings: keeping time in order, cutting a part, and decoding frames."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from ..arrays import Depth, Image
from ..calibration.lens_choice import LensChoice, report_change
from ..errors import InputError, Notices
from ..estimation.calibration import Calibration
from ..messages.pixels import Contrast
from ..sensors import SECOND_NS, Frame, ImuSample, Reading
from ..text.numbers import seconds_text
from .source import Entry, StoredFrame

_LEAD_NS = SECOND_NS
"""How much of the other sensors is kept on each side of a cut, for a time offset to reach into."""
_MAX_LEAD_ENTRIES = 20_000
_MAX_WILD_START = 30
_LEAP_NS, _DAY_NS = SECOND_NS, 86_400 * SECOND_NS


def in_order(entries: Iterable[Entry], notices: Notices) -> Iterator[Entry]:
    """The entries without the frames that would keep the frames' stamps from increasing.

    The first frame, and one that leaps ahead, wait for the next to bear them out: one wild stamp must not make all the
    frames after it look late.
    """
    latest_ns = -math.inf
    held: list[Entry] = []
    for entry in _without_wild_start(entries, notices):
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


def _without_wild_start(entries: Iterable[Entry], notices: Notices) -> Iterator[Entry]:
    """Without first frames that are far ahead of the IMU, if those after them are not: their clock was not yet set."""
    rest, imu_ns = iter(entries), None
    head: list[Entry] = []
    frames: list[StoredFrame] = []
    for entry in islice(rest, _MAX_LEAD_ENTRIES):
        head.append(entry)
        imu_ns = entry.stamp_ns if isinstance(entry, ImuSample) else imu_ns
        if not isinstance(entry, StoredFrame):
            continue
        if imu_ns is not None and abs(entry.stamp_ns - imu_ns) < _LEAP_NS:
            for frame in frames:
                if frame.stamp_ns > entry.stamp_ns + _LEAP_NS:
                    _skip(notices, f"its stamp, {seconds_text(frame.stamp_ns)} s, is far in the future")
                    head = [each for each in head if each is not frame]
            break
        frames.append(entry)
        if len(frames) > (2 if imu_ns is None else _MAX_WILD_START):
            break
    yield from head
    del head, frames
    yield from rest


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


def decoded(
    entries: Iterable[Entry], calibration: Calibration, notices: Notices, *, lens_is_given: bool = True
) -> Iterator[Reading]:
    """The entries with their frames decoded. One that is broken, or does not fit the lens, is skipped and counted.

    The driver's changes of lens are followed; where the user has given a lens, only to other sizes than its own.
    """
    assert calibration.camera is not None
    first = latest = calibration.camera
    contrast, right_contrast, lenses = Contrast(), Contrast(), LensChoice(first if lens_is_given else None, notices)
    for entry in entries:
        if not isinstance(entry, StoredFrame):
            yield entry
            continue
        try:
            pixels = entry.pixels()
            lenses.offer(offered := replace(entry.camera, readout_time=first.readout_time) if entry.camera else first)
            camera = lenses.known(pixels.shape[1], pixels.shape[0])
        except InputError as error:
            _skip(notices, str(error))
            continue
        if entry.camera and camera == offered:
            report_change(latest, camera, notices)
        latest, depth = camera, _depth(entry, pixels.shape, notices)
        right = _right(entry, right_contrast, notices) if calibration.right else None
        yield Frame(entry.stamp_ns, contrast(pixels), depth, right=right, camera=None if camera == first else camera)


def _skip(notices: Notices, cause: str) -> None:
    notices.warn("frame skipped", f"A frame was skipped: {cause}")


def _right(frame: StoredFrame, contrast: Contrast, notices: Notices) -> Image | None:
    try:
        return contrast(frame.right()) if frame.right else None
    except InputError as error:
        notices.warn("right broken", f"A frame's right image was left out: {error}")
        return None


def _depth(frame: StoredFrame, shape: tuple[int, ...], notices: Notices) -> Depth | None:
    try:
        depth = frame.depth() if frame.depth else None
    except InputError as error:
        notices.warn("depth broken", f"A frame's depth was left out: {error}")
        return None
    if depth is None or depth.shape == shape:
        return depth
    notices.warn(
        "depth size",
        f"The depth is {depth.shape[1]}x{depth.shape[0]} and the image {shape[1]}x{shape[0]}, so the depth "
        "was left out: record depth that is registered to the image",
    )
    return None
