"""What `calibrate` tells: each part with its sigma, the residuals over the image, and the motion that was missing."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..calibrate import Findings
from ..estimation import blocks as b
from ..estimation.blocks import Block
from ..estimation.rig import Rig
from ..geometry import so3
from ..geometry.camera import Camera
from ..refinement.rig_fit import NEEDS
from ..refinement.structure import Structure
from .tables import Table

_MAX_BIAS_SIGMA = 0.01
_ROWS, _COLUMNS, _FEWEST = 4, 6, 20
Part = tuple[Block, str, Iterable[float], Iterable[float]]
"""A block, a label, values and their sigmas."""


def parts_table(findings: Findings) -> Table:
    """A row for each part that the sensors have."""
    rows, gyro = [], findings.calibration.gyro
    for block, label, values, sigmas in _parts(findings.fit.rig, findings) if findings.fit else ():
        is_missing = block in findings.missing
        rows.append(
            (label, f"not found: {NEEDS[block][1]}", "") if is_missing else (label, _text(values), _text(sigmas, 2))
        )
    if findings.has_imu:
        is_found, label = gyro.bias_sigma * gyro.scale < _MAX_BIAS_SIGMA, "Gyro bias (rad/s)"
        cells = (
            (_text(gyro.bias, 3), _text([gyro.bias_sigma], 2))
            if is_found
            else ("not found: hold the camera still for two seconds", "")
        )
        rows.append((label, *cells))
    if (noise := findings.calibration.imu_noise) and b.MOUNTING not in findings.missing:
        rows.append(("Noise: gyro, accelerometer (SI/√Hz)", _text(noise[:2], 2), ""))
    return Table("Calibration", ("Part", "Value", "Sigma"), rows)


def residuals_table(structure: Structure) -> Table:
    """The image as a grid."""
    camera, pixels = structure.reconstruction.camera, structure.reconstruction.pixels
    cells, errors = np.floor(pixels / (camera.width, camera.height) * (_COLUMNS, _ROWS)), np.hypot(*structure.errors.T)

    def median(column: int, row: int) -> str:
        inside = errors[(cells == (column, row)).all(axis=1)]
        return f"{np.median(inside):.2f}" if len(inside) >= _FEWEST else "-"

    rows = [[median(column, row) for column in range(_COLUMNS)] for row in range(_ROWS)]
    method = "The median in each part of the image, in pixels. A dash marks a part with too few tracks."
    return Table("Residuals", ("Left", *[""] * (_COLUMNS - 2), "Right"), rows, method)


def _parts(rig: Rig, findings: Findings) -> Iterator[Part]:
    def scaled(block: Block, label: str, unit: float = 1.0) -> Part:
        return block, label, unit * rig.mean[block.at], unit * rig.sigmas(block)

    yield from _lens(b.LENS, "", rig.camera, rig)
    yield scaled(b.READOUT, "Readout (ms)", 1e3)
    if right := rig.right:
        yield from _lens(b.RIGHT_LENS, "Right: ", right.camera, rig)
        turn, place = np.degrees(so3.log(right.left_from_right[:3, :3].copy())), 1e3 * right.left_from_right[:3, 3]
        yield b.RIGHT_ROTATION, "Right: rotation vector (deg)", turn, np.degrees(rig.sigmas(b.RIGHT_ROTATION))
        yield b.BASELINE, "Right: place (mm)", place, [1e3 * right.baseline * rig.largest_sigma(b.BASELINE)]
    if findings.has_imu:
        gyro = rig.gyro
        mounting = np.degrees(so3.log(np.eye(3) if gyro.camera_from_imu is None else gyro.camera_from_imu.copy()))
        yield b.MOUNTING, "Mounting (rotation vector, deg)", mounting, [math.degrees(gyro.mounting_sigma)]
        yield scaled(b.LEVER, "Lever (mm)", 1e3)
        yield b.TIME_OFFSET, "Time offset (ms)", [1e3 * gyro.time_offset], [1e3 * gyro.time_offset_sigma]
        for block, label, scale in ((b.GYRO_GAIN, "Gyro", rig.given.gyro.scale), (b.ACCEL_GAIN, "Accelerometer", 1.0)):
            yield block, f"{label} gains", scale * np.exp(rig.mean[block.at]), scale * rig.sigmas(block)
        yield scaled(b.ACCEL_OFFSET, "Accelerometer zero (m/s²)")
    if b.DEPTH in rig.widened:
        yield scaled(b.DEPTH, "Depth: log of scale, offset (1/m)")
    if rig.given.base_from_camera is not None:
        yield scaled(b.WHEEL_DELAY, "Wheel delay (ms)", 1e3)


def _lens(block: Block, prefix: str, camera: Camera, rig: Rig) -> Iterator[Part]:
    sigmas = rig.sigmas(block) * rig.optics.units[int(block is b.RIGHT_LENS)]
    yield block, f"{prefix}Focal length (px)", (camera.fx, camera.fy), [camera.width * sigmas[0]]
    yield block, f"{prefix}Centre (px)", (camera.cx, camera.cy), camera.width * sigmas[2:4]
    yield block, f"{prefix}Distortion ({camera.model})", camera.distortion, sigmas[4 : 4 + len(camera.distortion)]


def _text(values: Iterable[float], digits: int = 4) -> str:
    return " ".join(f"{each:.{digits}g}" for each in values)
