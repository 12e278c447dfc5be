"""Naming the blocks that have settled far from what the user gave, with both values."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from ..arrays import Floats
from ..errors import Notices
from ..estimation.blocks import (
    ACCEL_GAIN,
    ACCEL_OFFSET,
    BASELINE,
    GYRO_GAIN,
    LENS,
    LEVER,
    MOUNTING,
    READOUT,
    RIGHT_LENS,
    RIGHT_ROTATION,
    WHEEL_DELAY,
    Block,
)
from ..estimation.calibration import Calibration
from ..estimation.rig import Rig
from ..geometry.camera import Camera
from ..sensors import SECOND_NS
from .gyro import mounting_fault, scale_fault

_SETTLING_NS = 4 * SECOND_NS
_FAR_READOUT, _FAR_LENS, _FAR_TURN = 0.002, 0.008, math.radians(0.15)
"""Seconds and radians. Two good calibrations of one real rig differ by less."""
_CURE = "The learned value is in use; save the calibration to begin with it."


class RigReport:
    """While the motion has not told two blocks apart, either may stand in for the other. So a verdict has to last."""

    def __init__(self, given: Calibration, notices: Notices) -> None:
        self.given, self._notices = given, notices
        """As the user gave it."""
        self._recent: deque[tuple[int, set[str]]] = deque()

    def watch(self, stamp_ns: int, rig: Rig) -> None:
        """Take the rig as of a keyframe."""
        faults = dict(self._faults(rig))
        self._recent.append((stamp_ns, set(faults)))
        if not 0 <= stamp_ns - self._recent[0][0] < _SETTLING_NS:
            for kind in set.intersection(*(kinds for _, kinds in self._recent)):
                self._notices.state(kind, faults[kind])
            self._recent.popleft()

    def finish(self, rig: Rig) -> None:
        """Tell of how the run ended."""
        for fault in self._faults(rig):
            self._notices.state(*fault)

    def _faults(self, rig: Rig) -> Iterator[tuple[str, str]]:
        given, far = self.given, {block for block in rig.widened if _is_far(rig, block)}
        assert given.camera is not None
        if LENS in far and not given.camera.focal_sigma and rig.camera.distance_to(given.camera) > _FAR_LENS:
            yield "lens_model", _lens("The lens", given.camera, rig.camera)
        if READOUT in far and abs(rig.camera.readout_time - given.camera.readout_time) > _FAR_READOUT:
            times = f"{1e3 * rig.camera.readout_time:.1f} ms, not the given {1e3 * given.camera.readout_time:.1f}"
            yield "readout", f"The shutter's readout time is {times}. {_CURE}"
        if given.right and rig.right:
            yield from self._stereo_faults(rig, far)
        if LEVER in far and given.imu_position.any():
            places = (
                f"{_text(rig.mean[LEVER.at])} m in the camera's frame, not at the given {_text(given.imu_position)}"
            )
            yield "lever", f"The IMU is at {places}. {_CURE}"
        yield from self._gyro_faults(rig, far)
        for block, least, what, unit in (
            (ACCEL_OFFSET, 0.5, "The accelerometer's zero is", " m/s^2"),
            (ACCEL_GAIN, 0.025, "The accelerometer's axes need the gains", ""),
            (WHEEL_DELAY, 0.03, "The wheels' stamps are late by", " s"),
        ):
            if block in far and np.abs(rig.mean - rig.prior[0])[block.at].max() > least:
                learned, before = (
                    _text(np.exp(v[block.at]) if block.unit == "log" else v[block.at]) for v in (rig.mean, rig.prior[0])
                )
                yield block.name, f"{what} {learned}{unit}, not the given {before}. {_CURE}"

    def _stereo_faults(self, rig: Rig, far: set[Block]) -> Iterator[tuple[str, str]]:
        assert self.given.right
        assert rig.right
        if RIGHT_LENS in far and rig.right.camera.distance_to(self.given.right.camera) > _FAR_LENS:
            yield "right_lens", _lens("The second camera's lens", self.given.right.camera, rig.right.camera)
        if RIGHT_ROTATION in far and _misalignment(self.given, rig) > _FAR_TURN:
            turn = _text(np.degrees(rig.mean[RIGHT_ROTATION.at]))
            yield "right_rotation", f"The second camera is turned by {turn} degrees from the given pose. {_CURE}"
        if BASELINE in far:
            learned, before = (_text(each.left_from_right[:3, 3]) for each in (rig.right, self.given.right))
            yield "baseline_direction", f"The second camera is at {learned} m, not at the given {before}. {_CURE}"

    def _gyro_faults(self, rig: Rig, far: set[Block]) -> Iterator[tuple[str, str]]:
        """The model may also have been replaced, and then no block shows how far it is from the user's."""
        given, learned = self.given.gyro, rig.gyro
        if not learned.usable or not rig.is_observed(GYRO_GAIN):
            return
        if given.camera_from_imu is not None and learned.camera_from_imu is not None:
            yield from mounting_fault(given.camera_from_imu, learned.camera_from_imu, is_far=MOUNTING in far)
        gains = rig.given.gyro.scale * np.exp(rig.mean[GYRO_GAIN.at]) / given.scale
        yield from scale_fault(gains, is_far=GYRO_GAIN in far and rig.given.gyro is given)


def _is_far(rig: Rig, block: Block) -> bool:
    mean, tight, _ = (each[block.at] for each in rig.prior)
    return bool((np.abs(rig.mean[block.at] - mean) > 5 * np.hypot(tight, rig.sigmas(block))).any())


def _misalignment(given: Calibration, rig: Rig) -> float:
    """Radians by which far points have moved in the right image. A turn that only offsets a lens' centre moves none."""
    assert given.camera and given.right and rig.right  # noqa: PT018
    pixels = np.array(((0.3, 0.5), (0.7, 0.5))) * (given.camera.width, given.camera.height)
    before, now = (
        right.camera.project(left.unproject(pixels) @ right.left_from_right[:3, :3])
        for left, right in ((given.camera, given.right), (rig.camera, rig.right))
    )
    return float(np.linalg.norm(now - before, axis=1).max()) / given.right.camera.focal


def _lens(name: str, given: Camera, learned: Camera) -> str:
    now, before = (
        f"a focal length of {each.focal:.1f} px, the centre ({each.cx:.1f}, {each.cy:.1f}) and the distortion "
        + _text(np.array(each.distortion[:2] or (0.0, 0.0)))
        for each in (learned, given)
    )
    return f"{name} does not fit its calibration: the images show {now}, where it gives {before}. {_CURE}"


def _text(values: Floats) -> str:
    numbers = ", ".join(f"{value + 0.0:.3f}" for value in values.round(3).tolist() if math.isfinite(value))
    return f"({numbers})" if len(values) > 1 else numbers
