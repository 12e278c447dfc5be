"""Recordings whose rig is spoiled in memory, and `calibrate` given nothing."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import dropwhile

import numpy as np

from ...calibrate import calibrate
from ...config import Settings
from ...errors import Notices
from ...estimation.calibration import Calibration
from ...geometry import se3, so3
from ...geometry.camera import Camera
from ...pipeline import Pipeline
from ...pose_fusion import PoseEstimate
from ...recordings.recording import Recording
from ...results.tables import Table
from ...results.trajectory_error import compare
from ...sensors import Frame, ImuSample, Reading
from .live import LivePoses

_Rig = tuple[Calibration, list[Reading]]
_PACKET_NS, _UNPACKING_NS = 35_000_000, 50_000


def faults(recording: Recording, settings: Settings) -> list[Table]:
    """One run with each fault. The recording has its truth, an IMU and a calibration."""
    given, readings = recording.calibration, list(recording.readings())
    mono = replace(given, right=None), [_left_only(each) for each in readings]
    rigs = {label: spoil(*mono) for label, spoil in FAULTS.items()}
    if given.right:
        bent = given.right.left_from_right @ se3.from_parts(so3.exp(np.radians((0.0, 0.3, 0.0))))
        turned = replace(given, right=replace(given.right, left_from_right=bent))
        rigs["A second camera turned by 0.3 degrees"] = turned, readings
    rows = [[recording.name, label, *_errors(recording, rig, settings)] for label, rig in rigs.items()]
    columns = "Recording", "Fault", "ATE, live (mm)", "ATE, final (mm)", "Beyond 3 sigmas (%)"
    return [Table("A wrong rig", columns, rows, "One camera and the IMU, unless the fault is the second camera's.")]


def calibration_errors(recording: Recording, settings: Settings) -> list[Table]:
    """The recording's own calibration is taken for the truth."""
    true, readings = recording.calibration, [_left_only(each) for each in recording.readings()]
    blank, _ = _uncalibrated(true, readings)
    found = calibrate(lambda: readings, blank, settings, Notices(), doubts_lens=True).calibration
    lens, true_lens = found.camera, true.camera
    assert lens is not None
    assert true_lens is not None
    assert true.gyro.camera_from_imu is not None
    row: list[str | float] = [recording.name, 100 * abs(lens.focal / true_lens.focal - 1)]
    row.append(math.hypot(lens.cx - true_lens.cx, lens.cy - true_lens.cy))
    if found.gyro.camera_from_imu is None:
        row += "not found", "not found"
    else:
        turn = so3.angle(found.gyro.camera_from_imu.T @ true.gyro.camera_from_imu)
        row += math.degrees(turn), 1e3 * math.dist(found.imu_position, true.imu_position)
    columns = "Recording", "Focal length (%)", "Centre (px)", "Mounting (deg)", "Lever (mm)"
    method = "One camera and the IMU, against the recording's own calibration."
    return [Table("calibrate, given nothing", columns, [row], method)]


def _errors(recording: Recording, rig: _Rig, settings: Settings) -> list[str | float]:
    pipeline, truth = Pipeline(rig[0], settings, Notices(), refines=True), recording.truth
    assert truth is not None
    poses: Iterator[PoseEstimate] = (each.pose for each in pipeline.run(rig[1]))
    if not rig[0].gyro.usable:  # the first frames are not level yet, and so have no heading
        poses = dropwhile(lambda each: not each.has_position, poses)
    live = LivePoses(poses)
    pipeline.refine()
    if not live.has_position.any():
        return ["no position"] * 3
    uncovered = live.percent_uncovered(truth, is_level=True)
    return [1e3 * live.errors(truth).ate_m, 1e3 * compare(pipeline.trajectory(), truth).ate_m, uncovered]


def _left_only(reading: Reading) -> Reading:
    return Frame(reading.stamp_ns, reading.image) if isinstance(reading, Frame) else reading


def _wrong_lens(given: Calibration, readings: list[Reading]) -> _Rig:
    lens = given.camera
    assert lens is not None
    wrong = replace(lens, fx=1.03 * lens.fx, fy=1.03 * lens.fy, cx=lens.cx + 8, cy=lens.cy - 6)
    return replace(given, camera=replace(wrong, distortion=tuple(0.93 * each for each in lens.distortion))), readings


def _uncalibrated(given: Calibration, readings: list[Reading]) -> _Rig:
    assert given.camera is not None
    return Calibration(Camera.guessed(given.camera.width, given.camera.height)), readings


def _wrong_accelerometer(given: Calibration, readings: list[Reading]) -> _Rig:
    gains, zero = np.array((1.05, 0.97, 1.03)), np.array((0.0, 0.0, 3.0))
    return given, [
        replace(each, accel=gains * each.accel + zero)
        if isinstance(each, ImuSample) and each.accel is not None
        else each
        for each in readings
    ]


def _wrong_lever(given: Calibration, readings: list[Reading]) -> _Rig:
    return replace(given, imu_position=given.imu_position + np.array((0.3, 0.0, 0.0))), readings


def _aliased(given: Calibration, readings: list[Reading]) -> _Rig:
    count = 0
    return given, [each for each in readings if not isinstance(each, ImuSample) or (count := count + 1) % 4 == 1]


def _in_packets(given: Calibration, readings: list[Reading]) -> _Rig:
    """Each sample is stamped as a driver unpacks it."""

    def restamped() -> Iterator[Reading]:
        stamp_ns = 0
        for each in readings:
            if isinstance(each, ImuSample):
                stamp_ns = max(stamp_ns + _UNPACKING_NS, each.stamp_ns + -each.stamp_ns % _PACKET_NS)
            yield replace(each, stamp_ns=stamp_ns) if isinstance(each, ImuSample) else each

    return given, sorted(restamped(), key=lambda each: each.stamp_ns)


FAULTS: dict[str, Callable[[Calibration, list[Reading]], _Rig]] = {
    "Focal length 3% off, centre 10 px, distortion 7%": _wrong_lens,
    "No lens and no mounting": _uncalibrated,
    "Accelerometer 3 m/s^2 and 5% off": _wrong_accelerometer,
    "A lever 0.3 m off": _wrong_lever,
    "Every fourth IMU sample": _aliased,
    "IMU packets of 35 ms": _in_packets,
}
