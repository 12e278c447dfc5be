"""pose_fusion: tracks and every sensor in; the robot's pose and the rig's calibration out."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ..arrays import Image
from ..calibration.files import gyro_to_text, save_calibration
from ..calibration.lens_choice import refinement_to_text
from ..compiled import if_compiled
from ..continuity.base_frame import BaseFrame, BaseOdometry
from ..continuity.missed import widen_drifts
from ..continuity.outage import Outage
from ..continuity.track_ids import TrackIds
from ..drivers.resets import ResetCount
from ..drivers.stage_clock import StageClock
from ..errors import Notices
from ..geometry.trajectory import Trajectory
from ..inertial.frame_motion import FrameMotion
from ..inertial.gyro_flow import SILENCE_NS
from ..inertial.gyro_model import GyroModel
from ..messages.images import read_mask
from ..messages.serialization import Imu
from ..messages.stages import edge_turn_from, motion_from, rest_from
from ..messages.standard import imu_sample, read_tracks, stamp_ns
from ..odometry.estimate import Status
from ..pose_fusion import PoseEstimate, PoseFusion
from ..sensors import SECOND_NS, CompassHeading, Frame, GnssFix, MagneticField, WheelTwist
from ..settings import Spec
from .support.base_frame import BASE_FROM_FORWARD_CAMERA, parse_camera_pose
from .support.camera_node import LENS_TOPIC, CameraNode
from .support.checkpoint import Checkpoint, Checkpoints
from .support.companions import DepthInput, RightInput, WheelInput
from .support.earth_topics import FixTopics, subscribe_compass
from .support.frames import MAX_WAIT, Extra
from .support.map_keeper import MAP_PARAMETERS, PATH_FRAMES, MapKeeper
from .support.pose_publishers import PosePublishers
from .support.restart_files import ResetFile
from .support.stage_node import IMU_DEPTH, latched
from .support.subscription import Source, imu_source
from .support.tf_links import TF_PARAMETERS
from .support.transforms import Mounts

Timed = TypeVar("Timed", bound=GnssFix | CompassHeading | MagneticField)


class PoseFusionNode(CameraNode):
    """Hosts `PoseFusion`."""

    NAME, SECTIONS = "pose_fusion", ("bearing", "odometry", "rgbd", "anchors", "self_calibration", "refinement")
    PARAMETERS: ClassVar[dict[str, Spec]] = {
        **CameraNode.PARAMETERS,
        **MAP_PARAMETERS,
        **TF_PARAMETERS,
        "map_frame": Spec("map", "The frame of pose and path."),
        "odom_frame": Spec("odom", "The frame of odom."),
        "base_frame": Spec(
            "base_link", "The robot's frame. Of several names, the first on which TF places the camera."
        ),
        "base_from_camera": Spec(
            "", "The optical frame's pose on the base, as 'x y z qx qy qz qw'. Empty takes it from TF."
        ),
        "save_calibration_to": Spec(
            "~/.ros/gyro_feature_tracker.yaml", "Where the save_calibration service writes.", live=True
        ),
    }
    stage: PoseFusion
    stage_clock: StageClock

    def prepare(self) -> None:
        """The published frames outlive the stage."""
        super().prepare()
        given = self.parameters.text("base_from_camera")
        placed = parse_camera_pose(given) if given else self.calibration.base_from_camera
        self._base = BaseFrame(BASE_FROM_FORWARD_CAMERA if placed is None else placed)
        self._base_is_known = bool(given)
        self._sought_bases = [] if given else self.parameters.text("base_frame").split()
        self._map, self._track_ids = MapKeeper(self, lambda: self.stage.map_refinement()), TrackIds()
        self._resets, self._reset_file, self._outage = ResetCount(), ResetFile(self), Outage()
        self._imu_is_placed = bool(self.calibration.imu_position.any())
        self._bias_at_rest, self._bearing, self._bearings = "unknown", math.nan, Extra()

    def renew(self) -> None:
        """Make the stages."""
        settings = self.settings
        mask = read_mask(settings.rgbd.mask) if settings.rgbd.mask else None
        calibration = replace(self.calibration, camera=self.lens.camera, gyro=self.gyro)
        saved = self._map.carried_over()
        self.stage = PoseFusion(
            calibration, settings, self.notices, mask=mask, history=PATH_FRAMES, saved_map=saved, defers_anchors=True,
            refines=True,
        )  # fmt: skip
        self.stage_clock = StageClock(Notices())  # gyro_flow tells of the jumps
        self._latest: PoseEstimate | None = None
        """As published."""
        self._base.rejoin()
        self._resets.replace_stage()
        if self.published:
            self._outage.lose()

    def warm_up(self) -> None:
        """The kernels for depth and stereo are compiled only where those are expected; else when they first come."""
        is_stereo = self.is_remapped("right/image") or self.calibration.right is not None
        self.stage.warm_up(depth=self.is_remapped("depth"), stereo=is_stereo)
        for depth in (True, False):
            with if_compiled():
                self.stage.warm_up_sensors(depth=depth, stereo=not depth)

    def reset(self) -> None:
        """Back to the origin and the file's calibration, with no anchors but those of the given map."""
        self._map.reset()
        self._base = BaseFrame(self._base.base_from_camera)
        self._mounts.read_tf()
        self.on_gyro_model(self.calibration.gyro)
        self.renew()

    def join(self) -> None:
        """Tracks are required; the rest is used while they come."""
        self._mounts, self._checkpoints = Mounts(self), Checkpoints(self)
        self._outputs = PosePublishers(self, self._mounts)
        self._updates = self.advertise(String, "calibration/gyro", latched())
        self._lens_updates, self._shared_camera = (
            self.create_publisher(String, LENS_TOPIC, latched()),
            self.stage.camera,
        )
        self.follow_camera(Source("tracks", PointCloud2))
        self._depth, self._right = DepthInput(self), RightInput(self, self._mounts)
        self._wheels = WheelInput(self, self._mounts, self._on_wheels)
        self._fixes = FixTopics(self, self._mounts, lambda fix: self.stage.add_fix(self._timed(fix)))
        subscribe_compass(self, lambda reading: self.stage.add_compass(self._timed(reading)))
        self._imu = self.subscribe_optional(self.imu_sources(), self._on_imu, IMU_DEPTH, reliable=True)
        self.catch_up.inputs.append(self._imu)
        self.subscribe([imu_source("bearing")], self._on_bearing, 2, reliable=True)
        self.subscribe([imu_source("imu/rest_bias")], self._on_rest, 2, reliable=True)
        self.create_service(Trigger, "~/save_calibration", self._on_save)
        self._map.join()
        if (resets := self._reset_file.left()) is not None:
            self._count_restart(resets)
        self.tick()

    def tick(self) -> None:
        """The status must not wait for a frame."""
        self._reset_file.keep(self._resets.total)
        self._outputs.say(self._outage.status(), self._resets.total, is_placed=self._map.is_placed)

    def shut_down(self) -> None:
        """The next start is not a respawn."""
        self._reset_file.remove()
        self._map.save_on_exit()

    def max_wait(self, stamp: int) -> float:
        """Wait for this frame's IMU samples, depth and right image."""
        if self._checkpoints.due():
            return math.inf
        due = self._depth.due(stamp) or self._right.due(stamp) or self.catch_up.is_behind(stamp)
        return MAX_WAIT if due or self._imu_is_due(stamp) else super().max_wait(stamp)

    def process(self, image: Any, *others: Any) -> None:
        """Publish the frame's pose, and then learn from it."""
        grey, motion = self.grey(image), motion_from(others[0])
        stamp, tracks = motion.stamp_ns, self._track_ids.distinct(read_tracks(others[1]))
        if self.stage.has_passed(late_ns := self.stage_clock.time_of(stamp)):
            self._outage.add_frame(late_ns, Status.COASTING)  # the next frames may be as late, and are waited for
            return
        self._latest = None  # nothing is carried on from a frame that fails
        self._find_mounts(image.header.frame_id)
        self._resume(motion)
        self.stage.settings = self.settings
        frame = self._frame(grey, motion)
        time_ns = frame.stamp_ns
        motion, stamp = replace(motion, stamp_ns=time_ns), self.stage_clock.robot_stamp(stamp)
        has_gravity = motion.up is not None
        self.stage.anchors = self._map.before_frame(self.stage.anchors, self._base.base_from_camera, has_gravity)
        publish = partial(self._publish, stamp, has_gravity=has_gravity)
        bearing = self._bearings.take(stamp_ns(image.header.stamp))  # it is quicker than the tracks, so nothing waits
        estimate = self.stage.process(frame, motion, tracks, publish, bearing and edge_turn_from(bearing, time_ns))
        first = self._latest or publish(estimate)
        shown, odom_from_base, map_from_base = self._map.as_published(first), self._base.odom.pose, self._base.map.pose
        assert odom_from_base is not None
        assert map_from_base is not None
        if keyframe := self._track_ids.as_published(estimate.keyframe):
            self._outputs.offer_travel(stamp_ns(image.header.stamp), replace(estimate, keyframe=keyframe))
            if first.has_position and keyframe.stamp_ns == time_ns:
                self._outputs.offer_landmarks(stamp, keyframe, odom_from_base @ self._base.base_from_camera)

        if model := self.stage.recalibrate():
            self.on_gyro_model(model)
        if self.stage.camera is not self._shared_camera:
            self._shared_camera = self.stage.camera
            self._lens_updates.publish(String(data=refinement_to_text(self.lens.camera, self.stage.camera)))
        drifts = np.stack((self._base.odom.drift, self._base.map.drift))
        state = shown.is_placed, float(np.linalg.norm(first.velocity[:3])), self._resets.total
        self._checkpoints.save(Checkpoint(odom_from_base, map_from_base, drifts, motion, self.gyro, *state))
        if shown.is_placed:
            self._outputs.offer_path(stamp, self._base_trajectory)
        self._map.after_frame(self.stage.anchors, first, map_from_base @ self._base.base_from_camera)

    def on_gyro_model(self, model: GyroModel) -> None:
        """Pass a new calibration to the other nodes."""
        self.gyro = model
        self._updates.publish(String(data=gyro_to_text(model)))

    def figures(self) -> dict[str, object]:
        """The state of the pose and of the calibration."""
        gyro, latest, status = self.gyro, self._latest, self._outage.status()
        return {
            **super().figures(),
            "status": status if latest else "waiting",
            "lost": latest is None or status is Status.LOST,
            "resets": self._resets.total,
            "position known": latest is not None and latest.has_position,
            "placed": self._map.is_placed,
            "anchors": self.stage.anchors.count,
            "map full": self.stage.anchors.is_full,
            "base": "known" if self._base_is_known else "assumed at the camera",
            "lens": "calibrated"
            if not self.lens.camera.is_guess
            else "guessed"
            if self.stage.camera.focal_sigma
            else "learned",
            "gyro": "in use"
            if gyro.usable
            else "set aside"
            if gyro.camera_from_imu is not None
            else "mounting unknown",
            "gyro bias (rad/s)": " ".join(f"{value:.5f}" for value in gyro.bias),
            "gyro bias sigma (rad/s)": float(gyro.bias_sigma),
            "gyro bias at rest (rad/s)": self._bias_at_rest,
            "yaw by the edges (deg)": self._bearing,
            **self.stage.sensor_figures(),
            "time offset (ms)": 1e3 * gyro.time_offset,
            "time offset sigma (ms)": 1e3 * gyro.time_offset_sigma,
        }

    def _publish(self, stamp: int, estimate: PoseEstimate, *, has_gravity: bool) -> PoseEstimate:
        """A frame's pose, as soon as there is one."""
        shown, anchors = self._map.as_published(estimate), self.stage.anchors
        in_given_map = estimate.is_placed and (anchors.has_given_frame or anchors.is_north_up)
        odometry, in_map = self._base.place(shown, has_gravity=has_gravity, in_given_map=in_given_map)
        self._resets.add_frame(estimate.stamp_ns, estimate.resets)
        self._outage.add_frame(estimate.stamp_ns, estimate.status)
        self._outputs.say(estimate.status, self._resets.total, is_placed=self._map.is_placed)  # ahead of the pose
        self._outputs.publish(stamp, odometry, in_map, is_placed=shown.is_placed)
        self._fixes.publish(stamp, estimate.fix)
        self._latest = estimate
        return estimate

    def _carry(self, sensor: str, time_ns: int) -> None:
        """While the frames are missing, publish odom by a sensor that has just spoken."""
        self._outage.add_reading(sensor, time_ns)
        has_images = self.images.stamp_ns != self.catch_up.processed_ns
        if (
            not self._latest
            or len(self.backlog)
            or not (due_ns := self._outage.take_turn(sensor, has_images=has_images))
        ):
            return
        if blind := self.stage.coast(due_ns):
            self._latest = replace(self._latest, has_position=blind.has_position)
            self._resets.add_frame(blind.best.stamp_ns, blind.resets)
            self._map.work()
            if blind.status is Status.LOST:
                self._outage.lose()
        if motion := self.stage.predict(due_ns):
            odometry = self._base.carry(motion, has_position=self._latest.has_position)
            self._outputs.say(self._outage.status(), self._resets.total, is_placed=self._map.is_placed)
            self._outputs.publish_carried(self.stage_clock.on_robot_clock(due_ns), odometry)

    def _imu_is_due(self, stamp: int) -> bool:
        """An IMU that has stopped, or is of no use, is not waited for."""
        time_ns, stage = self.stage_clock.time_of(stamp), self.stage
        return self.gyro.usable and stage.awaits_imu(time_ns) and not stage.awaits_imu(time_ns - SILENCE_NS)

    def _frame(self, grey: Image, motion: FrameMotion) -> Frame:
        """On the stage's time, with its depth and its right image. The stage learns where those sensors are."""
        stamp, time_ns = motion.stamp_ns, self.stage_clock.time_of(motion.stamp_ns)
        known = self._base.base_from_camera if self._base_is_known else None
        self.stage.set_base(self._wheels.base_from_camera(self._outputs.base_frame, known))
        self.stage.set_right(self._right.camera())
        if self.repeats.is_repeat(grey, motion):
            return Frame(time_ns, grey, repeated=True)
        return Frame(time_ns, grey, self._depth.take(stamp), right=self._right.take(stamp))

    def _find_mounts(self, camera_frame: str) -> None:
        """Take from TF whatever no file gave."""
        mounted = self._mounts.mounted(self.gyro, camera_frame, self._imu.frame_id)
        if not self._imu_is_placed and (found := self._mounts.lookup(camera_frame, self._imu.frame_id)) is not None:
            self.calibration, self._imu_is_placed = replace(self.calibration, imu_position=found[:3, 3].copy()), True
            if found[:3, 3].any():
                mounted = replace(mounted or self.gyro)  # only a new model begins a new window
        if mounted:
            self._recalibrate(mounted)
        self._find_base(camera_frame)
        if not self._sought_bases and self._imu_is_placed and self.gyro.camera_from_imu is not None:
            self._mounts.stop_reading_tf()

    def _find_base(self, camera_frame: str) -> None:
        """A robot's description may come after its driver's, so the earlier candidates are still looked for."""
        for index, name in enumerate(self._sought_bases):
            found = np.eye(4) if name == camera_frame else self._mounts.lookup(name, camera_frame)
            if found is not None:
                self._base.mount(found)
                self._base_is_known, self._outputs.base_frame, self._sought_bases = (
                    True,
                    name,
                    self._sought_bases[:index],
                )
                return
        if not (self._base_is_known or self.published) and self.calibration.base_from_camera is None:
            name = self._outputs.base_frame
            self.get_logger().info(f"TF does not place {camera_frame!r} on {name}: taking it to look forward.")

    def _resume(self, motion: FrameMotion) -> None:
        """Go on from where an earlier pose_fusion stopped."""
        if left := self._checkpoints.recall():
            self._base.odom.pose, self._base.map.pose = left.odom_from_base, left.map_from_base
            self._base.odom.drift, self._base.map.drift = widen_drifts(left.drifts, left.speed, left.motion, motion)
            self._count_restart(left.resets)
            self.stage.anchors = self._map.resumed(left)
            rotation = motion.rotation_since(left.motion)
            self._base.rejoin(None if rotation is None else rotation.T)
            if left.gyro.camera_from_imu is not None:
                self._recalibrate(left.gyro)

    def _count_restart(self, earlier_resets: int) -> None:
        """Both the file and the checkpoint may tell of the same one."""
        self._resets.total = max(self._resets.total, earlier_resets + 1)
        self._outage.lose()
        self.notices.state(
            "restart",
            "pose_fusion was restarted, and has missed the travel in between, so `resets` has gone up. Do not relate "
            "later poses to earlier ones. If it was not stopped on purpose, see its earlier log.",
        )

    def _recalibrate(self, model: GyroModel) -> None:
        self.stage.set_imu(model, self.calibration.imu_position)
        self.on_gyro_model(model)

    def _base_trajectory(self) -> Trajectory:
        cameras = self.stage.trajectory()
        return Trajectory(self.stage_clock.on_robot_clock(cameras.stamps_ns), self._base.path(cameras.poses))

    def _timed(self, reading: Timed) -> Timed:
        return replace(reading, stamp_ns=self.stage_clock.time_of(reading.stamp_ns))

    def _on_imu(self, message: Imu) -> None:
        sample = self.stage_clock.timed(imu_sample(message))
        self.stage.add_imu(sample)
        time_ns = sample.stamp_ns - round(self.gyro.time_offset * SECOND_NS)
        if self.gyro.usable:
            self._carry("imu", time_ns)
        self._outputs.offer_fast(self.stage_clock.on_robot_clock(time_ns), lambda: self._ahead(time_ns))

    def _on_wheels(self, twist: WheelTwist) -> None:
        time_ns = self.stage_clock.time_of(twist.stamp_ns)
        self.stage.add_wheels(replace(twist, stamp_ns=time_ns))
        if self._wheels.is_placed:
            self._carry("wheels", time_ns)

    def _on_bearing(self, message: Imu) -> None:
        self._bearings.add(message)
        self._bearing = math.degrees(2 * math.atan2(message.orientation.z, message.orientation.w))

    def _on_rest(self, message: Imu) -> None:
        """The window finds rest by itself. This bias owes nothing to the camera, so it is shown as a check."""
        self._bias_at_rest = " ".join(f"{value:.5f}" for value in rest_from(message).bias)

    def _ahead(self, time_ns: int) -> BaseOdometry | None:
        if self._latest is None:
            return None
        motion = self.stage.predict(time_ns)
        return self._base.ahead(motion, has_position=self._latest.has_position) if motion else None

    def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        path = Path(self.parameters.text("save_calibration_to")).expanduser()
        try:
            save_calibration(path, self.stage.calibration())
            response.success, response.message = True, str(path.absolute())
        except (OSError, ValueError) as error:
            response.message = f"cannot write {path}: {error}; change save_calibration_to"
        return response


NODE = PoseFusionNode
