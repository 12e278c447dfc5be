"""Trajectory files: TUM's format, and EuRoC's ground truth."""

import math
from array import array
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..errors import InputError, Notices
from ..geometry.trajectory import Trajectory
from ..text.atomic import write_text
from ..text.layout import Column
from ..text.numbers import seconds_text
from ..text.table import Schema, StampedTable

HEADER = "# timestamp tx ty tz qx qy qz qw\n"

_POSITION = "(field)?(pose)*(t|p|prsr|pos|position|translation)?"
_ORIENTATION = "(field)?(pose)*(q|qrs|quat|quaternion|orientation|rotation)"
_SCHEMA = Schema(
    [Column(f"t{axis}", (_POSITION + axis,)) for axis in "xyz"]
    + [Column(f"q{axis}", (_ORIENTATION + axis,)) for axis in "xyzw"],
    orders={8: (1, 2, 3, 4, 5, 6, 7), 17: (1, 2, 3, 5, 6, 7, 4)},
    steps_s=(2e-4, 100.0),
    usual_unit="s",
)
_METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001}


class PoseList:
    """Collects poses compactly, in any order."""

    def __init__(self) -> None:
        self._stamps_ns, self._values = array("q"), array("d")

    def __len__(self) -> int:
        return len(self._stamps_ns)

    def add(self, stamp_ns: int, values: list[float]) -> bool:
        """Add (tx, ty, tz, qx, qy, qz, qw), unless it is no pose, as where a motion capture lost its marker."""
        if not (math.isfinite(sum(values)) and abs(math.hypot(*values[3:]) - 1) < 0.05):
            return False
        self._stamps_ns.append(stamp_ns)
        self._values.extend(values)
        return True

    def trajectory(self) -> Trajectory:
        """The poses in order of time, one for each stamp."""
        stamps_ns, first = np.unique(np.array(self._stamps_ns, np.int64), return_index=True)
        values = np.array(self._values).reshape(-1, 7)[first]
        poses = np.tile(np.eye(4), (len(values), 1, 1))
        if len(values):
            poses[:, :3, :3], poses[:, :3, 3] = Rotation.from_quat(values[:, 3:]).as_matrix(), values[:, :3]
        return Trajectory(stamps_ns, poses)


def read_trajectory(path: Path | str, notices: Notices | None = None) -> Trajectory:
    """Read `timestamp tx ty tz qx qy qz qw`, or the same columns in the order that a header gives."""
    path, notices, poses, refused = Path(path), notices or Notices(), PoseList(), []
    table = StampedTable(path, _SCHEMA)
    if unknown := set(table.units[:3]) - _METRES.keys():
        raise InputError(f"{path}: the header's unit {min(unknown)!r:.30} is not known; give positions in metres")
    scales = [_METRES[unit] for unit in table.units[:3]] + [1.0] * 4
    for row in table.rows(notices):
        if not poses.add(row.stamp_ns, [value * scale for value, scale in zip(row.numbers, scales, strict=True)]):
            refused.append(f"{path}, line {row.line}: not a finite position with a unit quaternion")
            notices.warn(f"bad pose in {path}", f"{refused[-1]}, so it was skipped")
    if len(poses) <= len(refused):
        raise InputError(f"{refused[0] if refused else path}; give rows of {HEADER[2:-1]}")
    return poses.trajectory()


def pose_lines(stamps_ns: list[int], poses: Floats) -> str:
    """TUM lines for (n, 4, 4) poses."""
    if not stamps_ns:
        return ""
    values = np.column_stack((poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat())) + 0.0  # no -0
    line = "%s" + " %.6f" * 3 + " %.9f" * 4 + "\n"
    return "".join(line % (seconds_text(stamp), *row) for stamp, row in zip(stamps_ns, values.tolist(), strict=True))


def write_trajectory(path: Path | str, trajectory: Trajectory) -> None:
    """Write one line a pose and nothing else, with stamps to the nanosecond."""
    write_text(Path(path), pose_lines(trajectory.stamps_ns.tolist(), trajectory.poses))


def read_truth(path: Path | None, notices: Notices) -> Trajectory | None:
    """A recording's ground truth. The recording can be tracked without it, so a bad file is only a warning."""
    try:
        return read_trajectory(path, notices) if path else None
    except InputError as error:
        notices.warn("truth", f"The ground truth was left out: {error}")
        return None
