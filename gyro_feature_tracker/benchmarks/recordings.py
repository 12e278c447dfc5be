"""Whether a recording's form changes the result, and how time and memory grow with its length."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..config import Settings
from ..errors import InputError, Notices
from ..pipeline import Pipeline
from ..recordings.bag_writer import write_bag
from ..recordings.open import open_recording
from ..recordings.recording import Recording
from ..results.tables import Table
from ..results.trajectory_error import rms
from ..sensors import SECOND_NS, Frame, Reading
from .recording_forms import BAG_FORMS, FOOTAGE_FORMS

_LAPS = 10
_POLL_S = 0.02


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Two tables for each recording. The copies are made in `out`, and removed."""
    tables = []
    for recording in recordings:
        with TemporaryDirectory(dir=out) as scratch:
            lengths = _lengths(recording, settings, Path(scratch))
            tables += [_forms(recording, settings, Path(scratch)), lengths]
    return tables


def _forms(recording: Recording, settings: Settings, scratch: Path) -> Table:
    original = _turns(recording, settings)
    rows: list[list[str | float]] = []
    for name, copy in _copies(recording, scratch):
        turns = _turns(copy, settings)
        degrees = np.degrees((original[: len(turns)].inv() * turns).magnitude())
        rows.append([name, len(turns), f"{rms(degrees):.3f}", f"{degrees.max():.3f}"])
    return Table(
        f"{recording.name} in other forms",
        ("Form", "Frames", "RMS difference (deg)", "Largest (deg)"),
        rows,
        "The rotation since the first frame, against that from the original files. "
        "A bag that is cut short has lost the last tenth of its bytes.",
    )


def _copies(recording: Recording, scratch: Path) -> Iterator[tuple[str, Recording]]:
    bag, folder = scratch / "original", scratch / "copy"
    write_bag(bag, recording)
    for name, convert_bag in BAG_FORMS.items():
        yield name, open_recording(convert_bag(bag, folder))
        shutil.rmtree(folder)
    for name, convert in FOOTAGE_FORMS.items():
        path, choices = convert(recording, folder)
        yield name, open_recording(path, **choices)
        shutil.rmtree(folder)


def _turns(recording: Recording, settings: Settings) -> Rotation:
    pipeline = Pipeline(recording.calibration, settings, Notices())
    for _ in pipeline.run(recording.readings()):
        pass
    attitudes = Rotation.from_matrix(pipeline.trajectory().poses[:, :3, :3])
    return attitudes[0].inv() * attitudes


def _lengths(recording: Recording, settings: Settings, scratch: Path) -> Table:
    config = scratch / "settings.yaml"
    config.write_text(json.dumps(settings.values()))
    for laps in (1, _LAPS):
        write_bag(scratch / f"laps-{laps}", _repeated(recording, laps))
    tenth, once, repeated = (
        _measured_run(scratch / f"laps-{laps}", scratch / "results", f"--config={config}", *flags)
        for laps, flags in ((1, [f"--duration={_lap(recording)[1] / SECOND_NS / _LAPS}"]), (1, []), (_LAPS, []))
    )
    return Table(
        f"{recording.name}, {_LAPS} times as long",
        ("Length", "Frames", "CPU time (s)", "Wall time (s)", "Peak memory (MB)"),
        [
            ["The first tenth", *tenth],
            ["Whole", *once],
            [f"Repeated {_LAPS} times", *repeated],
            ["Whole / tenth", *(once / tenth)],
            ["Repeated / whole", *(repeated / once)],
        ],
        "The whole of gyro-track run, start-up and report included, on the recording as a bag.",
    )


def _lap(recording: Recording) -> tuple[int, int]:
    """The first frame's stamp, and the time from it to one step past the last."""
    stamps_ns = [reading.stamp_ns for reading in recording.readings() if isinstance(reading, Frame)]
    if len(stamps_ns) < _LAPS:
        raise InputError(f"{recording.path} is too short for the recordings suite: give {_LAPS} frames or more")
    return stamps_ns[0], stamps_ns[-1] - stamps_ns[0] + int(np.median(np.diff(stamps_ns)))


def _repeated(recording: Recording, laps: int) -> Recording:
    first_ns, lap_ns = _lap(recording)

    def readings() -> Iterator[Reading]:
        for lap in range(laps):
            inside = (each for each in recording.readings() if 0 <= each.stamp_ns - first_ns < lap_ns)
            yield from (replace(each, stamp_ns=each.stamp_ns + lap * lap_ns) for each in inside)

    return replace(recording, readings=readings, truth=None)


def _measured_run(bag: Path, out: Path, *flags: str) -> Floats:
    """Frames, CPU seconds, wall seconds and peak megabytes. A child's ru_maxrss would include this process's."""
    command = [sys.executable, "-m", "gyro_feature_tracker", "run", str(bag), f"--out={out}", *flags]
    before, peak = os.times(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(_POLL_S)
    if process.returncode:
        raise InputError("the repeated recording could not be run: see the message above")
    _, _, user_s, system_s, wall_s = np.subtract(os.times(), before)
    frames = json.loads((out / "summary.json").read_bytes())["counts"]["frames"]
    return np.array((frames, user_s + system_s, wall_s, peak / 1e6))
