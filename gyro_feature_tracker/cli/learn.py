"""`gyro-track learn`: recordings in, the weights of the gyro paper's trackers out."""

from itertools import islice
from pathlib import Path
from typing import Any

import click

from ..benchmarks.tracking.clips import recorded_clip
from ..benchmarks.tracking.learning import WEIGHTS, training_set, trials
from ..benchmarks.tracking.protocol import Clip
from ..benchmarks.tracking.scenes import simulated_clips
from ..config import Settings
from ..errors import InputError
from ..recordings.open import open_recording
from ..results.tables import Table
from ..text.atomic import check_writable, write_text
from ..text.lines import printable
from .options import console, print_table, progress_bar, settings_options
from .recording_options import recording_options

_TRAINING_SEED = 100  # the benchmarks use another


@click.command()
@click.argument("paths", metavar="[RECORDING]...", nargs=-1, type=click.Path(path_type=Path))
@click.option("--out", default="weights.yaml", type=click.Path(path_type=Path), metavar="FILE", help="For --config.")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
@recording_options
@settings_options
def command(paths: tuple[Path, ...], out: Path, force: bool, choices: dict[str, Any], settings: Settings) -> None:
    """Learn lambda and the rank weight of the gyro paper's trackers, on recordings or on the simulator.

    The default tracker has no weight to learn. Give clear recordings with a gyro, other than those that you measure on.
    """
    if out.is_dir():
        out /= "weights.yaml"
    if out.exists() and not force:
        raise InputError(f"{out} exists: pass --force to replace it, or another --out")
    check_writable(out)
    with console.status("Finding the true tracks"):
        recorded = [_with_gyro(recorded_clip(open_recording(path, **choices), settings)) for path in paths]
        clips = training_set(recorded or islice(simulated_clips(_TRAINING_SEED), 2))
    with progress_bar() as progress:
        total = sum(len(weight.candidates) for weight in WEIGHTS)
        tried = list(progress.track(trials(clips), total, description="trying weights"))

    best = {
        weight.name: max((each for each in tried if each[0] == weight.name), key=lambda each: each[2])
        for weight in WEIGHTS
    }
    out.parent.mkdir(parents=True, exist_ok=True)
    write_text(out, "".join(f"tracker.{name}: {value}\n" for name, value, _ in best.values()))
    rows = [(*each, "best" if each in best.values() else "") for each in tried]
    print_table(Table("Weights", ("Setting", "Value", "Track length", ""), rows))
    console.print(printable(f"Wrote {out}; pass it to --config."), soft_wrap=True)


def _with_gyro(clip: Clip) -> Clip:
    if all(rotation is None for rotation in clip.rotations):
        raise InputError(f"{clip.name} has no usable gyro, so no prior to weigh: leave it out, or pass --imu FILE")
    return clip
