"""Naming what is wrong with a gyro that disagrees with the images."""

import math

import numpy as np

from ..geometry import so3
from ..inertial.gyro_model import GyroModel
from .rate_match import MAX_LAG, RateMatch

_CLOSE = math.radians(12)

UNRELATED = (
    "gyro_unrelated",
    f"The gyro does not follow the images at any delay up to {MAX_LAG} s, so it is set aside. It may be on another "
    "clock, or not fixed to the camera; check its stamps and its topic.",
)
UNMOUNTED = (
    "gyro_unmounted",
    "The gyro's mounting is unknown, so tracking goes on without the gyro. Turn the camera back and forth about two "
    "different axes, or give a calibration with T_cam_imu.",
)


def diagnose(believed: GyroModel, match: RateMatch) -> list[tuple[str, str]]:
    """The ways in which a convincing match contradicts the model, each as a kind and a sentence."""
    found = match.model
    faults = [mounting_fault(believed, match), _scale_fault(found.scale / believed.scale)]
    if abs(found.time_offset - believed.time_offset) > 0.15:
        late = f"The IMU's stamps are {found.time_offset:+.2f} s from the camera's, as if on another clock."
        faults.append(("gyro_clock", f"{late} Stamp both from one clock, or save the calibration."))
    return [fault for fault in faults if fault]


def mounting_fault(believed: GyroModel, match: RateMatch) -> tuple[str, str] | None:
    """How the match contradicts the mounting, if it does."""
    given, found = believed.camera_from_imu, match.model.camera_from_imu
    if match.mirrored:
        return "gyro_mirrored", (
            "The gyro's axes are a mirror image of the camera's: two are swapped, or one is negated. "
            "No mounting can mend that, so the gyro is set aside; correct the axes in the IMU's driver."
        )
    if given is None or found is None:
        return None
    if match.model.mounting_sigma > _CLOSE / 3:
        # With turns about one axis alone, only that axis can be compared.
        error = math.acos(np.clip(match.main_axis @ given @ found.T @ match.main_axis, -1, 1))
    else:
        error = so3.angle(given.T @ found)
    if error < _CLOSE:
        return None
    if so3.angle(given @ found) < _CLOSE:
        return "gyro_inverted", (
            "The camera-to-IMU transform is inverted: the images agree with its inverse. "
            "Swap its direction (T_cam_imu takes IMU points to the camera), or save the calibration."
        )
    return "gyro_axes", (
        f"The gyro's axes are {math.degrees(error):.0f} degrees from where the mounting puts them, as when axes are "
        "swapped or the transform is inverted. Correct the camera-to-IMU transform, or run `gyro-track calibrate`."
    )


def _scale_fault(ratio: float) -> tuple[str, str] | None:
    if 0.6 < math.degrees(ratio) < 1.6:
        return "gyro_unit", "The gyro reads 57 times too high: degrees for radians. Set imu.gyro_unit to deg/s."
    if 0.6 < math.radians(ratio) < 1.6:
        return "gyro_unit", "The gyro reads 57 times too low: radians for degrees. Set imu.gyro_unit to rad/s."
    if not 0.8 < ratio < 1.25:
        return "gyro_scale", (
            f"The gyro reads {1 / ratio:.2f} times the rate that the images show. "
            "Check its range setting, and the camera's focal length."
        )
    return None
