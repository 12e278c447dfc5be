"""What the reader of one format returns: a recording whose frames are not decoded yet."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import TypeAlias

from ..arrays import Depth, Floats
from ..errors import Notices
from ..estimation.calibration import Calibration
from ..geometry.camera import Camera
from ..geometry.trajectory import Trajectory
from ..messages.pixels import Pixels
from ..sensors import CompassHeading, GnssFix, ImuSample, MagneticField, WheelTwist


@dataclass(frozen=True, slots=True)
class StoredFrame:
    """A frame that is decoded on demand. Its functions raise InputError for a broken one."""

    stamp_ns: int
    pixels: Callable[[], Pixels]
    depth: Callable[[], Depth] | None = None
    camera: Camera | None = None
    """What the driver last said of its lens."""
    right: Callable[[], Pixels] | None = None


Entry: TypeAlias = StoredFrame | ImuSample | CompassHeading | MagneticField | WheelTwist | GnssFix
Stream: TypeAlias = Callable[[Notices], Iterator[Entry]]


@dataclass(frozen=True)
class Source:
    """A recording as its format holds it."""

    format_name: str
    streams: tuple[Stream, ...]
    """The stream with the frames comes first. The others are on the IMU's clock, and are merged into it by stamp."""
    frame_count: int | None = None
    calibration: Callable[[Notices], Calibration] = field(default=lambda _: Calibration())
    """Reads the recording's own calibration, which a file given by the user may make needless."""
    truth: Trajectory | None = None
    truth_is_of_imu: bool = False
    topics: Mapping[str, str] = field(default_factory=dict)
    """Of a bag: the topics that are read, by their role."""
    camera_name: str | None = None
    """Its topic or its folder, by which it is found in a calibration of several cameras."""
    right_name: str | None = None
    """The topic or the folder of the second camera, if its images come with the frames."""
    base_from_imu: Floats | None = None
    """Of a bag with wheels, whose TF may place only the IMU on the base."""
    is_footage: bool = False
    """A video or a folder of images, of which nobody expects a calibration."""
    counts_from_zero: bool = False
    """Whether the stamps only count from the first frame, so that nothing ties them to an IMU's clock."""
    readout_time: float = 0.0
    """Seconds, for a calibration that states none."""
    quarter_turns: int = 0
    """Clockwise: how the frames were turned from the way in which they are stored."""
    depth_scale: float | None = None
    """The counts a metre that 16-bit depth is read with; 1 for depth in metres, and None without depth."""

    def entries(self, notices: Notices, time_offset_ns: int = 0) -> Iterator[Entry]:
        """Everything, interleaved. One entry of each stream is held, however far apart their clocks are."""
        if len(self.streams) == 1:
            return self.streams[0](notices)
        keyed = [_keyed(stream(notices), time_offset_ns * bool(at)) for at, stream in enumerate(self.streams)]
        return (entry for _, entry in heapq.merge(*reversed(keyed), key=lambda pair: pair[0]))


def _keyed(entries: Iterable[Entry], offset_ns: int) -> Iterator[tuple[int, Entry]]:
    """Each entry is due no later than the next, so that one wild stamp cannot hold up its stream."""
    for entry, following in pairwise(chain(entries, [None])):
        assert entry is not None
        yield min(entry.stamp_ns, (following or entry).stamp_ns) - offset_ns, entry
