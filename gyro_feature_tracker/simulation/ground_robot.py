"""A differential-drive robot on a flat floor: the motion that hides a camera's scale from its IMU."""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..geometry import so3
from .motions import look, pose
from .scenes import FLOOR

_RAMP = 0.8
"""Seconds to reach full speed, and to stop."""
_STOP_CHANCE = 0.3


@dataclass(frozen=True)
class _Move:
    """From rest to rest: a straight run, a turn on the spot, or neither."""

    start: float
    duration: float
    position: Floats
    yaw: float
    distance: float = 0.0
    turn: float = 0.0

    def at(self, seconds: float) -> tuple[Floats, float]:
        """The position and the yaw. The speed is steady between two half cosines, so acceleration is continuous."""
        elapsed = min(max(seconds - self.start, 0.0), self.duration)
        steady = self.duration - _RAMP
        share = (_ramped(elapsed) - _ramped(elapsed - steady)) / steady
        ahead = np.array((math.cos(self.yaw), math.sin(self.yaw)))
        return self.position + share * self.distance * ahead, self.yaw + share * self.turn


def _ramped(seconds: float) -> float:
    """The way covered by a speed that rises from 0 to 1 over the ramp."""
    if seconds >= _RAMP:
        return seconds - _RAMP / 2
    return (seconds - _RAMP / math.pi * math.sin(math.pi * seconds / _RAMP)) / 2 if seconds > 0 else 0.0


class GroundRobot:
    """A motion without end: straight runs at `speed` m/s, turns on the spot at `turn_rate` rad/s, and stops.

    It rests for a second at the origin, facing x, and then drives between random points of an ellipse with the half
    axes `reach`. The default ellipse is clear of the furniture of `scenes.room`.
    """

    def __init__(
        self, speed: float = 0.5, turn_rate: float = 0.8, reach: tuple[float, float] = (1.6, 1.2), seed: int = 0
    ) -> None:
        self.base_from_camera = look((0.15, 0.0, 0.5))
        """The base is on the floor, midway between the wheels, with x forward and z up."""
        self._speed, self._turn_rate, self._reach = speed, turn_rate, np.array(reach)
        self._rng = np.random.default_rng(seed)
        self._moves = [_Move(0.0, 1.0, np.zeros(2), 0.0)]
        self._azimuth = 0.0
        self._append(reach[0] / speed, distance=reach[0])

    def __call__(self, seconds: float) -> Floats:
        """`world_from_camera`."""
        while self._end <= seconds:
            self._drive_on()
        index = bisect.bisect_right(self._moves, seconds, key=lambda move: move.start)
        position, yaw = self._moves[max(index - 1, 0)].at(seconds)
        return pose((*position, FLOOR), yaw) @ self.base_from_camera

    def seconds_to_drive(self, metres: float) -> float:
        """The end of the run in which it has driven that far."""
        while (driven := np.cumsum([move.distance for move in self._moves]))[-1] < metres:
            self._drive_on()
        last = self._moves[int(np.searchsorted(driven, metres))]
        return last.start + last.duration

    @property
    def _end(self) -> float:
        return self._moves[-1].start + self._moves[-1].duration

    def _drive_on(self) -> None:
        """Perhaps stop, then turn to a point across the ellipse and drive there."""
        rng = self._rng
        if rng.random() < _STOP_CHANCE:
            self._append(rng.uniform(1.0, 3.0))
        self._azimuth += rng.choice((-1, 1)) * rng.uniform(1.4, 2.8)
        position, yaw = self._moves[-1].at(math.inf)
        way = self._reach * (math.cos(self._azimuth), math.sin(self._azimuth)) - position
        turn, distance = so3.wrap(math.atan2(way[1], way[0]) - yaw), math.hypot(*way)
        self._append(abs(turn) / self._turn_rate, turn=turn)
        self._append(distance / self._speed, distance=distance)

    def _append(self, seconds_at_full_speed: float, distance: float = 0.0, turn: float = 0.0) -> None:
        duration = max(seconds_at_full_speed, _RAMP) + _RAMP
        self._moves.append(_Move(self._end, duration, *self._moves[-1].at(math.inf), distance, turn))
