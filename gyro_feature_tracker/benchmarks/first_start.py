"""The start suite: how long the nodes and `run` take to begin, on a new machine and afterwards."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from ..config import Settings
from ..nodes.executables import has_ros
from ..recordings.recording import Recording
from ..results.tables import Table
from .nodes.suite import running
from .nodes.sway import endless_recording

_COMMAND = sys.executable, "-m", "gyro_feature_tracker"


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """It takes no recording."""
    rows: list[list[str | float]] = []
    with tempfile.TemporaryDirectory() as folder:
        bag, by_run, by_nodes = (f"{folder}/{name}" for name in ("bag", "run", "nodes"))
        _seconds_of("simulate", "--out", bag, "--duration", "0.2", "--no-depth")
        runs = (_seconds_of("run", bag, "--out", f"{folder}/{each}", NUMBA_CACHE_DIR=by_run) for each in "12")
        rows.append(["run, until it has written a few frames' results", *runs])
        if has_ros():
            rows.append(["The five nodes, until all are ready"])
            recording = endless_recording(752, 480)
            for _ in range(2):
                with running(recording, settings, out / "logs" / "start", NUMBA_CACHE_DIR=by_nodes) as run:
                    rows[-1].append(run.start_seconds)
    method = "Seconds by the clock, with one camera and an IMU. The first start has nothing compiled."
    return [Table("Start", ("Host", "First", "Second"), rows, method)]


def _seconds_of(*arguments: str, **environment: str) -> float:
    start = time.monotonic()
    subprocess.run([*_COMMAND, *arguments], env=os.environ | environment, check=True, capture_output=True)
    return time.monotonic() - start
