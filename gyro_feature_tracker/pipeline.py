"""The five stages in order, for recordings. It needs no ROS, and gives the same output on every run."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from .arrays import Image
from .bearing.bearing import Bearing
from .bearing.stage import EdgeBearing
from .calibration.model import Calibration
from .config import Settings
from .drivers.repeats import RepeatDetector
from .errors import InputError, Notices
from .geometry.camera import Camera
from .geometry.trajectory import Trajectory
from .inertial.bridge import ImuBridge
from .inertial.frame_motion import FrameMotion
from .inertial.gyro_flow import GyroFlow
from .inertial.gyro_model import GyroModel
from .pose_fusion import PoseEstimate, PoseFusion
from .sensors import CompassHeading, Frame, ImuSample, MagneticField, Reading
from .tracking.stage import FeatureTracker
from .tracking.tracks import Tracks

MAX_WAITING_FRAMES = 16
"""How many frames are held for IMU samples that were recorded after them."""


@dataclass(frozen=True)
class FrameResult:
    """What every stage made of one frame."""

    frame: Frame
    camera: Camera
    motion: FrameMotion
    tracks: Tracks
    bearing: Bearing
    pose: PoseEstimate
    gyro: GyroModel
    seconds: dict[str, float]
    """CPU time, by stage."""


class Pipeline:
    """Readings in; tracks, bearing and pose out."""

    def __init__(
        self,
        calibration: Calibration,
        settings: Settings,
        notices: Notices,
        mask: Image | None = None,
        rgbd_mask: Image | None = None,
    ) -> None:
        if calibration.camera is None:
            raise InputError("the camera's intrinsics are unknown: pass --calibration FILE")
        self._given = calibration
        self._camera = calibration.camera
        self._notices = notices
        self._imu_bridge = ImuBridge(settings.imu, notices)
        self._gyro_flow = GyroFlow(calibration.gyro, settings.gyro, notices)
        self._repeats = RepeatDetector(notices)
        self._feature_tracker = FeatureTracker(self._camera, settings.tracker, notices, mask)
        self._edge_bearing = EdgeBearing(self._camera, settings.bearing, notices)
        self._pose_fusion = PoseFusion(calibration, settings, notices, mask=rgbd_mask)
        self._recalibrate(calibration.gyro)

    @property
    def calibration(self) -> Calibration:
        """The calibration given, with what has been learned of the gyro."""
        return replace(self._given, gyro=self._pose_fusion.gyro)

    def trajectory(self) -> Trajectory:
        """The drift-reduced pose of every frame so far, with what later frames showed."""
        return self._pose_fusion.trajectory()

    def run(self, readings: Iterable[Reading]) -> Iterator[FrameResult]:
        """Yield one result a frame, as soon as the gyro has reached that frame."""
        waiting: deque[Frame] = deque()
        for reading in readings:
            if isinstance(reading, Frame):
                waiting.append(reading)
            elif isinstance(reading, ImuSample):
                self._on_imu(reading)
            elif isinstance(reading, CompassHeading | MagneticField):
                self._edge_bearing.add_compass(reading)
            while waiting and (self._gyro_flow.ready(waiting[0].stamp_ns) or len(waiting) > MAX_WAITING_FRAMES):
                yield self._on_frame(waiting.popleft())
        yield from map(self._on_frame, waiting)

    def _on_imu(self, raw: ImuSample) -> None:
        for sample in self._imu_bridge.push(raw):
            self._gyro_flow.add_imu(sample)
            self._pose_fusion.add_imu(sample)

    def _on_frame(self, frame: Frame) -> FrameResult:
        self._follow_lens(frame)
        seconds: dict[str, float] = {}
        with _timed(seconds, "gyro_flow"):
            motion = self._gyro_flow.motion(frame.stamp_ns)
        with _timed(seconds, "feature_tracker"):
            if repeated := self._repeats.is_repeat(frame.image, motion):
                frame = replace(frame, depth=None, repeated=True)
            tracks = Tracks.none() if repeated else self._feature_tracker.process(frame.image, motion)
        with _timed(seconds, "edge_bearing"):
            bearing = self._edge_bearing.coast(motion) if repeated else self._edge_bearing.process(frame.image, motion)
        with _timed(seconds, "pose_fusion"):
            pose = self._pose_fusion.process(frame, motion, tracks, bearing)
        with _timed(seconds, "self_calibration"):
            if model := self._pose_fusion.recalibrate():
                self._recalibrate(model)
        return FrameResult(frame, self._camera, motion, tracks, bearing, pose, self._pose_fusion.gyro, seconds)

    def _recalibrate(self, model: GyroModel) -> None:
        for stage in (self._imu_bridge, self._gyro_flow, self._edge_bearing):
            stage.update(model)

    def _follow_lens(self, frame: Frame) -> None:
        height, width = frame.image.shape
        if (camera := frame.camera or self._given.camera_for(width, height, self._notices)) != self._camera:
            self._camera = camera
            for stage in (self._feature_tracker, self._edge_bearing, self._pose_fusion):
                stage.set_camera(self._camera)


@contextmanager
def _timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    start = time.thread_time()
    yield
    seconds[stage] = time.thread_time() - start
