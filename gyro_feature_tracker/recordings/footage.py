"""Videos, and folders of images."""

import os
import re
import statistics
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from ..errors import InputError, Notices
from ..messages.pixels import Pixels, check_size, read_pixels
from ..sensors import SECOND_NS
from ..text.numbers import NANOSECONDS, is_date
from .frame_list import natural_order
from .source import Source, StoredFrame

VIDEO_SUFFIXES = (
    ".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".mts", ".m2ts", ".ts", ".mpg", ".mpeg", ".wmv", ".flv", ".3gp",
    ".ogv", ".lrv", ".y4m", ".h264", ".h265", ".hevc", ".mjpeg", ".mjpg",
)  # fmt: skip
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp")
_ASSUMED_FPS = 30.0
_MOST_FAILURES = 100
"""In a row, before a video is taken to have ended."""


def open_video(path: Path, fps: float | None) -> Source:
    """Open a video. Its frames keep their own times, even at a varying rate, unless `fps` is given."""
    capture = _capture(path)
    count, stated_fps = int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), capture.get(cv2.CAP_PROP_FPS)
    size = int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT))
    quarter_turns = _quarter_turns(capture)
    capture.release()
    check_size(*size)
    period_ns = SECOND_NS / (fps or (stated_fps if stated_fps > 0 else _ASSUMED_FPS))
    frames = partial(_video_frames, path, period_ns, count, fps is None)
    return Source(
        "video", (frames,), count if count > 0 else None,
        is_footage=True, counts_from_zero=True, quarter_turns=quarter_turns,
    )  # fmt: skip


def _capture(path: Path) -> cv2.VideoCapture:
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # damage is reported here, in one line
    capture = cv2.VideoCapture(str(path.resolve()), cv2.CAP_FFMPEG)
    if not capture.isOpened():
        raise InputError(f"{path} is damaged, or OpenCV lacks its codec: repair it, or convert it to H.264 with ffmpeg")
    capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)  # its default and its direction vary by version
    return capture


def _quarter_turns(capture: cv2.VideoCapture) -> int:
    """Clockwise, to make the frames upright as a player shows them. OpenCV 4.6 alone counts the other way."""
    turns = round(capture.get(cv2.CAP_PROP_ORIENTATION_META) / 90)
    return (-turns if cv2.__version__.startswith("4.6.") else turns) % 4


def _upright_grey(colour: Pixels, quarter_turns: int) -> Pixels:
    return np.rot90(cv2.cvtColor(colour, cv2.COLOR_BGR2GRAY), -quarter_turns)


def _video_frames(path: Path, period_ns: float, count: int, own_times: bool, notices: Notices) -> Iterator[StoredFrame]:
    capture, read, failures, last_ns = _capture(path), 0, 0, -period_ns
    try:
        while failures < _MOST_FAILURES:
            ok, colour = capture.read()
            if not ok:
                failures += 1
                continue
            for _ in range(failures):
                notices.warn("frame skipped", f"A frame was skipped: {path} is damaged after frame {read}")
            own_ns = capture.get(cv2.CAP_PROP_POS_MSEC) * 1e6
            last_ns = own_ns if own_times and own_ns > last_ns else last_ns + (1 + failures) * period_ns
            read, failures = read + 1, 0
            yield StoredFrame(round(last_ns), partial(_upright_grey, colour, _quarter_turns(capture)))
    finally:
        capture.release()
    # The stated count is often only the duration times the rate, which a varying rate never reaches.
    if max(read, last_ns / period_ns) < 0.95 * count - 2:
        notices.warn("video cut short", f"{path} ends after {read} of its {count} frames: it is cut short")


def image_files(folder: Path) -> list[Path]:
    """The images in a folder, in order."""
    files = (file for file in folder.iterdir() if file.suffix.lower() in IMAGE_SUFFIXES and file.name[0] != ".")
    return sorted(files, key=natural_order)


def open_images(files: list[Path], fps: float | None, notices: Notices, *, has_imu: bool) -> Source:
    """Open images that are named by their stamps, or else were taken at a steady rate."""
    numbers = [Decimal(found[-1]) if (found := re.findall(r"[0-9]+(?:\.[0-9]+)?", f.stem)) else None for f in files]
    numbered = sorted((value, file) for value, file in zip(numbers, files, strict=True) if value is not None)
    steps = [float(later[0] - each[0]) for each, later in pairwise(numbered)]
    step = statistics.median(steps) if steps else 0.0
    unit = _stamp_unit(float(numbered[0][0]), step) if step and not fps and len(numbered) > len(files) / 2 else None
    if unit:
        frames = [(round(value * NANOSECONDS[unit]), file) for value, file in numbered]
        for file in sorted(set(files) - {file for _, file in frames}):
            notices.warn("unlisted frame", f"{file} is not named by a stamp, as the others are, so it was skipped")
    else:
        if fps is None:
            if has_imu:
                raise InputError(f"the images in {files[0].parent} are not named by their stamps: give --fps")
            notices.warn(
                "fps", f"The images are not named by their stamps, so {_ASSUMED_FPS:g} a second was assumed: give --fps"
            )
        # Where the names count the frames, a missing file leaves its gap in time.
        counted = step == 1 and min(steps) >= 1 and max(steps) <= len(files) == len(numbered)
        places = [(int(value - numbered[0][0]), file) for value, file in numbered] if counted else enumerate(files)
        frames = [(round(place * SECOND_NS / (fps or _ASSUMED_FPS)), file) for place, file in places]

    def stored_frames(_: Notices) -> Iterator[StoredFrame]:
        return (StoredFrame(stamp_ns, partial(read_pixels, file)) for stamp_ns, file in frames)

    return Source("image folder", (stored_frames,), len(frames), is_footage=True, counts_from_zero=unit is None)


def _stamp_unit(first: float, step: float) -> str | None:
    """The unit of names that begin at `first` and lie `step` apart; None if they may be only frame numbers."""
    fitting = [unit for unit, ns in NANOSECONDS.items() if 2e6 <= step * ns < 2e9 and first * ns < 2**61]
    # Whole seconds or milliseconds look like a count, unless they make a date.
    sure = (unit for unit in fitting if is_date(first, unit) or unit in ("us", "ns") or (unit == "s" and step < 1))
    return next(sure, None)
