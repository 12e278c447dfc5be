"""The heading suite: rotation error, loop closure, and how well the gyro calibrates itself."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Image
from ..calibrate import calibrate
from ..config import Settings
from ..errors import Notices
from ..estimation.calibration import Calibration
from ..geometry import se3, so3
from ..geometry.camera import Camera
from ..geometry.trajectory import Trajectory
from ..pipeline import Pipeline
from ..recordings.recording import Recording
from ..results.tables import Table
from ..results.trajectory_error import TrajectoryErrors, compare
from ..sensors import Frame, ImuSample, Reading
from ..simulation.scenario import Imaging, Imu, Scenario, camera
from ..simulation.simulate import Simulation
from .repeats import REPEATS, later_starts, median_and_range, over_starts
from .tracking.clips import gyro_motions

ADDED_OFFSETS_MS = (0, -100, -40, 40, 100)
"""One for each start."""
_SOURCES = ("Gyro alone", "Odometry", "Trajectory")
_MIN_REGISTRATION_MATCHES = 50
_FIRST_FIT_FRAMES = 100


@dataclass(frozen=True)
class _Run:
    """The attitudes (n, 3, 3) that each source gives a recording's frames."""

    recording: Recording
    stamps_ns: list[int]
    attitudes: tuple[Floats, ...]
    first_to_last: Floats | None


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Measure the recordings that have a gyro with a known mounting."""
    if recordings:
        usable = [each for each in recordings if has_gyro(each)]
        calibrated = [later_starts(each) for each in usable if each.truth]
        return over_starts(usable, lambda each: errors(each, settings)) + _self_calibration(calibrated, settings)
    scenario = Scenario(camera(376, 240), 15, 20, imu=Imu(bias=(0.01, -0.03, 0.07)), imaging=Imaging(noise=2))
    seeded = [Simulation(replace(scenario, seed=seed)).recording() for seed in range(REPEATS)]
    return [median_and_range([errors(each, settings)[0] for each in seeded]), *_self_calibration([seeded], settings)]


def errors(recording: Recording, settings: Settings) -> list[Table]:
    """Of one run: against the truth or, without one, against the registration of its two ends."""
    run = _run(recording, settings)
    return [_rotation_errors(run, settings) if recording.truth else _loop(run)]


def has_gyro(recording: Recording) -> bool:
    """Whether the recording has gyro samples, and says how the gyro is mounted."""
    samples = (each for each in recording.readings() if isinstance(each, ImuSample) and each.gyro is not None)
    return recording.calibration.gyro.usable and next(samples, None) is not None


def _run(recording: Recording, settings: Settings) -> _Run:
    pipeline = Pipeline(recording.calibration, settings, Notices(), refines=True)
    stamps_ns, odometry = [], []
    ends: list[Image] = []
    for result in pipeline.run(recording.readings()):
        stamps_ns.append(result.frame.stamp_ns)
        odometry.append(result.pose.odom_from_camera[:3, :3])
        ends[1:] = [result.frame.image]
    pipeline.refine()
    attitudes = gyro_alone(recording, stamps_ns, settings), np.array(odometry), pipeline.trajectory().poses[:, :3, :3]
    return _Run(recording, stamps_ns, attitudes, _register(result.camera, ends[0], ends[-1]))


def gyro_alone(recording: Recording, stamps_ns: list[int], settings: Settings) -> Floats:
    """The gyro's integral with the calibration as given, levelled by the first frame's gravity."""
    motions = gyro_motions(recording.readings(), stamps_ns, recording.calibration.gyro, settings)
    ups = (motion.start_from_camera @ motion.up for motion in motions if motion.up is not None)
    level = so3.between(next(ups, np.eye(3)[2]), np.eye(3)[2])
    return level @ np.array([motion.start_from_camera for motion in motions])


def _register(lens: Camera, first: Image, last: Image) -> Floats | None:
    """first_from_last by means that the pipeline does not use: SIFT, a homography's inliers, the nearest rotation."""
    sift = cv2.SIFT.create()
    (first_points, first_descriptors), (last_points, last_descriptors) = (
        sift.detectAndCompute(image, None) for image in (first, last)
    )
    if min(len(first_points), len(last_points)) < _MIN_REGISTRATION_MATCHES:
        return None
    candidates = cv2.BFMatcher().knnMatch(first_descriptors, last_descriptors, 2)
    clear = [best for best, second in candidates if best.distance < 0.75 * second.distance]
    if len(clear) < _MIN_REGISTRATION_MATCHES:
        return None
    then = np.array([first_points[match.queryIdx].pt for match in clear])
    now = np.array([last_points[match.trainIdx].pt for match in clear])
    inliers = cv2.findHomography(now, then, cv2.RANSAC, 3.0)[1].ravel() > 0
    if inliers.mean() < 0.7:  # not the same view
        return None
    return so3.nearest(lens.unproject(then[inliers]).T @ lens.unproject(now[inliers]))


def _rotation_errors(run: _Run, settings: Settings) -> Table:
    raw, *ours = (_errors(run, each).rotation_rms_deg for each in run.attitudes)
    rows: list[Sequence[str | float]] = [[run.recording.name, raw, _best_gyro_error(run, settings), *ours]]
    method = (
        "Degrees RMS, of the rotation since the first frame, against the truth. The best bias is the constant one "
        "that brings the gyro nearest to the truth. The other columns are told no bias."
    )
    return Table("Rotation error", ("Recording", _SOURCES[0], "Gyro, best bias", *_SOURCES[1:]), rows, method)


def _errors(run: _Run, attitudes: Floats) -> TrajectoryErrors:
    assert run.recording.truth is not None
    return compare(Trajectory(np.array(run.stamps_ns), se3.from_parts(attitudes)), run.recording.truth)


def _best_gyro_error(run: _Run, settings: Settings) -> float:
    """The strongest that a gyro alone can be: with its bias fitted to the truth."""
    given, truth = run.recording.calibration, run.recording.truth
    assert truth is not None
    samples = [each for each in run.recording.readings() if isinstance(each, ImuSample)]
    stamps_ns = _errors(run, run.attitudes[0]).stamps_ns
    true = truth.poses[np.abs(truth.stamps_ns - stamps_ns[:, None]).argmin(axis=1), :3, :3]

    def residuals(bias: Floats, count: int) -> Floats:
        calibration = replace(given, gyro=replace(given.gyro, bias=bias))
        recording = replace(run.recording, calibration=calibration, readings=lambda: iter(samples))
        found = gyro_alone(recording, stamps_ns[:count].tolist(), settings)
        return Rotation.from_matrix((true[0].T @ true[:count]).swapaxes(1, 2) @ found[0].T @ found).as_rotvec().ravel()

    bias = np.zeros(3)
    for count in (_FIRST_FIT_FRAMES, len(stamps_ns)):  # over a long run, a wrong bias turns past pi
        fit = least_squares(residuals, bias, args=(count,), ftol=1e-4)
        bias = fit.x
    return math.degrees(math.sqrt(3 * np.mean(fit.fun**2)))


def _loop(run: _Run) -> Table:
    misses = (_degrees(run.first_to_last, each[0].T @ each[-1]) for each in run.attitudes)
    rows: list[Sequence[str | float]] = [] if run.first_to_last is None else [[run.recording.name, *misses]]
    method = "Degrees between the rotation from first frame to last, and a pure rotation fitted to their SIFT matches."
    return Table("Loop closure", ("Recording", *_SOURCES), rows, method)


def _self_calibration(repeats: list[list[Recording]], settings: Settings) -> list[Table]:
    """`repeats` has the starts or the seeds of each recording."""
    method = (
        "The error left at the end, taking the recording's own calibration for the truth. In turn, "
        f"{', '.join(map(str, ADDED_OFFSETS_MS))} ms are added to the IMU's stamps."
    )
    columns, tables = ("Recording", "Unknown", "run", "calibrate"), []
    for added_ms, *recordings in zip(ADDED_OFFSETS_MS, *repeats, strict=False):
        rows = [row for each in recordings for row in _learned(each, added_ms, settings)]
        tables.append(Table("Self-calibration", columns, rows, method))
    return [median_and_range(tables, "runs")] if repeats else []


def _learned(recording: Recording, added_ms: int, settings: Settings) -> Iterator[Sequence[str | float]]:
    given = recording.calibration
    found = _both_ways(_delayed(recording, added_ms), given, settings)
    misses = [abs((each.gyro.time_offset - given.gyro.time_offset) * 1e3 - added_ms) for each in found]
    yield [recording.name, "Time offset (ms)", *misses]
    found = _both_ways(recording, replace(given, gyro=replace(given.gyro, camera_from_imu=None)), settings)
    misses = [_degrees(given.gyro.camera_from_imu, each.gyro.camera_from_imu) for each in found]
    yield [recording.name, "Mounting, withheld (degrees)", *misses]


def _both_ways(recording: Recording, given: Calibration, settings: Settings) -> tuple[Calibration, Calibration]:
    pipeline = Pipeline(given, settings, Notices())
    for _ in pipeline.run(recording.readings()):
        pass
    return pipeline.calibration, calibrate(recording.readings, given, settings, Notices()).calibration


def _delayed(recording: Recording, milliseconds: int) -> Recording:
    def readings() -> Iterator[Reading]:
        for each in recording.readings():
            yield each if isinstance(each, Frame) else replace(each, stamp_ns=each.stamp_ns + milliseconds * 1_000_000)

    return replace(recording, readings=readings)


def _degrees(first: Floats | None, second: Floats | None) -> float:
    return math.nan if first is None or second is None else math.degrees(so3.angle(first.T @ second))
