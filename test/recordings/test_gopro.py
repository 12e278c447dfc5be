"""A video with a GPMF track, laid out as a GoPro writes it."""

import struct
import sys
from unittest.mock import Mock

import cv2
import numpy as np
import pytest

from gyro_feature_tracker.recordings.open import open_recording

from .samples import frames, picture, samples, warnings

SECONDS, GYRO_COUNTS, ACCEL_COUNTS = 3, 3755, 418


def box(kind, *parts):
    return struct.pack(">I4s", 8 + sum(map(len, parts)), kind) + b"".join(parts)


def words(*values):
    return struct.pack(f">{len(values)}I", *values)


def klv(key, kind, size, data):
    return struct.pack(">4scBH", key, kind, size, len(data) // size) + data + bytes(-len(data) % 4)


def stream(key, unit, counts, values, total):
    scale, data = struct.pack(">h", counts), np.round(values * counts).astype(">i2").tobytes()
    inner = klv(b"SIUN", b"c", len(unit), unit) + klv(b"SCAL", b"s", 2, scale) + klv(key, b"s", 6, data)
    return klv(b"STRM", b"\0", 1, klv(b"TSMP", b"L", 4, words(int(total))) + inner)


def rate(t):
    return np.column_stack((np.sin(t), 0.5 * t, -np.cos(t)))


def force(t):
    return np.column_stack((9.8 + 0 * t, 2 * t, np.sin(2 * t)))


def payloads(gyro_hz, accel_hz):
    """One a second. Each holds the samples that fell in it, so their counts vary."""
    for second in range(SECONDS):
        gyro, accel = (np.arange(np.ceil(second * hz), (second + 1) * hz) / hz for hz in (gyro_hz, accel_hz))
        streams = stream(b"ACCL", b"m/s\xb2", ACCEL_COUNTS, force(accel), np.ceil((second + 1) * accel_hz))
        streams += stream(b"GYRO", b"rad/s", GYRO_COUNTS, rate(gyro), np.ceil((second + 1) * gyro_hz))
        yield klv(b"DEVC", b"\0", 1, streams)


def gopro(path, chunks, images=None):
    images = images or [picture(index) for index in range(5 * SECONDS)]
    fps, size = len(images) / len(chunks), images[0].shape[::-1]
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"mp4v"), fps, size, False)
    for image in images:
        writer.write(image)
    writer.release()
    data, count = path.read_bytes(), len(chunks)
    at = data.rindex(b"moov") - 4
    table = box(
        b"stbl",
        box(b"stsd", words(0, 1), box(b"gpmd", words(0, 1, 0))),
        box(b"stts", words(0, 1, count, 1000)),
        box(b"stsc", words(0, 1, 1, 1, 1)),
        box(b"stsz", words(0, 0, count, *map(len, chunks))),
        box(b"stco", words(0, count, *(at + 8 + np.cumsum([0, *map(len, chunks[:-1])])))),
    )
    handler = box(b"hdlr", words(0), b"mhlrmeta", bytes(12), b"\x0bGoPro MET  ")
    media = box(b"mdia", box(b"mdhd", words(0, 0, 0, 1000, 1000 * count, 0)), handler, box(b"minf", table))
    header = box(
        b"tkhd", words(3, 0, 0, 2, 0, 1000 * count, *[0] * 4, 1 << 16, 0, 0, 0, 1 << 16, 0, 0, 0, 1 << 30, 0, 0)
    )
    path.write_bytes(data[:at] + box(b"mdat", *chunks) + box(b"moov", data[at + 8 :], box(b"trak", header, media)))
    return path


@pytest.fixture
def library():
    pytest.importorskip("telemetry_parser")


@pytest.mark.parametrize(("gyro_hz", "accel_hz"), [(200, 200), (400, 200), (197.67, 201.33)])
def test_the_gyro_and_the_accelerometer_are_read_on_the_frames_clock(library, tmp_path, gyro_hz, accel_hz):
    opened = open_recording(gopro(tmp_path / "GX010001.MP4", list(payloads(gyro_hz, accel_hz))))
    found = samples(opened)
    times = np.array([sample.stamp_ns for sample in found]) / 1e9
    assert times == pytest.approx(np.arange(gyro_hz * SECONDS) / gyro_hz, abs=0.006)
    assert np.array([sample.gyro for sample in found]) == pytest.approx(rate(times), abs=0.01)
    assert np.array([sample.accel for sample in found]) == pytest.approx(force(times), abs=0.02)
    assert [frame.stamp_ns for frame in frames(opened)] == [200_000_000 * index for index in range(15)]
    assert list(opened.notices.texts) == ["guessed camera"]
    assert not samples(open_recording(opened.path, imu_topic="none"))


def test_a_log_that_is_given_comes_before_the_embedded_one(tmp_path):
    (tmp_path / "imu.csv").write_text("t,gx,gy,gz\n" + "".join(f"{index / 100},1,2,3\n" for index in range(50)))
    opened = open_recording(gopro(tmp_path / "clip.mp4", list(payloads(200, 200))), imu=tmp_path / "imu.csv")
    assert len(samples(opened)) == 50


def test_without_the_extra_the_video_is_read_and_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "telemetry_parser", None)
    opened = open_recording(gopro(tmp_path / "clip.mp4", list(payloads(200, 200))))
    assert (len(frames(opened)), samples(opened)) == (15, [])
    assert "install this package's `gopro` extra" in warnings(opened)


@pytest.mark.parametrize(
    "damage",
    [lambda chunk: bytes(len(chunk)), lambda chunk: chunk[:100], lambda chunk: chunk.replace(b"GYRO", b"GPS5")],
    ids=["zeroed", "cut", "no gyro"],
)
@pytest.mark.parametrize("places", [(0, 1, 2), (1,)], ids=["throughout", "for a second"])
def test_a_damaged_track_is_left_out_with_one_line(library, tmp_path, capfd, damage, places):
    chunks = [damage(chunk) if at in places else chunk for at, chunk in enumerate(payloads(200, 200))]
    opened = open_recording(gopro(tmp_path / "clip.mp4", chunks))
    assert (len(frames(opened)), samples(opened)) == (15, [])
    assert "give the camera's original file" in warnings(opened)
    assert not capfd.readouterr().err


@pytest.mark.parametrize("offset", [8, 20], ids=["every payload", "one"])
def test_a_size_of_gigabytes_never_reaches_the_parser(library, tmp_path, monkeypatch, offset):
    monkeypatch.setattr("telemetry_parser.Parser", parsed := Mock())
    path = gopro(tmp_path / "clip.mp4", list(payloads(200, 200)))
    data = bytearray(path.read_bytes())
    data[data.rindex(b"stsz") + offset] = 0xF0
    path.write_bytes(data)
    assert "give the camera's original file" in warnings(open_recording(path))
    assert not parsed.called
