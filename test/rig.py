"""A camera and a gyro without the rendering: exact bearings of a cloud of points, and the turns they show."""

from functools import cached_property

import numpy as np

from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.geometry.pose_change import PoseChange, VisualTurn
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.imu import SimulatedImu
from gyro_feature_tracker.simulation.scenario import Imu, camera
from gyro_feature_tracker.tracking.tracks import Tracks

START_NS = 1_700_000_000 * 10**9
FRAME_RATE = 20
TURN_SIGMA = 5e-4


class Rig:
    def __init__(self, motion=None, imu=None, seconds=10):
        self.motion, self.imu, self.seconds = motion or motions.hand_held(hertz=0.4), imu or Imu(), seconds
        self.camera = camera()
        self.stamps_ns = [START_NS + index * 10**9 // FRAME_RATE for index in range(seconds * FRAME_RATE)]
        imu = self.imu
        self.model = GyroModel(imu.camera_from_imu, np.array(imu.bias), imu.time_offset, imu.scale)

    @cached_property
    def poses(self):
        return [self.motion(index / FRAME_RATE) for index in range(len(self.stamps_ns))]

    @cached_property
    def attitudes(self):
        return [pose[:3, :3] for pose in self.poses]

    @cached_property
    def samples(self):
        return list(SimulatedImu(self.imu, self.motion, self.seconds, 0).samples(START_NS))

    @cached_property
    def turns(self):
        """One a frame, against a keyframe that is replaced twice a second."""
        rng, turns = np.random.default_rng(1), [None]
        for later in range(1, len(self.stamps_ns)):
            key = (later - 1) // 10 * 10
            turn = self.attitudes[key].T @ self.attitudes[later] @ so3.exp(rng.normal(0, TURN_SIGMA, 3))
            change = PoseChange(turn, TURN_SIGMA**2 * np.eye(3))
            turns.append(VisualTurn(self.stamps_ns[key], self.stamps_ns[later], change))
        return turns

    @cached_property
    def points(self):
        rng = np.random.default_rng(3)
        points = rng.normal(size=(2500, 3))
        return points * rng.uniform(2, 6, (len(points), 1)) / np.linalg.norm(points, axis=1, keepdims=True)

    def tracks(self, moving=0.0):
        """Each frame's view of points 2 to 6 m away, of which the share `moving` drifts upward."""
        rng, points = np.random.default_rng(2), self.points
        drift = np.outer(rng.random(len(points)) < moving, (0, 0.1, 0.2))
        ages = np.zeros(len(points), np.int64)
        for index, pose in enumerate(self.poses):
            pixels = self.camera.project((points + drift * index / FRAME_RATE - pose[:3, 3]) @ pose[:3, :3])
            ids = np.flatnonzero(self.camera.contains(pixels))
            pixels = pixels[ids] + rng.normal(0, 0.1, (len(ids), 2))
            covariances = np.tile(0.01 * np.eye(2), (len(ids), 1, 1))
            yield Tracks(ids, pixels, covariances, self.camera.unproject(pixels), ages[ids])
            ages[ids] += 1
