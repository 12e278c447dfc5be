"""`gyro-track bench`: the benchmark suites."""

from importlib import import_module
from pathlib import Path
from typing import Any

import click

from ..config import Settings
from ..recordings.open import open_recording
from ..text.atomic import write_text
from ..text.lines import printable
from .options import console, print_table, settings_options
from .recording_options import recording_options

SUITES = {
    "speed": "speed",
    "tracking": "tracking.suite",
    "geometry": "tracking.geometry",
    "edges": "edges.suite",
    "heading": "heading",
    "rgbd": "rgbd",
    "drift": "drift.suite",
    "recordings": "recordings",
    "nodes": "nodes.suite",
}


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
    "--out", default="out/bench", type=click.Path(path_type=Path), metavar="DIR", help="For tables and plots."
)
@recording_options
@settings_options
def command(
    paths: tuple[Path, ...], suites: tuple[str, ...], out: Path, choices: dict[str, Any], settings: Settings
) -> None:
    """Measure track length, accuracy and speed against peers, on recordings or on the simulator.

    Each suite prints its tables, and saves them in DIR as SUITE.md.
    """
    recordings = [open_recording(path, **choices) for path in paths]
    out.mkdir(parents=True, exist_ok=True)
    for name in dict.fromkeys(suites):
        with console.status(f"Running the {name} suite"):
            tables = import_module(f"..benchmarks.{SUITES[name]}", __package__).suite(recordings, settings, out)
        if not tables:
            console.print(f"The {name} suite has nothing to measure in these recordings.")
            continue
        for table in tables:
            print_table(table)
        write_text(out / f"{name}.md", "\n".join(table.markdown() for table in tables))
        console.print(printable(f"Wrote {out / name}.md"), soft_wrap=True)
