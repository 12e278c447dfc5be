"""`gyro-track run`: recordings in; tracks, a trajectory and a report out."""

import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import click

from ..config import Settings
from ..errors import InputError
from ..results.tables import Table
from ..text.atomic import check_writable, write_text
from ..text.lines import printable
from .options import console, print_table, progress_bar, settings_options
from .recording_options import recording_options
from .run_many import run_many
from .run_one import INTERRUPTED, Job, Outcome, run_one

_EXIT_INTERRUPTED = 130
_TABLE_TITLE = "Summary of gyro-track run"
_COLUMNS = ("Recording", "Frames", "Tracks a frame", "Rotation error (deg)", "ATE (m)", "Seconds", "Warnings", "Result")


@click.command()
@click.argument("recordings", metavar="RECORDING...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="Where the results go.")
@recording_options
@settings_options
@click.option("--overlay", is_flag=True, help="Also write overlay.mp4: the frames with their tracks.")
@click.option("--bag", is_flag=True, help="Also write results.mcap, for Foxglove and RViz.")
@click.option("--colmap", is_flag=True, help="Also write colmap/: keyframes and points, for splatting tools.")
@click.option(
    "--map", "map_file", type=click.Path(path_type=Path), metavar="FILE", help="Give poses in this saved map."
)
@click.option(
    "--save-map", type=click.Path(path_type=Path), metavar="FILE", help="Save the anchors, with those of --map."
)
@click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Recordings at once.  [default: one a core]")
def command(
    *,
    recordings: tuple[Path, ...],
    out: Path,
    choices: dict[str, Any],
    settings: Settings,
    overlay: bool,
    bag: bool,
    colmap: bool,
    map_file: Path | None,
    save_map: Path | None,
    jobs: int | None,
) -> None:
    """Turn recordings into tracks, a trajectory and a report.

    RECORDING is a ROS 1 or ROS 2 bag, a EuRoC, TUM, KITTI, 7-Scenes or DSO folder, a phone log, a video or a folder
    of images. With several, each gets a folder in DIR.
    """
    if save_map and len(recordings) > 1:
        raise InputError("--save-map takes one recording: add each of the others with --map FILE --save-map FILE")
    job = Job(recordings[0], out, settings, choices, overlay, bag, map_file, save_map, colmap)
    try:
        if len(recordings) == 1:
            _run_single(job)
        else:
            named = zip(recordings, _folder_names(recordings), strict=True)
            _run_several([replace(job, path=path, out=out / name) for path, name in named], out, jobs or _cores())
    except KeyboardInterrupt:
        console.print("Interrupted.")
        sys.exit(_EXIT_INTERRUPTED)


def _run_single(job: Job) -> None:
    with progress_bar() as progress:
        task = progress.add_task(printable(job.path.name), total=None)

        def show(doing: str, frames: int, total: int | None) -> None:
            progress.update(task, description=printable(job.path.name) + doing, completed=frames, total=total)

        outcome = run_one(job, show)
    summary = outcome.summary
    _warn(summary, "")
    where = f"the first {summary['counts']['frames']} frames are in {outcome.folder}, marked as partial"
    if summary["stopped_by"] == INTERRUPTED:
        console.print(printable(f"Interrupted: {where}."), soft_wrap=True)
        sys.exit(_EXIT_INTERRUPTED)
    if summary["partial"]:
        raise InputError(f"the run stopped early ({summary['stopped_by']}); {where}")
    click.echo(printable(f"{_figures(summary)}. See {outcome.folder / 'report.html'}"))


def _run_several(jobs: Sequence[Job], out: Path, at_once: int) -> None:
    check_writable(saved := out / "summary.md")
    out.mkdir(parents=True, exist_ok=True)
    with progress_bar() as progress:
        tasks = [progress.add_task(printable(job.out.name), total=None, visible=False) for job in jobs]

        def show(index: int, doing: str, frames: int, total: int | None) -> None:
            name = printable(jobs[index].out.name) + doing
            progress.update(tasks[index], description=name, completed=frames, total=total, visible=frames != total)

        outcomes = run_many(jobs, at_once, show)
    causes = [outcome if isinstance(outcome, str) else outcome.summary["stopped_by"] for outcome in outcomes]
    for job, outcome in zip(jobs, outcomes, strict=True):
        if isinstance(outcome, Outcome):
            _warn(outcome.summary, f"{job.out.name}: ")
    table = Table(_TABLE_TITLE, _COLUMNS, [_row(job, outcome) for job, outcome in zip(jobs, outcomes, strict=True)])
    print_table(table)
    if not saved.exists() or saved.read_bytes().startswith(f"## {_TABLE_TITLE}".encode()):
        write_text(saved, table.markdown())
    if INTERRUPTED in causes:
        raise KeyboardInterrupt
    if failed := [cause for cause in causes if cause]:
        raise InputError(f"{len(failed)} of {len(jobs)} recordings failed; the first: {failed[0]}")


def _folder_names(recordings: Sequence[Path]) -> list[str]:
    """One for each, no two alike."""
    names: list[str] = []
    for given in recordings:
        path = Path(os.path.abspath(given))  # noqa: PTH100 - a link keeps its own name
        stem = path.parent.name if path.name == "mav0" else path.name if path.is_dir() else path.stem
        candidates = ((stem or "recording") + (f"-{n}" if n > 1 else "") for n in count(1))
        names.append(next(name for name in candidates if name.lower() not in map(str.lower, names)))
    return names


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _warn(summary: dict[str, Any], prefix: str) -> None:
    for warning in summary["warnings"]:
        console.print(printable(f"warning: {prefix}{warning}"), soft_wrap=True)


def _figures(summary: dict[str, Any]) -> str:
    counts, errors = summary["counts"], summary["errors"] or {}
    parts = [
        f"{counts['frames']} frames in {summary['timings']['wall_s']:.1f} s",
        f"{counts['tracks_per_frame']:.0f} tracks a frame",
    ]
    for key, form in (("rotation_rms_deg", "{:.2f} degrees RMS rotation error"), ("ate_m", "ATE {:.3f} m")):
        if errors.get(key) is not None:
            parts.append(form.format(errors[key]))
    return ", ".join(parts)


def _row(job: Job, outcome: Outcome | str) -> list[str | float]:
    if isinstance(outcome, str):
        result = "not run: interrupted" if outcome == INTERRUPTED else f"failed: {outcome}"
        return [printable(job.out.name), *["-"] * (len(_COLUMNS) - 2), printable(result)]
    summary = outcome.summary
    errors = [(summary["errors"] or {}).get(key) for key in ("rotation_rms_deg", "ate_m")]
    return [
        printable(job.out.name),
        summary["counts"]["frames"],
        summary["counts"]["tracks_per_frame"],
        *("-" if error is None else error for error in errors),
        summary["timings"]["wall_s"],
        len(summary["warnings"]),
        printable(f"partial, in {outcome.folder}: {summary['stopped_by']}") if summary["partial"] else "done",
    ]
