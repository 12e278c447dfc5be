"""An estimator whose views are true poses, so that the reducer can be tested without images."""

import math

import numpy as np

from gyro_feature_tracker.anchors.nodes import Sighting
from gyro_feature_tracker.anchors.reducer import DriftReducer
from gyro_feature_tracker.geometry.groups import SO3
from gyro_feature_tracker.geometry.pose_change import PoseChange
from gyro_feature_tracker.geometry.trajectory import Trajectory

FRAME_NS = 50_000_000


class Oracle:
    """`looks` gives the pose whose view a pose has: another's, where two places look alike."""

    def __init__(self, group=SO3, reach=0.7, sigma=1e-3, scale=1.0, size=1000):
        self.group, self.reach, self.sigma, self.scale, self.bytes = group, reach, sigma, scale, size
        self.rng = np.random.default_rng(0)
        self.registrations = 0
        self.lie = lambda anchor, view: view
        self.looks = lambda pose: pose
        self._planes = np.random.default_rng(1).normal(size=(64, 3, group.order**2))

    def measure(self, earlier, later, sigma, bias=0.0):
        group = self.group
        error = bias + sigma * self.rng.normal(size=group.dof)
        change = group.exp(self.scale * group.log(group.between(earlier, later))) @ group.exp(error)
        return PoseChange(change, sigma**2 * np.eye(group.dof))

    def register(self, anchor, view, guess):
        self.registrations += 1
        is_near = self.separations(self.group.between(anchor, view)[None], view)[0] < 1
        return self.measure(anchor, self.lie(anchor, view), self.sigma) if is_near else None

    def separations(self, changes, view):
        return np.linalg.norm(self.group.log(changes), axis=-1) / self.reach

    def words(self, view):
        cells = np.floor(self._planes @ view.ravel() / self.reach + np.arange(64)[:, None] / 64).astype(int) % 16
        return cells @ (64, 1024, 16384) + np.arange(64)

    kept_words = words

    def keep(self, view):
        return view

    def size(self, view):
        return self.bytes


class Follower:
    """Chains noisy steps into an odometry, and feeds a reducer."""

    def __init__(self, oracle, *arguments, **options):
        self.oracle, self.reducer = oracle, DriftReducer(oracle, *arguments, **options)
        self.odom, self.live, self.placements = [], [], []

    def add(self, view, step, **options):
        """A step that is None was not measured."""
        group, number = self.oracle.group, len(self.odom)
        pose = self.odom[-1] if self.odom else group.identity()
        self.odom.append(pose @ step.earlier_from_later if step else pose)
        covariance, options = step.covariance if step else group.unknown, {"is_blind": step is None, **options}
        self.reducer.add(Sighting(number, number * FRAME_NS, self.odom[-1], covariance, view, **options))
        self.placements.append(self.reducer.placement)
        self.live.append(self.reducer.placement.map_from_odom @ self.odom[-1])

    def follow(self, truth, sigma=1e-3, bias=0.0, blind=(), **options):
        """A blind frame has no view, and no step into it or out of it."""
        for frame, pose in enumerate(truth):
            measured = frame and frame not in blind and frame - 1 not in blind
            step = self.oracle.measure(truth[frame - 1], pose, sigma, bias) if measured else None
            self.add(None if frame in blind else self.oracle.looks(pose), step, **options)
        return self

    def final(self, count=math.inf):
        first = max(len(self.odom) - count, 0)
        odometry = Trajectory(np.arange(first, len(self.odom)) * FRAME_NS, np.array(self.odom[first:]))
        return self.reducer.corrected(odometry, first).poses

    def saved(self):
        anchors = self.reducer.anchors
        return [(each.stamp_ns, each.view, anchors.pose(each), each.covariance) for each in anchors.by_slot.values()]


def errors(group, estimate, truth):
    """The size of each pose's error."""
    return np.linalg.norm(group.log(group.between(np.array(truth), np.array(estimate))), axis=1)
