"""What the anchors do for a whole recording, and whether any of their loops is false."""

import math

import numpy as np

from ...anchors.graph import ROOT
from ...arrays import Floats
from ...config import Settings
from ...errors import Notices
from ...geometry.groups import SE3
from ...geometry.trajectory import Trajectory
from ...pipeline import Pipeline
from ...recordings.recording import Recording
from ...results.tables import Table
from ...results.trajectory_error import TrajectoryErrors, compare, rms
from ..drift.runs import cells, reducer_of
from .truth import true_poses

FALSE_METRES, FALSE_DEGREES = 0.3, 5.0


def loops_table(recording: Recording, settings: Settings) -> Table:
    """Of one run. The recording has its truth."""
    columns = (
        "Recording", "odom (mm)", "pose (mm)", "Final (mm)", "Final / odom", "Its scale error (%)", "Rescaled (mm)",
        "Anchors", "Loops", "False",
    )  # fmt: skip
    method = (
        "ATE of the two live poses and of trajectory.txt, after a rigid fit. No loop shows a scale that is wrong "
        "throughout, so trajectory.txt is also given with the best scale. A loop is a match with an anchor that was "
        f"believed. It is false if it is {FALSE_METRES} m or {FALSE_DEGREES:g} degrees from the truth."
    )
    return Table("Loops", columns, [_row(recording, settings)], method)


def _row(recording: Recording, settings: Settings) -> list[str | float]:
    pipeline, truth = Pipeline(recording.calibration, settings, Notices(), refines=True), recording.truth
    assert truth is not None
    results = (result.pose for result in pipeline.run(recording.readings()))
    rows = [(each.odom_from_camera, each.map_from_camera, each.has_position) for each in results]
    in_odom, in_map, has_position = (np.array(column) for column in zip(*rows, strict=True))
    pipeline.refine()
    final, reducer = pipeline.trajectory(), reducer_of(pipeline)
    odom, pose = (
        compare(Trajectory(final.stamps_ns, poses), truth, has_position=has_position).ate_m
        for poses in (in_odom, in_map)
    )
    errors, true = compare(final, truth), true_poses(truth, final.stamps_ns)
    loops = [match for match in reducer.matches if match.a != ROOT]
    false = 0
    for loop in loops:
        miss = SE3.log(SE3.between(loop.a_from_b, SE3.between(true[loop.a], true[loop.b])))
        has_travel = loop.noise[0, 0] < SE3.unknown[0, 0]
        metres, degrees = has_travel * math.hypot(*miss[:3]), math.degrees(math.hypot(*miss[3:]))
        false += metres > FALSE_METRES or degrees > FALSE_DEGREES
    figures = 1e3 * odom, 1e3 * pose, 1e3 * errors.ate_m, errors.ate_m / odom, *_rescaled(final, true, errors)
    return [recording.name, *cells(*figures), len(reducer.anchors.by_slot), len(loops), int(false)]


def _rescaled(final: Trajectory, true: Floats, errors: TrajectoryErrors) -> tuple[float, float]:
    """The scale's error in percent, and the ATE without it in mm."""
    if not errors.has_position:
        return math.nan, math.nan
    known = np.isfinite(true[:, 0, 3])
    found, wanted = (errors.truth_from_estimate @ final.poses)[known, :3, 3], true[known, :3, 3]
    found, wanted = found - found.mean(axis=0), wanted - wanted.mean(axis=0)
    factor = float(np.sum(found * wanted) / np.sum(found * found))
    return 100 * (1 / factor - 1), 1e3 * rms(np.linalg.norm(factor * found - wanted, axis=1))
