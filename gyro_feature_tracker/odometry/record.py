"""Every keyframe with its raw measurements, for solving a whole recording again."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..arrays import Floats, Ints
from ..estimation.factors.factor import Factor
from ..estimation.factors.reprojection import PHASE, WHITENING
from ..estimation.rig import Rig
from ..estimation.state import State
from .estimator import Estimator
from .prediction import Measurements, Sensors


class RecordedKeyframe(NamedTuple):
    """As the window took it."""

    frame: int
    """Its row in the trajectory."""
    measurements: Measurements
    continued: Ints
    """The ids of the tracks that agreed with the step to it."""
    factors: tuple[Factor, ...]
    """From the keyframe before."""
    had_scale: bool
    """Whether those could have a unit of length."""
    noise: Floats


@dataclass
class RecordedWindow:
    """From its first frame to its loss."""

    prior: Rig
    """What it began with."""
    rig: Rig
    sensors: Sensors
    is_level: bool
    keyframes: list[RecordedKeyframe] = field(default_factory=list)
    estimates: dict[int, tuple[State, int]] = field(default_factory=dict)
    """By stamp, the latest state that held each keyframe, and its place in that."""

    @property
    def has_scale(self) -> bool:
        """Whether it found one in the end."""
        return self.sensors.uses_lengths

    def add(self, frame: int, estimator: Estimator, factors: tuple[Factor, ...] = ()) -> None:
        """Take the newest keyframe, once it is solved."""
        window, now = estimator.window, estimator.keyframe._replace(depth=None)
        if now.own_whitening is not None:  # tracks tie keyframes that are far apart, which a chain of steps cannot
            now = now._replace(seen=now.seen._replace(rows=now.seen.rows.copy()))
            now.seen.rows[:, WHITENING:PHASE] = now.own_whitening
        continued = window.landmarks.ids[window.landmarks.current()]
        self.keyframes.append(RecordedKeyframe(frame, now, continued, factors, self.has_scale, window.noise))
        self.estimates.update((stamp_ns, (window.state, k)) for k, stamp_ns in enumerate(window.stamps_ns))
        self.rig, self.sensors = window.rig, estimator.sensors


class Record:
    """It grows by about 150 kB for each second."""

    def __init__(self) -> None:
        self.windows: list[RecordedWindow] = []

    def begin(self, frame: int, prior: Rig, estimator: Estimator, *, is_level: bool) -> None:
        """Take a new window. A replay goes back, and replaces what came after its frame."""
        while self.windows and self.windows[-1].keyframes[0].frame >= frame:
            self.windows.pop()
        while self.windows and self.windows[-1].keyframes[-1].frame >= frame:
            self.windows[-1].keyframes.pop()
        self.windows.append(RecordedWindow(prior, prior, estimator.sensors, is_level))
        self.windows[-1].add(frame, estimator)
