"""The pose_fusion stage: a smooth pose and a drift-reduced one, from everything that the other stages measured."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .anchors.layer import AnchorLayer
from .anchors.saved_map import SavedAnchor
from .anchors.warm_up import warm_up_anchors
from .arrays import Floats, Image
from .bearing.compass import Compass
from .bearing.level import level_from_camera
from .config import Settings
from .depth.rgbd import RgbdFrontEnd
from .depth.stereo import StereoFrontEnd
from .depth.warm_up import warm_up_rgbd, warm_up_stereo
from .diagnostics.gyro import GyroReport
from .diagnostics.rig import RigReport
from .diagnostics.scale import ScaleCheck
from .diagnostics.set_aside import SetAsideReport
from .diagnostics.wheels import WheelCheck
from .drivers.wheel_pose import TwistMender
from .errors import Notices
from .estimation.blocks import BASELINE, LENS, READOUT, RIGHT_LENS, RIGHT_ROTATION, WHEEL_SCALES, Block
from .estimation.calibration import Calibration
from .estimation.optics import Optics
from .estimation.rig import CAMERA_BLOCKS, RIG_BLOCKS, Rig
from .geometry import se3
from .geometry.camera import Camera
from .geometry.groups import SE3
from .geometry.pose_change import EdgeTurn, VisualTurn
from .geometry.stereo import SecondCamera
from .geometry.trajectory import Trajectory
from .inertial.frame_motion import FrameMotion
from .inertial.gyro_model import GyroModel
from .inertial.noise import ImuNoise
from .inertial.travel import Travel
from .odometry.depth_cues import DepthCues
from .odometry.estimate import Keyframe, Motion, OdometryEstimate, Status
from .odometry.odometry import Odometry
from .odometry.record import Record
from .odometry.samples import KEPT_NS
from .odometry.warm_up import warm_up
from .refinement.hindsight import Hindsight
from .refinement.live_map import MapRefinement
from .refinement.refine import Run
from .sensors import CompassHeading, Frame, GnssFix, ImuSample, MagneticField, WheelTwist
from .tracking.tracks import Tracks


@dataclass(frozen=True, slots=True)
class PoseEstimate:
    """The camera's pose at one frame. Six-vectors are (translation, rotation), in the camera's axes."""

    stamp_ns: int
    odom_from_camera: Floats
    """4x4. It never jumps."""
    odom_covariance: Floats
    map_from_camera: Floats
    """4x4, with the anchors' corrections."""
    map_covariance: Floats
    velocity: Floats
    velocity_covariance: Floats
    has_position: bool
    """False until the scale is observed, and after a loss: the position then holds, and its variance is huge."""
    status: Status
    gyro_bias: Floats
    accel_bias: Floats
    keyframe: Keyframe
    """The newest, with its landmarks."""
    anchors_ns: tuple[int, ...] = ()
    """The stamps of the anchor frames that this frame was registered against."""
    visual_turn: VisualTurn | None = None
    is_placed: bool = True
    """False until the place in a saved map has been found. `map_from_camera` is then in a frame of its own."""
    resets: int = 0
    """How often the link to the earlier poses has broken."""
    fix: GnssFix | None = None
    """The camera on Earth, by the fixes or by a saved map."""

    @property
    def lost(self) -> bool:
        """Whether nothing measured the step to this frame."""
        return self.status is Status.LOST

    @property
    def travel(self) -> Travel | None:
        """What the tracker can predict from; None without a position. The distances are those of the keyframe."""
        if not self.has_position or self.status is not Status.TRACKING:
            return None
        key, sigma = self.keyframe, float(self.velocity_covariance[:3, :3].trace() / 3) ** 0.5
        return Travel(
            self.stamp_ns, self.velocity[:3], sigma, key.ids, key.inverse_distances, key.inverse_distance_sigmas
        )


class _Processed(NamedTuple):
    frame: Frame
    tracks: Tracks
    cues: DepthCues | None
    estimate: OdometryEstimate


class PoseFusion:
    """The odometry's window, the anchors above it, and the diagnostics that read them.

    Args:
        calibration: Its camera must be known.
        settings: A host changes a live setting by assigning new `settings`.
        notices: Where trouble is told.
        mask: Black where RGB-D alignment leaves pixels out.
        history: How many of the latest frames `trajectory` returns; None for all.
        saved_map: To find the place in.
        defers_anchors: The host calls `anchors.work`, on any thread. Otherwise `process` does.
        refines: Keep the keyframes' measurements, if the settings allow: with a `history`, only the latest.
    """

    def __init__(
        self,
        calibration: Calibration,
        settings: Settings,
        notices: Notices,
        *,
        mask: Image | None = None,
        history: int | None = None,
        saved_map: Sequence[SavedAnchor] = (),
        defers_anchors: bool = False,
        refines: bool = False,
    ) -> None:
        assert calibration.camera is not None
        self.settings, self._notices = settings, notices
        noise = calibration.imu_noise or ImuNoise(gyro=settings.gyro.noise_density)
        self._record = Record(is_bounded=history is not None) if refines and settings.refinement.enabled else None
        given = replace(calibration, imu_noise=noise)
        self._odometry = Odometry(given, settings.odometry, history=history, record=self._record)
        self._gyro_report, self._rig_report = GyroReport(calibration.gyro, notices), RigReport(calibration, notices)
        self.camera, self.gyro = calibration.camera, calibration.gyro
        """For the front ends. They follow the rig once it has clearly moved, and while it is not in doubt."""
        self._shared = self._odometry.rig
        """The rig that `camera` is of."""
        self._images: dict[int, Image] = {}
        """By stamp, those of the keyframes that may be solved again."""
        self._scale_check, self._set_aside = ScaleCheck(notices), SetAsideReport(notices)
        self._rgbd = RgbdFrontEnd(calibration.camera, settings.rgbd, notices, mask)
        self._stereo = StereoFrontEnd(calibration.camera, calibration.right, notices)
        self.anchors = AnchorLayer(settings.anchors, saved_map, history, notices, refines=self._record is not None)
        self._defers_anchors = defers_anchors
        self._twists, self._wheels = TwistMender(notices), WheelCheck(notices)
        self._compass = Compass()
        self._blind_ns: deque[int] = deque(maxlen=history)
        """The stamps of the empty frames that carried the state through outages."""
        self._heard_ns: dict[type, int] = {}
        """By sensor, the stamp of its first reading since the latest frame."""
        self._latest: _Processed | None = None
        self._frame_ns = self._state_ns = 0
        """Of the latest frame, and of the latest of those or of the empty ones."""

    @property
    def rig(self) -> Rig:
        """What is believed of the calibration's blocks."""
        return self._odometry.rig

    def calibration(self) -> Calibration:
        """The one that was given, with all that has been learned."""
        return replace(self._odometry.rig.calibration(), imu_noise=self._rig_report.given.imu_noise)

    def warm_up(self, *, depth: bool = True, stereo: bool = True) -> None:
        """Compile the kernels, with or without those that only one sensor needs."""
        warm_up()
        warm_up_anchors()
        # What only a second camera or the wheels call from Python. Either may turn up at any time.
        Optics.of(self.camera, SecondCamera(self.camera, SE3.exp(se3.log(np.eye(4)) + np.eye(6)[0])))
        self.warm_up_sensors(depth=depth, stereo=stereo)

    def warm_up_sensors(self, *, depth: bool, stereo: bool) -> None:
        """Compile only the latter."""
        if depth:
            warm_up_rgbd()
        if stereo:
            warm_up_stereo()

    def set_camera(self, camera: Camera) -> None:
        """Take another given lens. The same one at another image size keeps the window, and what has been learned."""
        given = self._odometry.rig.given.camera
        assert given is not None
        self._odometry.camera = camera
        is_new_guess = given.is_guess and camera != given and not self.rig.is_observed(LENS)
        if is_new_guess or not camera.is_close(given.resized(camera.width, camera.height)):
            self._give((LENS, READOUT), camera=camera)
            self._shared = self._odometry.rig
        self._share(self._shared.camera if self._shared.is_observed(LENS) else camera)

    def set_right(self, right: SecondCamera | None) -> None:
        """Take the second camera's calibration from elsewhere, such as camera_info."""
        if right is not self._odometry.rig.given.right:
            self._give((RIGHT_LENS, RIGHT_ROTATION, BASELINE), right=right)
            self._stereo.set_right(right)

    def set_base(self, base_from_camera: Floats | None) -> None:
        """Take the camera's place on the wheels' base from elsewhere, such as TF."""
        if base_from_camera is not self._odometry.rig.given.base_from_camera:
            self._give((), base_from_camera=base_from_camera)

    def set_imu(self, gyro: GyroModel, position: Floats) -> None:
        """Take the IMU's calibration from elsewhere, such as TF."""
        self.gyro = self._gyro_report.given = gyro
        self._give(tuple(set(RIG_BLOCKS) - set(CAMERA_BLOCKS)), gyro=gyro, imu_position=position)

    def add_imu(self, sample: ImuSample) -> None:
        """Take one cleaned sample."""
        if not self._rgbd.follows_object:
            self._keep_up(ImuSample, sample.stamp_ns)
            self._odometry.add_imu(sample)
            self._scale_check.add_imu(sample)

    def add_wheels(self, twist: WheelTwist) -> None:
        """Take one reading of the wheels. They are of no use until the camera's place on the base is known."""
        if not self._rgbd.follows_object and (mended := self._twists.mended(twist)):
            self._keep_up(WheelTwist, twist.stamp_ns)
            self._odometry.add_wheels(mended)
            self._wheels.add(mended)

    def add_fix(self, fix: GnssFix) -> None:
        """Take one message of the GNSS receiver."""
        self.anchors.earth.add_fix(fix)

    def add_compass(self, reading: CompassHeading | MagneticField) -> None:
        """Take one reading of a compass or a magnetometer."""
        self._compass.add(reading)

    def sensor_figures(self) -> dict[str, object]:
        """What is known of the second camera and the wheels, where there are any."""
        return self._stereo.figures() | self._wheels.figures()

    def awaits_imu(self, stamp_ns: int) -> bool:
        """Whether the samples have yet to reach this frame."""
        return not self._rgbd.follows_object and self._odometry.awaits_imu(stamp_ns)

    def process(
        self,
        frame: Frame,
        motion: FrameMotion,
        tracks: Tracks,
        early: Callable[[PoseEstimate], object] | None = None,
        edges: EdgeTurn | None = None,
    ) -> PoseEstimate:
        """Take the next frame. `early` is given the pose of a keyframe that has a position, before the solve."""
        self._odometry.self_calibration = self.settings.self_calibration
        self._rgbd.settings, self._heard_ns = self.settings.rgbd, {}
        self.coast(frame.stamp_ns)
        expected = None if frame.depth is None else self._odometry.expected_step(frame.stamp_ns)
        sensed = self._rgbd.process(frame, tracks, expected)
        up, edges = (None, None) if self._rgbd.follows_object else (motion.up, edges)
        cues = sensed.cues and sensed.cues._replace(lens=self._shared.mean[LENS.at])
        cues = cues or self._stereo.process(frame, tracks)
        self._odometry.before_solving = (lambda located: early(self._estimate(located))) if early else None
        local = self._odometry.process(frame.stamp_ns, sensed.tracks, up, cues, edges)
        self._odometry.before_solving = None
        self._frame_ns = self._state_ns = frame.stamp_ns
        rig = self._odometry.rig
        self._wheels.check(local, rig.given.base_from_camera, math.exp(rig.mean[WHEEL_SCALES.at][0]))
        self.anchors.settings = self.settings.anchors
        if local.keyframe.stamp_ns == frame.stamp_ns and not frame.repeated:
            since_ns = self._odometry.journal.first_ns
            self._images = {
                ns: image for ns, image in (self._images | {frame.stamp_ns: frame.image}).items() if ns >= since_ns
            }
        self._add_to_anchors(None if frame.repeated else frame.image, local)
        self._read_compass(motion)
        self.anchors.earth.is_scale_sensed |= cues is not None or rig.is_observed(WHEEL_SCALES)
        self._latest = None if self._rgbd.follows_object else _Processed(frame, tracks, cues, local)
        return self._estimate(local)

    def coast(self, before_ns: int) -> OdometryEstimate | None:
        """No frame has come until this stamp: carry the state most of the way. Returns it if it has moved on."""
        estimate = None
        while (stamp_ns := self._odometry.blind_stamp(before_ns)) is not None:
            self._blind_ns.append(stamp_ns)
            self._state_ns = stamp_ns
            self._add_to_anchors(None, estimate := self._odometry.process(stamp_ns, Tracks.none()))
        return estimate

    def has_passed(self, stamp_ns: int) -> bool:
        """Whether a frame comes too late, since the state has been carried beyond it."""
        return self._frame_ns < stamp_ns <= self._state_ns

    def recalibrate(self) -> GyroModel | None:
        """Learn from the frame just processed, which may change `camera`. Returns the gyro's model if that changed."""
        odometry, latest, self._latest = self._odometry, self._latest, None
        if latest is None:
            return None
        for count, again in enumerate(odometry.recalibrate(latest.estimate)):
            self._follow_lens()
            if count == 0:
                self.anchors.rewind(len(odometry.journal))
            self._add_to_anchors(self._images.get(again.best.stamp_ns), again)
        self._follow_lens()
        self._diagnose(*latest)
        learned, before = odometry.rig.gyro, self.gyro
        if learned is odometry.rig.given.gyro or not odometry.health.doubts_gyro:
            self.gyro = learned
        return None if self.gyro is before else self.gyro

    def predict(self, stamp_ns: int) -> Motion | None:
        """`odom` at a camera's time after the latest frame, as the IMU and the wheels carry it, if they do."""
        return self._odometry.predict(stamp_ns)

    def recorded(self) -> Run | None:
        """After the last frame: all that a refinement needs, if it was kept."""
        if not (self._record and self._record.windows):
            return None
        return Run(self._record, self.hindsight().by_anchors(), *self.anchors.loops(), self._odometry.held_by_settings)

    def map_refinement(self) -> MapRefinement | None:
        """Of the latest keyframes, for another thread to solve; None if they were not kept, or gave no anchor."""
        if not (self._record and self.anchors.has_own):
            return None
        return MapRefinement(self.anchors, self.hindsight().by_anchors(), self._record, self._odometry.held_by_settings)

    def hindsight(self) -> Hindsight:
        """The frames so far."""
        return Hindsight(self.anchors, self._odometry.trajectory(), np.array(self._blind_ns, np.int64))

    def trajectory(self) -> Trajectory:
        """The drift-reduced pose of every frame so far."""
        return self.hindsight().trajectory()

    def finish(self) -> None:
        """Tell of what a run was too short to tell of."""
        self._gyro_report.finish(self._odometry.gyro_search, self.gyro)
        self._rig_report.finish(self._odometry.rig)

    def _keep_up(self, sensor: type, stamp_ns: int) -> None:
        """In a long outage, use the samples before they are forgotten."""
        if stamp_ns - self._heard_ns.setdefault(sensor, stamp_ns) > KEPT_NS // 2:
            self.coast(stamp_ns - KEPT_NS // 4)
            del self._heard_ns[sensor]

    def _estimate(self, local: OdometryEstimate) -> PoseEstimate:
        odom, in_map = local.smooth, self.anchors.pose(local)
        return PoseEstimate(
            odom.stamp_ns, odom.world_from_camera, odom.covariance, in_map.map_from_camera, in_map.covariance,
            odom.twist, odom.twist_covariance, local.has_position, local.status, local.gyro_bias, local.accel_bias,
            local.keyframe, in_map.anchors_ns, local.turn, in_map.is_placed, local.resets, in_map.fix,
        )  # fmt: skip

    def _read_compass(self, motion: FrameMotion) -> None:
        if self._compass.has_readings:
            self._compass.gyro, settings = self.gyro, self.settings.bearing
            level = None if motion.up is None else level_from_camera(np.array(motion.up, np.float64))
            rate = 0.0 if motion.rate is None or level is None else float(motion.rate @ level[2])
            yaw = self._compass.take_yaw(motion.stamp_ns, level, rate, settings.declination)
            if yaw is not None and settings.use_compass and not self._rgbd.follows_object:
                self.anchors.earth.add_compass(yaw)

    def _add_to_anchors(self, image: Image | None, estimate: OdometryEstimate) -> None:
        self.anchors.add(image, estimate, self._odometry)
        if self._record and estimate.keyframe.stamp_ns == estimate.best.stamp_ns:
            self._record.trim()
        if not self._defers_anchors:
            self.anchors.work()

    def _diagnose(self, frame: Frame, tracks: Tracks, cues: DepthCues | None, estimate: OdometryEstimate) -> None:
        rig, stamp_ns, keyframe = self._odometry.rig, frame.stamp_ns, estimate.keyframe
        self._set_aside.watch(stamp_ns, estimate.faults)
        self._gyro_report.watch(stamp_ns, self._odometry.gyro_search, rig.gyro)
        if keyframe.stamp_ns == stamp_ns:
            self._rig_report.watch(stamp_ns, rig)
        if not self.settings.self_calibration.enabled:
            return
        if cues and cues.measure:
            self._scale_check.add_ranges(stamp_ns, tracks, cues.measure, rig, is_stereo=frame.depth is None)
        elif keyframe.stamp_ns == stamp_ns:
            self._scale_check.add_keyframe(keyframe, tracks, rig, (self._odometry.replays, estimate.has_position))

    def _follow_lens(self) -> None:
        rig = self._odometry.rig
        if rig is not self._shared and rig.sees_otherwise_than(self._shared):
            self._shared = rig
            self._share(rig.camera)
            self._stereo.set_right(rig.right)

    def _share(self, camera: Camera) -> None:
        size = self._odometry.camera.width, self._odometry.camera.height
        self.camera = camera if size == (camera.width, camera.height) else camera.resized(*size)
        self._rgbd.set_camera(self.camera)
        self._stereo.set_camera(self.camera)

    def _give(self, forgotten: tuple[Block, ...], **parts: Any) -> None:
        """Replace parts of the calibration, and forget what was learned of them."""
        kept = tuple(block for block in RIG_BLOCKS if block not in forgotten)
        self._odometry.give(replace(self._odometry.rig.given.without_sigmas(forgotten), **parts), kept)
        self._rig_report.given = replace(self._rig_report.given, **parts)
