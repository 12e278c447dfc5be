"""A video of the frames with their tracks."""

import errno
import os
import shutil
from pathlib import Path

import cv2
import numpy as np

from ..arrays import Image
from ..errors import InputError
from ..pipeline import FrameResult
from ..sensors import SECOND_NS
from .painter import ResultPainter

MAX_SIDE = 1920
"""Larger frames are scaled down."""
_FRAMES_FOR_RATE = 9
_RATE_LIMITS, _UNKNOWN_RATE = (1.0, 240.0), 30.0
_SPARE_BYTES, _INDEX_BYTES_A_FRAME = 4 << 20, 32


class OverlayVideo:
    """An MPEG-4 file with one picture a frame, at the size of the first frame and the pace of the first few."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        if any("\ud800" <= char <= "\udfff" for char in str(self._path)):  # bytes that OpenCV would crash on
            raise InputError("OpenCV cannot write the overlay to a path that is not UTF-8: choose another --out")
        self._painter = ResultPainter()
        self._size: tuple[int, int] | None = None
        self._waiting: list[tuple[int, Image]] = []
        self._writer: cv2.VideoWriter | None = None
        self._written = 0

    def add(self, result: FrameResult) -> None:
        """Draw one frame. Raises OSError once the disk has room for little more than what `close` must write."""
        # OpenCV hides write errors, and a file without its closing index cannot be played at all.
        if shutil.disk_usage(self._path.parent).free < _SPARE_BYTES + _INDEX_BYTES_A_FRAME * self._written:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), self._path.name)
        self._painter.add(result)
        self._waiting.append((result.frame.stamp_ns, self._fitted(self._painter.picture())))
        if self._writer or len(self._waiting) >= _FRAMES_FOR_RATE:
            self._flush()

    def close(self) -> None:
        """Finish the file. One that cannot be played is removed, with an OSError."""
        self._flush()
        if self._writer is None:
            return
        self._writer.release()
        video = cv2.VideoCapture(str(self._path), cv2.CAP_FFMPEG)
        frames = video.get(cv2.CAP_PROP_FRAME_COUNT)
        video.release()
        if frames < 1:
            self._path.unlink(missing_ok=True)
            raise OSError(errno.EIO, "the video could not be finished", self._path.name)

    def _fitted(self, picture: Image) -> Image:
        height, width = picture.shape[:2]
        if self._size is None:
            scale = min(MAX_SIDE / max(width, height), 1.0)
            self._size = 2 * round(width * scale / 2), 2 * round(height * scale / 2)  # the codec takes even sides
        if (width, height) == self._size:
            return picture
        return cv2.resize(picture, self._size, interpolation=cv2.INTER_AREA)  # type: ignore[return-value]

    def _flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        for _, picture in waiting:
            self._writer = self._writer or self._open([stamp_ns for stamp_ns, _ in waiting])
            self._writer.write(picture)
            self._written += 1

    def _open(self, stamps_ns: list[int]) -> cv2.VideoWriter:
        assert self._size is not None
        gap_ns = np.median(np.diff(stamps_ns)) if len(stamps_ns) > 1 else 0
        rate = round(float(np.clip(SECOND_NS / gap_ns, *_RATE_LIMITS)), 2) if gap_ns > 0 else _UNKNOWN_RATE
        # The one MP4 codec that every build of OpenCV with FFmpeg can write.
        writer = cv2.VideoWriter(str(self._path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"mp4v"), rate, self._size)
        if not writer.isOpened():
            raise InputError("this OpenCV cannot write MPEG-4: install opencv-python-headless, or leave --overlay out")
        return writer
