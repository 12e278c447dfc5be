"""The true pose at each frame."""

import numpy as np

from ...arrays import Floats, Ints
from ...geometry.trajectory import Trajectory
from ...results.trajectory_error import MAX_TIME_DIFFERENCE
from ...sensors import SECOND_NS


def true_poses(truth: Trajectory, stamps_ns: Ints) -> Floats:
    """The nearest in time; NaN where the truth has a gap."""
    nearest = np.searchsorted((truth.stamps_ns[:-1] + np.diff(truth.stamps_ns) // 2), stamps_ns)
    is_near = np.abs(truth.stamps_ns[nearest] - stamps_ns) <= MAX_TIME_DIFFERENCE * SECOND_NS
    return np.where(is_near[:, None, None], truth.poses[nearest], np.nan)
