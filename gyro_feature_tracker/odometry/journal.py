"""The raw measurements of the first seconds of motion, so that they can be solved again with a better rig.

A window cannot take back what it has marginalized. If that was linearized at a lens or a mounting that was far off, it
stays wrong, and so do the tracks that were rejected for it.
"""

import math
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
_NEAR, _NEAR_TURN = 0.05, 0.1
"""Metres and radians. Frames may be forgotten while they are this near to the first pose."""
_PATIENCE = 0.25
"""The share of its frames that must be new since the last replay, which bounds what replays cost."""


class _Entry(NamedTuple):
    measurements: Measurements
    is_keyframe: bool
    position: Floats | None
    """In `odom`, as it was reported."""
    has_moved: bool


class Journal:
    """It closes for good when a frame that has moved becomes too old: no replay could then reach the first pose."""

    def __init__(self) -> None:
        self._entries: deque[_Entry] = deque()
        self.is_open, self.newest_keyframe_ns, self._new = True, 0, 0
        self._first_rotation: Floats | None = None

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def can_replay(self) -> bool:
        """Whether it holds any frames."""
        return bool(self._entries)

    @property
    def is_due(self) -> bool:
        """Whether enough of its frames have not been solved twice."""
        return self._new >= _PATIENCE * len(self) > 0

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
            rotation, position = estimate.smooth.world_from_camera[:3, :3], estimate.smooth.world_from_camera[:3, 3]
            first = self._first_rotation = rotation if self._first_rotation is None else self._first_rotation
            has_moved = math.hypot(*position.tolist()) > _NEAR or float(np.vdot(first, rotation)) < 3 - _NEAR_TURN**2
            self._entries.append(_Entry(now, is_keyframe, position if estimate.has_position else None, has_moved))
            self._new += 1
            self.newest_keyframe_ns = estimate.keyframe.stamp_ns
        while self._entries and (now.stamp_ns - self.first_ns > SPAN_NS or not self._entries[0].is_keyframe):
            self._forget_oldest()

    def clear(self) -> None:
        """Forget the frames so far."""
        while self._entries:
            self._forget_oldest()

    def drop_depth(self) -> None:
        """Keep the frames without it."""
        self._entries = deque(each._replace(measurements=each.measurements.without_depth()) for each in self._entries)

    def frames(self, imu: Imu) -> Iterator[tuple[Measurements, bool]]:
        """Each with whether it was a keyframe. One from before the IMU's mounting was known gets its vertical now."""
        self._new = 0
        for now, is_keyframe, *_ in self._entries:
            yield now._replace(up=imu.up(now.stamp_ns)) if now.up is None else now, is_keyframe

    def rejoin(self, easing: Easing, before: Floats, after: Floats, replayed: Trajectory) -> None:
        """Carry `odom` over a replay, which moved the latest pose: it keeps its origin, and does not jump."""
        placed = (
            (age, each.position) for age, each in enumerate(self._entries, -len(self)) if each.position is not None
        )
        turn = after[:3, :3] @ before[:3, :3].T
        if (first := next(placed, None)) is None:
            easing.hold_back(after[:3, 3] - before[:3, 3], so3.between(turn[2].copy(), np.array([0.0, 0, 1])))
            easing.move_origin(easing.offset + before[:3, 3] - after[:3, 3])
        else:
            easing.hold_back(after[:3, 3] - before[:3, 3], turn)
            easing.move_origin(first[1] - replayed.poses[first[0] :][0, :3, 3])

    def _forget_oldest(self) -> None:
        if self._entries.popleft().has_moved:
            self._entries, self.is_open = deque(), False
