"""`gyro-track eval`: the errors of a trajectory file."""

import json
import math
from pathlib import Path

import click
import numpy as np

from ..arrays import Floats
from ..errors import InputError, Notices
from ..geometry.trajectory import Trajectory
from ..recordings.open import open_recording
from ..recordings.tum import read_trajectory
from ..results.tables import Table
from ..results.trajectory_error import MAX_TIME_DIFFERENCE, compare, positioned, rms
from .options import console, print_table

_BAG_SUFFIXES = (".bag", ".mcap", ".db3")


@click.command()
@click.argument("estimate", type=click.Path(path_type=Path))
@click.argument("truth", type=click.Path(path_type=Path))
@click.option("--delta", type=click.IntRange(min=1), default=1, help="How many poses the relative pose error spans.")
@click.option(
    "--max-time-difference",
    type=click.FloatRange(min=0),
    default=MAX_TIME_DIFFERENCE,
    help="Seconds by which a pose and its true pose may differ.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the RMS errors as JSON.")
def command(estimate: Path, truth: Path, delta: int, max_time_difference: float, as_json: bool) -> None:
    """Compare a trajectory with the truth.

    ESTIMATE is a TUM trajectory file, or a folder that `run` wrote. TRUTH is a trajectory file of the same body, or a
    recording with ground truth, which is then moved to the camera. The zeros that odometry.txt holds until it has a
    position are left out of the errors in metres.
    """
    notices = Notices(lambda text: console.print(f"warning: {text}"))
    found = read_trajectory(estimate / "trajectory.txt" if estimate.is_dir() else estimate, notices)
    errors = compare(found, _read_truth(truth, notices), delta=delta, max_time_difference=max_time_difference)
    paired = len(errors.stamps_ns)
    if delta >= paired:
        raise InputError(f"--delta {delta} spans more than the {paired} poses that have a true pose: give less")
    if errors.has_position and (held := np.count_nonzero(~positioned(found))):
        notices.warn("held", f"The first {held} poses hold zero for want of a position: errors in metres omit them.")
    measures = {
        "ate_m": ("ATE (m)", errors.position_m),
        "rotation_rms_deg": ("Rotation since the first pose (degrees)", errors.rotation_deg),
        "rpe_m": ("RPE, translation (m)", errors.step_position_m),
        "rpe_deg": ("RPE, rotation (degrees)", errors.step_rotation_deg),
    }
    if as_json:
        figures = {key: None if math.isnan(rms(values)) else rms(values) for key, (_, values) in measures.items()}
        click.echo(json.dumps({"format_version": 1, "poses": paired, "delta": delta, **figures}))
        return
    method = f"{paired} of {len(found)} poses have a true pose. RPE spans {delta} of them. "
    method += "ATE follows a rigid fit." if errors.has_position else "The estimate has no positions."
    rows = [[name, *_statistics(values)] for name, values in measures.values()]
    print_table(Table("Trajectory error", ["Measure", "RMS", "Mean", "Median", "Max"], rows, method))


def _read_truth(path: Path, notices: Notices) -> Trajectory:
    if not (path.is_dir() or path.suffix.lower() in _BAG_SUFFIXES):
        return read_trajectory(path, notices)
    truth = open_recording(path).truth
    if truth is None:
        raise InputError(f"{path} has no ground truth that can be read: give a trajectory file instead")
    return truth


def _statistics(values: Floats) -> list[str | float]:
    values = values[~np.isnan(values)]
    if not len(values):
        return ["-"] * 4
    return [rms(values), float(np.mean(values)), float(np.median(values)), float(np.max(values))]
