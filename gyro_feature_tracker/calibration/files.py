"""Reading any calibration file, and writing ours: a Kalibr camchain with one more section."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..errors import InputError, Notices
from ..estimation.calibration import Calibration
from ..estimation.rig import CAMERA_BLOCKS
from ..geometry.camera import Camera
from ..geometry.groups import SE3
from ..geometry.stereo import SecondCamera
from ..inertial.gyro_model import GyroModel
from ..text import read_yaml
from ..text.atomic import write_text
from . import basalt, dialects, learned
from .dialects import camera_from_info
from .dso import is_dso_camera, read_dso_camera
from .fields import Fields
from .lens_choice import RECTIFIED
from .lenses import kalibr_fields
from .stereo import second_camera

__all__ = [
    "calibration_text",
    "camera_from_info",
    "gyro_from_text",
    "gyro_to_text",
    "is_rectified",
    "load_calibration",
    "merge_calibrations",
    "save_calibration",
]

FORMAT_VERSION = 1
_SECTION = "gyro_feature_tracker"
"""It lies inside cam0, because Kalibr takes every top-level key for a camera."""
_SIGMAS = ("mounting_sigma", "bias_sigma", "time_offset_sigma", "scale_sigma")
_MAX_TIME_OFFSET_S = 4e9
_RECTIFIED_FOCAL_SIGMA = 0.1


def load_calibration(
    path: Path | str, known: Calibration | None = None, *, topic: str | None = None, notices: Notices | None = None
) -> Calibration:
    """Read a calibration file of any supported kind. What it does not say is taken from `known`.

    `topic` names the images. Of several cameras, the one with that topic, or whose name is a part of it, is read; else
    the first. If the topic is of rectified images and the file of raw ones, the file's distortion is left out.
    """
    path, known, notices = Path(path), known or Calibration(), notices or Notices()
    if path.suffix.lower() == ".txt" and is_dso_camera(path):
        return replace(known, camera=read_dso_camera(path))
    document = read_yaml(path)
    try:
        fields = Fields(document)
        if basalt.ROOT in fields:
            fields = basalt.as_camchain(fields)
        if is_rectified(topic or ""):  # an ORB-SLAM2 file describes those images too
            fields = fields.without("LEFT.K")
        topics = _topics(fields)
        name = _camera_name(topics, topic, notices)
        if name in fields:
            calibration = _read_camchain(fields.section(name), known)
        else:
            calibration = _read_single(fields, known, path.parent, name)
        if calibration.imu_noise is known.imu_noise:
            calibration = dialects.imu_noise(fields, _with_imu_file(calibration, path, notices))
        if abs(calibration.gyro.time_offset) > _MAX_TIME_OFFSET_S:
            raise InputError("the time offset is over a century: give it in seconds")
        raw, right = calibration.camera, _second_camera(fields, name, path, notices)
        if raw and raw is not known.camera and is_rectified(topic or "") and not is_rectified(topics.get(name, "")):
            calibration = replace(calibration, camera=_rectified(raw, fields, known.camera, notices))
            if calibration.camera is not raw:  # rectifying turns the cameras
                calibration, right = calibration.without_sigmas(CAMERA_BLOCKS), None
        calibration = replace(calibration, right=right or known.right)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return calibration


def merge_calibrations(paths: Iterable[Path | None], topic: str, notices: Notices) -> Calibration:
    """What the files that are there say together. Where they differ, the later one holds.

    An earlier file that cannot be read is left out, unless the lens is then unknown.
    """
    files, calibration, errors = list(filter(None, paths)), Calibration(), []
    for file in files:
        try:
            calibration = load_calibration(file, calibration, topic=topic)
        except InputError as error:  # noqa: PERF203
            if file == files[-1]:
                raise
            errors.append(error)
    for each in errors:
        if calibration.camera is None:
            raise each
        notices.warn("calibration", f"A calibration file was left out: {each}")
    return calibration


def _second_camera(fields: Fields, name: str, path: Path, notices: Notices) -> SecondCamera | None:
    """One that cannot be read does not stand in the way of the first."""
    try:
        return second_camera(fields, name, path.parent)
    except InputError as error:
        notices.warn("second camera", f"The second camera in {path} was left out: {error}")
        return None


def is_rectified(image_topic: str) -> bool:
    """Whether a topic is named as image_proc and the drivers name undistorted images."""
    return re.search(r"(^|[/_])rect(ified)?($|[/_])", image_topic) is not None


def _with_imu_file(calibration: Calibration, camchain: Path, notices: Notices) -> Calibration:
    """With the noise in the file that Kalibr, OpenVINS or TUM-VI keeps beside a camchain."""
    if "chain" not in camchain.name:
        return calibration
    twin = re.sub("camchain-imucam|imucam(?=_chain)", "imu", camchain.name)
    for file in (camchain.with_name(name) for name in (twin, "imu_config.yaml", "imu.yaml") if name != camchain.name):
        try:
            if file.is_file():
                return dialects.imu_noise(Fields(read_yaml(file)), calibration)
        except InputError as error:  # noqa: PERF203
            notices.warn("imu noise", f"The IMU's noise in {file} was left out: {error}")
    return calibration


def _topics(fields: Fields) -> dict[str, str]:
    """The image topic of each camera in a file, which may be blank."""
    if chain := [name for name in sorted(fields.names()) if re.fullmatch(r"cam\d+", name)]:
        topics = {name: fields.section(name).text("rostopic", "") for name in chain}
        # In a file that we wrote, cam0 is the camera that was tracked, whatever the recording calls it.
        return topics if any(topics.values()) or _SECTION not in fields.section(chain[0]) else {chain[0]: ""}
    if "cam1_calib" in fields:
        return {f"cam{index}": fields.text(f"image{index}_topic", "") for index in (0, 1)}
    return {"cam0": fields.text(fields.first("image0_topic", "image_topic") or "rostopic", "")}


def _camera_name(topics: dict[str, str], topic: str | None, notices: Notices) -> str:
    first = next(iter(topics))
    if not topic or len(topics) < 2:
        return first
    parts = topic.lower().strip("/").split("/")

    def closeness(name: str) -> tuple[bool, bool, bool, bool]:
        """The same topic; the same under a namespace; the camera's name in it; or another image of that camera."""
        own = topics[name].lower().strip("/").split("/")
        return (
            own == parts,
            own == parts[-len(own) :],
            name in parts,
            len(own) > 1 and own[:-1] == parts[-len(own) : -1],
        )

    best = max(topics, key=closeness)
    if not any(closeness(best)):
        notices.warn("camera chosen", f"No camera in the calibration has the rostopic {topic}, so {first} was taken")
    return best


def _rectified(raw: Camera, fields: Fields, from_driver: Camera | None, notices: Notices) -> Camera:
    """The lens of a raw camera's rectified images. Rectifying picks a new focal length, which a camchain lacks."""
    if raw.model == "pinhole" and not any(raw.distortion):
        return raw
    camera = dialects.rectified_camera(fields, raw) or from_driver
    if camera is None:
        camera = replace(raw.undistorted(), focal_sigma=_RECTIFIED_FOCAL_SIGMA)
        notices.warn(*RECTIFIED)
    return replace(camera, readout_time=raw.readout_time)


def _read_single(fields: Fields, known: Calibration, folder: Path, camera: str) -> Calibration:
    if fields.first("intrinsics", "T_cam_imu", "T_imu_cam"):
        return _read_camchain(fields, known)
    if fields.first("camera_matrix", "k"):
        return dialects.camera_info(fields, known)
    if fields.first("Camera1.fx", "Camera.fx"):
        return dialects.orb_slam(fields, known)
    if "cam0_calib" in fields:
        known = dialects.vins(Fields(read_yaml(folder / fields.text(f"{camera}_calib"))), known)
    if fields.first("model_type", "cam0_calib"):
        return dialects.vins(fields, known, camera)
    if fields.first("imu0", *dialects.NOISE_NAMES):
        return known  # an IMU's file, which has only its noise
    raise InputError(
        "no camera calibration was found in it: "
        "give a Kalibr, OpenVINS, EuRoC, camera_info, VINS, ORB-SLAM3 or Basalt file"
    )


def _read_camchain(fields: Fields, known: Calibration) -> Calibration:
    if _SECTION not in fields:
        if not fields.first("intrinsics", "T_cam_imu", "T_imu_cam"):
            raise InputError("its camera has neither intrinsics nor T_cam_imu: add them, indented under cam0")
        return dialects.kalibr(fields, known)
    ours = fields.section(_SECTION)
    _check_version(ours)
    ours.refuse_misspelt(*_gyro_fields(known.gyro), "focal_sigma", "readout_time", *learned.KEYS)
    calibration = learned.read_learned(ours, dialects.imu_noise(ours, dialects.kalibr(fields, known)))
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


def calibration_text(calibration: Calibration) -> str:
    """Our calibration file. An unknown camera or mounting is left out."""
    camera, gyro = calibration.camera, calibration.gyro
    camera = None if camera and camera.is_guess else camera
    cam0, ours = kalibr_fields(camera) if camera else {}, _gyro_fields(gyro)
    if gyro.camera_from_imu is not None:
        rows = np.column_stack((gyro.camera_from_imu, calibration.imu_position)).tolist()
        cam0["T_cam_imu"] = [*rows, [0.0, 0.0, 0.0, 1.0]]
    if camera:
        ours |= {"focal_sigma": float(camera.focal_sigma), "readout_time": float(camera.readout_time)}
    if calibration.imu_noise:
        ours |= dict(zip(dialects.NOISE_NAMES, map(float, calibration.imu_noise), strict=True))
    ours |= learned.learned_fields(calibration)
    if calibration.base_from_camera is not None:
        cam0["T_base_cam"] = calibration.base_from_camera.tolist()
    second = {"cam1": _second_camera_fields(calibration, calibration.right)} if calibration.right else {}
    cam0 |= {"timeshift_cam_imu": float(gyro.time_offset), "cam_overlaps": [1] * len(second), _SECTION: ours}
    return yaml.safe_dump({"cam0": cam0, **second}, default_flow_style=None, sort_keys=False, width=200)


def _second_camera_fields(calibration: Calibration, right: SecondCamera) -> dict[str, object]:
    right_from_left = SE3.inverse(right.left_from_right)
    cam1 = {**kalibr_fields(right.camera), "T_cn_cnm1": right_from_left.tolist()}
    if calibration.gyro.camera_from_imu is not None:
        cam1["T_cam_imu"] = (right_from_left @ calibration.camera_from_imu_pose()).tolist()
    return cam1 | {"timeshift_cam_imu": float(calibration.gyro.time_offset), "cam_overlaps": [0]}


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
