"""The odometry suite: accuracy, starts and cost on recordings; honesty and endurance on the simulator."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from ...config import Settings
from ...errors import InputError
from ...recordings.recording import Recording
from ...results.tables import Table
from . import consistency, endurance, honesty, recorded, rigs

RECORDED_PARTS = ("accuracy", "starts")
SIMULATED_PARTS: dict[str, Callable[[Settings], Table]] = {
    "nees": consistency.nees,
    "honesty": honesty.random_runs,
    "steady": consistency.steady_speed,
    "rigs": rigs.random_rigs,
    "rest": endurance.rest,
    "hour": endurance.hour,
}


def suite(recordings: Sequence[Recording], settings: Settings, out: Path, parts: Collection[str] = ()) -> list[Table]:
    """By default, the parts that take recordings if any is given, and otherwise those that simulate."""
    parts = parts or (RECORDED_PARTS if recordings else SIMULATED_PARTS)
    tables = []
    if wanted := [part for part in RECORDED_PARTS if part in parts]:
        if not recordings:
            raise InputError(f"the part {wanted[0]} measures recordings: give one that has ground truth")
        tables += recorded.tables(recordings, settings, accuracy="accuracy" in parts, starts="starts" in parts)
    return tables + [measure(settings) for part, measure in SIMULATED_PARTS.items() if part in parts]
