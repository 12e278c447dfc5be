"""Views of simulated rooms, with their landmarks at their true distances."""

from dataclasses import replace

import numpy as np

from gyro_feature_tracker.anchors.saved_map import SavedAnchor
from gyro_feature_tracker.benchmarks.drift import scenarios
from gyro_feature_tracker.benchmarks.maps.size import snapshot
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.simulation import motions, scenes
from gyro_feature_tracker.simulation.simulate import Simulation

HERE, NEARBY = motions.look((0.3, 0.2, 0), 0.7, -0.15), motions.look((0.45, 0.05, 0.1), 0.85, -0.1, 0.1)


def view(pose, room=0, **changes):
    scenario = replace(scenarios.rgbd(1), motion=motions.fixed(pose), scene=scenes.room(room), seed=room)
    return snapshot(Simulation(replace(scenario, **changes)), 0)


def anchor(pose=HERE, stamp_ns=1_700_000_000_123_456_789):
    return SavedAnchor(stamp_ns, view(pose).landmarks(), pose, 1e-6 * np.eye(6))


def miss(found, true):
    """Metres and degrees."""
    error = SE3.between(found, true)
    return np.array((np.linalg.norm(error[:3, 3]), np.degrees(so3.angle(error[:3, :3].copy()))))
