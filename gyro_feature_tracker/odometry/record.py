"""Every keyframe with its raw measurements, for solving a whole recording again."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..estimation.blocks import ACCEL_BIAS, ACCEL_OFFSET, CLOCK_DRIFT, SHARED, TIME_OFFSET
from ..estimation.factors.factor import Factor
from ..estimation.factors.inertial import ImuFactor
from ..estimation.factors.relative import WheelFactor
from ..estimation.factors.reprojection import PHASE, WHITENING
from ..estimation.rig import Rig
from ..estimation.state import State
from ..sensors import SECOND_NS
from .estimator import Estimator
from .prediction import Measurements, Sensors
from .window import Window

MOST_KEYFRAMES, _MOST_NS = 600, 200 * SECOND_NS
"""Of a bounded record."""
_BATCH = 50
"""It forgets so many at once."""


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
    prior: Rig | None = None
    """At the first of each batch: what was known by then, which stands for the keyframes before it."""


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
    open_ns: tuple[int, ...] = ()
    """The stamps of the keyframes that the live window holds."""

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
        prior = None if len(self.keyframes) % _BATCH else _as_prior(window)
        self.keyframes.append(RecordedKeyframe(frame, now, continued, factors, self.has_scale, window.noise, prior))
        self.estimates.update((stamp_ns, (window.state, k)) for k, stamp_ns in enumerate(window.stamps_ns))
        self.rig, self.sensors, self.open_ns = window.rig, estimator.sensors, window.stamps_ns

    def forget_batch(self) -> None:
        """The oldest, which must not be the only one."""
        del self.keyframes[:_BATCH]
        first = self.keyframes[0]
        self.prior = first.prior or self.prior
        self.estimates = {ns: each for ns, each in self.estimates.items() if ns >= first.measurements.stamp_ns}


class Record:
    """It grows by about 150 kB for each second, unless it is bounded."""

    def __init__(self, *, is_bounded: bool = False) -> None:
        self.windows: list[RecordedWindow] = []
        self.kept_ns = _MOST_NS if is_bounded else math.inf
        """For how long the raw samples are needed."""

    def begin(self, frame: int, prior: Rig, estimator: Estimator, *, is_level: bool) -> None:
        """Take a new window. A replay goes back, and replaces what came after its frame."""
        while self.windows and self.windows[-1].keyframes[0].frame >= frame:
            self.windows.pop()
        while self.windows and self.windows[-1].keyframes[-1].frame >= frame:
            self.windows[-1].keyframes.pop()
        self.windows.append(RecordedWindow(prior, prior, estimator.sensors, is_level))
        self.windows[-1].add(frame, estimator)

    def trim(self) -> None:
        """Keep a bounded record within its bounds."""
        windows = self.windows
        while self.kept_ns < math.inf and (
            sum(len(each.keyframes) for each in windows) > MOST_KEYFRAMES
            or windows[-1].open_ns[-1] - windows[0].keyframes[0].measurements.stamp_ns > self.kept_ns
        ):
            if len(windows[0].keyframes) > _BATCH:
                windows[0].forget_batch()
            elif len(windows) > 1:
                del windows[0]
            else:
                return

    def begin_copy(self, first: int) -> Callable[[], "Record"]:
        """Copy what the next frames change. The result copies the rest, on any thread.

        The copy has the windows that have a scale, from the frame `first` on, and counts its frames from that.
        """
        memo: dict[int, Any] = {}
        windows = [
            replace(each, keyframes=each.keyframes.copy(), estimates=each.estimates.copy())
            for each in self.windows
            if each.has_scale
        ]

        def copied(factors: tuple[Factor, ...]) -> tuple[Factor, ...]:
            """These kinds integrate their samples again, in place."""
            return tuple(
                deepcopy(each, memo) if isinstance(each, ImuFactor | WheelFactor) else each for each in factors
            )

        def finish() -> Record:
            record = Record()
            for window in windows:
                keyframes = [
                    each._replace(frame=each.frame - first, factors=copied(each.factors))
                    for each in window.keyframes
                    if each.frame >= first
                ]
                record.windows.append(replace(window, keyframes=keyframes, sensors=deepcopy(window.sensors, memo)))
            return record

        if windows:  # all share their samples, and only the last can be live
            deepcopy(windows[-1].sensors, memo)
            for keyframe in windows[-1].keyframes:
                if keyframe.measurements.stamp_ns in windows[-1].open_ns:
                    copied(keyframe.factors)
        return finish


def _as_prior(window: Window) -> Rig:
    """Its rig for a problem that begins at its newest keyframe, with factors that count from its first."""
    back = np.eye(SHARED)
    back[TIME_OFFSET.at, CLOCK_DRIFT.at] = -window.age
    mean = back @ window.rig.mean
    mean[ACCEL_OFFSET.at] += window.state.of(ACCEL_BIAS)[-1]
    return replace(window.rig, mean=mean, covariance=back @ window.rig.covariance @ back.T)
