"""The odometry suite: accuracy, cost, starts and a wrong rig on recordings; honesty and endurance on the simulator."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from ...config import Settings
from ...errors import InputError
from ...recordings.recording import Recording
from ...results.tables import Table
from ..repeats import over_starts
from . import consistency, endurance, honesty, recorded, rigs, wrong_rig

RECORDED_PARTS = ("accuracy", "starts", "faults", "calibrate")
SIMULATED_PARTS: dict[str, Callable[[Settings], Table]] = {
    "nees": consistency.nees,
    "honesty": honesty.random_runs,
    "steady": consistency.steady_speed,
    "rigs": rigs.random_rigs,
    "rest": endurance.rest,
    "hour": endurance.hour,
    "refinement": endurance.refinement,
}


def suite(recordings: Sequence[Recording], settings: Settings, out: Path, parts: Collection[str] = ()) -> list[Table]:
    """By default, accuracy and starts if a recording is given, and otherwise the parts that simulate."""
    parts = parts or (RECORDED_PARTS[:2] if recordings else SIMULATED_PARTS)
    if not recordings and (wanted := [part for part in RECORDED_PARTS if part in parts]):
        raise InputError(f"the part {wanted[0]} measures recordings: give one that has ground truth")
    calibrated = [each for each in recordings if each.calibration.gyro.usable]
    tables = []
    if "accuracy" in parts:
        tables += over_starts(recordings, lambda each: recorded.accuracy(each, settings))
    if "starts" in parts:
        tables += recorded.starts(recordings, settings)
    if "faults" in parts:
        tables += over_starts(
            (each for each in calibrated if each.truth), lambda each: wrong_rig.faults(each, settings)
        )
    if "calibrate" in parts:
        tables += over_starts(calibrated, lambda each: wrong_rig.calibration_errors(each, settings))
    return tables + [measure(settings) for part, measure in SIMULATED_PARTS.items() if part in parts]
