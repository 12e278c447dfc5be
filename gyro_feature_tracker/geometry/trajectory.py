"""A sequence of stamped poses."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from ..arrays import Floats, Ints


@dataclass(frozen=True)
class Trajectory:
    """Poses (n, 4, 4), each `world_from_body`, at the increasing stamps (n,)."""

    stamps_ns: Ints
    poses: Floats

    def __len__(self) -> int:
        return len(self.stamps_ns)

    def at(self, stamps_ns: Ints) -> "Trajectory":
        """The poses interpolated at those of `stamps_ns` that lie within this trajectory."""
        if len(self) < 2:
            shared = np.isin(self.stamps_ns, stamps_ns)
            return Trajectory(self.stamps_ns[shared], self.poses[shared])
        inside = stamps_ns[(stamps_ns >= self.stamps_ns[0]) & (stamps_ns <= self.stamps_ns[-1])]
        known, wanted = ((stamps - self.stamps_ns[0]) * 1e-9 for stamps in (self.stamps_ns, inside))
        poses = np.tile(np.eye(4), (len(inside), 1, 1))
        if len(inside):
            poses[:, :3, :3] = Slerp(known, Rotation.from_matrix(self.poses[:, :3, :3]))(wanted).as_matrix()
            for axis in range(3):
                poses[:, axis, 3] = np.interp(wanted, known, self.poses[:, axis, 3])
        return Trajectory(inside, poses)
