"""One recording saved in each of the forms that people have, to check that the form makes no difference."""

import os
import shutil
import sqlite3
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin

from ..calibration.files import save_calibration
from ..recordings.bags.files import typestore
from ..recordings.recording import Recording
from ..sensors import GRAVITY, SECOND_NS, Frame, ImuSample

_KEPT_BY_POWER_LOSS = 0.9
_GYROFLOW_COUNTS = 4096
"""For one rad/s, and for one g."""


def _ros2(
    bag: Path,
    folder: Path,
    storage: StoragePlugin,
    mode: CompressionMode = CompressionMode.NONE,
    part: tuple[int, int] = (0, 1),
) -> Path:
    """`part` is (index, count): which share of the messages to copy."""
    writer = rosbag2.Writer(folder, version=8, storage_plugin=storage)
    writer.set_compression(mode, CompressionFormat.ZSTD)
    with rosbag2.Reader(bag) as reader, writer:
        copies = {c.id: writer.add_connection(c.topic, c.msgtype, typestore=typestore()) for c in reader.connections}
        start, stop = (reader.message_count * (part[0] + end) // part[1] for end in (0, 1))
        for connection, log_ns, data in islice(reader.messages(), start, stop):
            writer.write(copies[connection.id], log_ns, data)
    return folder


def _ros1(bag: Path, folder: Path, compression: rosbag1.Writer.CompressionFormat | None = None) -> Path:
    folder.mkdir()
    writer, store = rosbag1.Writer(folder / "ros1.bag"), typestore(ros1=True)
    if compression:
        writer.set_compression(compression)
    with rosbag2.Reader(bag) as reader, writer:
        copies = {c.id: writer.add_connection(c.topic, c.msgtype, typestore=store) for c in reader.connections}
        for connection, log_ns, data in reader.messages():
            writer.write(copies[connection.id], log_ns, typestore().cdr_to_ros1(data, connection.msgtype))
    return writer.path


def _bare(bag: Path, folder: Path, storage: StoragePlugin) -> Path:
    (_ros2(bag, folder, storage) / "metadata.yaml").unlink()
    return next(folder.iterdir())


def _split(bag: Path, folder: Path) -> Path:
    folder.mkdir()
    for index in range(3):
        part = _ros2(bag, folder / "part", StoragePlugin.SQLITE3, part=(index, 3))
        next(part.glob("*.db3")).rename(folder / f"split_{index}.db3")
        shutil.rmtree(part)
    return folder


def _without_definitions(bag: Path, folder: Path) -> Path:
    file = _bare(bag, folder, StoragePlugin.SQLITE3)
    with closing(sqlite3.connect(file)) as database:
        database.executescript("DROP TABLE message_definitions; DROP TABLE metadata; DROP TABLE schema")
    return file


def _cut_short(convert: Callable[[Path, Path], Path], bag: Path, folder: Path) -> Path:
    file = convert(bag, folder)
    os.truncate(file, int(_KEPT_BY_POWER_LOSS * file.stat().st_size))
    return file


BAG_FORMS: dict[str, Callable[[Path, Path], Path]] = {
    "mcap": partial(_ros2, storage=StoragePlugin.MCAP),
    "db3": partial(_ros2, storage=StoragePlugin.SQLITE3),
    "db3, split in three": _split,
    "mcap, zstd by file": partial(_ros2, storage=StoragePlugin.MCAP, mode=CompressionMode.FILE),
    "db3, zstd by message": partial(_ros2, storage=StoragePlugin.SQLITE3, mode=CompressionMode.MESSAGE),
    "mcap, a bare file": partial(_bare, storage=StoragePlugin.MCAP),
    "db3, no type definitions": _without_definitions,
    "ROS 1": _ros1,
    "ROS 1, lz4": partial(_ros1, compression=rosbag1.Writer.CompressionFormat.LZ4),
    "mcap, cut short": partial(_cut_short, partial(_bare, storage=StoragePlugin.MCAP)),
    "db3, cut short": partial(_cut_short, partial(_bare, storage=StoragePlugin.SQLITE3)),
    "ROS 1, cut short": partial(_cut_short, _ros1),
}
"""Each takes a ROS 2 bag and a folder that does not exist yet, and returns what a user would name."""


def _video(frames: list[Frame], folder: Path) -> Path:
    """At the frames' mean rate, and with no trace of their clock."""
    rate = (len(frames) - 1) * SECOND_NS / (frames[-1].stamp_ns - frames[0].stamp_ns)
    path, size = folder / "video.mp4", frames[0].image.shape[::-1]
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"mp4v"), round(rate, 2), size, False)
    for frame in frames:
        writer.write(frame.image)
    writer.release()
    return path


def _images(frames: list[Frame], folder: Path) -> Path:
    (folder / "images").mkdir()
    for frame in frames:
        cv2.imwrite(str(folder / "images" / f"{frame.stamp_ns}.png"), frame.image)
    return folder / "images"


def _csv(samples: list[ImuSample], folder: Path) -> Path:
    rows = ([sample.stamp_ns, *_values(sample, 1.0).tolist()] for sample in samples)
    return _write_table(folder / "imu.csv", "timestamp [ns],gx,gy,gz,ax,ay,az", rows)


def _gcsv(samples: list[ImuSample], folder: Path) -> Path:
    """In whole counts, on a clock that starts with the first sample."""
    scale, zero_ns = 1 / _GYROFLOW_COUNTS, samples[0].stamp_ns
    header = f"GYROFLOW IMU LOG\nversion,1.3\ntscale,0.000001\ngscale,{scale}\nascale,{scale}\nt,gx,gy,gz,ax,ay,az"
    rows = ([(s.stamp_ns - zero_ns) // 1000, *np.round(_values(s, GRAVITY) / scale).tolist()] for s in samples)
    return _write_table(folder / "imu.gcsv", header, rows)


def _values(sample: ImuSample, accel_unit: float) -> Any:
    assert sample.gyro is not None
    return sample.gyro if sample.accel is None else np.r_[sample.gyro, sample.accel / accel_unit]


def _write_table(path: Path, header: str, rows: Iterable[list[float]]) -> Path:
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


def _footage(
    write_frames: Callable[[list[Frame], Path], Path],
    write_imu: Callable[[list[ImuSample], Path], Path],
    recording: Recording,
    folder: Path,
) -> tuple[Path, dict[str, Path]]:
    folder.mkdir()
    readings, choices = list(recording.readings()), {"calibration": folder / "calibration.yaml"}
    save_calibration(choices["calibration"], recording.calibration)
    if samples := [each for each in readings if isinstance(each, ImuSample) and each.gyro is not None]:
        choices["imu"] = write_imu(samples, folder)
    return write_frames([each for each in readings if isinstance(each, Frame)], folder), choices


FOOTAGE_FORMS: dict[str, Callable[[Recording, Path], tuple[Path, dict[str, Path]]]] = {
    "MPEG-4 video and CSV": partial(_footage, _video, _csv),
    "MPEG-4 video and .gcsv": partial(_footage, _video, _gcsv),
    "PNG folder and CSV": partial(_footage, _images, _csv),
}
"""Each takes a recording, which it holds in memory, and a new folder. It returns a path and the choices for it."""
