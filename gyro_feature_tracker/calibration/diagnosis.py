"""Naming what is wrong with a sensor that disagrees with the others. Each fault is a kind and a sentence."""

import math

import numpy as np

from ..arrays import Floats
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
DEAD = ("gyro_dead", "The gyro's readings do not change while the camera turns, so it is set aside; check its driver.")
SET_ASIDE = (
    "gyro_unused",
    "The gyro is not used: it disagreed with the images, here or when the calibration was saved, and the motion has "
    "not shown why. Check its axes, unit and stamps, and turn the camera about two axes.",
)
ACCEL_SIGN = (
    "accel_sign",
    "The accelerometer's sign is reversed: it reads against the motion that the camera sees, so there is no position "
    "and the world is upside down. Have the driver negate it: at rest it must read +9.8 upward (REP 145).",
)
ACCEL_AXES = (
    "accel_axes",
    "The accelerometer's axes are not the gyro's: some are swapped or negated, so the position and the vertical are "
    "wrong. Correct them in the IMU's driver.",
)


def wrong_depth_scale(ratio: float) -> tuple[str, str]:
    """Of depth that reads `ratio` times the true distance."""
    return "depth_scale", (
        f"The depth scale is wrong: by the IMU, the depth reads {ratio:.3g} times the true distance. For a recording, "
        "multiply --depth-scale by that; a driver must send 16-bit millimetres or float metres (REP 118)."
    )


def wrong_baseline(ratio: float) -> tuple[str, str]:
    """Of a stereo pair whose distances are `ratio` times the true ones."""
    return "baseline", (
        f"By the IMU, the stereo baseline is given as {ratio:.3g} times what it is. Correct it in the calibration."
    )


def diagnose(believed: GyroModel, match: RateMatch) -> list[tuple[str, str]]:
    """The ways in which a convincing match contradicts the model."""
    return _with_scale_and_clock(mounting_fault(believed, match), believed, match.model)


def diagnose_learned(given: GyroModel, learned: GyroModel) -> list[tuple[str, str]]:
    """The ways in which the window has moved a model much further than a calibration can be off."""
    first, now = given.camera_from_imu, learned.camera_from_imu
    mounting = None if first is None or now is None else _turned_fault(first, now, so3.angle(first.T @ now))
    return _with_scale_and_clock(mounting, given, learned)


def _with_scale_and_clock(
    mounting: tuple[str, str] | None, believed: GyroModel, found: GyroModel
) -> list[tuple[str, str]]:
    faults = [mounting, _scale_fault(found.scale / believed.scale)]
    if abs(found.time_offset - believed.time_offset) > 0.15:
        late = f"The IMU's stamps are {found.time_offset:+.2f} s from the camera's, as if on another clock."
        faults.append(("gyro_clock", f"{late} Stamp both from one clock, or save the calibration."))
    return [fault for fault in faults if fault]


def mounting_fault(believed: GyroModel, match: RateMatch) -> tuple[str, str] | None:
    """How the match contradicts the mounting, if it does."""
    given, found = believed.camera_from_imu, match.model.camera_from_imu
    if match.mirrored and given is not None and found is not None and _is_negated(given, found, match):
        return "gyro_sign", (
            "The gyro's sign is reversed on all three axes, so it is set aside. Have the driver negate it: a "
            "counter-clockwise turn must read positive."
        )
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
    return _turned_fault(given, found, error)


def _turned_fault(given: Floats, found: Floats, error: float) -> tuple[str, str] | None:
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


def _is_negated(given: Floats, found: Floats, match: RateMatch) -> bool:
    """The mirror that fits is the rotation that was found, reflected along the axis of least motion."""
    mirror = found - 2 * np.outer(match.least_axis, match.least_axis @ found)
    return so3.angle(-mirror @ given.T) < 2 * _CLOSE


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
