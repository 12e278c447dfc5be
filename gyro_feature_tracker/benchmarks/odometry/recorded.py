"""On recordings: the live and final errors, the cost beside OpenCV's KLT, and starts from many times."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean

import cv2
import numpy as np

from ...arrays import Image, Ints
from ...config import Settings
from ...errors import Notices
from ...geometry.trajectory import Trajectory
from ...pipeline import STAGES, Pipeline
from ...pose_fusion import PoseEstimate
from ...recordings.recording import Recording
from ...results.tables import Table
from ...results.trajectory_error import compare
from ...sensors import SECOND_NS, ImuSample, Reading
from .live import LivePoses, Measurement, TrackedFrame, fuse

STARTS, START_SECONDS, PROMPT_SECONDS = 50, 5.0, 1.5
MIN_SPEED, DIVERGED_ATE = 0.1, 0.25
KLT_CORNERS, _KLT_EVERY = 500, 10
Row = list[str | float]


def accuracy(recording: Recording, settings: Settings) -> list[Table]:
    """The errors and the cost of one run."""
    run = _Run(recording, settings, keeps_tracks=False)
    errors = [run.errors(recording.truth)] if recording.truth else []
    return [_error_table(errors), _cost_table([run.cost()] if run.klt_seconds else [])]


def starts(recordings: Sequence[Recording], settings: Settings) -> list[Table]:
    """Of the recordings that have their truth, and give a position."""
    rows: list[Row] = []
    for recording in recordings:
        if recording.truth and (run := _Run(recording, settings, keeps_tracks=True)).live.has_position.any():
            rows += run.starts(recording.truth)
    return [_start_table(rows)] if rows else []


def _error_table(rows: list[Row]) -> Table:
    columns = (
        "Recording", "ATE, live (mm)", "ATE, final (mm)", "Rotation, live (deg)", "Rotation, final (deg)",
        "First position (s)", "Beyond 3 sigmas (%)", "Losses",
    )  # fmt: skip
    method = (
        "RMS errors of odometry.txt and trajectory.txt: the position after a rigid fit with no scale, and the rotation "
        "since the first frame. Live poses without a position are left out of the ATE."
    )
    return Table("Accuracy", columns, rows, method)


def _cost_table(rows: list[Row]) -> Table:
    method = (
        f"Mean CPU time a frame in ms, over all threads. The KLT step is OpenCV's, with {KLT_CORNERS} corners, 21x21 "
        f"and one thread, timed on every {_KLT_EVERY}th frame of the same run."
    )
    return Table("Cost", ("Recording", *STAGES, "All", "KLT step", "Ratio"), rows, method)


def _start_table(rows: list[Row]) -> Table:
    columns = (
        "Recording", "Starts", f"Position within {PROMPT_SECONDS} s (%)", "Median (s)", "Slowest (s)",
        "Median ATE (m)", "Worst ATE (m)", "Diverged",
    )  # fmt: skip
    method = (
        f"Runs of {START_SECONDS:g} s from evenly spread frames at which the camera moves at over {MIN_SPEED} m/s, "
        "with one camera and the IMU. They reuse the whole run's tracks, and nothing else of it. A run has diverged if "
        f"its live ATE is over {DIVERGED_ATE} m, or if it loses its position again."
    )
    return Table("Starts in motion", columns, rows, method)


class _Run:
    """A recording through the pipeline."""

    def __init__(self, recording: Recording, settings: Settings, *, keeps_tracks: bool) -> None:
        self._recording, self._settings, self._keeps_tracks = recording, settings, keeps_tracks
        self._pipeline = Pipeline(recording.calibration, settings, Notices(), refines=True)
        self._measurements: list[Measurement] = []
        self._seconds: dict[str, list[float]] = defaultdict(list)
        self.klt_seconds: list[float] = []
        self._has_gravity = False
        self.live = LivePoses(self._estimates(recording.readings()))

    def errors(self, truth: Trajectory) -> Row:
        self._pipeline.refine()
        live, final = self.live.errors(truth), compare(self._pipeline.trajectory(), truth)
        is_level = self._has_gravity
        figures = [1e3 * live.ate_m, 1e3 * final.ate_m, live.rotation_rms_deg, final.rotation_rms_deg]
        figures += self.live.seconds_to_position, self.live.percent_uncovered(truth, is_level=is_level)
        return [self._recording.name, *(each if math.isfinite(each) else "-" for each in figures), self.live.losses]

    def cost(self) -> Row:
        stages, klt = [1e3 * fmean(self._seconds[stage]) for stage in STAGES], 1e3 * fmean(self.klt_seconds)
        return [self._recording.name, *stages, sum(stages), klt, sum(stages) / klt]

    def starts(self, truth: Trajectory) -> Iterator[Row]:
        runs = [self._from(stamp_ns) for stamp_ns in _in_motion(self.live.trajectory.stamps_ns, truth).tolist()]
        if not runs:
            return
        waits = np.array([run.seconds_to_position for run in runs])
        ates = np.array([run.errors(truth).ate_m for run in runs])
        diverged = sum(bool(ate > DIVERGED_ATE or run.losses) for run, ate in zip(runs, ates, strict=True))
        known = ates[np.isfinite(ates)]
        figures = np.median(waits), waits.max(), *((np.median(known), known.max()) if len(known) else [math.inf] * 2)
        cells = (each if math.isfinite(each) else "never" for each in figures)
        yield [self._recording.name, len(runs), 100 * fmean(waits <= PROMPT_SECONDS + 1e-3), *cells, diverged]

    def _from(self, start_ns: int) -> LivePoses:
        """A fresh run, whose samples begin after the frame before its first."""
        frames = [index for index, each in enumerate(self._measurements) if isinstance(each, TrackedFrame)]
        first, end = self.live.trajectory.stamps_ns.searchsorted((start_ns, start_ns + START_SECONDS * SECOND_NS))
        part = self._measurements[frames[first - 1] + 1 if first else 0 : frames[end - 1] + 1]
        return LivePoses(fuse(self._recording.calibration, self._settings, part))

    def _estimates(self, readings: Iterable[Reading]) -> Iterator[PoseEstimate]:
        earlier: Image | None = None
        for index, result in enumerate(self._pipeline.run(map(self._keep, readings))):
            for stage, seconds in result.seconds.items():
                self._seconds[stage].append(seconds)
            if self._keeps_tracks:
                self._measurements.append(TrackedFrame(result.frame.stamp_ns, result.tracks))
            elif earlier is not None and index % _KLT_EVERY == 1:
                self.klt_seconds += _klt_seconds(earlier, result.frame.image)
            earlier = result.frame.image
            self._has_gravity |= result.motion.up is not None
            yield result.pose

    def _keep(self, reading: Reading) -> Reading:
        if self._keeps_tracks and isinstance(reading, ImuSample):
            self._measurements.append(reading)
        return reading


def _klt_seconds(earlier: Image, later: Image) -> list[float]:
    """The time of one step; none where the frames cannot give one."""
    corners = cv2.goodFeaturesToTrack(earlier, KLT_CORNERS, 1e-3, 10)
    if corners is None or earlier.shape != later.shape:
        return []
    start = time.process_time()
    cv2.calcOpticalFlowPyrLK(earlier, later, corners, corners.copy(), winSize=(21, 21))
    return [time.process_time() - start]


def _in_motion(stamps_ns: Ints, truth: Trajectory) -> Ints:
    """The stamps to start from."""
    true = truth.at(stamps_ns)
    speeds = np.linalg.norm(np.diff(true.poses[:, :3, 3], axis=0), axis=1) * SECOND_NS / np.diff(true.stamps_ns)
    has_room = true.stamps_ns[:-1] <= true.stamps_ns[-1] - START_SECONDS * SECOND_NS
    moving = true.stamps_ns[:-1][has_room & (speeds > MIN_SPEED)]
    return moving[np.linspace(0, len(moving) - 1, min(STARTS, len(moving))).round().astype(int)]
