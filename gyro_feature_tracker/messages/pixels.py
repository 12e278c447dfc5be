"""Image files and bytes to grey levels and depth."""

import re
import struct
from pathlib import Path
from typing import Any, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from ..arrays import Depth, Image
from ..errors import InputError
from ..geometry.camera import MAX_IMAGE_SIDE, MIN_IMAGE_SIDE
from ..text.lines import open_binary

Pixels: TypeAlias = NDArray[Any]
"""One channel, (height, width), as deep as the camera gave it."""

MAX_IMAGE_PIXELS = 2**26
MAX_FILE_BYTES = 8 * MAX_IMAGE_PIXELS
_PNG, _JPEG = b"\x89PNG\r\n\x1a\n", b"\xff\xd8"
_JPEG_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}


def check_size(width: int, height: int) -> None:
    """Refuse an image that is outside the limits, before memory is spent on it."""
    if min(width, height) < MIN_IMAGE_SIDE or max(width, height) > MAX_IMAGE_SIDE or width * height > MAX_IMAGE_PIXELS:
        raise InputError(
            f"an image of {width}x{height} is outside the limits: resize it to {MIN_IMAGE_SIDE} to {MAX_IMAGE_SIDE} "
            f"pixels a side and at most {MAX_IMAGE_PIXELS // 10**6} megapixels"
        )


def decode(data: bytes, flags: int = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION) -> Pixels:
    """Decode a JPEG, a PNG or whatever else OpenCV reads. By default the result is grey, and as stored."""
    if size := _declared_size(data):
        check_size(*size)
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), flags) if data else None
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError("the image is damaged, or in no known format")
    check_size(pixels.shape[1], pixels.shape[0])
    return pixels


def _declared_size(data: bytes) -> tuple[int, int] | None:
    """The size in the header. A file that stops early is refused here, because some decoders pad it with grey."""
    if data.startswith(_PNG) and len(data) >= 24:
        if data.rfind(b"IEND") < 0:
            raise InputError("the PNG is cut short")
        return struct.unpack_from(">II", data, 16)
    if data.startswith(_JPEG):
        at = 2
        while at + 9 <= len(data) and data[at] == 0xFF:
            if data[at + 1] in _JPEG_FRAME_MARKERS:
                if data.rfind(b"\xff\xd9", at) < 0:
                    raise InputError("the JPEG is cut short")
                height, width = struct.unpack_from(">HH", data, at + 5)
                return width, height
            at += 1 if data[at + 1] == 0xFF else 2 + int.from_bytes(data[at + 2 : at + 4], "big")
    if netpbm := re.match(rb"P[1-6]\s+(\d{1,9})\s+(\d{1,9})", data):
        return int(netpbm[1]), int(netpbm[2])
    return None


def read_pixels(path: Path, flags: int = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION) -> Pixels:
    """Decode an image file."""
    with open_binary(path) as file:
        data = file.read(min(path.stat().st_size, MAX_FILE_BYTES))
    try:
        return decode(data, flags)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def to_metres(values: Pixels, units_per_metre: float) -> Depth:
    """Depth from 16-bit counts or from float metres. What is not a positive, finite number becomes 0."""
    if values.ndim == 2 and values.dtype == np.uint16:
        counts = np.where(values == np.iinfo(np.uint16).max, 0, values)  # some cameras mark no depth so
        return np.multiply(counts, np.float32(1 / units_per_metre), dtype=np.float32)
    if values.ndim == 2 and values.dtype.kind == "f":
        return np.where((values > 0) & (values < 1e6), values, 0).astype(np.float32)
    raise InputError("depth must be one channel of 16-bit counts or of float metres: is this a picture of it?")


def _scene_levels(pixels: Pixels) -> tuple[float, float, float] | None:
    """The lowest level worth showing, the median and the highest; None if no pixel is finite."""
    left, right = (pixels[::4, first : pixels.shape[1] - 1 + first : 4].astype(np.float64) for first in (0, 1))
    finite = np.isfinite(left) & np.isfinite(right)
    if not finite.any():
        return None
    low, lower, median, upper, high = np.percentile(left[finite], (0.5, 25, 50, 75, 99.5))
    # A flame or the sun is left to saturate, but not where the rest is so even that it would show only its noise.
    noise = np.percentile(np.abs(left[finite] - right[finite]), 25)
    reach = max(3 * (upper - lower), 100 * noise) or np.inf
    return max(low, lower - reach), median, min(high, upper + reach)


class Contrast:
    """Brings a stream's deep images, thermal ones above all, to 8 bits. Eight-bit images pass untouched.

    The range follows the scene slowly, so that a hot object that enters the view does not make the rest flicker.
    """

    _MARGIN = 0.05
    _FOLLOWING = 0.02
    """The share of the way that the range moves each frame."""

    def __init__(self) -> None:
        self._range: NDArray[np.float64] | None = None

    def __call__(self, pixels: Pixels) -> Image:
        """The next image of the stream, C-contiguous and writable."""
        if pixels.dtype == np.uint8:
            return np.require(pixels, requirements=("C", "W"))
        if levels := _scene_levels(pixels):
            self._follow(*levels)
        if self._range is None:
            return np.zeros(pixels.shape, np.uint8)
        low, high = self._range
        greys = (pixels.astype(np.float32) - np.float32(low)) * np.float32(255 / (high - low))
        return np.ascontiguousarray(np.clip(np.nan_to_num(greys, copy=False) + 0.5, 0, 255), np.uint8)

    def _follow(self, low: float, median: float, high: float) -> None:
        if not high > low:
            return  # a blank frame, as when a thermal camera closes its shutter
        wanted = np.array((low, high)) + self._MARGIN * (high - low) * np.array((-1, 1))
        if self._range is None or not (self._range[0] < median < self._range[1] or low < self._range.mean() < high):
            self._range = wanted  # the old range would show nothing of this scene
        else:
            # Limited by the range's own width, so that the step is small however hot the newcomer is.
            width = self._range[1] - self._range[0]
            self._range = self._range + self._FOLLOWING * np.clip(wanted - self._range, -width, width)
