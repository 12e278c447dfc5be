"""Simulated RGB-D views with their true poses."""

from dataclasses import replace

import numpy as np

from gyro_feature_tracker.alignment.rgbd.settings import RgbdSettings
from gyro_feature_tracker.alignment.rgbd.view import ViewMaker
from gyro_feature_tracker.benchmarks.drift import scenarios
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.simulate import Simulation

STEP = np.array([0.04, -0.02, 0.03, 0.02, -0.04, 0.03])


def stepping(twist=STEP, **changes):
    """A simulation whose camera moves by the twist from each frame to the next."""
    scenario = scenarios.rgbd(60, frame_rate=1)
    return Simulation(replace(scenario, motion=lambda t: motions.look() @ SE3.exp(t * twist), **changes))


def view_of(simulation, frame, mask=None, **settings):
    return ViewMaker(simulation.camera, mask).view(frame.image, frame.depth, RgbdSettings(**settings))


def pair(simulation):
    return [view_of(simulation, simulation.frame(index)) for index in (0, 1)]


def miss(found, true):
    """Millimetres and degrees."""
    error = SE3.log(SE3.between(found, true))
    return np.array([1e3 * np.linalg.norm(error[:3]), np.degrees(np.linalg.norm(error[3:]))])
