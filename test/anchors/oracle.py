"""An estimator whose views are true poses, so that the reducer can be tested without images."""

import numpy as np

from gyro_feature_tracker.alignment.pose_change import PoseChange
from gyro_feature_tracker.geometry.groups import SO3

FRAME_NS = 50_000_000


class Oracle:
    def __init__(self, group=SO3, reach=0.7, sigma=1e-3, scale=1.0, size=1000):
        self.group, self.reach, self.sigma, self.scale, self.bytes = group, reach, sigma, scale, size
        self.rng = np.random.default_rng(0)
        self.registrations = 0
        self.lie = lambda anchor, view: None

    def measure(self, earlier, later, sigma, bias=0.0):
        group = self.group
        error = bias + sigma * self.rng.normal(size=group.dof)
        change = group.exp(self.scale * group.log(group.between(earlier, later))) @ group.exp(error)
        return PoseChange(change, sigma**2 * np.eye(group.dof))

    def register(self, anchor, view, guess):
        self.registrations += 1
        if (seen := self.lie(anchor, view)) is not None:
            return self.measure(anchor, seen, self.sigma)
        return self.measure(anchor, view, self.sigma) if self.separation(self.group.between(anchor, view)) < 1 else None

    def separation(self, change):
        return float(np.linalg.norm(self.group.log(change))) / self.reach

    def signature(self, view):
        waves = np.exp(1j * np.random.default_rng(1).normal(size=(64, view.size)) @ view.ravel() / self.reach)
        return np.concatenate([waves.real, waves.imag]) / 8

    def keep(self, view):
        return view

    def size(self, view):
        return self.bytes


def follow(reducer, oracle, truth, sigma=1e-3, bias=0.0, blind=(), up=lambda frame: None):
    """Feed the reducer noisy steps. A blind frame has no view, and no step into it or out of it."""
    poses = []
    for frame, pose in enumerate(truth):
        measured = frame and frame not in blind and frame - 1 not in blind
        step = oracle.measure(truth[frame - 1], pose, sigma, bias) if measured else None
        poses.append(reducer.add(frame * FRAME_NS, None if frame in blind else pose, step, up(frame)))
    return poses


def errors(group, estimate, truth):
    """The size of each pose's error, with both trajectories taken from their first pose."""
    estimate, truth = (group.between(poses[:1], poses) for poses in (np.array(estimate), np.array(truth)))
    return np.linalg.norm(group.log(group.between(truth, estimate)), axis=1)
