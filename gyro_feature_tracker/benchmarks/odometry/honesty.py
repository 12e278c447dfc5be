"""Right, or it says that it is not: runs whose motion, sensors, start and fault are drawn at random."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...config import Settings
from ...errors import Notices
from ...estimation.calibration import Calibration
from ...odometry.estimate import Status
from ...pipeline import Pipeline
from ...results.tables import Table
from ...simulation import motions, scenes
from ...simulation.faults import Faults, spoiled
from ...simulation.ground_robot import GroundRobot
from ...simulation.scenario import Scenario, Stereo, Wheels
from ...simulation.simulate import Simulation
from .live import LivePoses
from .sensors import SENSORS, scenario

_POSITION, _ROTATION = slice(3), slice(3, 6)
_SENSORS = "imu", "imu", "imu right", "imu depth", "right", "depth"
_WITH_WHEELS = "imu", "imu wheels", "imu wheels", "wheels", "imu wheels right", "imu depth"
_FAULTS = {
    "": ("none", "none", "outage", "stall", "covered_lens", "wrong_lens"),
    "imu": ("imu_gap", "lift", "gravity_removed"),
    "wheels": ("slip", "slip", "dead_wheels"),
}
_UNCOVERED = 10.0


class Score(NamedTuple):
    """Of one run's `tracking` frames."""

    motion: str
    sensors: str
    fault: str
    tracking: float
    """Their share of all frames, in percent."""
    uncovered: float
    """The share of them whose position or rotation is beyond three sigmas."""
    position_nees: float
    rotation_nees: float


def random_runs(settings: Settings, runs: int = 200, seconds: float = 12.0) -> Table:
    """A row for each fault, and one for all."""
    scores = [score(settings, seed, seconds) for seed in range(runs)]
    rows: list[list[str | float]] = []
    for fault in (*sorted({each.fault for each in scores}), "All"):
        some = [each for each in scores if fault in (each.fault, "All")]
        tracking, uncovered, *nees = np.array([each[3:] for each in some]).T
        medians = (float(np.median(each[tracking > 0])) if tracking.any() else "-" for each in nees)
        rows.append([fault, len(some), tracking.mean(), int(np.sum(uncovered > _UNCOVERED)), uncovered.max(), *medians])
    method = (
        f"{runs} rendered runs of {seconds:g} s. {SENSORS} Each draws its room, its motion (waved, moved without "
        "turning, swung fast, circling or driven), the moment at which it starts, its sensors (an IMU, wheels, a "
        "second camera, depth) and a fault of up to 5 s. The figures are of odom's `tracking` frames, with no fit. An "
        "honest covariance gives a NEES of 3."
    )
    columns = (
        "Fault", "Runs", "Tracking (%)", f"Runs with over {_UNCOVERED:g}% beyond 3 sigmas", "Most beyond (%)",
        "Median NEES, position", "Rotation",
    )  # fmt: skip
    return Table("Random runs", columns, rows, method)


def score(settings: Settings, seed: int, seconds: float) -> Score:
    """Draw a run, and judge it."""
    rng = np.random.default_rng((seed, 15))
    run, motion, sensors = _drawn(rng, seed, seconds)
    fault = str(rng.choice([name for needed, names in _FAULTS.items() if needed in sensors for name in names]))
    faults = Faults(run, start := rng.uniform(0.0, 0.5) * seconds, start + rng.uniform(0.03, 0.4) * seconds)
    simulation = Simulation(run)
    given = simulation.recording().calibration
    pipeline = Pipeline(_with_wrong_lens(given, rng) if fault == "wrong_lens" else given, settings, Notices())
    poses = [each.pose for each in pipeline.run(spoiled(simulation.readings(), getattr(faults, fault, faults.none)))]
    truth = simulation.truth()
    true_poses = truth.poses[np.isin(truth.stamps_ns, [each.stamp_ns for each in poses])]
    drift = LivePoses(poses).drift(true_poses, is_level="imu" in sensors and fault != "gravity_removed")
    is_tracking = np.array([each.status is Status.TRACKING for each in poses if each.has_position], bool)
    if not is_tracking.any():
        return Score(motion, sensors, fault, 0.0, 0.0, math.nan, math.nan)
    uncovered = (drift.is_uncovered(_POSITION) | drift.is_uncovered(_ROTATION))[is_tracking]
    position, rotation = (float(drift.nees(part)[is_tracking].mean()) for part in (_POSITION, _ROTATION))
    return Score(motion, sensors, fault, 100 * len(uncovered) / len(poses), 100 * uncovered.mean(), position, rotation)


def _drawn(rng: np.random.Generator, seed: int, seconds: float) -> tuple[Scenario, str, str]:
    robot, hertz, travel = GroundRobot(rng.uniform(0.3, 0.8), seed=seed), rng.uniform(0.1, 0.4), rng.uniform(0.15, 0.6)
    kinds: dict[str, motions.PoseFunction] = {
        "waved": motions.hand_held(rng.uniform(0.2, 0.8), travel, hertz, seed),
        "moved": motions.hand_held(0.0, travel, hertz, seed),
        "swung": motions.fast_turns(rng.uniform(1.0, 4.0), seed=seed),
        "circling": motions.laps(rng.uniform(8.0, 16.0)),
        "driven": robot,
    }
    name, first = str(rng.choice([*kinds, "driven", "driven"])), rng.choice((0.0, rng.uniform(0.0, 20.0)))
    sensors = str(rng.choice(_WITH_WHEELS if name == "driven" else _SENSORS))
    run = scenario(lambda t: kinds[name](t + first), seconds, seed)
    wheels = Wheels(robot.base_from_camera, 50.0, *rng.normal(1.0, 0.015, 2).tolist())
    run = replace(
        run, scene=scenes.room(seed), imu=run.imu if "imu" in sensors else None, depth="depth" in sensors,
        stereo=Stereo() if "right" in sensors else None, wheels=wheels if "wheels" in sensors else None,
        imaging=replace(run.imaging, noise=rng.uniform(1.0, 6.0), depth_noise=0.0015),
    )  # fmt: skip
    return run, name, sensors


def _with_wrong_lens(given: Calibration, rng: np.random.Generator) -> Calibration:
    """That of another camera of the same model."""
    lens, (zoom, right, down) = given.camera, rng.normal(0.0, (0.02, 4.0, 4.0)).tolist()
    assert lens is not None
    wrong = replace(lens, fx=lens.fx * (1 + zoom), fy=lens.fy * (1 + zoom), cx=lens.cx + right, cy=lens.cy + down)
    return replace(given, camera=wrong, right=given.right and replace(given.right, camera=wrong))
