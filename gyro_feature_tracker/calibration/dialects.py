"""Other projects' calibration files. Each reader lays what its file says over what was known."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..estimation.calibration import Calibration
from ..geometry.camera import COEFFICIENTS, Camera
from ..inertial.gyro_model import GyroModel
from ..inertial.noise import ImuNoise
from .fields import Fields
from .lenses import distorted_pinhole, make_camera, model_named, read_distortion, read_kalibr_camera, unsupported

_NOISE_KEYS = {
    "gyro": ("gyroscope_noise_density", "IMU.NoiseGyro", "gyr_n"),
    "accel": ("accelerometer_noise_density", "IMU.NoiseAcc", "acc_n"),
    "gyro_walk": ("gyroscope_random_walk", "IMU.GyroWalk"),
    "accel_walk": ("accelerometer_random_walk", "IMU.AccWalk"),
}
"""VINS's bias walks are left out: as densities, its usual ones are far below any real part's."""
NOISE_NAMES = tuple(keys[0] for keys in _NOISE_KEYS.values())
_VINS_PERIOD = 0.005
"""VINS states the noise of one sample, and not the rate."""


def camera_from_info(width: int, height: int, k: Iterable[float], distortion_model: str, d: Iterable[float]) -> Camera:
    """The camera of a sensor_msgs/CameraInfo. An empty D means no distortion; a zero K is an InputError."""
    fx, _, cx, _, fy, cy, *_ = k
    if fx == 0 or fy == 0:
        raise InputError("camera_info has a zero K, so the camera is not calibrated: give a calibration file")
    return distorted_pinhole(distortion_model, (width, height), (fx, fy, cx, cy), list(d))


def _with_camera(known: Calibration, camera: Camera, readout_time: float = 0.0) -> Calibration:
    return replace(known, camera=replace(camera, readout_time=readout_time))


def with_mounting(known: Calibration, camera_from_imu: Floats) -> Calibration:
    """`known` with a 4x4 mounting."""
    gyro = replace(known.gyro, camera_from_imu=camera_from_imu[:3, :3].copy(), mounting_sigma=GyroModel.mounting_sigma)
    return replace(known, gyro=gyro, imu_position=camera_from_imu[:3, 3].copy())


def _with_camera_on_imu(known: Calibration, imu_from_camera: Floats) -> Calibration:
    return with_mounting(known, np.asarray(np.linalg.inv(imu_from_camera), np.float64))


def _with_offset(known: Calibration, fields: Fields, key: str) -> Calibration:
    return replace(known, gyro=replace(known.gyro, time_offset=fields.number(key, known.gyro.time_offset)))


def kalibr(fields: Fields, known: Calibration) -> Calibration:
    """One camera of a Kalibr or OpenVINS camchain, or a EuRoC sensor.yaml, whose body is taken to be the IMU."""
    fields.refuse_misspelt("T_cam_imu", "T_imu_cam", "T_base_cam", "timeshift_cam_imu", "distortion_model")
    # A model and a size with no numbers to them leave the lens to the file that gave one.
    has_numbers = any(name.startswith(("intrinsic", "distortion_coeff")) for name in fields.names())
    if fields.first("intrinsics", "camera_model", "resolution") and (has_numbers or known.camera is None):
        camera = read_kalibr_camera(fields)
        known = _with_camera(known, camera, fields.number("line_delay", 0.0) * camera.height)
    if "T_cam_imu" in fields:
        known = with_mounting(known, fields.transform("T_cam_imu"))
    elif key := fields.first("T_imu_cam", "T_BS"):
        known = _with_camera_on_imu(known, fields.transform(key))
    if "T_base_cam" in fields:
        known = replace(known, base_from_camera=fields.transform("T_base_cam"))
    return _with_offset(known, fields, "timeshift_cam_imu")


def camera_info(fields: Fields, known: Calibration) -> Calibration:
    """What ROS's camera_calibration or OpenCV's calibration sample writes, or an echoed CameraInfo message."""
    fields.refuse_misspelt("distortion_model")
    model = fields.text("distortion_model", "fisheye" if fields.number("fisheye_model", 0.0) else "")
    prefix, k, d = (
        ("image_", "camera_matrix", "distortion_coefficients") if "camera_matrix" in fields else ("", "k", "d")
    )
    size = fields.whole(f"{prefix}width") + fields.whole(f"{prefix}height")
    matrix = fields.numbers(k, (9,))
    if matrix[6] or matrix[7]:
        raise InputError(f"{k} must end in the row 0, 0, 1: is it transposed?")
    return _with_camera(known, camera_from_info(size[0], size[1], matrix, model, read_distortion(fields, d, model)))


def rectified_camera(fields: Fields, raw: Camera) -> Camera | None:
    """The ideal pinhole in a camera_info file's projection matrix, if it has one."""
    key = fields.first("projection_matrix", "p")
    fx, _, cx, _, _, fy, cy, *_ = fields.numbers(key, (12,)).tolist() if key else [0.0] * 12
    return Camera.pinhole(raw.width, raw.height, fx, fy, cx, cy) if fx else None


def vins(fields: Fields, known: Calibration, camera: str = "cam0") -> Calibration:
    """A VINS-Mono or VINS-Fusion configuration, or the camera file that the latter points to."""
    if "model_type" in fields:
        known = _with_camera(known, _vins_camera(fields))
    if known.camera and fields.number("rolling_shutter", 0.0):
        known = _with_camera(known, known.camera, fields.number("rolling_shutter_tr", 0.0))
    if fields.number("estimate_extrinsic", 0.0) != 2:  # 2 says that the matrix is a placeholder
        if f"body_T_{camera}" in fields:
            known = _with_camera_on_imu(known, fields.transform(f"body_T_{camera}"))
        elif "extrinsicRotation" in fields:
            imu_from_camera = np.eye(4)
            imu_from_camera[:3, :3] = fields.rotation("extrinsicRotation")
            imu_from_camera[:3, 3] = fields.numbers("extrinsicTranslation", (3,))
            known = _with_camera_on_imu(known, imu_from_camera)
    return _with_offset(known, fields, "td")


def _vins_camera(fields: Fields) -> Camera:
    name = fields.text("model_type")
    model = "pinhole" if name.upper() == "PINHOLE_FULL" else model_named(name)
    if model not in ("pinhole", "fisheye", "omni"):
        raise unsupported(name)
    size = fields.whole("image_width") + fields.whole("image_height")
    projection = fields.section("projection_parameters")
    if model == "fisheye":
        values = [projection.number(key) for key in ("mu", "mv", "u0", "v0", "k2", "k3", "k4", "k5")]
        return make_camera(model, size, values[:4], values[4:])
    keys = COEFFICIENTS["pinhole"][: 8 if name.upper() == "PINHOLE_FULL" else 4]
    distortion = [fields.section("distortion_parameters").number(key) for key in keys]
    if model == "pinhole":
        return make_camera(model, size, map(projection.number, ("fx", "fy", "cx", "cy")), distortion)
    xi = fields.section("mirror_parameters").number("xi")
    return make_camera(model, size, map(projection.number, ("gamma1", "gamma2", "u0", "v0")), [*distortion, xi])


def orb_slam(fields: Fields, known: Calibration) -> Calibration:
    """An ORB-SLAM3 or ORB-SLAM2 settings file. Its newWidth and newHeight are that program's own business."""
    known = _with_camera(known, orb_slam_raw_camera(fields, "LEFT") if "LEFT.K" in fields else orb_slam_camera(fields))
    if key := fields.first("IMU.T_b_c1", "Tbc"):
        known = _with_camera_on_imu(known, fields.transform(key))
    return known


def imu_noise(fields: Fields, known: Calibration) -> Calibration:
    """The IMU's noise, by Kalibr's and EuRoC's names, ORB-SLAM3's or VINS's. A zero is a placeholder."""
    fields = fields.section("imu0") if "imu0" in fields else fields
    found = {}
    for name, keys in _NOISE_KEYS.items():
        if (key := fields.first(*keys)) and (value := fields.number(key)):
            if not 0 < value < 100:
                raise InputError(f"{key} is {value:g}: give a noise density, as Kalibr does")
            found[name] = value * (_VINS_PERIOD**0.5 if key.endswith("_n") else 1)
    return replace(known, imu_noise=(known.imu_noise or ImuNoise())._replace(**found)) if found else known


def orb_slam_raw_camera(fields: Fields, side: str) -> Camera:
    """LEFT or RIGHT, of a pair that ORB-SLAM2 rectifies itself. The keys under `Camera` are then of the result."""
    (width,), (height,) = fields.whole(f"{side}.width"), fields.whole(f"{side}.height")
    return camera_from_info(
        width, height, fields.numbers(f"{side}.K", (9,)), "", fields.numbers(f"{side}.D", (4, 5, 8))
    )


def orb_slam_camera(fields: Fields, prefix: str | None = None) -> Camera:
    """The lens whose keys begin so; by default, the first."""
    model = fields.text("Camera.type", "PinHole")
    fisheye = model_named(model) == "fisheye"
    if not fisheye and model.lower() not in ("pinhole", "rectified"):
        raise unsupported(model)
    prefix = prefix or ("Camera1." if "Camera1.fx" in fields else "Camera.")
    keys = ["k1", "k2", "k3", "k4"] if fisheye else ["k1", "k2", "p1", "p2"] + ["k3"] * (prefix + "k3" in fields)
    distortion = [fields.number(prefix + key) for key in keys] if any(prefix + key in fields for key in keys) else []
    size = fields.whole("Camera.width") + fields.whole("Camera.height")
    intrinsics = [fields.number(prefix + key) for key in ("fx", "fy", "cx", "cy")]
    return make_camera("fisheye" if fisheye else "pinhole", size, intrinsics, distortion)
