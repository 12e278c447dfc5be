"""The simulated sensors of the odometry suite."""

import heapq
from collections.abc import Iterator

import numpy as np

from ...arrays import Floats
from ...sensors import SECOND_NS
from ...simulation.imu import SimulatedImu
from ...simulation.motions import PoseFunction
from ...simulation.scenario import Imaging, Imu, Scenario, camera
from ...simulation.simulate import START_NS
from ...tracking.tracks import Tracks
from .live import Measurement, TrackedFrame

FRAME_RATE, TRACK_SIGMA = 20, 0.2
CAMERA = camera(376, 240)
SENSORS = (
    f"The camera is {CAMERA.width}x{CAMERA.height} at {FRAME_RATE} Hz. The IMU is a MEMS part whose biases wander "
    "and are not told."
)
_MAX_TRACKS = 200
_FRAME_DELAY_NS = 50_000_000


def scenario(motion: PoseFunction, seconds: float, seed: int = 0) -> Scenario:
    """The biases are drawn from the seed."""
    (x, y, z), (u, v, w) = np.random.default_rng((seed, 11)).normal(0, ((0.03,), (0.05,)), (2, 3)).tolist()
    imu = Imu(bias=(x, y, z), bias_drift=2e-5, accel_bias=(u, v, w), accel_bias_drift=1e-3, position=(0.05, 0.02, 0.0))
    return Scenario(CAMERA, seconds, FRAME_RATE, motion, imu=imu, imaging=Imaging(noise=2.0), seed=seed)


def synthetic(run: Scenario, points: Floats, reach: float) -> Iterator[Measurement]:
    """A scenario's samples and, in place of its frames, noisy tracks of the (n, 3) points that are within reach."""
    assert run.imu is not None
    samples = SimulatedImu(run.imu, run.motion, run.duration, run.seed).samples(START_NS)
    streams: tuple[Iterator[Measurement], ...] = samples, _tracked_frames(run, points, reach)
    return heapq.merge(*streams, key=lambda each: each.stamp_ns + _FRAME_DELAY_NS * isinstance(each, TrackedFrame))


def _when_exposed(run: Scenario, points: Floats, seconds: float) -> Floats:
    """The points in the camera's frame, each at the time when its row is read."""
    lens = run.camera
    poses = [run.motion(seconds + phase * lens.readout_time) for phase in ((0, 0.5) if lens.readout_time else (0,))]
    seen = middle = (points - poses[0][:3, 3]) @ poses[0][:3, :3]
    for _ in range(3 * (len(poses) - 1)):
        phases = np.nan_to_num(lens.project(seen)[:, 1:] / (lens.height - 1) - 0.5).clip(-1, 1)
        seen = middle + 2 * phases * ((points - poses[1][:3, 3]) @ poses[1][:3, :3] - middle)
    return seen


def _tracked_frames(run: Scenario, points: Floats, reach: float) -> Iterator[TrackedFrame]:
    rng, lens = np.random.default_rng((run.seed, 12)), run.camera
    ids, ages, next_id = np.full(len(points), -1), np.zeros(len(points), np.int64), 0
    for index in range(round(run.duration * run.frame_rate)):
        in_camera = _when_exposed(run, points, index / run.frame_rate)
        pixels = lens.project(in_camera)
        visible = lens.contains(pixels) & (in_camera[:, 2] < reach)
        ids[~visible] = -1
        new = np.flatnonzero(visible & (ids < 0))[: _MAX_TRACKS - np.count_nonzero(ids >= 0)]
        ages += 1
        ids[new], ages[new], next_id = next_id + np.arange(len(new)), 0, next_id + len(new)
        held = np.flatnonzero(ids >= 0)
        held = held[ids[held].argsort()]
        seen = pixels[held] + rng.normal(0, TRACK_SIGMA, (len(held), 2))
        covariances = np.tile(TRACK_SIGMA**2 * np.eye(2), (len(held), 1, 1))
        tracks = Tracks(ids[held], seen, covariances, lens.unproject(seen), ages[held], covariances)
        yield TrackedFrame(START_NS + round(index / run.frame_rate * SECOND_NS), tracks)
