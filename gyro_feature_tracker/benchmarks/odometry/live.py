"""Live poses and their errors, from the whole pipeline or from tracks that are already there."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Bools, Floats
from ...config import Settings
from ...cpu import without_thread_pools
from ...errors import Notices
from ...estimation.calibration import Calibration
from ...geometry import so3
from ...geometry.trajectory import Trajectory
from ...inertial.bridge import ImuBridge
from ...inertial.gyro_flow import GyroFlow
from ...pose_fusion import PoseEstimate, PoseFusion
from ...results.trajectory_error import TrajectoryErrors, compare
from ...sensors import SECOND_NS, Frame, ImuSample, WheelTwist
from ...tracking.tracks import Tracks

_NO_IMAGE = np.zeros((0, 0), np.uint8)


class TrackedFrame(NamedTuple):
    """What is left of a frame after the tracker."""

    stamp_ns: int
    tracks: Tracks


Measurement: TypeAlias = ImuSample | WheelTwist | TrackedFrame


def fuse(calibration: Calibration, settings: Settings, measurements: Iterable[Measurement]) -> Iterator[PoseEstimate]:
    """The stages that need no image. Each frame must come after the raw samples that reach it."""
    return feed(blind_fusion(calibration, settings, Notices()), measurements)


def blind_fusion(calibration: Calibration, settings: Settings, notices: Notices) -> PoseFusion:
    """The stage, without what needs images."""
    return PoseFusion(calibration, settings.changed({"anchors.enabled": False}), notices, history=1)


def feed(fusion: PoseFusion, measurements: Iterable[Measurement]) -> Iterator[PoseEstimate]:
    """As `fuse`, for a stage that the caller keeps."""
    settings = fusion.settings
    bridge, flow = ImuBridge(settings.imu, Notices()), GyroFlow(fusion.gyro, settings.gyro, Notices())
    with without_thread_pools():
        for each in measurements:
            if isinstance(each, ImuSample):
                for sample in bridge.push(each):
                    flow.add_imu(sample)
                    fusion.add_imu(sample)
                continue
            if isinstance(each, WheelTwist):
                fusion.add_wheels(each)
                continue
            yield fusion.process(Frame(each.stamp_ns, _NO_IMAGE), flow.motion(each.stamp_ns), each.tracks)
            if model := fusion.recalibrate():
                bridge.update(model)
                flow.update(model)


class Drift(NamedTuple):
    """The errors that `odom`'s covariance speaks of, at the frames that have a position. All in the camera's axes."""

    seconds: Floats
    errors: Floats
    """(n, 6): the position's, and then the rotation's."""
    covariances: Floats

    def nees(self, part: slice) -> Floats:
        """The normalized estimation error squared, of three of the six."""
        errors = self.errors[:, part, None]
        return (errors * np.linalg.solve(self.covariances[:, part, part], errors)).sum(axis=(1, 2))

    def is_uncovered(self, part: slice) -> Bools:
        """Whether the length of three of the six is beyond three sigmas."""
        return np.square(self.errors[:, part]).sum(axis=1) > 9 * self.covariances[:, part, part].trace(0, 1, 2)


class LivePoses:
    """`odom` at every frame of a run."""

    def __init__(self, estimates: Iterable[PoseEstimate]) -> None:
        rows = [(each.stamp_ns, each.odom_from_camera, each.odom_covariance, each.has_position) for each in estimates]
        stamps_ns, poses, self._covariances, self.has_position = (
            np.array([row[column] for row in rows]) for column in range(4)
        )
        self.trajectory = Trajectory(stamps_ns, poses)

    @property
    def seconds(self) -> Floats:
        """Since the first frame."""
        return (self.trajectory.stamps_ns - self.trajectory.stamps_ns[0]) / SECOND_NS

    @property
    def seconds_to_position(self) -> float:
        """Infinite if none came."""
        return float(self.seconds[self.has_position].min(initial=math.inf))

    @property
    def losses(self) -> int:
        """How often the position was lost again."""
        return int(np.count_nonzero(self.has_position[:-1] & ~self.has_position[1:]))

    def errors(self, truth: Trajectory) -> TrajectoryErrors:
        """After a rigid fit of the poses that have a position."""
        return compare(self.trajectory, truth, has_position=self.has_position)

    def percent_uncovered(self, truth: Trajectory, *, is_level: bool) -> float:
        """How many of the positions are beyond three sigmas; NaN without any, or where the truth has a gap."""
        true = truth.at(self.trajectory.stamps_ns)
        if len(true) < len(self.trajectory) or not self.has_position.any():
            return math.nan
        return 100 * float(self.drift(true.poses, is_level=is_level).is_uncovered(slice(3)).mean())

    def drift(self, true_poses: Floats, *, is_level: bool = True) -> Drift:
        """With no fit: the truth only takes the first frame's heading or whole rotation, and the first position."""
        found, known = self.trajectory.poses, self.has_position
        turn = found[0, :3, :3] @ true_poses[0, :3, :3].T
        heading = math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
        odom_from_world = so3.exp(np.array((0, 0, heading))) if is_level else turn
        found, true = found[known], odom_from_world @ true_poses[known, :3]
        if not len(found):
            return Drift(np.zeros(0), np.zeros((0, 6)), np.zeros((0, 6, 6)))
        camera_from_odom, offsets = found[:, :3, :3].swapaxes(1, 2), found[:, :3, 3] - true[:, :, 3]
        shifts = (camera_from_odom @ (offsets - offsets[0])[:, :, None])[:, :, 0]
        turns = -Rotation.from_matrix(camera_from_odom @ true[:, :, :3]).as_rotvec()
        return Drift(self.seconds[known], np.hstack((shifts, turns)), self._covariances[known])
