"""The raw measurements of the first seconds of motion, so that they can be solved again with a better rig.

A window cannot take back what it has marginalized. If that was linearized at a lens or a mounting that was far off, it
stays wrong, and so do the tracks that were rejected for it.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry import so3
from ..geometry.trajectory import Trajectory
from ..sensors import SECOND_NS
from .easing import Easing
from .estimate import OdometryEstimate
from .imu import Imu
from .prediction import Measurements

SPAN_NS = 12 * SECOND_NS
_NEAR = 0.05
"""Metres. Frames may be forgotten while they are this near to the origin."""


class _Entry(NamedTuple):
    measurements: Measurements
    is_keyframe: bool
    position: Floats | None
    """In `odom`, as it was reported."""


class Journal:
    """It closes for good when a frame that has travelled becomes too old, since no replay could then reach the origin."""

    def __init__(self) -> None:
        self._entries: deque[_Entry] = deque()
        self.is_open, self.newest_keyframe_ns = True, 0

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def can_replay(self) -> bool:
        """Whether it holds any frames."""
        return bool(self._entries)

    @property
    def first_ns(self) -> float:
        """The stamp of its oldest frame; infinite without one."""
        return self._entries[0].measurements.stamp_ns if self._entries else np.inf

    def add(self, now: Measurements, estimate: OdometryEstimate, *, is_keyframe: bool) -> None:
        """Take a frame, without the images that a rangefinder holds."""
        if self._entries and not 0 < now.stamp_ns - self._entries[-1].measurements.stamp_ns < SPAN_NS:
            self.clear()
        if self.is_open:
            now = now._replace(depth=now.depth and now.depth._replace(measure=None))
            position = estimate.smooth.world_from_camera[:3, 3] if estimate.has_position else None
            self._entries.append(_Entry(now, is_keyframe, position))
            self.newest_keyframe_ns = estimate.keyframe.stamp_ns
        while self._entries and (now.stamp_ns - self.first_ns > SPAN_NS or not self._entries[0].is_keyframe):
            self._forget_oldest()

    def clear(self) -> None:
        """Forget the frames so far."""
        while self._entries:
            self._forget_oldest()

    def frames(self, imu: Imu) -> Iterator[tuple[Measurements, bool]]:
        """Each with whether it was a keyframe. One from before the IMU's mounting was known gets its vertical now."""
        for now, is_keyframe, _ in self._entries:
            yield now._replace(up=imu.up(now.stamp_ns)) if now.up is None else now, is_keyframe

    def rejoin(self, easing: Easing, before: Floats, after: Floats, replayed: Trajectory) -> None:
        """Carry `odom` over a replay, which moved the latest pose: it keeps its origin, and does not jump."""
        placed = (
            (age, each.position) for age, each in enumerate(self._entries, -len(self)) if each.position is not None
        )
        turn = after[:3, :3] @ before[:3, :3].T
        easing.hurry()
        if (first := next(placed, None)) is None:
            easing.hold_back(after[:3, 3] - before[:3, 3], so3.between(turn[2].copy(), np.array([0.0, 0, 1])))
            easing.move_origin(easing.offset + before[:3, 3] - after[:3, 3])
        else:
            easing.hold_back(after[:3, 3] - before[:3, 3], turn)
            easing.move_origin(first[1] - replayed.poses[first[0] :][0, :3, 3])

    def _forget_oldest(self) -> None:
        position = self._entries.popleft().position
        if position is not None and np.linalg.norm(position) > _NEAR:
            self._entries, self.is_open = deque(), False
