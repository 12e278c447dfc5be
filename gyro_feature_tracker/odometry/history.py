"""The pose of every past frame, as good as the window has made its keyframes."""

from array import array

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..geometry import se3, so3
from ..geometry.similarity import Similarity
from ..geometry.trajectory import Trajectory


class History:
    """The latest `limit` frames, or all, at about 70 bytes each.

    A frame is stored as its step from the keyframe before it, so that it follows that keyframe's corrections.
    """

    def __init__(self, limit: int | None = None) -> None:
        self._limit, self._dropped = limit, 0
        self._stamps_ns, self._steps = array("q"), array("d")
        self._keys, self._key_poses = array("q"), array("d")

    @property
    def newest(self) -> int:
        """The number of the latest frame."""
        return self._dropped + len(self._stamps_ns) - 1

    def add(self, stamp_ns: int, rotation: Floats, translation: Floats) -> None:
        """Record a frame by its pose in the newest keyframe."""
        self._stamps_ns.append(stamp_ns)
        self._steps.extend((*so3.log(rotation).tolist(), *translation.tolist()))
        if self._limit is not None and len(self._stamps_ns) > 1.25 * self._limit:
            keys = max(int(np.searchsorted(self._keys, self.newest - self._limit, "right")) - 1, 0)
            frames, self._dropped = self._keys[keys] - self._dropped, self._keys[keys]
            del self._stamps_ns[:frames], self._steps[: 6 * frames], self._keys[:keys], self._key_poses[: 6 * keys]

    def rewind(self, frames: int) -> None:
        """Forget so many of the latest frames."""
        count = self.newest + 1 - frames
        self._dropped, keys = min(self._dropped, count), int(np.searchsorted(self._keys, count))
        kept = count - self._dropped
        del self._stamps_ns[kept:], self._steps[6 * kept :], self._keys[keys:], self._key_poses[6 * keys :]

    def set_keyframe(self, frame: int, rotation: Floats, position: Floats) -> None:
        """Make the latest frame a keyframe, or correct an earlier one."""
        pose = array("d", (*so3.log(rotation).tolist(), *position.tolist()))
        if not self._keys or frame > self._keys[-1]:
            self._keys.append(frame)
            self._key_poses.extend(pose)
        elif frame >= self._dropped:
            place = 6 * int(np.searchsorted(self._keys, frame))
            self._key_poses[place : place + 6] = pose

    def move(self, first: int, end: int, change: Similarity) -> None:
        """Apply a change of the world to the keyframes from the frame `first` up to the frame `end`."""
        poses = np.frombuffer(self._key_poses).reshape(-1, 6)[slice(*np.searchsorted(self._keys, (first, end)))]
        if len(poses):
            turned = Rotation.from_matrix(change.rotation) * Rotation.from_rotvec(poses[:, :3].copy())
            poses[:, :3], poses[:, 3:] = turned.as_rotvec(), change.points(poses[:, 3:])

    def trajectory(self) -> Trajectory:
        """Every frame. What the steps miss the next keyframe by is shared among the frames on the way."""
        stamps_ns, keys = np.array(self._stamps_ns, np.int64), np.array(self._keys, np.int64) - self._dropped
        if not len(keys):
            return Trajectory(stamps_ns[:0], np.empty((0, 4, 4)))
        key_poses, steps = (_poses(np.array(each).reshape(-1, 6)) for each in (self._key_poses, self._steps))
        frames = np.arange(len(stamps_ns))
        before = np.maximum(np.searchsorted(keys, frames) - 1, 0)
        steps[0] = np.eye(4)
        poses = key_poses[before] @ steps
        after = np.minimum(before + 1, len(keys) - 1)
        share = ((frames - keys[before]) / np.maximum(keys[after] - keys[before], 1) * (after > before))[:, None]
        turns = Rotation.from_matrix(key_poses[:, :3, :3] @ poses[keys, :3, :3].transpose(0, 2, 1)).as_rotvec()
        poses[:, :3, 3] += share * (key_poses[:, :3, 3] - poses[keys, :3, 3])[after]
        poses[:, :3, :3] = Rotation.from_rotvec(share * turns[after]).as_matrix() @ poses[:, :3, :3]
        kept = slice(-self._limit if self._limit else 0, None)
        return Trajectory(stamps_ns[kept], poses[kept])


def _poses(rows: Floats) -> Floats:
    return se3.from_parts(Rotation.from_rotvec(rows[:, :3]).as_matrix(), rows[:, 3:])
