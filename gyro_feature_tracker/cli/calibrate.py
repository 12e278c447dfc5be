"""`gyro-track calibrate`: a recording in, a calibration file out."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..calibration.files import save_calibration
from ..config import Settings
from ..errors import InputError
from ..geometry import so3
from ..offline.fit import Findings
from ..offline.passes import calibrate_recording
from ..recordings.open import open_recording
from ..results.tables import Table
from ..sensors import Frame, Reading
from ..text.atomic import check_writable
from ..text.lines import printable
from .options import console, print_table, progress_bar, settings_options
from .recording_options import recording_options

_GUESSED_FOCAL_SIGMA = 0.2


@click.command()
@click.argument("recording_path", metavar="RECORDING", type=click.Path(path_type=Path))
@click.option("--out", default="calibration.yaml", type=click.Path(path_type=Path), metavar="FILE", help="The result.")
@click.option("--focal", is_flag=True, help="Find the focal length even though intrinsics are given.")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
@recording_options
@settings_options
def command(
    recording_path: Path, out: Path, focal: bool, force: bool, choices: dict[str, Any], settings: Settings
) -> None:
    """Find the gyro's bias, time offset, mounting and scale, and the focal length where none is given.

    Record 15 s or so of a still, well-lit scene, turning the camera back and forth about at least two axes.
    """
    if out.is_dir():
        out /= "calibration.yaml"
    if out.exists() and not force:
        raise InputError(f"{out} exists: pass --force to replace it, or another --out")
    check_writable(out)
    recording = open_recording(recording_path, **choices)
    recording.notices.texts.pop("guessed camera", None)
    camera = recording.calibration.camera
    find_focal = focal or camera is None or camera.focal_sigma > _GUESSED_FOCAL_SIGMA
    with progress_bar() as progress:
        task = progress.add_task("tracking", total=recording.frame_count)

        def readings() -> Iterator[Reading]:
            progress.reset(task)
            for reading in recording.readings():
                progress.advance(task, isinstance(reading, Frame))
                yield reading

        findings = calibrate_recording(
            readings, recording.calibration, settings, recording.notices, find_focal=find_focal
        )

    for line in recording.notices.texts.values():
        console.print(printable(f"warning: {line}"), soft_wrap=True)
    parts = _parts(findings, find_focal)
    if findings.missing.keys() >= parts.keys():
        raise InputError(f"the recording shows nothing to calibrate from: {findings.missing['camera_from_imu']}")
    out.parent.mkdir(parents=True, exist_ok=True)
    save_calibration(out, findings.calibration)
    rows = [
        (label, f"not found: {findings.missing[name]}", "") if name in findings.missing else (label, value, sigma)
        for name, (label, value, sigma) in parts.items()
    ]
    print_table(Table("Calibration", ("Part", "Value", "Sigma"), rows))
    kept = "; what was not found keeps the value that was given" if findings.missing else ""
    console.print(printable(f"Wrote {out}{kept}."), soft_wrap=True)


def _parts(findings: Findings, find_focal: bool) -> dict[str, tuple[str, str, float]]:
    """A label, a value and a sigma for each part that was looked for."""
    calibration, gyro = findings.calibration, findings.calibration.gyro
    mounting = so3.log(np.eye(3) if gyro.camera_from_imu is None else np.ascontiguousarray(gyro.camera_from_imu))
    parts = {
        "bias": ("Gyro bias (rad/s)", " ".join(f"{each:+.4f}" for each in gyro.bias), gyro.bias_sigma),
        "time_offset": ("Time offset (ms)", f"{gyro.time_offset * 1e3:+.2f}", gyro.time_offset_sigma * 1e3),
        "camera_from_imu": (
            "Mounting (rotation vector, deg)",
            " ".join(f"{each:+.2f}" for each in np.degrees(mounting)),
            math.degrees(gyro.mounting_sigma),
        ),
    }
    if find_focal and calibration.camera:
        length = calibration.camera.focal
        return parts | {"focal": ("Focal length (px)", f"{length:.1f}", length * calibration.camera.focal_sigma)}
    return parts | {"scale": ("Gyro scale", f"{gyro.scale:.4f}", gyro.scale_sigma)}
