"""`gyro-track calibrate`: a recording in, a calibration file out."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from ..calibrate import calibrate
from ..calibration.files import save_calibration
from ..config import Settings
from ..errors import InputError
from ..recordings.open import open_recording
from ..results.calibration_report import parts_table, residuals_table
from ..sensors import Frame, Reading
from ..text.atomic import check_writable
from ..text.lines import printable
from .options import console, print_table, progress_bar, settings_options
from .recording_options import recording_options

_GUESSED_FOCAL_SIGMA = 0.2


@click.command()
@click.argument("recording_path", metavar="RECORDING", type=click.Path(path_type=Path))
@click.option("--out", default="calibration.yaml", type=click.Path(path_type=Path), metavar="FILE", help="The result.")
@click.option("--focal", is_flag=True, help="Find the lens from scratch, though one is given.")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
@recording_options
@settings_options
def command(
    recording_path: Path, out: Path, focal: bool, force: bool, choices: dict[str, Any], settings: Settings
) -> None:
    """Find the lens, the shutter, and how the other sensors sit on the camera, with no target.

    Record half a minute of a still, well-lit scene. Turn the camera back and forth about every axis, and move it.
    """
    if out.is_dir():
        out /= "calibration.yaml"
    if out.exists() and not force:
        raise InputError(f"{out} exists: pass --force to replace it, or another --out")
    check_writable(out)
    recording = open_recording(recording_path, **choices)
    recording.notices.texts.pop("guessed camera", None)
    camera = recording.calibration.camera
    doubts_lens = focal or camera is None or camera.focal_sigma > _GUESSED_FOCAL_SIGMA
    with progress_bar() as progress:
        task = progress.add_task("tracking", total=recording.frame_count)

        def readings() -> Iterator[Reading]:
            progress.reset(task)
            for reading in recording.readings():
                progress.advance(task, isinstance(reading, Frame))
                yield reading

        findings = calibrate(readings, recording.calibration, settings, recording.notices, doubts_lens=doubts_lens)

    for line in recording.notices.texts.values():
        console.print(printable(f"warning: {line}"), soft_wrap=True)
    parts = parts_table(findings)
    if not any(sigma for *_, sigma in parts.rows):
        raise InputError("the recording shows nothing to calibrate from: turn the camera about two different axes")
    out.parent.mkdir(parents=True, exist_ok=True)
    save_calibration(out, findings.calibration)
    print_table(parts)
    if findings.fit and len(findings.fit.structure.errors):
        print_table(residuals_table(findings.fit.structure))
    kept = (
        ""
        if all(sigma or "not found" not in str(value) for _, value, sigma in parts.rows)
        else "; what was not found stays near the value that was given"
    )
    console.print(printable(f"Wrote {out}{kept}."), soft_wrap=True)
