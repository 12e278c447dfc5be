"""The bearing over whole clips: how steady it is, how fast, and whether its variance covers its error."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...arrays import Floats, Image
from ...bearing.bearing import Bearing
from ...bearing.feature_table import FeatureTable, feature_table, line_spacing, sees_verticals
from ...bearing.level import azimuth_step
from ...bearing.matching import match
from ...bearing.stage import EdgeBearing
from ...config import Settings
from ...errors import Notices
from ...geometry import so3
from ...geometry.camera import Camera
from ...geometry.trajectory import Trajectory
from ...inertial.frame_motion import FrameMotion
from ...pipeline import FrameResult, Pipeline
from ...recordings.recording import Recording
from ...results.tables import Table
from ...results.trajectory_error import compare, rms
from ...sensors import SECOND_NS
from ...simulation import motions
from ...simulation.scenario import Imaging, Imu, Scenario, camera
from ...simulation.simulate import Simulation
from ..heading import gyro_alone
from .marked_points import MarkedPoint
from .timing import PEER, cpu_seconds, lucas_kanade, orb_corners

TIMED_FRAMES = 60
_PUBLISHED_MIDPOINTS = {"2013B0": (0.716, 0.647), "2013B1": (1.637, 1.356), "2013B2": (1.319, 1.173)}
_UP = np.array((0.0, 0.0, 1.0))


class _EdgesAlone:
    """The paper's bearing: by the edges wherever they match, and by the gyro elsewhere."""

    def __init__(self, spacing: float, *, interpolate: bool) -> None:
        self.attitudes: list[Floats] = []
        self._spacing, self._interpolate, self._yaw = spacing, interpolate, 0.0
        self._last: tuple[FeatureTable, FrameMotion] | None = None

    def add(self, result: FrameResult) -> None:
        motion = result.motion
        if motion.up is None:
            self.attitudes.append(np.full((3, 3), np.nan))
            return
        view = result.camera, result.frame.image, motion.up
        table = feature_table(*view, self._spacing, motion.rate, interpolate=self._interpolate)
        if self._last:
            earlier, rotation = self._last[0], motion.rotation_since(self._last[1])
            estimate = 0.0 if rotation is None else azimuth_step(earlier.level, table.level, rotation)
            found = match(earlier, table, estimate) if earlier.focal == table.focal else None
            self._yaw += found.step if found else estimate
        self._last = table, motion
        self.attitudes.append(so3.exp(self._yaw * _UP) @ table.level)


@dataclass
class Clip:
    """What one run of the pipeline over a recording showed."""

    recording: Recording
    camera: Camera
    points: Sequence[MarkedPoint]
    fused: Trajectory
    by_edges: dict[bool, list[Floats]]
    """Attitudes from the edges alone, by whether zero crossings are interpolated."""
    bearings: list[Bearing]
    frames: list[tuple[Image, FrameMotion]]
    """The first few that the edges can use."""


def simulated() -> list[tuple[Recording, list[MarkedPoint]]]:
    """Clips of the room, from no travel to a brisk one. The first has points marked exactly."""
    paths = {
        "pan": motions.pan(0.2, pitch=-0.1, roll=0.05),
        "wander": motions.pure_rotation(),
        "creep": lambda t: motions.look((0, 0.02 * t, 0)),
        "sway of 3 cm": motions.hand_held(travel=0.03),
        "sway of 40 cm": motions.hand_held(),
        "walk": lambda t: motions.look((0.3 * t - 0.6, 0.4 * t - 0.8, 0), 0.1 * t),
    }
    imu, imaging = Imu(bias=(0.002, -0.004, 0.008)), Imaging(noise=2)
    runs = [Simulation(Scenario(camera(480, 360), 4, 20, path, imu=imu, imaging=imaging)) for path in paths.values()]
    recordings = [replace(run.recording(), path=Path(name)) for name, run in zip(paths, runs, strict=True)]
    spots = runs[0].surface_points(0, [(30, 120), (60, 240)])
    pixels = np.array([runs[0].observe(index, spots)[0] for index in range(runs[0].frame_count)])
    points = [MarkedPoint(str(i), np.arange(len(pixels)), pixels[:, i]) for i in range(pixels.shape[1])]
    return [(recording, points if recording is recordings[0] else []) for recording in recordings]


def follow(recording: Recording, points: Sequence[MarkedPoint], settings: Settings) -> Clip:
    """Run the pipeline, and the edges alone beside it. Marks need one lens, so for them a first run calibrates."""
    calibration, lens = recording.calibration, recording.calibration.camera
    assert lens is not None
    if points:
        first = Pipeline(calibration, settings, Notices())
        deque(first.run(recording.readings()), maxlen=0)
        lens = replace(first.calibration.camera or lens, focal_sigma=lens.focal_sigma)
        calibration = replace(calibration, camera=lens, gyro=first.calibration.gyro)
        settings = settings.changed({"self_calibration.enabled": False})
    pipeline = Pipeline(calibration, settings, Notices())
    chains = {flag: _EdgesAlone(line_spacing(lens, settings.bearing.lines), interpolate=flag) for flag in (False, True)}
    bearings = []
    frames: list[tuple[Image, FrameMotion]] = []
    for result in pipeline.run(recording.readings()):
        bearings.append(result.bearing)
        for chain in chains.values() if points else ():
            chain.add(result)
        up, fits = result.motion.up, result.frame.image.shape == (lens.height, lens.width)
        if len(frames) < TIMED_FRAMES and fits and up is not None and sees_verticals(up):
            frames.append((result.frame.image, result.motion))
    by_edges = {flag: chain.attitudes for flag, chain in chains.items()}
    return Clip(recording, lens, points, pipeline.trajectory(), by_edges, bearings, frames)


def midpoints(clips: Sequence[Clip]) -> Table:
    """The spread of marked points' bearings, with and without interpolated zero crossings."""
    rows: list[Sequence[str | float]] = [
        [
            f"{clip.recording.name}, point {point.name}",
            *(point.bearing_spread(clip.camera, each) for each in clip.by_edges.values()),
        ]
        for clip in clips
        for point in clip.points
    ]
    rows += [[f"Paper, {name}", *figures] for name, figures in _PUBLISHED_MIDPOINTS.items()]
    method = "Standard deviation of the bearing to a marked point, in degrees. The paper's clips are other ones."
    return Table("Table 1. Midpoint of a zero crossing", ("Clip", "Halfway", "Interpolated"), rows, method)


def speed(clips: Sequence[Clip], settings: Settings) -> Table:
    """The whole stage against the peer, on frames that differ as real ones do."""

    def peer(earlier: Image, later: Image) -> None:
        lucas_kanade(earlier, later, orb_corners(earlier))

    rows: list[Sequence[str | float]] = []
    for clip in (clip for clip in clips if len(clip.frames) > 1):
        stage = EdgeBearing(clip.camera, settings.bearing, Notices())
        pairs = list(pairwise(image for image, _ in clip.frames))
        ours, theirs = cpu_seconds((stage.process, clip.frames), (peer, pairs[::5]), rounds=12)
        size = f"{clip.camera.width}x{clip.camera.height}"
        rows.append([clip.recording.name, size, 1e3 * theirs, 1e3 * ours, theirs / ours])
    columns = ("Clip", "Size", "ORB and LK (ms)", "edge_bearing (ms)", "Times as fast")
    return Table(
        "Speed on successive frames",
        columns,
        rows,
        f"CPU time a frame, over {TIMED_FRAMES} frames, of which the peer takes every fifth. {PEER}",
    )


def steadiness(clips: Sequence[Clip], settings: Settings) -> Table:
    """The spread of marked points' bearings, by each source of yaw."""
    rows: list[Sequence[str | float]] = []
    for clip in (clip for clip in clips if clip.points):
        sensors = gyro_alone(clip.recording, [each.stamp_ns for each in clip.bearings], settings)
        edges = clip.by_edges[True]
        yaws = np.array(
            [bearing.yaw - math.atan2(r[1, 2], r[0, 2]) for bearing, r in zip(clip.bearings, edges, strict=True)]
        )
        published = [so3.exp(yaw * _UP) @ attitude for yaw, attitude in zip(yaws, edges, strict=True)]
        for point in clip.points:
            spreads = (
                point.bearing_spread(clip.camera, list(each)) for each in (sensors, edges, published, clip.fused.poses)
            )
            rows.append([f"{clip.recording.name}, point {point.name}", *spreads])
    method = (
        "Standard deviation in degrees. Sensors alone is the gyro's integral. Edges is the paper's method, which "
        "takes every match. The bearing topic weighs edges, gyro and compass by variance. Fused is trajectory.txt."
    )
    return Table("Bearing to marked points", ("Clip", "Sensors alone", "Edges", "Bearing topic", "Fused"), rows, method)


def honesty(clips: Sequence[Clip], settings: Settings) -> Table:
    """The edges' error beside the variance that they claim, and what they do to the fused pose."""
    rows: list[Sequence[str | float]] = []
    for clip in clips:
        if (truth := clip.recording.truth) is None:
            continue
        errors, sigmas = _errors_over_a_second(clip.bearings, truth)
        blind = Pipeline(clip.recording.calibration, settings.changed({"bearing.enabled": False}), Notices())
        for _ in blind.run(clip.recording.readings()):
            pass
        fused = [compare(each, truth).rotation_rms_deg for each in (clip.fused, blind.trajectory())]
        matched = 100 * np.mean([bearing.turn is not None for bearing in clip.bearings[1:]])
        worst = np.abs(errors / sigmas).max() if len(errors) else math.nan
        rows.append([clip.recording.name, matched, *np.degrees((rms(errors), rms(sigmas))), worst, *fused])
    columns = (
        "Clip", "Frames matched (%)", "Error (°)", "Claimed S.D. (°)", "Largest error over S.D.",
        "Fused with edges (°)", "Fused without (°)",
    )  # fmt: skip
    method = "The edges' turns, and their variances, summed over each second; RMS. Then the pose's RMS rotation error."
    return Table("Variance under travel", columns, rows, method)


def _errors_over_a_second(bearings: Sequence[Bearing], truth: Trajectory) -> tuple[Floats, Floats]:
    """The summed error of the turns in each second, and the root of their summed variances."""
    true = truth.at(np.array([bearing.stamp_ns for bearing in bearings]))
    attitudes = dict(zip(true.stamps_ns.tolist(), true.poses[:, :3, :3], strict=True))
    sums: dict[int, Floats] = {}
    for bearing in bearings:
        if (turn := bearing.turn) and turn.since_ns in attitudes and bearing.stamp_ns in attitudes:
            _, _, z, w = so3.to_quaternion(attitudes[bearing.stamp_ns] @ attitudes[turn.since_ns].T)
            second = (bearing.stamp_ns - bearings[0].stamp_ns) // SECOND_NS
            sums[second] = sums.get(second, 0) + np.array((turn.angle - 2 * math.atan2(z, w), turn.variance))
    errors, variances = np.array(list(sums.values())).reshape(-1, 2).T
    return errors, np.sqrt(variances)
