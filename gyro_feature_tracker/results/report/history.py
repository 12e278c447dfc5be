"""What the report remembers of a run. It does not grow with the run's length."""

import math
from collections import Counter, defaultdict

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...geometry import so3
from ...geometry.pose_change import VisualTurn
from ...geometry.trajectory import Trajectory
from ...inertial.frame_motion import FrameMotion
from ...inertial.gyro_model import GyroModel
from ...odometry.estimate import Status
from ...pipeline import FrameResult
from ...sensors import SECOND_NS
from ...tracking.tracks import Tracks
from ..frame_tables import sigmas
from .thinning import Envelope, Thinned

MAX_POSES = 2000
LIFETIME_CLASSES = 32
"""Class k counts the tracks that lived for 2^k to 2^(k + 1) - 1 frames."""
STATUSES = (Status.LOST, Status.COASTING, Status.ROTATION_ONLY, Status.TRACKING)
_UNKNOWN = np.full(3, np.nan)


class History:
    """Curves against time, whose first column is seconds since the first frame; and the tracks' lifetimes."""

    def __init__(self) -> None:
        self.start_ns = 0
        self.counts = Envelope(4)
        """Tracks, new tracks, and 1 where the pose was lost."""
        self.rates = Envelope(7)
        """rad/s about the camera's axes: by the gyro, then by the images."""
        self.calibration = Envelope(8)
        """The bias, its sigma, the time offset, its sigma, and the mounting's sigma."""
        self.states = Envelope(4)
        """The index of the status in STATUSES, and the sigmas of the rotation and of the position, if it is known."""
        self.statuses: Counter[Status] = Counter()
        """How many frames had each."""
        self.resets = 0
        self.timings: dict[str, Envelope] = defaultdict(lambda: Envelope(2))
        """Seconds of CPU, by stage."""
        self.anchors: Thinned[tuple[int, tuple[int, ...]]] = Thinned(MAX_POSES // 2)
        """The stamps of the frames that were registered against anchors, each with those of its anchors."""
        self._odometry: Thinned[tuple[int, Floats, bool]] = Thinned(MAX_POSES)
        self._ended = np.zeros(LIFETIME_CLASSES, np.int64)
        self._tracks: Tracks | None = None
        self._motion: FrameMotion | None = None
        self._turn: VisualTurn | None = None

    def add(self, result: FrameResult) -> None:
        """Take the next frame."""
        stamp_ns, tracks, pose = result.frame.stamp_ns, result.tracks, result.pose
        if self._tracks is None:
            self.start_ns = stamp_ns
        else:
            self._ended += _by_lifetime(self._tracks.ages[np.isin(self._tracks.ids, tracks.ids, invert=True)])
        now = (stamp_ns - self.start_ns) / SECOND_NS
        self.counts.add((now, len(tracks), int((tracks.ages == 0).sum()), pose.lost))
        self.rates.add((now, *self._gyro_rate(result.motion), *self._visual_rate(pose.visual_turn)))
        self.calibration.add((now, *_estimates(result.gyro)))
        position_sigma, rotation_sigma = sigmas(pose)
        position_sigma = position_sigma if pose.has_position else math.nan
        self.states.add((now, STATUSES.index(pose.status), rotation_sigma, position_sigma))
        self.statuses[pose.status] += 1
        self.resets = pose.resets
        for stage, seconds in result.seconds.items():
            self.timings[stage].add((now, seconds))
        self._odometry.offer(lambda: (stamp_ns, pose.odom_from_camera.copy(), pose.has_position))
        if pose.anchors_ns:
            self.anchors.offer(lambda: (stamp_ns, pose.anchors_ns))
        self._tracks, self._motion, self._turn = tracks, result.motion, pose.visual_turn

    def seconds(self, stamps_ns: Ints) -> Floats:
        """Since the first frame."""
        return (stamps_ns - self.start_ns) / SECOND_NS

    def odometry(self) -> Trajectory:
        """The live pose of evenly spaced frames: of all, up to MAX_POSES."""
        stamps_ns, poses, _ = zip(*self._odometry.items, strict=True)
        return Trajectory(np.array(stamps_ns), np.array(poses))

    def has_position(self) -> Bools:
        """For each pose of `odometry`."""
        return np.array([known for *_, known in self._odometry.items], bool)

    def lifetimes(self) -> tuple[Ints, Ints]:
        """By class: the tracks that have ended, and those that are still held."""
        assert self._tracks is not None
        return self._ended, _by_lifetime(self._tracks.ages)

    def _gyro_rate(self, motion: FrameMotion) -> Floats:
        rotation = motion.rotation_since(self._motion)
        if rotation is None or self._motion is None:
            return _UNKNOWN
        return _rate(rotation.T, motion.stamp_ns - self._motion.stamp_ns)

    def _visual_rate(self, turn: VisualTurn | None) -> Floats:
        """A turn is measured from a keyframe, so the one before is taken off where they share that."""
        if turn is None:
            return _UNKNOWN
        step, since_ns = turn.change.earlier_from_later, turn.earlier_ns
        if self._turn is not None and self._turn.earlier_ns == turn.earlier_ns:
            step, since_ns = self._turn.change.earlier_from_later.T @ step, self._turn.later_ns
        return _rate(step, turn.later_ns - since_ns)


def _rate(earlier_from_later: Floats, elapsed_ns: int) -> Floats:
    return so3.log(np.ascontiguousarray(earlier_from_later)) * SECOND_NS / elapsed_ns if elapsed_ns > 0 else _UNKNOWN


def _estimates(gyro: GyroModel) -> tuple[float, ...]:
    mounting_sigma = math.nan if gyro.camera_from_imu is None else gyro.mounting_sigma
    return (*gyro.bias, gyro.bias_sigma, gyro.time_offset, gyro.time_offset_sigma, mounting_sigma)


def _by_lifetime(ages: Ints) -> Ints:
    return np.bincount(np.log2(ages + 1).astype(np.int64), minlength=LIFETIME_CLASSES)
