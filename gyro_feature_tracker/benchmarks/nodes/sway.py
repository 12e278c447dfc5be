"""A simulated camera whose motion repeats, so that it can be played for hours and rendered once."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...recordings.recording import Recording
from ...sensors import SECOND_NS, Frame, Reading
from ...simulation import motions
from ...simulation.scenario import Imaging, Scenario, camera
from ...simulation.simulate import Simulation

SWAY_PERIOD = 4
FRAME_RATE = 30
CAMERA_DELAY_NS = 10_000_000


def sway(seconds: float, radius: float = 0.1) -> Floats:
    """`world_from_camera` of a camera that turns at up to 1.1 rad/s while it goes round a small circle."""
    phase = math.tau * seconds / SWAY_PERIOD
    position = (radius * (math.cos(phase) - 1), radius * math.sin(phase), 0.0)
    return motions.look(position, 0.6 * math.sin(phase), 0.15 * math.sin(2 * phase), 0.1 * math.cos(phase))


def endless_recording(width: int, height: int, *, colour: bool = False) -> Recording:
    """Its readings come in the order in which drivers would deliver them, and never end."""
    simulation = Simulation(Scenario(camera(width, height), SWAY_PERIOD, FRAME_RATE, sway, imaging=Imaging(noise=2.0)))
    start_ns, period_ns = simulation.stamp_ns(0), SWAY_PERIOD * SECOND_NS
    inside = (each for each in simulation.readings() if 0 <= _arrival_ns(each) - start_ns < period_ns)
    period = sorted(map(_in_colour, inside) if colour else inside, key=_arrival_ns)

    def readings() -> Iterator[Reading]:
        for lap in itertools.count():
            yield from (replace(each, stamp_ns=each.stamp_ns + lap * period_ns) for each in period)

    return replace(simulation.recording(), readings=readings, frame_count=None, truth=None)


def _in_colour(reading: Reading) -> Reading:
    return replace(reading, image=np.dstack([reading.image] * 3)) if isinstance(reading, Frame) else reading


def _arrival_ns(reading: Reading) -> int:
    return reading.stamp_ns + (CAMERA_DELAY_NS if isinstance(reading, Frame) else 0)
