"""EuRoC's folder layout, which TUM-VI shares."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ..calibration.dialects import imu_noise, with_mounting
from ..calibration.fields import Fields
from ..calibration.files import load_calibration
from ..calibration.model import Calibration
from ..errors import InputError, Notices
from ..messages.pixels import read_pixels
from ..text import read_yaml
from .frame_list import find, read_frame_list
from .imu_table import ImuTable
from .source import Source, StoredFrame, Stream
from .tum import read_truth

_TRUTH_FILES = ("state_groundtruth_estimate0/data.csv", "mocap0/data.csv")


def camera_folder(path: Path) -> Path | None:
    """The cam0 under `path`, or `path` itself if it is one camera's folder."""
    if re.fullmatch(r"cam\d+", path.resolve().name.lower()) and find(path, "data.csv"):
        return path.resolve()
    camera = find(path, "mav0/cam0", "cam0")
    return camera if camera and camera.is_dir() else None


def open_euroc(camera: Path, notices: Notices, *, read_imu: bool = True) -> Source:
    """Open a camera's folder, with the imu0 beside it."""
    sensors, listing = camera.parent, find(camera, "data.csv") or camera / "data.csv"
    frames = read_frame_list(listing, "ns", notices)
    images = find(camera, "data") or camera / "data"

    def stored_frames(_: Notices) -> Iterator[StoredFrame]:
        for stamp_ns, name in frames:
            yield StoredFrame(stamp_ns, partial(read_pixels, images / name))

    streams: list[Stream] = [stored_frames]
    if read_imu and (imu := find(sensors, "imu0/data.csv")):
        streams.append(ImuTable(imu).samples)
    root = sensors.resolve().parent if sensors.resolve().name.lower() == "mav0" else sensors
    truth = read_truth(find(sensors, *_TRUTH_FILES) or find(root, "dso/gt_imu.csv", "groundtruth.txt"), notices)
    return Source(
        "EuRoC",
        tuple(streams),
        len(frames),
        lambda _: _calibration(camera, root),
        truth,
        truth_is_of_imu=True,
        camera_name=camera.name,
    )


def _calibration(camera: Path, root: Path) -> Calibration:
    file = find(camera, "sensor.yaml") or find(root, "dso/camchain.yaml", "camchain.yaml")
    file = file or find(root, f"dso/{camera.name}/camera.txt")
    calibration = load_calibration(file, topic=camera.name) if file else Calibration()
    imu_file = find(camera.parent, "imu0/sensor.yaml")
    if imu_file is None or file is None or file.stem.lower() != "sensor" or calibration.gyro.camera_from_imu is None:
        return calibration
    # Each sensor.yaml gives its sensor's pose on a body, which need not be the IMU.
    document = read_yaml(imu_file)
    try:
        imu = Fields(document or {})
        calibration = imu_noise(imu, calibration)
        body_from_imu = imu.transform("T_BS") if "T_BS" in imu else np.eye(4)
    except InputError as error:
        raise InputError(f"{imu_file}: {error}") from None
    return with_mounting(calibration, calibration.camera_from_imu_pose() @ body_from_imu)
