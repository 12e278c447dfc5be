"""`gyro-track bench`: the benchmark suites."""

from importlib import import_module
from pathlib import Path
from typing import Any

import click

from ..config import Settings
from ..errors import InputError
from ..recordings.open import open_recording
from ..text.atomic import check_writable, write_text
from ..text.lines import printable
from .options import console, print_table, settings_options
from .recording_options import recording_options

SUITES = {
    "speed": "speed",
    "tracking": "tracking.suite",
    "lengths": "tracking.lengths",
    "ablation": "tracking.ablation",
    "geometry": "tracking.geometry",
    "edges": "edges.suite",
    "odometry": "odometry.suite",
    "heading": "heading",
    "rgbd": "rgbd",
    "wheels": "wheels",
    "drift": "drift.suite",
    "map": "maps.suite",
    "recordings": "recordings",
    "nodes": "nodes.suite",
    "start": "first_start",
}
ODOMETRY_PARTS = (
    "accuracy", "starts", "faults", "calibrate", "nees", "honesty", "steady", "rigs", "rest", "hour", "refinement",
)  # fmt: skip


@click.command()
@click.argument("paths", metavar="[RECORDING]...", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--suite",
    "suites",
    multiple=True,
    type=click.Choice(list(SUITES)),
    default=("speed", "tracking", "geometry", "edges"),
    help="May be repeated.",
)
@click.option(
    "--part",
    "parts",
    multiple=True,
    type=click.Choice(ODOMETRY_PARTS),
    help="Of the odometry suite; may be repeated.  [default: the first two with recordings, from nees on without]",
)
@click.option(
    "--out", default="out/bench", type=click.Path(path_type=Path), metavar="DIR", help="For tables and plots."
)
@recording_options
@settings_options
def command(
    *,
    paths: tuple[Path, ...],
    suites: tuple[str, ...],
    parts: tuple[str, ...],
    out: Path,
    choices: dict[str, Any],
    settings: Settings,
) -> None:
    """Measure track length, accuracy and speed against peers, on recordings or on the simulator.

    Each suite prints its tables, and saves them in DIR as SUITE.md, or as odometry-PART.md.
    """
    if parts and "odometry" not in suites:
        raise InputError("only the odometry suite has parts: add --suite odometry")
    check_writable(out / f"{suites[0]}.md")
    recordings = [open_recording(path, **choices) for path in paths]
    out.mkdir(parents=True, exist_ok=True)
    for name in dict.fromkeys(suites):
        chosen = {"parts": parts} if parts and name == "odometry" else {}
        with console.status(f"Running the {name} suite"):
            module = import_module(f"..benchmarks.{SUITES[name]}", __package__)
            tables = module.suite(recordings, settings, out, **chosen)
        if not tables:
            console.print(f"The {name} suite has nothing to measure in these recordings.")
            continue
        for table in tables:
            print_table(table)
        path = out / ("-".join((name, *chosen.get("parts", ()))) + ".md")
        write_text(path, "\n".join(table.markdown() for table in tables))
        console.print(printable(f"Wrote {path}"), soft_wrap=True)
