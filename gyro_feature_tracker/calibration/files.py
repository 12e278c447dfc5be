"""Reading any calibration file, and writing ours: a Kalibr camchain with one more section."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..errors import InputError, Notices
from ..geometry.camera import Camera
from ..inertial.gyro_model import GyroModel
from ..text import read_yaml
from ..text.atomic import write_text
from . import dialects
from .dialects import camera_from_info
from .fields import Fields
from .model import Calibration

__all__ = [
    "calibration_text",
    "camera_from_info",
    "gyro_from_text",
    "gyro_to_text",
    "load_calibration",
    "save_calibration",
]

FORMAT_VERSION = 1
_SECTION = "gyro_feature_tracker"
"""It lies inside cam0, because Kalibr takes every top-level key for a camera."""
_SIGMAS = ("mounting_sigma", "bias_sigma", "time_offset_sigma", "scale_sigma")
_MAX_TIME_OFFSET_S = 4e9


def load_calibration(
    path: Path | str, known: Calibration | None = None, *, topic: str | None = None, notices: Notices | None = None
) -> Calibration:
    """Read a calibration file of any supported kind. What it does not say is taken from `known`.

    Of a chain of cameras, the one whose rostopic is `topic`, or whose name is a part of it, is read; else the first.
    """
    path = Path(path)
    document = read_yaml(path)
    try:
        fields = Fields(document)
        camera = _camera_of_chain(fields, topic, notices or Notices())
        known = known or Calibration()
        calibration = _read_camchain(camera, known) if camera else _read_single(fields, known, path.parent)
        if abs(calibration.gyro.time_offset) > _MAX_TIME_OFFSET_S:
            raise InputError("the time offset is over a century: give it in seconds")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return calibration


def _camera_of_chain(fields: Fields, topic: str | None, notices: Notices) -> Fields | None:
    cameras = {name: fields.section(name) for name in sorted(fields.names()) if re.fullmatch(r"cam\d+", name)}
    first = next(iter(cameras), None)
    if not topic or len(cameras) < 2:
        return cameras[first] if first else None
    fitting = [name for name, camera in cameras.items() if camera.text("rostopic", "").strip("/") == topic.strip("/")]
    fitting += [name for name in cameras if name in topic.lower().split("/")]
    if not fitting:
        notices.warn("camera chosen", f"No camera in the calibration has the rostopic {topic}, so {first} was taken")
    return cameras[(fitting or list(cameras))[0]]


def _read_single(fields: Fields, known: Calibration, folder: Path) -> Calibration:
    if fields.first("intrinsics", "T_cam_imu", "T_imu_cam"):
        return _read_camchain(fields, known)
    if fields.first("camera_matrix", "k"):
        return dialects.camera_info(fields, known)
    if fields.first("Camera1.fx", "Camera.fx"):
        return dialects.orb_slam(fields, known)
    if "cam0_calib" in fields:
        known = dialects.vins(Fields(read_yaml(folder / fields.text("cam0_calib"))), known)
    if fields.first("model_type", "cam0_calib"):
        return dialects.vins(fields, known)
    raise InputError(
        "no camera calibration was found in it: give a Kalibr, OpenVINS, EuRoC, camera_info, VINS or ORB-SLAM3 file"
    )


def _read_camchain(fields: Fields, known: Calibration) -> Calibration:
    if _SECTION not in fields:
        if not fields.first("intrinsics", "T_cam_imu", "T_imu_cam"):
            raise InputError("its camera has neither intrinsics nor T_cam_imu: add them, indented under cam0")
        return dialects.kalibr(fields, known)
    ours = fields.section(_SECTION)
    _check_version(ours)
    ours.refuse_misspelt(*_gyro_fields(known.gyro), "focal_sigma", "readout_time")
    calibration = dialects.kalibr(fields, known)
    gyro = _read_gyro(ours, calibration.gyro)
    if "T_cam_imu" not in fields and known.gyro.camera_from_imu is not None:
        gyro = replace(gyro, mounting_sigma=known.gyro.mounting_sigma)
    if calibration.camera is None or "intrinsics" not in fields:
        return replace(calibration, gyro=gyro)
    readout_time, focal_sigma = ours.number("readout_time", 0.0), _sigma(ours, "focal_sigma", 0.0)
    camera = replace(calibration.camera, readout_time=readout_time, focal_sigma=focal_sigma)
    return replace(calibration, camera=camera, gyro=gyro)


def _check_version(fields: Fields) -> None:
    (version,) = fields.whole("format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"its format_version is {version}, and this release reads up to {FORMAT_VERSION}: upgrade the package"
        )


def _sigma(fields: Fields, key: str, default: float) -> float:
    sigma = fields.number(key, default)
    if sigma < 0:
        raise InputError(f"{key} is negative: give a standard deviation")
    return sigma


def _read_gyro(fields: Fields, known: GyroModel) -> GyroModel:
    scale = fields.number("gyro_scale", known.scale)
    if scale <= 0:
        raise InputError("gyro_scale must be positive: correct it")
    sigmas: dict[str, Any] = {key: _sigma(fields, key, getattr(known, key)) for key in _SIGMAS}
    return replace(
        known,
        bias=fields.numbers("gyro_bias", (3,)) if "gyro_bias" in fields else known.bias,
        scale=scale,
        trusted=fields.text("gyro_trusted", "true").lower() not in ("false", "no", "off", "0"),
        **sigmas,
    )


def _gyro_fields(gyro: GyroModel) -> dict[str, object]:
    return {
        "format_version": FORMAT_VERSION,
        "gyro_bias": np.asarray(gyro.bias, float).tolist(),
        "gyro_scale": float(gyro.scale),
        "gyro_trusted": bool(gyro.trusted),
        **{key: float(getattr(gyro, key)) for key in _SIGMAS},
    }


def _camera_fields(camera: Camera) -> dict[str, object]:
    # Kalibr takes exactly four coefficients. More are written only where leaving them out would change the lens.
    coefficients = list(camera.distortion) if any(camera.distortion[4:]) else [*camera.distortion, 0, 0, 0, 0][:4]
    pinhole_model = "rational_polynomial" if len(coefficients) == 8 else "radtan"
    return {
        "camera_model": "pinhole",
        "resolution": [int(camera.width), int(camera.height)],
        "intrinsics": [float(value) for value in (camera.fx, camera.fy, camera.cx, camera.cy)],
        "distortion_model": "equidistant" if camera.model == "fisheye" else pinhole_model,
        "distortion_coeffs": [float(value) for value in coefficients],
    }


def calibration_text(calibration: Calibration) -> str:
    """Our calibration file. An unknown camera or mounting is left out."""
    camera, gyro = calibration.camera, calibration.gyro
    cam0, ours = _camera_fields(camera) if camera else {}, _gyro_fields(gyro)
    if gyro.camera_from_imu is not None:
        rows = np.column_stack((gyro.camera_from_imu, calibration.imu_position)).tolist()
        cam0["T_cam_imu"] = [*rows, [0.0, 0.0, 0.0, 1.0]]
    if camera:
        ours |= {"focal_sigma": float(camera.focal_sigma), "readout_time": float(camera.readout_time)}
    cam0 |= {"timeshift_cam_imu": float(gyro.time_offset), "cam_overlaps": [], _SECTION: ours}
    return yaml.safe_dump({"cam0": cam0}, default_flow_style=None, sort_keys=False, width=200)


def save_calibration(path: Path | str, calibration: Calibration) -> None:
    """Write our calibration file. A failure leaves the earlier one whole."""
    write_text(Path(path), calibration_text(calibration))


def gyro_to_text(gyro: GyroModel) -> str:
    """A gyro model as one line of JSON, for a String topic."""
    mounting = None if gyro.camera_from_imu is None else gyro.camera_from_imu.tolist()
    return json.dumps({**_gyro_fields(gyro), "camera_from_imu": mounting, "time_offset": float(gyro.time_offset)})


def gyro_from_text(text: str) -> GyroModel:
    """The inverse of `gyro_to_text`; InputError for anything else."""
    try:
        fields = Fields(json.loads(text), "the update")
        _check_version(fields)
        mounting = fields.rotation("camera_from_imu") if "camera_from_imu" in fields else None
        return _read_gyro(fields, GyroModel(mounting, time_offset=fields.number("time_offset")))
    except (ValueError, RecursionError) as error:
        raise InputError(f"a calibration update cannot be read: {error}") from None
