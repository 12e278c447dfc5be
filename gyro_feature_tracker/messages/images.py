"""Image and CompressedImage messages to grey levels and depth. Messages from rosbags and from rclpy both work."""

import re
import struct
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ..arrays import Depth, Image
from ..errors import InputError
from .pixels import Contrast, Pixels, check_size, decode, read_pixels, to_metres

__all__ = ["MILLIMETRES", "Contrast", "decode_depth", "decode_grey", "read_mask"]

MILLIMETRES = 1000
_GENERIC = re.compile(r"(8[us]|16[us]|32[sf]|64f)(?:c([134]))?")
_NAMED = re.compile(r"(mono|rgba?|bgra?|bayer_(?:rggb|bggr|gbrg|grbg))(8|16)")
_CHANNELS = {"rgb": 3, "bgr": 3, "rgba": 4, "bgra": 4}
# OpenCV names a Bayer pattern by its second row and column, and ROS by its first.
_TO_GREY = {
    "rgb": cv2.COLOR_RGB2GRAY,
    "bgr": cv2.COLOR_BGR2GRAY,
    "rgba": cv2.COLOR_RGBA2GRAY,
    "bgra": cv2.COLOR_BGRA2GRAY,
    "bayer_rggb": cv2.COLOR_BayerBG2GRAY,
    "bayer_bggr": cv2.COLOR_BayerRG2GRAY,
    "bayer_gbrg": cv2.COLOR_BayerGR2GRAY,
    "bayer_grbg": cv2.COLOR_BayerGB2GRAY,
}
_PACKED_LUMA = {"yuv422": 1, "uyvy": 1, "yuv422_yuy2": 0, "yuyv": 0, "yuy2": 0}
"""Which of a pixel's two bytes is its grey level."""
_PLANAR_LUMA = ("nv12", "nv21", "nv24", "yuv420", "i420")


def decode_grey(message: Any) -> Pixels:
    """One channel, as deep as the message has it. The stream's `Contrast` brings it to 8 bits."""
    if hasattr(message, "format"):
        try:
            pixels = decode(bytes(message.data))
        except InputError as error:
            raise InputError(f"{error} (its format is {message.format!r:.40})") from None
        # image_transport names the original encoding, and then the one that it converted to, if it did.
        mosaic = re.fullmatch(r"(bayer_[rgb]{4})(?!.*compressed\s+(?:mono|bgr|rgb)).*", message.format.lower(), re.S)
        return _grey(pixels, mosaic[1]) if mosaic else pixels
    encoding = message.encoding.strip().lower()
    if encoding in _PACKED_LUMA:
        return _view(message, "u1", 2)[:, :, _PACKED_LUMA[encoding]]
    if encoding in _PLANAR_LUMA:
        return _view(message, "u1", 1)
    if named := _NAMED.fullmatch(encoding):
        return _grey(_view(message, f"u{int(named[2]) // 8}", _CHANNELS.get(named[1], 1)), named[1])
    if generic := _GENERIC.fullmatch(encoding):
        kind = generic[1][-1].replace("s", "i") + str(int(generic[1][:-1]) // 8)
        channels = int(generic[2] or 1)
        pixels = _view(message, kind, channels)
        if channels == 1:
            return pixels
        return _grey(pixels if kind[0] == "u" else pixels.astype(np.float32), "bgr" if channels == 3 else "bgra")
    return _by_cv_bridge(message)


def _by_cv_bridge(message: Any) -> Pixels:
    """For an encoding that is not known here. cv_bridge reads any object with an Image's fields."""
    check_size(message.width, message.height)
    try:
        from cv_bridge import CvBridge

        return CvBridge().imgmsg_to_cv2(message, "mono8")
    # CvBridgeError is a TypeError. A cv_bridge that was built for another NumPy raises the first two.
    except (ImportError, AttributeError, TypeError, ValueError):
        raise InputError(
            f"the image encoding {message.encoding!r:.40} is not known: publish mono8, rgb8, Bayer, YUV or JPEG"
        ) from None


def decode_depth(message: Any, units_per_metre: float | None = None) -> Depth:
    """Metres, from 16-bit millimetres or float metres, raw or compressed."""
    units_per_metre = units_per_metre or MILLIMETRES
    if not hasattr(message, "format"):
        if message.encoding.strip().lower() not in ("16uc1", "mono16", "32fc1", "64fc1"):
            raise InputError(f"the depth encoding {message.encoding!r:.40} is not known: publish 16UC1 or 32FC1")
        return to_metres(decode_grey(message), units_per_metre)
    data, form = bytes(message.data), message.format.lower()
    if "compresseddepth" not in form or data.startswith(b"\x89PNG"):
        return to_metres(decode(data, cv2.IMREAD_UNCHANGED), units_per_metre)
    values = _decode_rvl(data[12:]) if "rvl" in form else decode(data[12:], cv2.IMREAD_UNCHANGED)
    if not form.startswith("32f"):
        return to_metres(values, units_per_metre)
    # Float depth travels as quantized inverse depth, after a header with the quantizer's two constants.
    gain, shift = struct.unpack_from("<ff", data, 4)
    with np.errstate(all="ignore"):
        return to_metres(np.where(values > 0, gain / (values.astype(np.float32) - shift), 0.0), 1)


def read_mask(path: Path | str) -> Image:
    """A mask image as 255 where features may lie, and 0 where it is black."""
    pixels = read_pixels(Path(path).expanduser())
    # Half of the brightest level, so that neither a 0-and-1 mask nor JPEG's ringing misleads.
    return np.where(pixels > pixels.max() / 2, 255, 0).astype(np.uint8)


def _view(message: Any, kind: str, channels: int) -> Pixels:
    """The message's pixels in native byte order, without the rows' padding; no copy is made if none is needed."""
    width, height = int(message.width), int(message.height)
    check_size(width, height)
    dtype = np.dtype((">" if message.is_bigendian else "<") + kind)
    data = np.frombuffer(message.data, np.uint8)
    row = width * channels * dtype.itemsize
    # Some publishers leave the step 0, or count it in pixels.
    step = row if message.step < row and len(data) == row * height else int(message.step)
    if step < row or len(data) < step * height:
        raise InputError(
            f"a {width}x{height} {message.encoding:.20} image with rows of {message.step} bytes "
            f"cannot have {len(data)} bytes: check its publisher"
        )
    rows = np.ascontiguousarray(data[: step * height].reshape(height, step)[:, :row])
    pixels = np.require(rows.view(dtype), dtype.newbyteorder("="), "A")
    return pixels.reshape(height, width, channels) if channels > 1 else pixels


def _grey(pixels: Pixels, layout: str) -> Pixels:
    return cv2.cvtColor(pixels, _TO_GREY[layout]) if layout in _TO_GREY else pixels


def _decode_rvl(data: bytes) -> Pixels:
    """Wilson's run-length, variable-length code: counts of zeros and of values, then the values' zigzag differences."""
    damaged = InputError("the RVL depth image is damaged")
    if len(data) < 12:
        raise damaged
    width, height = struct.unpack_from("<II", data)
    check_size(width, height)
    words = np.frombuffer(data, "<u4", len(data) // 4 - 2, 8)
    nibbles = (words[:, None] >> np.arange(28, -1, -4, dtype=np.uint32)).ravel().astype(np.int64) & 15
    # A nibble holds three bits of a number, lowest first. Its top bit says that another follows.
    starts = np.flatnonzero(np.r_[True, nibbles[:-1] < 8])
    places = np.arange(len(nibbles)) - np.repeat(starts, np.diff(starts, append=len(nibbles)))
    if places.max() > 10:
        raise damaged
    numbers = np.add.reduceat((nibbles & 7) << (3 * places), starts)
    filled, is_value = np.zeros(width * height, bool), np.zeros(len(numbers), bool)
    at = pixel = 0
    while pixel < len(filled):
        if at + 2 > len(numbers):
            raise damaged
        zeros, count = numbers[at : at + 2].tolist()
        filled[pixel + zeros : pixel + zeros + count] = is_value[at + 2 : at + 2 + count] = True
        at, pixel = at + 2 + count, pixel + zeros + count
    if at > len(numbers) or pixel > len(filled):
        raise damaged
    values = np.zeros(len(filled), np.uint16)
    values[filled] = np.cumsum((numbers[is_value] >> 1) ^ -(numbers[is_value] & 1))
    return values.reshape(height, width)
