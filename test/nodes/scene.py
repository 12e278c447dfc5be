"""What the node tests play: a small swaying camera whose motion repeats, so that it is rendered once."""

import functools
from dataclasses import replace

import numpy as np

from gyro_feature_tracker.benchmarks.nodes.sway import SWAY_PERIOD, sway
from gyro_feature_tracker.sensors import SECOND_NS
from gyro_feature_tracker.simulation.imu import SimulatedImu
from gyro_feature_tracker.simulation.scenario import Imaging, Imu, Scenario, camera
from gyro_feature_tracker.simulation.simulate import START_NS, Simulation

FRAME_NS = 50_000_000
PERIOD_NS = SWAY_PERIOD * SECOND_NS
CAMERA = camera(320, 240)
_turning = functools.partial(sway, radius=0.0)
IMU = Imu(position=(0.03, 0.0, -0.01))
_SCENARIO = Scenario(CAMERA, SWAY_PERIOD, SECOND_NS / FRAME_NS, _turning, imu=IMU, imaging=Imaging(noise=1))
SIMULATION = Simulation(_SCENARIO)
_WITH_DEPTH = Simulation(replace(_SCENARIO, motion=sway, depth=True))
CALIBRATION = SIMULATION.recording().calibration

_rendered = functools.cache(Simulation.frame)


def travelling(seconds):
    """The same turns, on a figure of eight that is brisk enough for the accelerometer to show its size."""
    pose, phase = _turning(seconds), 2 * np.pi * seconds / SWAY_PERIOD
    pose[:3, 3] = 0.1 * np.sin(2 * phase), 0.3 * np.sin(phase), 0.02 * np.sin(3 * phase)
    return pose


TRAVELLING = Simulation(replace(_SCENARIO, motion=travelling))


def frame(stamp_ns, *, depth=False, travel=False):
    """The camera turns alike either way, but travels only where there is depth to measure that, or on request."""
    index = (stamp_ns - START_NS) % PERIOD_NS // FRAME_NS
    return replace(_rendered(TRAVELLING if travel else _WITH_DEPTH if depth else SIMULATION, index), stamp_ns=stamp_ns)


def imu_samples(after_ns, until_ns, rate, *, travel=False):
    """Those stamped after one time, up to the other."""
    step_ns, period = SECOND_NS // rate, _period_of_samples(rate, travelling if travel else _turning)
    ticks = range((after_ns - START_NS) // step_ns + 1, (until_ns - START_NS) // step_ns + 1)
    return [replace(period[tick % len(period)], stamp_ns=START_NS + tick * step_ns) for tick in ticks]


def true_pose(stamp_ns):
    """world_from_camera."""
    return sway((stamp_ns - START_NS) / SECOND_NS)


def true_rate(stamp_ns):
    """rad/s in the IMU's axes, which are also the default base's."""
    return np.mean([each.gyro for each in imu_samples(stamp_ns - FRAME_NS, stamp_ns, 100)], axis=0)


@functools.cache
def _period_of_samples(rate, motion):
    samples = SimulatedImu(replace(IMU, rate=rate), motion, SWAY_PERIOD, 0).samples(0)
    return [each for each in samples if 0 <= each.stamp_ns < PERIOD_NS]
