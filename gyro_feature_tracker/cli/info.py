"""`gyro-track info`: what a recording holds, and what is likely to go wrong with it."""

import math
from pathlib import Path
from typing import Any

import click

from ..anchors.saved_map import is_map
from ..errors import InputError, Notices
from ..estimation.calibration import Calibration
from ..recordings.choices import Choices
from ..recordings.decoding import cut
from ..recordings.inspection import Inspection, inspect
from ..recordings.open import open_calibrated
from ..recordings.source import Source
from ..results.tables import Table
from ..sensors import SECOND_NS
from ..text.lines import printable
from ..text.numbers import seconds_text
from .map_info import map_facts
from .options import print_table
from .recording_options import recording_options

_COLUMNS = ("Stream", "Count", "Rate (Hz)", "Starts (s)", "Lasts (s)", "Gaps", "Longest step (ms)")


@click.command()
@click.argument("recording", type=click.Path(path_type=Path))
@recording_options
def command(recording: Path, choices: dict[str, Any]) -> None:
    """Show a recording's rates, gaps and likely trouble, or what a saved map holds."""
    if is_map(recording) or recording.suffix == ".map":
        _print(map_facts(recording))
        return
    notices, chosen = Notices(), Choices(**choices)
    source, calibration = open_calibrated(recording, chosen, notices)
    offset = calibration.gyro.time_offset
    entries = cut(source.entries(notices, round(offset * SECOND_NS)), chosen.start, chosen.duration)
    found = inspect(entries, offset, notices)
    if "camera" not in found.streams:
        raise InputError(f"{recording} has no frame in that stretch: check --start and --duration")
    _print(_facts(source, calibration, found, guessed="guessed camera" in notices.texts))
    origin_ns = found.streams["camera"].first_ns
    rows: list[list[str | float]] = [
        [
            name,
            timing.count,
            "-" if math.isnan(timing.rate_hz) else timing.rate_hz,
            f"{(timing.first_ns - origin_ns) / SECOND_NS:.3f}",
            f"{(timing.last_ns - timing.first_ns) / SECOND_NS:.3f}",
            timing.gaps,
            timing.longest_step_s * 1000,
        ]
        for name, timing in found.streams.items()
    ]
    print_table(Table("", _COLUMNS, rows))
    click.echo("Likely trouble:" if notices.texts else "No trouble was found.")
    for line in notices.lines():
        click.echo(printable(f"- {line}"))


def _print(facts: dict[str, str]) -> None:
    for name, value in facts.items():
        click.echo(printable(f"{name + ':':<15}{value}"))


def _facts(source: Source, calibration: Calibration, found: Inspection, *, guessed: bool) -> dict[str, str]:
    camera, gyro = calibration.camera, calibration.gyro
    assert camera is not None
    lens = "not calibrated" if guessed else f"{camera.model}, focal length {camera.focal:.1f} px"
    facts = {
        "Format": source.format_name,
        **{f"{role} topic".replace("camera_info", "info").capitalize(): name for role, name in source.topics.items()},
        "Camera": f"{camera.width}x{camera.height}, {lens}",
        "First frame": f"{seconds_text(found.streams['camera'].first_ns)} s",
    }
    if found.overlap is not None:
        facts["Mounting"] = "unknown; it will be found while running" if gyro.camera_from_imu is None else "known"
        facts["Time offset"] = f"{gyro.time_offset:g} s"
        facts["Clock overlap"] = f"the gyro covers {found.overlap:.0%} of the frames"
    if source.right_name and calibration.right:
        facts["Baseline"] = f"{calibration.right.baseline:.4g} m"
    if source.depth_scale:
        facts["Depth scale"] = "metres" if source.depth_scale == 1 else f"{source.depth_scale:g} counts a metre"
    facts["Ground truth"] = f"{len(source.truth)} poses" if source.truth else "none"
    return facts
