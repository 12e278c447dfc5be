"""The drift suite: the drift paper's three experiments, long runs, losses and covariances. All are simulated."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...config import Settings
from ...recordings.recording import Recording
from ...results.tables import Table
from ...simulation.scenario import Scenario
from ...text.atomic import write_text
from ..repeats import REPEATS, median_and_range
from ..threads import opencv_threads
from . import plots, scenarios, spiral
from .laps import laps_table, seeded_laps
from .runs import Run, cells

_FOUND_DEGREES = 1.0
_Rows = list[Sequence[str | float]]


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Run every experiment, and write spiral.svg and drift.svg. They need exact truth, so no recording is used."""
    with opencv_threads(1):
        seeded = [_experiments(seed, settings, None if seed else out) for seed in range(REPEATS)]
        laps = laps_table({sensors: seeded_laps(sensors, settings) for sensors in scenarios.SENSOR_SETS})
        patrol = patrol_table(Run(scenarios.patrol(), settings), settings)
    return [*(median_and_range(tables) for tables in zip(*seeded, strict=True)), laps, patrol]


def _experiments(seed: int, settings: Settings, plots_to: Path | None) -> list[Table]:
    """With one seed of the textures and the noise."""

    def run(scenario: Scenario) -> Run:
        return Run(replace(scenario, seed=seed), settings)

    planar, head = spiral.run_spiral(seed), replace(scenarios.head(), seed=seed)
    runs = {
        "Head": Run(head, scenarios.following_the_head(settings), scenarios.HEAD).advance(),
        "Egomotion": run(scenarios.egomotion()).advance(),
    }
    losses = {"Lens covered for 2 s": scenarios.covered_lens(), "Jump of 120 degrees": scenarios.jump()}
    recovery = recovery_table({name: run(each).advance() for name, each in losses.items()})
    hard = {"Blur and rolling shutter": scenarios.hurried(), "Moving objects": scenarios.crowded()}
    every = runs | {name: run(each).advance() for name, each in hard.items()}
    if plots_to:
        write_text(plots_to / "spiral.svg", plots.spiral(planar))
        write_text(plots_to / "drift.svg", plots.rotation_errors(runs))
    return [spiral_table(planar), drift_table(every), recovery, covariance_table(planar, every)]


def spiral_table(run: spiral.SpiralRun) -> Table:
    """The worst drift of a spiral."""
    paths = np.array([run.plain, run.live, run.final, run.ideal])
    worst = np.nanmax(np.linalg.norm(paths - run.truth, axis=2), axis=1)
    rows: _Rows = [[run.noise, np.linalg.norm(run.step_errors, axis=1).mean(), *worst]]
    method = (
        f"A {spiral.APERTURE}x{spiral.APERTURE} aperture takes {spiral.STEP_PX} px steps for {spiral.FRAMES} frames. "
        f"The last four columns are the largest error in pixels; the paper's is {spiral.PAPER_DRIFT_PX}."
    )
    columns = "Noise (grey levels)", "Mean step error (px)", "Without anchors", "Live", "Final", "Ideal"
    return Table("Spiral", columns, rows, method)


def drift_table(runs: Mapping[str, Run]) -> Table:
    """The worst error of each run, early and late."""
    rows: _Rows = []
    for name, run in runs.items():
        poses = {"Without anchors": run.plain_errors(), "Live": run.live_errors(), "Final": run.final_errors()}
        for pose, errors in poses.items():
            early, late = (half.max(axis=0) for half in np.array_split(errors, 2))
            rows.append([name, pose, *cells(early[0], late[0], early[1], late[1])])
    columns = "Run", "Pose", "First half (mm)", "Second half (mm)", "First half (degrees)", "Second half (degrees)"
    return Table("Simulated runs", columns, rows, f"The largest error. The camera is {scenarios.SENSOR}")


def patrol_table(run: Run, settings: Settings, stages: int = 4) -> Table:
    """Track a run that never comes back, and note what it holds on the way."""
    rows: _Rows = []
    for _ in range(stages):
        frames = run.frame_count // stages
        run.advance(frames)
        metres = math.dist(run.truth[len(run.estimates) - 1, :3, 3], run.truth[0, :3, 3])
        count, size = run.anchors()
        time_ms = 1e3 * float(np.mean(run.seconds[-frames:]))
        rows.append([metres, count, size / 1e6, run.megabytes(), time_ms, run.live_errors()[-1, 0] / 1e3])
    columns = "Walked (m)", "Anchors", "Their views (MB)", "Memory (MB)", "ms a frame", "Error (m)"
    caps = f"{settings.anchors.max_count} anchors and {settings.anchors.max_memory:g} MB of views"
    return Table("Patrol", columns, rows, f"A corridor whose wallpaper repeats every 24 m. The caps are {caps}.")


def recovery_table(runs: Mapping[str, Run]) -> Table:
    """How soon each run knows its place again."""
    rows: _Rows = []
    for name, run in runs.items():
        errors = run.live_errors()[round(scenarios.LOSS_SECONDS * run.scenario.frame_rate) :]
        wrong = np.flatnonzero(errors[:, 1] > _FOUND_DEGREES).max(initial=-1) + 1
        rows.append([name, int(wrong), *errors[-1], *run.plain_errors()[-1]])
    columns = "Loss", "Frames to recover", "End (mm)", "End (degrees)", "Without anchors (mm)", "Without (degrees)"
    method = f"RGB-D with no IMU. The live pose has recovered once it stays within {_FOUND_DEGREES:g} degree."
    return Table("Recovery", columns, rows, method)


def covariance_table(planar: spiral.SpiralRun, runs: Mapping[str, Run]) -> Table:
    """The steps' true errors over those that their covariances claim."""
    steps = {"Spiral": (planar.step_errors, planar.step_covariances)} | {n: r.step_errors() for n, r in runs.items()}
    rows: _Rows = []
    for name, (errors, covariances) in steps.items():
        by_axis = np.sqrt(np.mean(errors**2 / np.einsum("nii->ni", covariances), axis=0))
        rows.append([name, overconfidence(errors, covariances), by_axis.min(), by_axis.max()])
    method = "The RMS error of a step, in its own standard deviations: 1 is exact, and more is overconfident."
    return Table("Covariances", ("Run", "All axes (Mahalanobis)", "Lowest axis", "Highest axis"), rows, method)


def overconfidence(errors: Floats, covariances: Floats) -> float:
    """The RMS of errors (n, d) that are whitened by their covariances (n, d, d)."""
    return float(np.sqrt(np.mean(errors * np.linalg.solve(covariances, errors[..., None])[..., 0])))
