"""The odometry without rendering: a simulated IMU, and noisy tracks of a cloud of points."""

from dataclasses import dataclass, field, replace

import numpy as np

from gyro_feature_tracker.estimation.calibration import Calibration
from gyro_feature_tracker.estimation.observations import Ranges
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.geometry.trajectory import Trajectory
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.inertial.noise import ImuNoise
from gyro_feature_tracker.odometry.depth_cues import DepthCues
from gyro_feature_tracker.odometry.odometry import Odometry
from gyro_feature_tracker.results.trajectory_error import compare
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.imu import SimulatedImu
from gyro_feature_tracker.simulation.scenario import Imu, Wheels, camera
from gyro_feature_tracker.simulation.wheels import wheel_twists
from gyro_feature_tracker.tracking.tracks import Tracks

START_NS = 1_700_000_000 * 10**9
GYRO_BIAS, ACCEL_BIAS = (0.01, -0.03, 0.07), (0.05, -0.08, 0.04)
IMU = Imu(rate=100, bias=GYRO_BIAS, accel_bias=ACCEL_BIAS, position=(0.05, 0.02, -0.03))


def cloud(count=1500, near=3.0, far=6.0, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(count, 3))
    return points * rng.uniform(near, far, (count, 1)) / np.linalg.norm(points, axis=1, keepdims=True)


@dataclass
class World:
    motion: object = field(default_factory=lambda: motions.hand_held(travel=0.3, hertz=0.4))
    seconds: float = 4.0
    imu: Imu | None = IMU
    camera: Camera = field(default_factory=camera)
    points: np.ndarray = field(default_factory=cloud)
    wheels: Wheels | None = None
    has_depth: object = lambda seconds: False
    spoil_pixels: object = lambda seconds, ids, pixels: pixels
    """NaN hides a point."""
    spoil_sample: object = lambda seconds, sample: sample
    noise: float = 0.15
    rate: int = 20
    seed: int = 0

    def rig(self, **changes):
        imu, base = self.imu, self.wheels and self.wheels.base_from_camera
        gyro, position = (GyroModel(imu.camera_from_imu), np.array(imu.position)) if imu else (GyroModel(), np.zeros(3))
        return replace(Calibration(self.camera, gyro, position, ImuNoise(), base_from_camera=base), **changes)

    def view(self, seconds):
        """Each point in the camera's frame, at the time when its row is exposed."""
        poses = [self.motion(seconds + phase * self.camera.readout_time) for phase in (0, 0.5)]
        middle, end = ((self.points - pose[:3, 3]) @ pose[:3, :3] for pose in poses)
        if not self.camera.readout_time:
            return middle
        seen = middle
        for _ in range(3):
            phases = self.camera.project(seen)[:, 1:] / (self.camera.height - 1) - 0.5
            seen = middle + 2 * np.nan_to_num(phases).clip(-1, 1) * (end - middle)
        return seen

    def run(self, odometry=None):
        return Run(self, odometry or Odometry(self.rig()))


class Run:
    def __init__(self, world, odometry):
        self.world, self.odometry, self.estimates = world, odometry, []
        rng, lens = np.random.default_rng(world.seed), odometry.camera
        imu = SimulatedImu(world.imu, world.motion, world.seconds, world.seed) if world.imu else None
        samples = list(imu.samples(START_NS))[::-1] if imu else []
        wheels = world.wheels and wheel_twists(world.wheels, world.motion, world.seconds, world.seed, START_NS)
        twists, ids, next_id = list(wheels or ())[::-1], np.full(len(world.points), -1), 0
        times = np.arange(round(world.seconds * world.rate)) / world.rate
        self.truth = Trajectory(START_NS + (times * 1e9).round().astype(int), np.array([*map(world.motion, times)]))
        for seconds, stamp_ns, pose in zip(times, self.truth.stamps_ns.tolist(), self.truth.poses, strict=True):
            while samples and samples[-1].stamp_ns < stamp_ns + 150_000_000:
                if sample := world.spoil_sample((samples[-1].stamp_ns - START_NS) / 1e9, samples.pop()):
                    odometry.add_imu(sample)
            while twists and twists[-1].stamp_ns <= stamp_ns:
                odometry.add_wheels(twists.pop())
            view = world.view(seconds)
            pixels = world.spoil_pixels(seconds, np.arange(len(view)), world.camera.project(view))
            visible = world.camera.contains(pixels)
            new = visible & (ids < 0)
            ids[~visible], ids[new], next_id = -1, next_id + np.arange(new.sum()), next_id + new.sum()
            pixels = pixels[visible] + rng.normal(0, world.noise, (visible.sum(), 2))
            covariances = np.tile(world.noise**2 * np.eye(2), (len(pixels), 1, 1))
            tracks = Tracks(ids[visible], pixels, covariances, lens.unproject(pixels), np.zeros(len(pixels), int))
            rhos = dict(zip(ids[visible], 1 / np.linalg.norm(view[visible], axis=1), strict=True))
            depth = DepthCues(_rangefinder(rhos, rng)) if world.has_depth(seconds) else None
            self.estimates.append(odometry.process(stamp_ns, tracks, pose[2, :3].copy() if imu else None, depth))
            list(odometry.recalibrate(self.estimates[-1]))
        self.statuses = np.array([str(each.status) for each in self.estimates])
        self.has_position = np.array([each.has_position for each in self.estimates])
        self.odom = np.array([each.smooth.world_from_camera for each in self.estimates])

    def live(self):
        """The errors of the frames that have a position, or of all if none has."""
        kept = self.has_position if self.has_position.any() else slice(None)
        return compare(Trajectory(self.truth.stamps_ns[kept], self.odom[kept]), self.truth)

    def final(self):
        return compare(self.odometry.trajectory(), self.truth)

    def largest_jump(self):
        """By how much a step of `odom` is longer than the true one."""
        found, true = (
            np.linalg.norm(np.diff(each[:, :3, 3], axis=0), axis=1) for each in (self.odom, self.truth.poses)
        )
        return (found - true).max()


def _rangefinder(rhos, rng):
    def measure(ids, *_):
        return Ranges(np.array([rhos[each] for each in ids]) + rng.normal(0, 0.005, len(ids)), np.full(len(ids), 0.005))

    return measure
