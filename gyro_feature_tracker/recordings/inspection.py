"""A recording's rates, gaps and likely trouble, from its stamps and IMU samples. No frame is decoded."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..errors import Notices
from ..sensors import GRAVITY, SECOND_NS, CompassHeading, GnssFix, ImuSample, WheelTwist
from .source import Entry, StoredFrame

_GAP_PERIODS = 2.5
_STEADY = ("camera", "gyro")
"""The streams whose gaps do harm. A compass, for one, reports only when it turns."""
_FASTEST_PLAUSIBLE_RATE = 20.0  # rad/s
_SLOWEST_GOOD_GYRO_HZ = 50.0


@dataclass(frozen=True)
class Timing:
    """When one stream's readings came."""

    count: int
    first_ns: int
    last_ns: int
    rate_hz: float
    """From the median step; NaN for a single reading."""
    gaps: int
    longest_step_s: float
    out_of_order: int

    @classmethod
    def of(cls, stamps_ns: Ints) -> "Timing":
        """Of stamps in the order in which they were recorded."""
        steps = np.diff(stamps_ns) / SECOND_NS
        forward = steps[steps > 0]
        period = float(np.median(forward)) if len(forward) else math.nan
        gaps, longest = int((forward > _GAP_PERIODS * period).sum()), float(forward.max(initial=0))
        first_ns, last_ns = int(stamps_ns.min()), int(stamps_ns.max())
        return cls(len(stamps_ns), first_ns, last_ns, 1 / period, gaps, longest, len(steps) - len(forward))


@dataclass(frozen=True)
class Inspection:
    """The timing of each stream that the recording has."""

    streams: dict[str, Timing]
    overlap: float | None
    """The share of the frames that lie within the gyro's span; None without a gyro."""


def inspect(entries: Iterable[Entry], time_offset: float, notices: Notices) -> Inspection:
    """Go through a recording once. Trouble goes to `notices`."""
    stamps: dict[str, array[int]] = defaultdict(lambda: array("q"))
    sizes = {"gyro": array("d"), "accelerometer": array("d")}
    for entry in entries:
        if isinstance(entry, StoredFrame):
            names = [name for name, has in (("camera", True), ("right", entry.right), ("depth", entry.depth)) if has]
        elif isinstance(entry, ImuSample):
            parts = {"gyro": entry.gyro, "accelerometer": entry.accel}
            names = [name for name, values in parts.items() if values is not None]
            for name, values in parts.items():
                sizes[name].extend([] if values is None else [math.hypot(*values)])
        elif isinstance(entry, WheelTwist | GnssFix):
            names = ["wheels" if isinstance(entry, WheelTwist) else "gnss"]
        else:
            names = ["compass" if isinstance(entry, CompassHeading) else "magnetometer"]
        for name in names:
            stamps[name].append(entry.stamp_ns)
    order = ("camera", "right", "depth", "gyro", "accelerometer", "wheels", "compass", "magnetometer", "gnss")
    streams = {name: Timing.of(np.array(stamps[name])) for name in order if name in stamps}
    _check_timing(streams, notices)
    _check_values(np.array(sizes["gyro"]), np.array(sizes["accelerometer"]), notices)
    if "gyro" not in streams or "camera" not in streams:
        return Inspection(streams, None)
    frames_ns = np.array(stamps["camera"]) + round(time_offset * SECOND_NS)
    return Inspection(streams, _overlap(frames_ns, streams["gyro"], notices))


def _check_timing(streams: dict[str, Timing], notices: Notices) -> None:
    for name, timing in streams.items():
        if name in _STEADY and timing.gaps:
            notices.warn(f"{name} gaps", f"The {name} has gaps: {timing.gaps}, of up to {timing.longest_step_s:.3g} s")
        if name in _STEADY and timing.out_of_order:
            notices.warn(f"{name} order", f"The {name} has stamps that repeat or go back: {timing.out_of_order}")
    if "gyro" not in streams:
        notices.warn("no gyro", "There is no gyro, so fast turns and blur will lose more tracks")
    elif streams["gyro"].rate_hz < _SLOWEST_GOOD_GYRO_HZ:
        notices.warn("slow gyro", f"At {streams['gyro'].rate_hz:.3g} Hz the gyro misses quick shakes: record it faster")


def _check_values(rates: Floats, accels: Floats, notices: Notices) -> None:
    if broken := int((~np.isfinite(rates)).sum() + (~np.isfinite(accels)).sum()):
        notices.warn("imu nan", f"IMU readings that are not numbers will be dropped: {broken}")
    rates, accels = rates[np.isfinite(rates)], accels[np.isfinite(accels) & (accels > 0)]
    if len(rates) and not rates.any():
        notices.warn("gyro dead", "The gyro reads zero throughout: check its driver")
    elif len(rates) and (fast := np.percentile(rates, 95)) > _FASTEST_PLAUSIBLE_RATE:
        notices.warn(
            "gyro unit", f"The gyro often reads {fast:.0f}. If that is degrees a second, --set imu.gyro_unit=deg/s"
        )
    if len(accels) and not GRAVITY / 2 < (typical := np.median(accels)) < GRAVITY * 2:
        cure = "--set imu.accel_unit=g" if 0.8 < typical < 1.2 else "it must be in m/s^2, with gravity left in"
        notices.warn("accel unit", f"The accelerometer reads about {typical:.2g}, not 9.8: {cure}")


def _overlap(frames_ns: Ints, gyro: Timing, notices: Notices) -> float:
    share = float(np.mean((frames_ns >= gyro.first_ns) & (frames_ns <= gyro.last_ns)))
    if share == 0:
        apart = (gyro.first_ns - int(frames_ns[0])) / SECOND_NS
        notices.warn(
            "clocks",
            f"The IMU and the camera are on different clocks, {apart:.3f} s apart at their starts, so the gyro cannot "
            "be used: give that as timeshift_cam_imu in a calibration file",
        )
    elif share < 0.95:
        notices.warn("clocks", f"The gyro covers only {share:.0%} of the frames; the others are tracked without it")
    return share
