"""EuRoC's folder layout, which TUM-VI shares."""

import heapq
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..calibration.dialects import imu_noise, with_mounting
from ..calibration.fields import Fields
from ..calibration.files import load_calibration, merge_calibrations
from ..calibration.stereo import by_mountings, partner
from ..errors import InputError, Notices
from ..estimation.calibration import Calibration
from ..messages.pixels import read_pixels
from ..text import read_yaml
from .frame_list import find, read_frame_list
from .imu_table import ImuTable
from .pairing import StoredRight, with_right
from .source import Entry, Source, StoredFrame, Stream
from .tum import read_truth

_TRUTH_FILES = ("state_groundtruth_estimate0/data.csv", "mocap0/data.csv")


def camera_folder(path: Path) -> Path | None:
    """The cam0 under `path`, or `path` itself if it is one camera's folder."""
    if re.fullmatch(r"cam\d+", path.resolve().name.lower()) and find(path, "data.csv"):
        return path.resolve()
    camera = find(path, "mav0/cam0", "cam0")
    return camera if camera and camera.is_dir() else None


def open_euroc(camera: Path, notices: Notices, *, read_imu: bool = True, read_right: bool = True) -> Source:
    """Open a camera's folder, with the imu0 and the other camera of its pair beside it."""
    sensors, listing = camera.parent, find(camera, "data.csv") or camera / "data.csv"
    frames = read_frame_list(listing, "ns", notices)
    images = find(camera, "data") or camera / "data"

    def stored_frames(_: Notices) -> Iterator[StoredFrame]:
        for stamp_ns, name in frames:
            yield StoredFrame(stamp_ns, partial(read_pixels, images / name))

    other = find(sensors, partner(camera.name)) if read_right else None
    rights = _right_images(other, notices) if other else []

    def stereo_frames(notices: Notices) -> Iterator[Entry]:
        both: tuple[Iterable[StoredRight | StoredFrame], ...] = rights, stored_frames(notices)
        merged = heapq.merge(*both, key=lambda entry: entry.stamp_ns)
        return with_right(merged, notices, expected=True)

    streams: list[Stream] = [stereo_frames if rights else stored_frames]
    if read_imu and (imu := find(sensors, "imu0/data.csv")):
        streams.append(ImuTable(imu).samples)
    root = sensors.resolve().parent if sensors.resolve().name.lower() == "mav0" else sensors
    truth = read_truth(find(sensors, *_TRUTH_FILES) or find(root, "dso/gt_imu.csv", "groundtruth.txt"), notices)
    return Source(
        "EuRoC",
        tuple(streams),
        len(frames),
        partial(_stereo_calibration, camera, other if rights else None, root),
        truth,
        truth_is_of_imu=True,
        camera_name=camera.name,
        right_name=other.name if other and rights else None,
    )


def _right_images(camera: Path, notices: Notices) -> list[StoredRight]:
    try:
        frames = read_frame_list(find(camera, "data.csv") or camera / "data.csv", "ns", notices)
    except InputError as error:
        notices.warn("second camera", f"The second camera was left out: {error}")
        return []
    images = find(camera, "data") or camera / "data"
    return [StoredRight(stamp_ns, partial(read_pixels, images / name)) for stamp_ns, name in frames]


def _stereo_calibration(camera: Path, other: Path | None, root: Path, notices: Notices) -> Calibration:
    calibration = _calibration(camera, root, notices)
    try:
        right = calibration.right or (by_mountings(calibration, _calibration(other, root, notices)) if other else None)
    except InputError as error:
        notices.warn("second camera", f"The second camera was left out: {error}")
        return calibration
    return replace(calibration, right=right)


def _calibration(camera: Path, root: Path, notices: Notices) -> Calibration:
    if (file := find(camera, "sensor.yaml")) is None:
        lens = find(camera, "camera.txt") or find(root, f"dso/{camera.name}/camera.txt")
        return merge_calibrations((lens, find(root, "dso/camchain.yaml", "camchain.yaml")), camera.name, notices)
    calibration = load_calibration(file, topic=camera.name)
    imu_file = find(camera.parent, "imu0/sensor.yaml")
    if imu_file is None or calibration.gyro.camera_from_imu is None:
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
