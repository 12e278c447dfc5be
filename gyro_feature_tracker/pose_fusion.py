"""The pose_fusion stage: a smooth pose and a drift-reduced one, from everything that the other stages measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .alignment.pose_change import VisualTurn
from .anchors.layer import AnchorLayer
from .anchors.saved_map import SavedAnchor
from .anchors.warm_up import warm_up_anchors
from .arrays import Floats, Image
from .calibration.model import Calibration
from .calibration.scale_check import ScaleCheck
from .calibration.supervisor import GyroSupervisor
from .calibration.wheel_check import WheelCheck
from .config import Settings
from .depth.rgbd import RgbdFrontEnd
from .depth.stereo import StereoFrontEnd
from .depth.warm_up import warm_up_rgbd, warm_up_stereo
from .errors import Notices
from .geometry.camera import Camera
from .geometry.stereo import SecondCamera
from .geometry.trajectory import Trajectory
from .inertial.frame_motion import FrameMotion
from .inertial.gyro_model import GyroModel
from .inertial.noise import ImuNoise
from .inertial.travel import Travel
from .odometry.depth_cues import DepthCues
from .odometry.estimate import Keyframe, Motion, Status
from .odometry.odometry import Odometry, Rig
from .odometry.warm_up import warm_up
from .sensors import Frame, ImuSample, WheelTwist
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
    estimate: PoseEstimate


class PoseFusion:
    """The odometry's window, the anchors above it, and a watch on the gyro.

    Args:
        calibration: Its camera must be known.
        settings: A host changes a live setting by assigning new `settings`.
        notices: Where trouble is told.
        mask: Black where RGB-D alignment leaves pixels out.
        history: How many of the latest frames `trajectory` returns; None for all.
        saved_map: To find the place in.
        defers_anchors: The host calls `anchors.work`, on any thread. Otherwise `process` does.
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
    ) -> None:
        assert calibration.camera is not None
        self.settings, self._notices = settings, notices
        noise = calibration.imu_noise or ImuNoise(gyro=settings.gyro.noise_density)
        self._rig = Rig(
            calibration.camera, calibration.gyro, calibration.imu_position, noise, calibration.base_from_camera
        )
        self._odometry = Odometry(self._rig, settings.odometry, history=history)
        self._supervisor = GyroSupervisor(calibration.gyro, notices)
        self._scale_check = ScaleCheck(notices)
        self._rgbd = RgbdFrontEnd(calibration.camera, settings.rgbd, notices, mask)
        self._stereo = StereoFrontEnd(calibration.camera, calibration.right, notices)
        self.anchors, self._defers_anchors = AnchorLayer(settings.anchors, saved_map, history), defers_anchors
        self._wheels = WheelCheck(notices)
        self._announced = calibration.gyro
        self._latest: _Processed | None = None

    @property
    def gyro(self) -> GyroModel:
        """The calibration's, with what has been learned of it."""
        return self._odometry.gyro

    def warm_up(self, *, depth: bool = True, stereo: bool = True) -> None:
        """Compile the kernels, with or without those that only one sensor needs."""
        warm_up()
        warm_up_anchors()
        self._supervisor.warm_up()
        self.warm_up_sensors(depth=depth, stereo=stereo)

    def warm_up_sensors(self, *, depth: bool, stereo: bool) -> None:
        """Compile only the latter."""
        if depth:
            warm_up_rgbd()
        if stereo:
            warm_up_stereo()

    def set_camera(self, camera: Camera) -> None:
        """Go on with another lens or image size. Landmarks and anchors hold bearings, so they stay valid."""
        self._set_rig(self._rig._replace(camera=camera))
        self._rgbd.set_camera(camera)
        self._stereo.set_camera(camera)

    def set_right(self, right: SecondCamera | None) -> None:
        """Take the second camera's calibration from elsewhere, such as camera_info."""
        self._stereo.set_right(right)

    def set_base(self, base_from_camera: Floats | None) -> None:
        """Take the camera's place on the wheels' base from elsewhere, such as TF."""
        if base_from_camera is not self._rig.base_from_camera:
            self._set_rig(self._rig._replace(base_from_camera=base_from_camera))

    def set_imu(self, gyro: GyroModel, position: Floats | None = None) -> None:
        """Take the IMU's calibration from elsewhere, such as TF."""
        self._supervisor.give(gyro)
        self._set_rig(
            self._rig._replace(gyro=gyro, imu_position=self._rig.imu_position if position is None else position)
        )

    def add_imu(self, sample: ImuSample) -> None:
        """Take one cleaned sample."""
        if not self._rgbd.follows_object:
            self._odometry.add_imu(sample)
            self._supervisor.add_imu(sample)
            self._scale_check.add_imu(sample)

    def add_wheels(self, twist: WheelTwist) -> None:
        """Take one reading of the wheels. They are of no use until the camera's place on the base is known."""
        if not self._rgbd.follows_object:
            self._odometry.add_wheels(twist)
            self._wheels.add(twist)

    def sensor_figures(self) -> dict[str, object]:
        """What is known of the second camera and the wheels, where there are any."""
        return self._stereo.figures() | self._wheels.figures()

    def awaits_imu(self, stamp_ns: int) -> bool:
        """Whether the samples have yet to reach this frame."""
        return not self._rgbd.follows_object and self._odometry.awaits_imu(stamp_ns)

    def process(self, frame: Frame, motion: FrameMotion, tracks: Tracks) -> PoseEstimate:
        """Take the next frame."""
        self._odometry.self_calibration = self.settings.self_calibration
        self._rgbd.settings = self.settings.rgbd
        expected = None if frame.depth is None else self._odometry.expected_step(frame.stamp_ns)
        sensed = self._rgbd.process(frame, tracks, expected)
        up = None if self._rgbd.follows_object else motion.up
        cues = sensed.cues or self._stereo.process(frame, tracks)
        local = self._odometry.process(frame.stamp_ns, sensed.tracks, up, cues)
        self._wheels.check(local, self._rig.base_from_camera, self._odometry.wheel_scale)
        self.anchors.settings = self.settings.anchors
        self.anchors.add(None if frame.repeated else frame.image, self._rig.camera, local, self._odometry)
        if not self._defers_anchors:
            self.anchors.work()
        odom, in_map = local.smooth, self.anchors.pose(local)
        estimate = PoseEstimate(
            frame.stamp_ns, odom.world_from_camera, odom.covariance, in_map.map_from_camera, in_map.covariance,
            odom.twist, odom.twist_covariance, local.has_position, local.status, local.gyro_bias, local.accel_bias,
            local.keyframe, in_map.anchors_ns, local.turn, in_map.is_placed,
        )  # fmt: skip
        self._supervisor.watch_use(frame.stamp_ns, self.gyro)
        self._latest = None if self._rgbd.follows_object else _Processed(frame, tracks, cues, estimate)
        return estimate

    def recalibrate(self) -> GyroModel | None:
        """Check the gyro against the frame just processed. Returns its model if that changed since the last call."""
        if self._latest and self.settings.self_calibration.enabled:
            _, tracks, _, estimate = self._latest
            self._supervisor.settings = self.settings.self_calibration
            rig = self._rig._replace(gyro=self.gyro)
            if mended := self._supervisor.check(
                estimate.stamp_ns, tracks, estimate.visual_turn, rig, self._odometry.health
            ):
                self._set_rig(self._rig._replace(gyro=mended))
            self._check_scale(*self._latest)
        announced, self._announced, self._latest = self._announced, self.gyro, None
        return None if announced is self.gyro else self.gyro

    def predict(self, stamp_ns: int) -> Motion | None:
        """`odom` at a camera's time after the latest frame, as the IMU carries it; None where it cannot."""
        return self._odometry.predict(stamp_ns)

    def trajectory(self) -> Trajectory:
        """The drift-reduced pose of every frame so far."""
        return self.anchors.corrected(self._odometry.trajectory())

    def finish(self) -> None:
        """Tell of what a run was too short to tell of."""
        self._supervisor.finish(self.gyro)

    def _check_scale(self, frame: Frame, tracks: Tracks, cues: DepthCues | None, estimate: PoseEstimate) -> None:
        rig, alone = self._rig._replace(gyro=self.gyro), self._supervisor.by_images
        if cues:
            self._scale_check.add_ranges(estimate.stamp_ns, tracks, cues.measure, rig, is_stereo=frame.depth is None)
        elif (keyframe := (alone or estimate).keyframe).stamp_ns == estimate.stamp_ns:
            self._scale_check.add_keyframe(keyframe, tracks, rig, (alone is None, estimate.has_position and not alone))

    def _set_rig(self, rig: Rig) -> None:
        self._rig = rig
        self._odometry.set_rig(rig)
