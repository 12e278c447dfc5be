import struct
import sys
from contextlib import suppress
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.messages.images import Contrast, decode_depth, decode_grey, read_mask

GREY = np.random.default_rng(0).integers(0, 256, (20, 32), np.uint8)
RGB = np.random.default_rng(1).integers(0, 256, (20, 32, 3), np.uint8)
LUMA = (0.299, 0.587, 0.114)
MILLIMETRES = np.where(GREY > 80, GREY.astype(np.uint16) * 20, 0).astype(np.uint16)


def image(pixels, encoding, padding=0, big_endian=False, height=None):
    stored = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">" if big_endian else "<"))
    rows = np.pad(stored.reshape(len(pixels), -1).view(np.uint8), ((0, 0), (0, padding)), constant_values=99)
    size = {"width": pixels.shape[1], "height": height or len(pixels), "step": rows.shape[1]}
    return SimpleNamespace(encoding=encoding, is_bigendian=big_endian, data=rows.ravel(), **size)


def compressed(form, suffix, pixels, prefix=b""):
    return SimpleNamespace(format=form, data=prefix + cv2.imencode(suffix, pixels)[1].tobytes())


def encodings():
    for bits, kind, gain in ((8, np.uint8, 1), (16, np.uint16, 200)):
        grey, rgb = GREY.astype(kind) * kind(gain), RGB.astype(kind) * kind(gain)
        for name in (f"mono{bits}", f"{bits}UC1"):
            yield name, grey, grey
        for name, channels in (("rgb", [0, 1, 2]), ("bgr", [2, 1, 0]), ("rgba", [0, 1, 2, 0]), ("bgra", [2, 1, 0, 0])):
            yield f"{name}{bits}", rgb[..., channels], rgb @ LUMA
        yield f"{bits}UC3", rgb[..., ::-1], rgb @ LUMA
    for name, kind in (("16SC1", np.int16), ("32SC1", np.int32), ("32FC1", np.float32), ("64FC1", np.float64)):
        yield name, GREY.astype(kind) - 100, GREY - 100.0
    for name, place in (("yuv422", 1), ("uyvy", 1), ("yuv422_yuy2", 0), ("yuyv", 0)):
        yield name, np.roll(np.dstack((GREY, RGB[..., 0])), place, axis=2), GREY
    for name in ("nv12", "nv21"):
        yield name, np.vstack((GREY, RGB[:10, :, 0])), GREY


@pytest.mark.parametrize(("encoding", "pixels", "expected"), encodings(), ids=[each[0] for each in encodings()])
def test_every_encoding_with_padded_rows_and_in_both_byte_orders(encoding, pixels, expected):
    for padding, big_endian in ((0, False), (3, False), (0, True), (8, True)):
        grey = decode_grey(image(pixels, encoding, padding, big_endian, height=20))
        assert np.abs(grey - expected.astype(float)).max() <= 0.5 + 1e-4 * expected.max()
        assert Contrast()(grey).dtype == np.uint8


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
@pytest.mark.parametrize(("bits", "kind"), [(8, np.uint8), (16, np.uint16)])
def test_a_bayer_mosaic_of_one_colour_becomes_its_grey(pattern, bits, kind):
    colour = {"r": 240, "g": 100, "b": 20}
    mosaic = np.tile(np.array([colour[letter] for letter in pattern], kind).reshape(2, 2), (10, 16))
    encoding = f"bayer_{pattern}{bits}"
    for message in (image(mosaic, encoding), compressed(f"{encoding}; png compressed", ".png", mosaic)):
        assert np.abs(decode_grey(message) - np.dot(LUMA, (240, 100, 20))).max() < 1


@pytest.mark.parametrize("target", ["mono8", "bgr8"])
def test_a_bayer_image_that_was_converted_before_compression_is_not_demosaiced_again(target):
    assert np.array_equal(decode_grey(compressed(f"bayer_rggb8; png compressed {target}", ".png", GREY)), GREY)


def test_an_unknown_encoding_is_offered_to_cv_bridge(monkeypatch):
    class Bridge:
        def imgmsg_to_cv2(self, message, wanted):
            if (message.encoding, wanted) != ("new8", "mono8"):
                raise TypeError("what CvBridgeError is")
            return GREY

    monkeypatch.setitem(sys.modules, "cv_bridge", SimpleNamespace(CvBridge=Bridge))  # PyPI has no ROS 2 build of it
    assert decode_grey(image(GREY, "new8")) is GREY
    with pytest.raises(InputError, match="'other8' is not known"):
        decode_grey(image(GREY, "other8"))


def test_jpeg_and_png():
    smooth = cv2.GaussianBlur(RGB, (0, 0), 2)
    assert (
        np.abs(decode_grey(compressed("rgb8; jpeg compressed bgr8", ".jpg", smooth[..., ::-1])) - smooth @ LUMA).max()
        < 4
    )
    assert np.array_equal(decode_grey(compressed("mono16; png compressed", ".png", MILLIMETRES)), MILLIMETRES)


def rvl(values):
    """Wilson's code, a pixel at a time."""
    numbers, rest, previous = [], values.ravel().tolist(), 0
    while rest:
        zeros = next((at for at, value in enumerate(rest) if value), len(rest))
        count = [*rest[zeros:], 0].index(0)
        numbers += [zeros, count]
        for value in rest[zeros : zeros + count]:
            numbers.append(2 * (value - previous) if value >= previous else 2 * (previous - value) - 1)
            previous = value
        rest = rest[zeros + count :]
    digits = ""
    for number in numbers:
        octal = f"{number:o}"[::-1]
        digits += "".join(f"{int(digit) + 8:x}" for digit in octal[:-1]) + octal[-1]
    words = [int(digits[at : at + 8].ljust(8, "0"), 16) for at in range(0, len(digits), 8)]
    return struct.pack(f"<II{len(words)}I", *values.shape[::-1], *words)


def depths():
    metres = np.where(MILLIMETRES, MILLIMETRES / 1000, np.nan).astype(np.float32)
    gain, shift = 10100.0, 1 - 10100.0 / 10  # what the publisher derives from its defaults
    inverse = np.nan_to_num(gain / metres + shift).round().astype(np.uint16)
    return {
        "16UC1": image(MILLIMETRES, "16UC1", 2, True),
        "32FC1": image(metres, "32FC1"),
        "png": compressed("16UC1; png compressed", ".png", MILLIMETRES),
        "16UC1 png": compressed("16UC1; compressedDepth png", ".png", MILLIMETRES, bytes(12)),
        "32FC1 png": compressed("32FC1; compressedDepth", ".png", inverse, struct.pack("<iff", 0, gain, shift)),
        "rvl": SimpleNamespace(format="16UC1; compressedDepth rvl", data=bytes(12) + rvl(MILLIMETRES)),
    }


@pytest.mark.parametrize("form", depths())
def test_depth_becomes_metres_with_zero_for_none(form):
    depth = decode_depth(depths()[form])
    assert depth.dtype == np.float32
    assert np.allclose(depth, MILLIMETRES / 1000, rtol=5e-4)


@given(st.sampled_from(["16UC1 png", "32FC1 png", "rvl"]), st.integers(0, 400), st.binary(max_size=6), st.booleans())
def test_damaged_depth_gives_depth_or_an_input_error(form, at, damage, cut):
    message = depths()[form]
    message.data = message.data[:at] + damage + (b"" if cut else message.data[at + len(damage) :])
    with suppress(InputError):
        assert np.isfinite(decode_depth(message)).all()


JPEG, PNG = (compressed("", suffix, GREY).data for suffix in (".jpg", ".png"))
REFUSALS = {
    "encoding 'h264' is not known": image(GREY, "h264"),
    "cannot have 640 bytes": image(GREY, "rgb8"),
    "32x99999 is outside the limits": image(GREY, "mono8", height=99999),
    "JPEG is cut short": SimpleNamespace(format="jpeg", data=JPEG[:-100]),
    "PNG is cut short": SimpleNamespace(format="png", data=PNG[:-100]),
    "16000x16000 is outside": SimpleNamespace(
        format="png", data=PNG[:16] + struct.pack(">II", 16000, 16000) + PNG[24:]
    ),
    "its format is 'hevc'": SimpleNamespace(format="hevc", data=bytes(100)),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_its_cause(cause):
    with pytest.raises(InputError, match=cause):
        decode_grey(REFUSALS[cause])


def test_a_thermal_scene_keeps_its_contrast_and_does_not_flicker_when_something_hot_enters():
    scene = (29500 + GREY.astype(np.uint16)).repeat(4, 0).repeat(4, 1)
    hot = scene.copy()
    hot[:20, :20] = 45000
    contrast = Contrast()
    frames = [contrast(pixels)[20:].astype(int) for pixels in [scene] * 3 + [hot] * 5 + [0 * scene + 30000, scene]]
    assert np.ptp(frames[0]) > 220
    assert np.abs(np.diff(frames[:8], axis=0)).max() <= 6
    assert np.abs(frames[-1] - frames[-3]).max() <= 6


def test_a_hot_object_that_stays_does_not_wash_out_the_scene():
    hot = (29500 + GREY.astype(np.uint16)).repeat(4, 0).repeat(4, 1)
    hot[:20, :20] = 45000
    contrast = Contrast()
    assert np.ptp([contrast(hot) for _ in range(200)][-1][20:]) > 80


def test_a_mask_of_zeros_and_ones(tmp_path):
    cv2.imwrite(str(tmp_path / "mask.png"), (GREY > 128).astype(np.uint8))
    assert np.array_equal(read_mask(tmp_path / "mask.png"), (GREY > 128) * 255)
