"""Whether error, time or memory grows with the number of laps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...config import Settings
from ...results.tables import Table
from ...results.trajectory_error import rms
from . import scenarios
from .runs import Run, cells

LAPS, SEEDS = 10, 3
_COLUMNS = (
    "odom (mm)", "odom (degrees)", "End (mm)", "End (degrees)", "RMS (mm)", "RMS (degrees)", "ms a frame", "Memory (MB)"
)  # fmt: skip


def seeded_laps(sensors: str, settings: Settings) -> list[Floats]:
    """`first_and_last` with each seed."""
    scenario = scenarios.laps(LAPS, sensors)
    return [first_and_last(Run(replace(scenario, seed=seed), settings), settings) for seed in range(SEEDS)]


def first_and_last(run: Run, settings: Settings, count: int = LAPS) -> Floats:
    """Track a run of `count` laps. Return the table's figures (2, 8) after one lap, and after all."""
    frames, first = run.frame_count // count, Run(run.scenario, settings)
    run.advance(run.frame_count - frames)
    for _ in range(frames):  # in turns, so that a busy machine slows both alike
        first.advance(1)
        run.advance(1)
    return np.array([_figures(each, frames) for each in (first, run)])


def laps_table(seeded: Mapping[str, Sequence[Floats]], count: int = LAPS) -> Table:
    """From what `first_and_last` gave for each set of sensors and each seed."""
    rows: list[Sequence[str | float]] = []
    for name, figures in seeded.items():
        first, last = np.mean(figures, axis=0)
        rows += [[name, "1", *cells(*first)], [name, str(count), *cells(*last)], [name, "Ratio", *cells(*last / first)]]
    method = (
        "The error of odom at the end, and those of the final trajectory. RMS and CPU time are of the last lap. Memory "
        f"is all that the pipeline holds. Means of {max(map(len, seeded.values()))} seeds."
    )
    return Table("Laps", ("Sensors", "Laps", *_COLUMNS), rows, method)


def _figures(run: Run, frames: int) -> list[float]:
    errors, milliseconds = run.final_errors(), 1e3 * float(np.mean(run.seconds[-frames:]))
    return [*run.plain_errors()[-1], *errors[-1], *map(rms, errors[-frames:].T), milliseconds, run.megabytes()]
