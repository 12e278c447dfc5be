"""Opens any recording."""

import statistics
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration.files import load_calibration
from ..calibration.lens_choice import LEARNING
from ..errors import InputError, Notices
from ..estimation.calibration import Calibration
from ..geometry.camera import Camera
from ..geometry.trajectory import Trajectory
from ..sensors import SECOND_NS, Reading
from .choices import Choices
from .decoding import cut, decoded, in_order
from .detect import open_source
from .recording import Recording
from .source import Source, StoredFrame
from .synchronize import synchronized

_FRAMES_FOR_SIZE = 5


def open_recording(path: Path | str, **choices: Any) -> Recording:
    """Open a recording of any supported format. `choices` are the fields of `Choices`."""
    path, notices, chosen = Path(path), Notices(), Choices(**choices)
    source, calibration = open_calibrated(path, chosen, notices)
    offset_ns = round(calibration.gyro.time_offset * SECOND_NS)

    def readings() -> Iterator[Reading]:
        entries = in_order(source.entries(notices, offset_ns), notices)
        part = cut(entries, chosen.start, chosen.duration)
        return decoded(part, calibration, notices, lens_is_given=chosen.calibration is not None)

    frame_count = None if chosen.start or chosen.duration else source.frame_count
    return Recording(
        path, source.format_name, calibration, readings, frame_count, source.truth, notices, source.depth_scale
    )


def open_calibrated(path: Path, choices: Choices, notices: Notices) -> tuple[Source, Calibration]:
    """The source, with its truth moved to the camera, and a calibration whose camera fits its first frames."""
    source = open_source(path, choices, notices)
    width, height = _first_size(path, source)
    try:
        own = source.calibration(notices)
    except InputError as error:
        if choices.calibration is None:
            raise
        notices.warn("calibration", f"The recording's own calibration was left out: {error}")
        own = Calibration()
    calibration = own
    if choices.calibration is not None:
        calibration = load_calibration(choices.calibration, own, topic=source.camera_name, notices=notices)
    if calibration.camera is None:
        notices.warn("guessed camera", f"There is no camera calibration, {LEARNING} with --calibration FILE")
        calibration = replace(calibration, camera=Camera.guessed(width, height))
    camera = calibration.camera_for(width, height, notices)
    calibration = replace(calibration, camera=replace(camera, readout_time=camera.readout_time or source.readout_time))
    calibration = _with_companions(path, source, calibration, choices, notices)
    source = replace(source, truth=_camera_truth(source, (own, calibration), notices), truth_is_of_imu=False)
    return synchronized(source, calibration, notices)


def _with_companions(
    path: Path, source: Source, calibration: Calibration, choices: Choices, notices: Notices
) -> Calibration:
    """A second camera or wheels that nothing places are left out, or are an error if they were asked for."""
    is_mounted = calibration.gyro.camera_from_imu is not None
    if calibration.base_from_camera is None and source.base_from_imu is not None and is_mounted:
        base_from_camera = source.base_from_imu @ np.linalg.inv(calibration.camera_from_imu_pose())
        calibration = replace(calibration, base_from_camera=base_from_camera)
    unplaced = (
        (
            calibration.right is None and source.right_name,
            choices.right_topic,
            "its lens and its baseline are unknown: pass --calibration FILE with both cameras",
        ),
        (
            calibration.base_from_camera is None and source.topics.get("wheel"),
            choices.wheel_topic,
            "TF does not place the camera on its child frame: add T_base_cam to cam0 in a calibration file",
        ),
    )
    for name, asked_for, trouble in unplaced:
        if name and asked_for:
            raise InputError(f"{path}: {name} cannot be used, since {trouble}")
        if name:
            notices.warn(f"{name} unplaced", f"{name} was left out, since {trouble}")
    return calibration


def _first_size(path: Path, source: Source) -> tuple[int, int]:
    """The commonest size among the first frames: a folder's first image may be a stray one, such as a cover."""
    trouble, sizes = None, []
    for entry in source.streams[0](Notices()):
        if isinstance(entry, StoredFrame):
            try:
                height, width = entry.pixels().shape
            except InputError as error:
                trouble = trouble or str(error)
            else:
                sizes.append((width, height))
        if len(sizes) == _FRAMES_FOR_SIZE:
            break
    if sizes:
        return statistics.mode(sizes)
    where = f" on {source.topics['image']}" if source.topics else ""
    raise InputError(f"{path} has no frame{where} that can be read: {trouble or 'check that it is whole'}")


def _camera_truth(source: Source, calibrations: tuple[Calibration, ...], notices: Notices) -> Trajectory | None:
    """The recording's own mounting comes first: truth must not follow a calibration that is being judged by it."""
    if source.truth is None or not source.truth_is_of_imu:
        return source.truth
    for calibration in calibrations:
        if calibration.gyro.camera_from_imu is not None:
            imu_from_camera = np.linalg.inv(calibration.camera_from_imu_pose())
            return Trajectory(source.truth.stamps_ns, source.truth.poses @ imu_from_camera)
    notices.warn("truth", "The ground truth was left out: it is the IMU's, and the camera's mounting is not given")
    return None
