"""The time that a live stage goes by, in a node or in the library. It stays unbroken when the readings' stamps jump."""

import time
from dataclasses import replace
from typing import TypeVar

from ..arrays import Ints
from ..errors import Notices
from ..sensors import ImuSample
from .timeline import Timeline

Times = TypeVar("Times", int, Ints)
_FRAMES = 64
"""More than can wait in a node."""


class StageClock:
    """A `Timeline` that goes by the messages' arrival, and remembers the frames that have yet to be worked on."""

    def __init__(self, notices: Notices) -> None:
        self._timeline = Timeline(notices, live=True)
        self._frames: dict[int, int] = {}
        self._to_robot_ns = 0

    def add_frame(self, stamp_ns: int) -> None:
        """Take the stamp of an image that has just come."""
        time_ns = self._timeline.frame(stamp_ns, time.monotonic_ns())
        self._frames.pop(stamp_ns, None)
        self._frames[stamp_ns] = time_ns
        if len(self._frames) > _FRAMES:
            del self._frames[next(iter(self._frames))]

    def time_of(self, stamp_ns: int) -> int:
        """The stage's time for a frame's stamp, or for that of another sensor's recent reading."""
        if stamp_ns in self._frames:
            return self._timeline.revised(stamp_ns, self._frames[stamp_ns])[0]
        return self._timeline.nearby(stamp_ns)

    def robot_stamp(self, stamp_ns: int) -> int:
        """What to stamp a frame's pose with. One far in the future would make TF ignore all that follow it."""
        time_ns, robot_ns = self._timeline.revised(stamp_ns, self._frames.get(stamp_ns, stamp_ns))
        self._to_robot_ns = robot_ns - time_ns
        return robot_ns

    def on_robot_clock(self, times_ns: Times) -> Times:
        """Times of the stage, such as those of a path, as the robot's clock now counts."""
        return times_ns + self._to_robot_ns

    def timed(self, sample: ImuSample) -> ImuSample:
        """A sample that has just come, on the stage's time."""
        time_ns = self._timeline.imu(sample.stamp_ns, time.monotonic_ns())
        return sample if time_ns == sample.stamp_ns else replace(sample, stamp_ns=time_ns)
