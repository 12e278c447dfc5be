"""The five stages in order, for recordings. It needs no ROS, and gives the same output on every run."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from .anchors.layer import ForcedPose
from .anchors.saved_map import SavedAnchor
from .arrays import Floats, Image
from .bearing.bearing import Bearing
from .bearing.stage import EdgeBearing
from .config import Settings
from .cpu import Stopwatch, without_thread_pools
from .drivers.repeats import RepeatDetector
from .errors import InputError, Notices
from .estimation.calibration import Calibration
from .geometry.camera import Camera
from .geometry.reconstruction import Reconstruction
from .geometry.trajectory import Trajectory
from .inertial.bridge import ImuBridge
from .inertial.frame_motion import FrameMotion
from .inertial.gyro_flow import GyroFlow
from .inertial.gyro_model import GyroModel
from .pose_fusion import PoseEstimate, PoseFusion
from .refinement.refine import Refined, Run, refine
from .refinement.structure import joined, metric_views
from .sensors import CompassHeading, Frame, GnssFix, ImuSample, MagneticField, Reading, WheelTwist
from .tracking.stage import FeatureTracker
from .tracking.tracks import Tracks

MAX_WAITING_FRAMES = 16
"""How many frames are held for IMU samples that were recorded after them."""
_MAX_WAITING_SAMPLES = 100
STAGES = ("imu_bridge", "gyro_flow", "feature_tracker", "edge_bearing", "pose_fusion", "self_calibration")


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
    """CPU time over all threads, by stage: of this frame, and of the other readings since the frame before."""


class Pipeline:
    """Readings in; tracks, bearing and pose out."""

    def __init__(
        self,
        calibration: Calibration,
        settings: Settings,
        notices: Notices,
        mask: Image | None = None,
        rgbd_mask: Image | None = None,
        *,
        saved_map: Sequence[SavedAnchor] = (),
        refines: bool = False,
    ) -> None:
        if calibration.camera is None:
            raise InputError("the camera's intrinsics are unknown: pass --calibration FILE")
        self._given = calibration
        self._camera = self._lens = calibration.camera
        """As the front ends have it, and as it was given for the latest frame."""
        self._notices = notices
        self._imu_bridge = ImuBridge(settings.imu, notices)
        self._gyro_flow = GyroFlow(calibration.gyro, settings.gyro, notices)
        self._repeats = RepeatDetector(notices)
        self._feature_tracker = FeatureTracker(self._camera, settings.tracker, notices, mask)
        self._edge_bearing = EdgeBearing(self._camera, settings.bearing, notices)
        self._pose_fusion = PoseFusion(
            calibration, settings, notices, mask=rgbd_mask, saved_map=saved_map, refines=refines
        )
        self._refined: Refined | None = None
        self._recalibrate(calibration.gyro)
        self._stopwatch, self._is_warm_for_depth = Stopwatch(*STAGES), False

    @property
    def calibration(self) -> Calibration:
        """The calibration given, with what has been learned."""
        return self._pose_fusion.calibration()

    def recorded(self) -> Run | None:
        """All that a refinement needs, if this pipeline `refines`."""
        return self._pose_fusion.recorded()

    def refine(self, on_progress: Callable[[float], object] = lambda _: None) -> Reconstruction | None:
        """After the last frame, solve all again, for `trajectory` and `anchors`. An error leaves both as they were."""
        with without_thread_pools():
            if (run := self.recorded()) is None:
                return None
            self._refined = refine(run, on_progress)
            self._pose_fusion.anchors.earth.is_refined = True
            return joined(self._refined.structures, self.trajectory())

    def trajectory(self) -> Trajectory:
        """The drift-reduced pose of every frame so far, with what later frames showed."""
        return self._pose_fusion.hindsight().with_refined(self._refined).trajectory()

    def on_earth(self) -> Floats | None:
        """The latitude, longitude, altitude and heading (n, 4) of each pose of `trajectory`, if they are known."""
        return self._pose_fusion.hindsight().with_refined(self._refined).on_earth()

    def anchors(self, trajectory: Trajectory | None = None) -> list[SavedAnchor]:
        """The map, to be saved. Given the latest `trajectory`, the anchors lie on it."""
        views = metric_views(self._refined.structures if self._refined else [])
        return self._pose_fusion.anchors.anchors(trajectory, views=views)

    def force_pose(self, pose: ForcedPose) -> None:
        """Put the latest frame there in the map."""
        self._pose_fusion.anchors.force(pose)

    def warm_up(self) -> None:
        """Load or compile the kernels. Those for depth wait for the first frame that has any."""
        for stage in (self._imu_bridge, self._gyro_flow, self._feature_tracker, self._edge_bearing):
            stage.warm_up()
        self._pose_fusion.warm_up(depth=False, stereo=self._given.right is not None)

    def run(self, readings: Iterable[Reading]) -> Iterator[FrameResult]:
        """Yield one result a frame, as soon as the gyro has reached that frame."""
        waiting: deque[Frame] = deque()
        samples: list[ImuSample] = []  # while no frame waits for them, each stage takes them in one go
        with without_thread_pools():
            self.warm_up()
            for reading in readings:
                if isinstance(reading, ImuSample):
                    samples.append(reading)
                    if not waiting and len(samples) < _MAX_WAITING_SAMPLES:
                        continue
                self._add_imu(samples)
                samples = []
                if isinstance(reading, Frame):
                    waiting.append(reading)
                elif not isinstance(reading, ImuSample):
                    self.add(reading)
                while waiting and (self._gyro_flow.ready(waiting[0].stamp_ns) or len(waiting) > MAX_WAITING_FRAMES):
                    yield self.process(waiting.popleft())
            yield from map(self.process, waiting)
            self._pose_fusion.finish()

    def add(self, reading: Reading) -> None:
        """Take a reading of any sensor but the cameras."""
        watch = self._stopwatch
        watch.start()
        if isinstance(reading, ImuSample):
            self._add_imu([reading])
        elif isinstance(reading, WheelTwist):
            self._pose_fusion.add_wheels(reading)
            watch.charge("pose_fusion")
        elif isinstance(reading, CompassHeading | MagneticField):
            self._edge_bearing.add_compass(reading)
            self._pose_fusion.add_compass(reading)
            watch.charge("edge_bearing")
        elif isinstance(reading, GnssFix):
            self._pose_fusion.add_fix(reading)
            watch.charge("pose_fusion")

    def process(self, frame: Frame) -> FrameResult:
        """Take a frame through the stages now, with the readings that have come."""
        if frame.depth is not None and not self._is_warm_for_depth:
            self._pose_fusion.warm_up_sensors(depth=True, stereo=False)
            self._is_warm_for_depth = True
        watch = self._stopwatch
        watch.start()
        self._follow_lens(frame)

        motion = self._gyro_flow.motion(frame.stamp_ns)
        watch.charge("gyro_flow")

        if repeated := self._repeats.is_repeat(frame.image, motion):
            frame = replace(frame, depth=None, repeated=True)
        tracks = Tracks.none() if repeated else self._feature_tracker.process(frame.image, motion)
        watch.charge("feature_tracker")

        bearing = self._edge_bearing.coast(motion) if repeated else self._edge_bearing.process(frame.image, motion)
        watch.charge("edge_bearing")

        pose = self._pose_fusion.process(frame, motion, tracks, edges=bearing.turn)
        if self._feature_tracker.settings.use_travel:
            self._feature_tracker.add_travel(pose.travel)
        watch.charge("pose_fusion")

        camera = self._camera
        if model := self._pose_fusion.recalibrate():
            self._recalibrate(model)
        if self._pose_fusion.camera is not camera:
            self._camera = self._pose_fusion.camera
            self._feature_tracker.refine_camera(self._camera)
            self._edge_bearing.refine_camera(self._camera)
        watch.charge("self_calibration")
        return FrameResult(frame, camera, motion, tracks, bearing, pose, self._pose_fusion.gyro, watch.take())

    def _add_imu(self, raw: list[ImuSample]) -> None:
        if not raw:
            return
        watch = self._stopwatch
        watch.start()
        samples = [sample for each in raw for sample in self._imu_bridge.push(each)]
        watch.charge("imu_bridge")
        for sample in samples:
            self._gyro_flow.add_imu(sample)
        watch.charge("gyro_flow")
        for sample in samples:
            self._pose_fusion.add_imu(sample)
        watch.charge("pose_fusion")

    def _recalibrate(self, model: GyroModel) -> None:
        for stage in (self._imu_bridge, self._gyro_flow, self._edge_bearing):
            stage.update(model)

    def _follow_lens(self, frame: Frame) -> None:
        height, width = frame.image.shape
        if (lens := frame.camera or self._given.camera_for(width, height, self._notices)) != self._lens:
            self._pose_fusion.set_camera(lens)
            self._lens, self._camera = lens, self._pose_fusion.camera
            self._feature_tracker.set_camera(self._camera)
            self._edge_bearing.set_camera(self._camera)
