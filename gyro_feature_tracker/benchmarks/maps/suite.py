"""The map suite: loops, finding the place in a saved map, and the cost of a large one."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...config import Settings
from ...recordings.recording import Recording
from ...results.tables import Table
from ...simulation import scenes
from ...simulation.simulate import Simulation
from ..drift import scenarios
from ..repeats import over_starts
from ..threads import opencv_threads
from .loops import loops_table
from .places import places_table
from .size import size_table


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Measure the recordings that have their truth. Those with the same truth are taken to be of one room."""
    with opencv_threads(1):
        if not recordings:
            rooms = [[simulated(seed), simulated(seed, is_dark=True)] for seed in range(2)]
            return [places_table(rooms, settings, out), size_table(settings.anchors)]
        by_truth: dict[bytes, list[Recording]] = {}
        for recording in recordings:
            if recording.truth is not None:
                by_truth.setdefault(recording.truth.stamps_ns.tobytes(), []).append(recording)
        known = [recording for room in by_truth.values() for recording in room]
        loops = over_starts(known, lambda each: [loops_table(each, settings)])
        return [*loops, places_table([*by_truth.values()], settings, out)] if known else []


def simulated(seed: int, *, is_dark: bool = False) -> Recording:
    """Two laps of a room with an RGB-D camera and no IMU."""
    scenario = replace(scenarios.laps(2), scene=scenes.room(seed), seed=seed)
    if is_dark:
        scenario = replace(scenario, imaging=replace(scenario.imaging, brightness=0.2, noise=6))
    return replace(Simulation(scenario).recording(), path=Path(f"RGB-D room {seed}" + ", dark" * is_dark))
