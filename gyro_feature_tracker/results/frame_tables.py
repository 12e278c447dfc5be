"""The results that grow by the frame: tracks.csv, states.csv, odometry.txt and trajectory.txt."""

import math
from pathlib import Path

import numpy as np

from ..geometry.trajectory import Trajectory
from ..pipeline import FrameResult
from ..pose_fusion import PoseEstimate
from ..recordings.tum import pose_lines
from ..tracking.tracks import Tracks

_TRACKS_HEADER = "stamp_ns,id,u,v,age,cov_uu,cov_uv,cov_vv\n"
_STATES_HEADER = (
    "stamp_ns,status,position_sigma,rotation_sigma,vx,vy,vz,"
    "gyro_bias_x,gyro_bias_y,gyro_bias_z,accel_bias_x,accel_bias_y,accel_bias_z,resets\n"
)
_NAMES = ("tracks.csv", "states.csv", "odometry.txt", "trajectory.txt")


class ResultTables:
    """Four files that always end on the same whole frame once they are closed, even after a failed write."""

    def __init__(self, folder: Path) -> None:
        self.frames = 0
        self._files = [(folder / name).open("wb", buffering=0) for name in _NAMES]
        self._whole_bytes = [0] * len(_NAMES)

    def add(self, result: FrameResult) -> None:
        """Append a frame. Its line in trajectory.txt stands in for the final one, and holds its space on the disk."""
        stamp_ns, pose = result.frame.stamp_ns, result.pose
        poses = np.stack((pose.odom_from_camera, pose.map_from_camera))
        odometry, corrected = pose_lines([stamp_ns] * 2, poses).splitlines(keepends=True)
        tracks = _TRACKS_HEADER * (not self.frames) + track_lines(stamp_ns, result.tracks)
        state = _STATES_HEADER * (not self.frames) + state_line(pose)
        for index, text in enumerate((tracks, state, odometry, corrected)):
            self._write(index, text)
        self._whole_bytes, self.frames = [file.tell() for file in self._files], self.frames + 1

    def close(self, trajectory: Trajectory | None) -> None:
        """Drop a frame that was half written, and put the final poses in the place of the live ones."""
        try:
            for file, size in zip(self._files, self._whole_bytes, strict=True):
                file.truncate(size)
            if trajectory is not None:
                self._rewrite(pose_lines(trajectory.stamps_ns[: self.frames].tolist(), trajectory.poses[: self.frames]))
        finally:
            for file in self._files:
                file.close()

    def _rewrite(self, lines: str) -> None:
        """The final poses can be a few minus signs longer than the live ones, and so meet a full disk."""
        file = self._files[-1]
        file.seek(0)
        try:
            self._write(-1, lines)
        finally:
            file.truncate(lines.rfind("\n", 0, file.tell()) + 1)

    def _write(self, index: int, text: str) -> None:
        data = memoryview(text.encode())
        while data:
            data = data[self._files[index].write(data) :]


def state_line(pose: PoseEstimate) -> str:
    """One frame of states.csv. The velocity is in odom's axes, as the positions of odometry.txt are."""
    velocity = pose.odom_from_camera[:3, :3] @ pose.velocity[:3]
    numbers = *sigmas(pose), *velocity.tolist(), *pose.gyro_bias.tolist(), *pose.accel_bias.tolist()
    return f"{pose.stamp_ns},{pose.status},{','.join(f'{number:.6g}' for number in numbers)},{pose.resets}\n"


def sigmas(pose: PoseEstimate) -> tuple[float, float]:
    """Of the position in metres and of the rotation in radians: the roots of the traces of odom's covariances."""
    variances = pose.odom_covariance.diagonal()
    return math.sqrt(variances[:3].sum()), math.sqrt(variances[3:].sum())


def track_lines(stamp_ns: int, tracks: Tracks) -> str:
    """One frame of tracks.csv. A single formatting of the whole frame is several times as fast as one a line."""
    covariances = tracks.covariances.reshape(-1, 4)
    columns = tracks.ids, *tracks.points.T, tracks.ages, covariances[:, 0], covariances[:, 1], covariances[:, 3]
    values: list[float] = [0] * (len(columns) * len(tracks))
    for place, column in enumerate(columns):
        values[place :: len(columns)] = column.tolist()
    return f"{stamp_ns},%d,%.3f,%.3f,%d,%.5g,%.5g,%.5g\n" * len(tracks) % tuple(values)
