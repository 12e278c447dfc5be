"""Basalt's calibration JSON, restated as the Kalibr camchain that says the same."""

import math

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..geometry import se3, so3
from ..geometry.camera import COEFFICIENTS, Camera
from ..sensors import SECOND_NS
from .dialects import NOISE_NAMES
from .fields import Fields
from .lenses import kalibr_fields, make_camera, model_named, unsupported

ROOT = "value0"
"""The one key at the top of such a file."""
_NOISE_KEYS = ("gyro_noise_std", "accel_noise_std", "gyro_bias_std", "accel_bias_std")
"""Continuous-time densities for each axis, in the order of `NOISE_NAMES`."""


def as_camchain(document: Fields) -> Fields:
    """Every camera with its mounting and time offset, and the IMU's noise."""
    fields = document.section(ROOT)
    fields.refuse_misspelt("cam_time_offset_ns", *_NOISE_KEYS)
    lenses, poses = fields.sections("intrinsics"), [_pose(each) for each in fields.sections("T_imu_cam")]
    if len(poses) != len(lenses):
        raise InputError(f"it has {len(lenses)} intrinsics and {len(poses)} T_imu_cam: give one of each a camera")
    sizes = np.reshape(fields.whole("resolution", 2 * len(lenses)), (-1, 2)).tolist()
    chain = {}
    for index, (lens, size, imu_from_camera) in enumerate(zip(lenses, sizes, poses, strict=True)):
        camera = chain[f"cam{index}"] = kalibr_fields(_camera(lens, size))
        if index:
            camera["T_cn_cnm1"] = (np.linalg.inv(imu_from_camera) @ poses[index - 1]).tolist()
        if not np.array_equal(poses[0], np.eye(4)):  # a calibration of the cameras alone puts the first at the origin
            camera["T_imu_cam"] = imu_from_camera.tolist()
            camera["timeshift_cam_imu"] = fields.number("cam_time_offset_ns", 0.0) / SECOND_NS
    names = zip(NOISE_NAMES, _NOISE_KEYS, strict=True)
    noise = {name: float(fields.numbers(key, (3, 1)).max()) for name, key in names if key in fields}
    return Fields(chain | noise)


def _camera(lens: Fields, size: list[int]) -> Camera:
    name, values = lens.text("camera_type").lower(), lens.section("intrinsics")
    k = [values.number(key) for key in ("fx", "fy", "cx", "cy")]
    if name == "ucm":
        return make_camera("eucm", size, k, (values.number("alpha"), 1.0))
    if not (model := name and model_named(name)):
        raise unsupported(name)
    return make_camera(model, size, k, map(values.number, () if name == "pinhole" else COEFFICIENTS[model]))


def _pose(fields: Fields) -> Floats:
    position, quaternion = (
        [fields.number(kind + axis) for axis in axes] for kind, axes in (("p", "xyz"), ("q", "xyzw"))
    )
    if abs(math.hypot(*quaternion) - 1) > 0.02:
        raise InputError(f"the quaternion {quaternion} in T_imu_cam is not of unit length: check its numbers")
    return se3.from_parts(so3.from_quaternion(np.array(quaternion)), np.array(position))
