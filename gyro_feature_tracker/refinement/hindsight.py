"""The frames so far, with all that later ones have shown."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..anchors.layer import AnchorLayer
from ..arrays import Floats, Ints
from ..geometry.trajectory import Trajectory
from .refine import Refined


class Hindsight(NamedTuple):
    """It holds until the next frame."""

    anchors: AnchorLayer
    odometry: Trajectory
    blind_ns: Ints
    """The stamps of the empty frames that carried the state through outages."""
    spent: Collection[tuple[int, int]] = ()
    """The loops that `odometry` already has in it."""

    def with_refined(self, refined: Refined | None) -> "Hindsight":
        """By a refinement of all frames, if there is one."""
        return self._replace(odometry=refined.trajectory, spent=refined.spent) if refined else self

    def by_anchors(self) -> Trajectory:
        """With the empty frames, and before the fixes or a forced pose have moved it."""
        return self.anchors.by_anchors(self.odometry, self.spent)

    def trajectory(self) -> Trajectory:
        """The drift-reduced pose of every frame."""
        every = self.anchors.in_map(self.by_anchors())
        is_frame = ~np.isin(every.stamps_ns, self.blind_ns)
        return Trajectory(every.stamps_ns[is_frame], every.poses[is_frame])

    def on_earth(self) -> Floats | None:
        """The latitude, longitude, altitude and heading (n, 4) of each pose of `trajectory`, if they are known."""
        rows = self.anchors.on_earth(self.by_anchors())
        return None if rows is None else rows[~np.isin(self.odometry.stamps_ns, self.blind_ns)]
