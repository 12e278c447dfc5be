"""A scenario's frames and IMU readings, and the exact truth behind them.

A frame's stamp is the middle of its middle row's exposure. Its depth is taken at the same times as its rows.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Bools, Floats, Floats32, Ints
from ..estimation.calibration import Calibration
from ..geometry import so3
from ..geometry.stereo import SecondCamera
from ..geometry.trajectory import Trajectory
from ..inertial.frame_motion import FrameMotion
from ..inertial.gyro_model import GyroModel
from ..recordings.recording import Recording
from ..sensors import SECOND_NS, Frame, Reading
from . import raycast
from .imu import SimulatedImu, camera_rate
from .motions import Sway
from .renderer import Renderer
from .scenario import Scenario
from .wheels import wheel_twists

START_NS = 1_700_000_000 * SECOND_NS
_LENS_BLUR = 0.6
_READOUT_KNOTS = 17
_BLUR_STEP, _MAX_BLUR_RENDERS = 2.0, 24


@dataclass(frozen=True)
class SurfacePoints:
    """Points fixed to the scene's solids."""

    solids: Ints
    """(n,) indices into the scene."""
    positions: Floats
    """(n, 3) in each solid's own frame; NaN where a pixel saw nothing."""
    moving: Bools

    def __getitem__(self, which: Ints | Bools | slice) -> "SurfacePoints":
        return SurfacePoints(self.solids[which], self.positions[which], self.moving[which])


class Simulation:
    """Renders on demand. Any frame can be asked for in any order, and is the same every time."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.camera = scenario, scenario.camera
        self.frame_count = max(round(scenario.duration * scenario.frame_rate), 1)
        self._renderer = Renderer(self.camera, scenario.scene, scenario.seed)
        imu = scenario.imu
        self._imu = SimulatedImu(imu, scenario.motion, scenario.duration, scenario.seed) if imu else None
        self._moves = np.array([solid.moves for solid in scenario.scene])
        self._solid_from_world = np.linalg.inv([solid.world_from_solid(0.0) for solid in scenario.scene])
        self._flicker = Sway(np.full(3, scenario.imaging.flicker), 0.5, np.random.default_rng((scenario.seed, 3)))
        self.right = _second_camera(scenario)
        """The same run as the second camera sees it, with its own truth; None without one."""

    def seconds(self, index: int) -> float:
        """The time of a frame since the first."""
        return index / self.scenario.frame_rate

    def stamp_ns(self, index: int) -> int:
        """The stamp of a frame."""
        return START_NS + round(self.seconds(index) * SECOND_NS)

    def pose(self, index: int) -> Floats:
        """The true `world_from_camera`."""
        return self.scenario.motion(self.seconds(index))

    def rotation(self, earlier: int, later: int) -> Floats:
        """The true rotation that takes bearings of one frame to another."""
        return self.pose(later)[:3, :3].T @ self.pose(earlier)[:3, :3]

    def frame_motion(self, index: int) -> FrameMotion:
        """What a perfect IMU would say about a frame."""
        attitude, rate = self.pose(index)[:3, :3].copy(), camera_rate(self.scenario.motion, self.seconds(index))
        return FrameMotion(self.stamp_ns(index), attitude, 1e-7 * self.seconds(index), rate, attitude[2].copy())

    def gyro_model(self, seconds: float = 0.0) -> GyroModel:
        """The true gyro model at that time."""
        imu = self.scenario.imu
        if imu is None or self._imu is None:
            return GyroModel()
        return GyroModel(imu.camera_from_imu, self._imu.bias(seconds), imu.time_offset, imu.scale)

    def accel_bias(self, seconds: float = 0.0) -> Floats:
        """The accelerometer's true bias at that time."""
        return self._imu.accel_bias(seconds) if self._imu else np.zeros(3)

    def truth(self, solid: int | None = None) -> Trajectory:
        """The camera's pose at every frame: in the world, or in the frame of one of the scene's solids."""
        indices = range(self.frame_count)
        poses = [self.pose(i) if solid is None else self._solid_from_camera(self.seconds(i))[solid] for i in indices]
        return Trajectory(np.array([self.stamp_ns(i) for i in indices]), np.array(poses))

    def recording(self) -> Recording:
        """The run as a reader would give it. It knows the lens and the mounting, but no bias, offset or scale."""
        imu, stereo, wheels = self.scenario.imu, self.scenario.stereo, self.scenario.wheels
        known = Calibration(self.camera)
        if imu:
            known = Calibration(self.camera, GyroModel(imu.camera_from_imu), np.array(imu.position))
        right = SecondCamera(stereo.camera or self.camera, stereo.left_from_right) if stereo else None
        known = replace(known, right=right, base_from_camera=wheels.base_from_camera if wheels else None)
        return Recording(Path("simulated"), "simulation", known, self.readings, self.frame_count, self.truth())

    def readings(self) -> Iterator[Reading]:
        """Frames, IMU samples and wheel twists in the order of their stamps."""
        samples = self._imu.samples(START_NS) if self._imu else ()
        run = self.scenario
        twists = wheel_twists(run.wheels, run.motion, run.duration, run.seed, START_NS) if run.wheels else ()
        frames = map(self.frame, range(self.frame_count))
        return heapq.merge(samples, twists, frames, key=lambda reading: reading.stamp_ns)

    def frame(self, index: int) -> Frame:
        """A frame as the camera delivers it, with depth and a second image if the scenario asks for those."""
        frame = self._capture(index, noise_stream=4)
        return replace(frame, right=self.right._capture(index, noise_stream=7).image) if self.right else frame

    def _capture(self, index: int, noise_stream: int) -> Frame:
        imaging, seconds = self.scenario.imaging, self.seconds(index)
        rng = np.random.default_rng((self.scenario.seed, noise_stream, index))
        greys, depth = self._expose(seconds)
        if imaging.is_covered(seconds):
            greys[:] = depth[:] = 0
        greys *= imaging.brightness * (1 + self._flicker(seconds)[0])
        if imaging.noise:
            greys += np.float32(imaging.noise) * rng.standard_normal(greys.shape, np.float32)
        image = cv2.convertScaleAbs(np.maximum(greys, 0, out=greys))
        if self.scenario.depth and imaging.depth_noise:
            depth += np.float32(imaging.depth_noise) * depth**2 * rng.standard_normal(depth.shape, np.float32)
            np.maximum(depth, 0, out=depth)
        return Frame(self.stamp_ns(index), image, depth if self.scenario.depth else None)  # type: ignore[arg-type]

    def depth(self, index: int) -> Floats32:
        """A frame's exact depth."""
        return self._renderer.draw(self._knots(self.seconds(index)), smooth_edges=False)[1]

    def surface_points(self, index: int, pixels: ArrayLike) -> SurfacePoints:
        """What lies under the (n, 2) pixels of a frame."""
        pixels = np.asarray(pixels, float).reshape(-1, 2)
        rays, knots = self.camera.unproject(pixels), self._knots(self.seconds(index))
        ranges, solids = self._cast(knots, pixels[:, 1], rays)
        poses = self._at_rows(knots, pixels[:, 1], solids)
        positions = np.einsum("nij,nj->ni", poses[:, :, :3], rays * ranges[:, None]) + poses[:, :, 3]
        return SurfacePoints(solids, positions, self._moves[solids])

    def observe(self, index: int, points: SurfacePoints) -> tuple[Floats, Bools]:
        """The (n, 2) pixels of surface points in a frame, and which of them are in view and not hidden."""
        knots = self._knots(self.seconds(index))
        rows = np.full(len(points.solids), self.camera.cy)
        # Under a rolling shutter a point's row sets its time, and its time sets its row.
        for _ in range(1 if len(knots) == 1 else 12):
            poses = self._at_rows(knots, rows, points.solids)
            in_camera = np.einsum("nji,nj->ni", poses[:, :, :3], points.positions - poses[:, :, 3])
            pixels = self.camera.project(in_camera)
            rows = pixels[:, 1]
        distances = np.linalg.norm(in_camera, axis=1)
        ranges, _ = self._cast(knots, rows, in_camera / distances[:, None])
        visible = self.camera.contains(pixels) & (ranges > 0.999 * distances)
        return pixels, visible & (not self.scenario.imaging.is_covered(self.seconds(index)))

    def _solid_from_camera(self, seconds: float) -> Floats:
        solid_from_world = self._solid_from_world.copy()
        for solid in np.flatnonzero(self._moves):
            solid_from_world[solid] = np.linalg.inv(self.scenario.scene[solid].world_from_solid(seconds))
        return solid_from_world @ self.scenario.motion(seconds)

    def _knots(self, seconds: float) -> Floats:
        """(knots, solids, 3, 4) poses across the readout."""
        readout = self.camera.readout_time
        delays = np.linspace(-readout / 2, readout / 2, _READOUT_KNOTS if readout else 1)
        return np.array([self._solid_from_camera(seconds + delay)[:, :3] for delay in delays])

    def _at_rows(self, knots: Floats, rows: Floats, solids: Ints) -> Floats:
        """The pose of each solid when its row was exposed, interpolated as the renderer does it."""
        place = np.clip(np.nan_to_num(rows) / (self.camera.height - 1), 0, 1) * (len(knots) - 1)
        before, share = place.astype(int), (place % 1)[:, None, None]
        return (1 - share) * knots[before, solids] + share * knots[np.minimum(before + 1, len(knots) - 1), solids]

    def _cast(self, knots: Floats, rows: Floats, rays: Floats) -> tuple[Floats, Ints]:
        """The range and solid of each ray's first hit; NaN where there is none."""
        ranges, surfaces = np.empty(len(rays)), np.empty(len(rays), np.int64)
        shapes = self._renderer.shapes
        every = np.arange(len(shapes))
        for batch in [slice(None)] if len(knots) == 1 else [slice(i, i + 1) for i in range(len(rays))]:
            poses = knots[0] if len(knots) == 1 else self._at_rows(knots, rows[batch], every)
            directions = np.ascontiguousarray(rays[batch].T, np.float32)
            ranges[batch], surfaces[batch] = raycast.cast(poses.astype(np.float32), shapes, directions)
        return np.where(surfaces < 0, np.nan, ranges), np.maximum(surfaces, 0) // 6

    def _expose(self, seconds: float) -> tuple[Floats32, Floats32]:
        """The light gathered over the exposure, and the depth at its middle."""
        exposure = self.scenario.imaging.exposure_time
        side = min(round(self._blur_pixels(seconds) / _BLUR_STEP / 2 + 0.4), _MAX_BLUR_RENDERS // 2) if exposure else 0
        greys, depth = self._renderer.draw(self._knots(seconds), smooth_edges=side < 3)
        for step in (*range(-side, 0), *range(1, side + 1)):
            knots = self._knots(seconds + exposure * step / (2 * side + 1))
            greys += self._renderer.draw(knots, smooth_edges=side < 3)[0]
        greys /= 2 * side + 1
        return cv2.GaussianBlur(greys, (5, 5), _LENS_BLUR), depth  # type: ignore[return-value]

    def _blur_pixels(self, seconds: float) -> float:
        """Roughly the longest streak, taking nothing to be nearer than 1.5 m."""
        half = self.scenario.imaging.exposure_time / 2
        moves = np.linalg.inv(self._solid_from_camera(seconds - half)) @ self._solid_from_camera(seconds + half)
        return self.camera.focal * max(so3.angle(move[:3, :3]) + math.hypot(*move[:3, 3]) / 1.5 for move in moves)


def _second_camera(scenario: Scenario) -> Simulation | None:
    if (stereo := scenario.stereo) is None:
        return None
    return Simulation(
        replace(
            scenario,
            camera=stereo.camera or scenario.camera,
            motion=lambda seconds: scenario.motion(seconds) @ stereo.left_from_right,
            imaging=replace(scenario.imaging, brightness=stereo.gain * scenario.imaging.brightness),
            imu=None,
            depth=False,
            stereo=None,
            wheels=None,
        )
    )
