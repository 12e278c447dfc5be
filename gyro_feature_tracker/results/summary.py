"""What summary.json says of a run."""

import math
import time
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .. import __version__
from ..config import Settings
from ..errors import InputError
from ..estimation.calibration import Calibration
from ..geometry.trajectory import Trajectory
from ..pipeline import FrameResult
from ..recordings.recording import Recording
from ..sensors import SECOND_NS, ImuSample, Reading
from .trajectory_error import compare

FORMAT_VERSION = 1
_COUNTS = (
    "frames",
    "frames_with_gyro",
    "frames_with_depth",
    "frames_lost",
    "frames_not_placed",
    "imu_samples",
    "tracks",
    "observations",
)


class Summary:
    """Counts and times a run as it goes."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        self._recording, self._settings = recording, settings
        self._started = time.perf_counter()
        self._counts: Counter[str] = Counter(dict.fromkeys(_COUNTS, 0))
        self._seconds: dict[str, array[float]] = defaultdict(lambda: array("f"))
        self._ids = np.empty(0, np.int64)
        self._fewest_tracks = math.inf
        self.has_position = False
        self.is_placed = True
        """False while the place in a saved map has not been found."""

    def counted(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        """Pass the readings on, counting the IMU's."""
        for reading in readings:
            self._counts["imu_samples"] += isinstance(reading, ImuSample)
            yield reading

    def add(self, result: FrameResult) -> None:
        """Count one frame."""
        self._counts.update(
            frames=1,
            frames_with_gyro=int(result.motion.rate is not None),
            frames_with_depth=int(result.frame.depth is not None),
            frames_lost=int(result.pose.lost),
            frames_not_placed=int(not result.pose.is_placed),
            tracks=int(np.isin(result.tracks.ids, self._ids, invert=True).sum()),
            observations=len(result.tracks),
        )
        if not result.frame.repeated:
            self._ids, self._fewest_tracks = result.tracks.ids, min(self._fewest_tracks, len(result.tracks))
        self.has_position |= bool(result.pose.has_position)
        self.is_placed = result.pose.is_placed
        for stage, seconds in result.seconds.items():
            self._seconds[stage].append(seconds)

    def content(
        self, calibration: Calibration, trajectory: Trajectory | None, stopped_by: str | None
    ) -> dict[str, Any]:
        """The summary so far. `stopped_by` says why the run did not reach the recording's end."""
        recording, frames = self._recording, self._counts["frames"]
        errors = self._errors(trajectory)
        return {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "partial": stopped_by is not None,
            "stopped_by": stopped_by,
            "recording": {
                "name": recording.name,
                "path": str(recording.path),
                "format": recording.format_name,
                "depth_scale": recording.depth_scale,
            },
            "has_position": self.has_position,
            "placed": self.is_placed,
            "counts": {
                **self._counts,
                "frames_skipped": recording.notices.counts["frame skipped"],
                "tracks_per_frame": round(self._counts["observations"] / max(frames, 1), 1),
                "fewest_tracks": self._fewest_tracks if frames else 0,
            },
            "timings": {
                "wall_s": round(time.perf_counter() - self._started, 3),
                "recording_s": float(np.ptp(trajectory.stamps_ns)) / SECOND_NS if trajectory else 0.0,
                "median_cpu_ms": {stage: round(1e3 * float(np.median(s)), 3) for stage, s in self._seconds.items()},
                "mean_cpu_ms": {stage: round(1e3 * float(np.mean(s)), 3) for stage, s in self._seconds.items()},
            },
            "calibration": _calibration(calibration),
            "errors": errors,
            "warnings": recording.notices.lines(),
            "settings": self._settings.values(),
        }

    def _errors(self, trajectory: Trajectory | None) -> dict[str, float | None] | None:
        truth = self._recording.truth
        if not (truth and trajectory and len(trajectory) > 1):
            return None
        try:
            errors = compare(trajectory, truth)
        except InputError as error:
            self._recording.notices.warn("truth", f"The result was not compared with the ground truth: {error}")
            return None
        names = ("rotation_rms_deg", "ate_m", "rpe_deg", "rpe_m")
        return {name: _finite(getattr(errors, name)) for name in names}


def _calibration(calibration: Calibration) -> dict[str, object]:
    gyro = calibration.gyro
    return {
        "gyro_bias": gyro.bias.tolist(),
        "time_offset": float(gyro.time_offset),
        "gyro_scale": float(gyro.scale),
        "camera_from_imu": None if gyro.camera_from_imu is None else gyro.camera_from_imu.tolist(),
        "gyro_trusted": bool(gyro.trusted),
        **{
            f"{name}_sigma": _finite(getattr(gyro, f"{name}_sigma"))
            for name in ("bias", "time_offset", "scale", "mounting")
        },
    }


def _finite(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
