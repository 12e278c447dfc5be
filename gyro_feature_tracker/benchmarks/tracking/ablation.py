"""The ablation suite: what each part does to the pose."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Floats
from ...config import Settings
from ...errors import Notices
from ...geometry.trajectory import Trajectory
from ...pipeline import Pipeline
from ...recordings.recording import Recording
from ...results.tables import Table
from ...results.trajectory_error import compare, rms
from ...sensors import Frame, Reading
from ...simulation import motions
from ...simulation.ground_robot import GroundRobot
from ...simulation.scenario import Imaging, Imu, Scenario, camera
from ...simulation.simulate import Simulation
from ...tracking.adaptive.features import Parts
from ...tracking.adaptive.method import Adaptive
from ..odometry.live import LivePoses
from ..repeats import REPEATS, later_starts, median_and_range
from .bare_scenes import bare_corridor, colonnade, walk
from .protocol import DEGRADATIONS

SECONDS = 15.0
_DRIFTING_IMU = Imu(bias=(0.004, -0.006, 0.008), bias_drift=1e-3)


@dataclass(frozen=True)
class Variant:
    """The pipeline with one thing changed."""

    label: str
    changes: Mapping[str, object] = field(default_factory=dict)
    """To the settings."""
    parts: Parts = field(default_factory=Parts)

    def run(
        self, recording: Recording, readings: Sequence[Reading], settings: Settings
    ) -> tuple[LivePoses, Trajectory]:
        """The live poses, and the final ones."""
        pipeline = Pipeline(recording.calibration, settings.changed(self.changes), Notices(), refines=True)
        follower = pipeline._feature_tracker._follower
        if isinstance(follower, Adaptive):
            follower.parts = self.parts
        live = LivePoses(result.pose for result in pipeline.run(readings))
        pipeline.refine()
        return live, pipeline.trajectory()


DEFAULT = Variant("Default")
NO_EDGES = Variant("No edges", {"tracker.edge_features": False, "bearing.enabled": False})
NO_TRAVEL = Variant("No travel", {"tracker.use_travel": False})
_OF_EDGES = (
    DEFAULT,
    Variant("No bearing", {"bearing.enabled": False}),
    Variant("No edge features", {"tracker.edge_features": False}),
    NO_EDGES,
    NO_TRAVEL,
)
VARIANTS = (
    DEFAULT,
    Variant("No prior", parts=Parts(prior=False)),
    NO_EDGES,
    Variant("No anchors", {"anchors.enabled": False}),
    Variant("No warp", parts=Parts(warp=False)),
    Variant("KLT, gyro start", {"tracker.method": "klt_gyro_start"}),
)


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Measure on the recordings that have true poses or, with none, in simulated scenes that have few corners."""
    if not recordings:
        return [median_and_range([_bare_scenes(seed, settings) for seed in range(REPEATS)])]
    posed = [(each, is_blurred) for each in recordings if each.truth for is_blurred in (False, True)]
    errors = [list(_errors(each, settings, is_blurred=is_blurred)) for each, is_blurred in posed]
    names = [each.name + ", blurred" * is_blurred for each, is_blurred in posed]
    columns = "Variant", *(f"{name}, {pose}" for name in names for pose in ("live", "final"))
    method = "ATE in mm, with one camera. Blurred is the heavy degradation of Poling and Lerman."
    tables = [
        Table(
            "What each part does",
            columns,
            [[each.label, *(ate for run in runs for ate in run[k])] for k, each in enumerate(VARIANTS)],
            method,
        )
        for runs in zip(*errors, strict=True)
    ]
    return [median_and_range(tables, "runs, each begun a frame later")] if posed else []


def _errors(recording: Recording, settings: Settings, *, is_blurred: bool) -> Iterator[list[tuple[float, float]]]:
    """For each start, the live and the final ATE of each variant."""
    truth, rng = recording.truth, np.random.default_rng(0)
    assert truth is not None
    readings = [
        Frame(each.stamp_ns, DEGRADATIONS["high"].apply(each.image, rng) if is_blurred else each.image)
        if isinstance(each, Frame)
        else each
        for each in recording.readings()
    ]
    for start in later_starts(replace(recording, readings=lambda: iter(readings))):
        later = list(start.readings())
        runs = (each.run(recording, later, settings) for each in VARIANTS)
        yield [(1e3 * live.errors(truth).ate_m, 1e3 * compare(final, truth).ate_m) for live, final in runs]


def _bare_scenes(seed: int, settings: Settings) -> Table:
    hall = Scenario(camera(640, 400), SECONDS, 15.0, scene=colonnade(seed=seed), imu=_DRIFTING_IMU, seed=seed)
    scenarios = {
        "Columns, turning on the spot": replace(hall, motion=motions.pan(0.5)),
        "Columns, driving": replace(hall, motion=GroundRobot(seed=seed)),
        "Bare corridor, walking": replace(hall, motion=walk(seed), scene=bare_corridor(seed=seed)),
    }
    rows: list[list[str | float]] = []
    for name, scenario in scenarios.items():
        simulation = Simulation(replace(scenario, imaging=Imaging(noise=2)))
        readings, truth = list(simulation.readings()), simulation.truth()
        for variant in _OF_EDGES:
            live, _ = variant.run(simulation.recording(), readings, settings)
            ate = 1e3 * live.errors(truth).ate_m if live.has_position.any() else "no position"
            rows.append([name, variant.label, yaw_error(live.trajectory.poses, truth.poses), ate])
    method = f"RMS errors of the live pose over {SECONDS:g} s, with a biased gyro that drifts."
    return Table("Scenes with few corners", ("Scene", "Tracker", "Yaw (deg)", "ATE (mm)"), rows, method)


def yaw_error(poses: Floats, true_poses: Floats) -> float:
    """The RMS error about gravity since the first pose, in degrees."""
    errors = Rotation.from_matrix(true_poses[:, :3, :3] @ poses[:, :3, :3].transpose(0, 2, 1))
    return float(np.degrees(rms((errors * errors[0].inv()).as_rotvec()[:, 2])))
