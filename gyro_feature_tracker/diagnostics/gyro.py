"""Naming what is wrong with a gyro that disagrees with the images. Each fault is a kind and a sentence."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Floats
from ..errors import Notices
from ..geometry import so3
from ..inertial.gyro_model import GyroModel
from ..odometry.start.gyro_search import KEPT_NS, GyroSearch
from ..odometry.start.rate_match import CLOSE, RateMatch

UNRELATED = (
    "gyro_unrelated",
    "The gyro does not follow the images at any delay up to self_calibration.max_time_offset, so it is set aside. It "
    "may be on another clock, or not fixed to the camera; check its stamps and its topic.",
)
UNMOUNTED = (
    "gyro_unmounted",
    "The gyro's mounting is unknown, so tracking goes on without the gyro. Turn the camera back and forth about two "
    "different axes, or give a calibration with T_cam_imu.",
)
DEAD = ("gyro_dead", "The gyro's readings do not change while the camera turns, so it is set aside; check its driver.")
SIGN = (
    "gyro_sign",
    "The gyro's sign is reversed on all three axes, so it is set aside. Have the driver negate it: a counter-clockwise "
    "turn must read positive.",
)
MIRRORED = (
    "gyro_mirrored",
    "The gyro's axes are a mirror image of the camera's: two are swapped, or one is negated. No mounting can mend "
    "that, so the gyro is set aside; correct the axes in the IMU's driver.",
)
SET_ASIDE = (
    "gyro_unused",
    "The gyro is not used: it disagreed with the images, here or when the calibration was saved, and the motion has "
    "not shown why. Check its axes, unit and stamps, and turn the camera about two axes.",
)


class GyroReport:
    """Tells what the search for the gyro's model has found."""

    def __init__(self, given: GyroModel, notices: Notices) -> None:
        self.given, self._notices = given, notices
        self._unused_since_ns: int | None = None
        self._is_explained = False

    def watch(self, stamp_ns: int, search: GyroSearch, model: GyroModel) -> None:
        """Take every frame."""
        if (finding := search.finding) is None:
            pass
        elif finding.match is None:
            self._tell([DEAD if finding.is_dead else UNRELATED])
        elif finding.is_taken or finding.match.mirrored:
            # A wrong lens passes for a wrong scale here. The window will tell which it is.
            self._tell([fault for fault in diagnose(self.given, finding.match) if fault[0] != "gyro_scale"])
        if model.usable:
            self._notices.withdraw(UNMOUNTED[0])
        if model.usable or self._unused_since_ns is None or stamp_ns < self._unused_since_ns:
            self._unused_since_ns = stamp_ns
        elif stamp_ns - self._unused_since_ns > KEPT_NS:
            self.finish(search, model)

    def finish(self, search: GyroSearch, model: GyroModel) -> None:
        """Say that a gyro is there and is not used, unless its fault has been named."""
        if model.usable or not len(search.history) or self._is_explained or "imu_clock" in self._notices.texts:
            return
        suspected = diagnose(self.given, match) if search.finding and (match := search.finding.match) else []
        self._tell([UNMOUNTED] if model.camera_from_imu is None else suspected or [SET_ASIDE])

    def _tell(self, faults: list[tuple[str, str]]) -> None:
        for kind, text in faults:
            self._is_explained = True
            if kind not in self._notices.texts:
                self._notices.warn(kind, text)


def diagnose(given: GyroModel, match: RateMatch) -> list[tuple[str, str]]:
    """The ways in which a convincing match contradicts a model."""
    found, mounting = match.model, given.camera_from_imu
    assert found.camera_from_imu is not None
    faults = list(scale_fault(np.full(3, found.scale / given.scale)))
    if match.mirrored:
        faults.insert(
            0, SIGN if mounting is not None and _is_negated(mounting, found.camera_from_imu, match) else MIRRORED
        )
    elif mounting is not None and match.angle_to(mounting) > CLOSE:
        faults[:0] = mounting_fault(mounting, found.camera_from_imu)
    if abs(found.time_offset - given.time_offset) > 0.15:
        late = f"The IMU's stamps are {found.time_offset:+.2f} s from the camera's, as if on another clock."
        faults.append(("gyro_clock", f"{late} Stamp both from one clock, or save the calibration."))
    return faults


def mounting_fault(given: Floats, found: Floats, *, is_far: bool = False) -> Iterator[tuple[str, str]]:
    """How one camera_from_imu contradicts another: if it does grossly, or is known to be far from it."""
    error = so3.angle(given.T @ found)
    if error > CLOSE and so3.angle(given @ found) < CLOSE:
        text = (
            "The camera-to-IMU transform is inverted: the images agree with its inverse. "
            "Swap its direction (T_cam_imu takes IMU points to the camera), or save the calibration."
        )
        yield "gyro_inverted", text
    elif error > CLOSE or is_far:
        learned, before = (np.degrees(so3.log(np.ascontiguousarray(each))).round(1).tolist() for each in (found, given))
        text = (
            f"The gyro's axes are {math.degrees(error):.0f} degrees from where the mounting puts them: its rotation "
            f"vector is {learned} degrees, not the given {before}. Correct the camera-to-IMU transform, or save the "
            "calibration."
        )
        yield "gyro_axes", text


def scale_fault(gains: Floats, *, is_far: bool = False) -> Iterator[tuple[str, str]]:
    """Of a gyro whose three axes need these gains: if they are grossly off, or are known to be far from one."""
    ratio = float(gains.mean())
    if 0.6 < math.degrees(ratio) < 1.6:
        yield "gyro_unit", "The gyro reads 57 times too high: degrees for radians. Set imu.gyro_unit to deg/s."
    elif 0.6 < math.radians(ratio) < 1.6:
        yield "gyro_unit", "The gyro reads 57 times too low: radians for degrees. Set imu.gyro_unit to rad/s."
    elif is_far or not 0.8 < ratio < 1.25:
        reads = f"The gyro reads {', '.join(f'{1 / gain:.2f}' for gain in gains)} times the rate that the images show"
        yield "gyro_scale", f"{reads} about its three axes. Check its range setting, or save the calibration."


def _is_negated(given: Floats, found: Floats, match: RateMatch) -> bool:
    """The mirror that fits is the rotation that was found, reflected along the axis of least motion."""
    mirror = found - 2 * np.outer(match.least_axis, match.least_axis @ found)
    return so3.angle(-mirror @ given.T) < 2 * CLOSE
