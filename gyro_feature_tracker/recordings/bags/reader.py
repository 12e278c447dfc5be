"""A bag as a recording."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ...arrays import Floats
from ...calibration.dialects import with_mounting
from ...calibration.files import is_rectified
from ...calibration.stereo import DriverCamera, from_driver
from ...drivers.timeline import Timeline
from ...errors import InputError, Notices
from ...estimation.calibration import Calibration
from ...geometry.camera import Camera
from ...geometry.trajectory import Trajectory
from ...messages import gnss, standard
from ...messages.images import MILLIMETRES, decode_depth, decode_grey
from ...messages.tf_tree import TfTree
from ...sensors import ImuSample
from ..choices import Choices
from ..pairing import StoredDepth, StoredRight, with_depth, with_right
from ..source import Entry, Source, StoredFrame
from ..tum import PoseList
from .companions import base_frame
from .files import Bag
from .topics import Topics, base_topic, choose_topics, of_type

_TRUTH_NAME = re.compile("truth|mocap|vicon|optitrack", re.IGNORECASE)
_TF_MESSAGES = 1000
"""How much of /tf is searched for a mounting that /tf_static lacks."""
_INFO_MESSAGES = 1000
_REGISTERED_WITHIN_M = 0.002
_SAME_LENS_WITHIN = 0.02


def open_bag(bag: Bag, choices: Choices, notices: Notices) -> Source:
    """Choose the topics, and read the calibration and the truth."""
    topics = choose_topics(bag, choices, notices)
    camera_frame = topics.frames[topics.image]
    imu_frame = topics.frames[topics.gyro] if topics.gyro else ""
    right_frame, antenna_frame = (topics.frames.get(name or "", "") for name in (topics.right, topics.gnss))
    tree = _tf_tree(bag, camera_frame, [imu_frame, right_frame, antenna_frame, base_frame(bag, topics.wheels)])
    antenna = gnss.antenna_position(tree.lookup, camera_frame, antenna_frame, notices)
    # One name for both, like base_link, says that the frames were not thought about, not that the axes agree.
    named_apart = camera_frame and imu_frame and camera_frame != imu_frame
    camera_from_imu = tree.lookup(camera_frame, imu_frame) if named_apart else None
    if topics.depth and not choices.depth_topic and not _is_registered(bag, topics, tree):
        notices.warn(
            "depth",
            f"{topics.depth} is not registered to {topics.image}, so it was left out: record aligned depth",
        )
        topics = replace(topics, depth=None)
    truth, truth_is_of_imu = _truth(bag, tree, camera_frame, imu_frame, notices)
    used = {"image": topics.image, "depth": topics.depth, "camera_info": topics.camera_info, "imu": topics.gyro}
    used |= {"right": topics.right, "wheel": topics.wheels, "gnss": topics.gnss}
    base = base_frame(bag, topics.wheels)
    return Source(
        bag.format_name,
        (partial(_stream, bag, topics, choices.depth_scale, antenna),),
        bag.topics[topics.image].messages,
        partial(_calibration, bag, topics, camera_from_imu, tree),
        truth,
        truth_is_of_imu,
        topics={role: name for role, name in used.items() if name},
        camera_name=base_topic(topics.image),
        right_name=topics.right,
        base_from_imu=tree.lookup(base, imu_frame) if base and imu_frame else None,
        depth_scale=_depth_scale(bag.first(topics.depth), choices) if topics.depth else None,
    )


def _depth_scale(first: Any, choices: Choices) -> float:
    in_metres = re.match(r"\s*(32|64)f", first.format if hasattr(first, "format") else first.encoding, re.IGNORECASE)
    return 1 if in_metres else choices.depth_scale or MILLIMETRES


def _is_registered(bag: Bag, topics: Topics, tree: TfTree) -> bool:
    """Whether the depth is seen from the camera's place: by TF, or else by its lens. With neither, it is taken to."""
    assert topics.depth is not None
    camera_frame, depth_frame = topics.frames[topics.image], topics.frames[topics.depth]
    # A frame that is blank or a number is a driver's filler.
    if camera_frame.strip("0123456789") and (camera_from_depth := tree.lookup(camera_frame, depth_frame)) is not None:
        return bool(np.linalg.norm(camera_from_depth[:3, 3]) <= _REGISTERED_WITHIN_M)
    if topics.camera_info is None or topics.depth_info is None:
        return True
    try:
        camera = _camera(bag, topics.camera_info, topics.image).camera
        depth = _camera(bag, topics.depth_info, topics.depth).camera
    except InputError:
        return True
    return abs(depth.fx / depth.width * camera.width / camera.fx - 1) <= _SAME_LENS_WITHIN


def _stream(bag: Bag, topics: Topics, depth_scale: float | None, antenna: Floats, notices: Notices) -> Iterator[Entry]:
    stored = _entries(bag, topics, depth_scale, antenna, notices)
    entries = with_right(stored, notices, expected=topics.right is not None)
    return with_depth(entries, notices, expected=topics.depth is not None)


def _entries(
    bag: Bag, topics: Topics, depth_scale: float | None, antenna: Floats, notices: Notices
) -> Iterator[Entry | StoredDepth | StoredRight]:
    """In the order in which they were logged, which holds even where the sensors' clocks are far apart."""
    inertial = topics.gyro, topics.accel, topics.magnetometer
    names = {name for name in (topics.image, topics.depth, topics.right, topics.wheels, topics.gnss, *inertial) if name}
    unstamped = {name for name in names if _is_unstamped(bag, name)}
    timeline, lenses = Timeline(notices), _LensChanges(bag, topics)
    for raw, message in bag.messages(names | set(filter(None, [topics.camera_info])), notices, topics.image):
        stamp_ns = standard.stamp_ns(message.header.stamp)
        if raw.topic in unstamped:
            notices.warn(f"no stamps on {raw.topic}", f"{raw.topic} has no stamps, so the bag's own times were used")
            stamp_ns = raw.log_ns
        if raw.topic == topics.camera_info:
            yield from lenses.add_info(message, stamp_ns)
        elif raw.topic == topics.image:
            frame = StoredFrame(timeline.frame(stamp_ns, raw.log_ns), partial(decode_grey, message))
            yield from lenses.add_frame(frame, stamp_ns)
        elif raw.topic == topics.depth:
            yield StoredDepth(timeline.nearby(stamp_ns), partial(decode_depth, message, depth_scale))
        elif raw.topic == topics.right:
            yield StoredRight(timeline.nearby(stamp_ns), partial(decode_grey, message))
        elif raw.topic == topics.wheels:
            yield replace(standard.wheel_twist(message), stamp_ns=timeline.nearby(stamp_ns))
        elif raw.topic == topics.gnss:
            yield replace(gnss.read_fix(message, antenna), stamp_ns=timeline.nearby(stamp_ns))
        elif raw.topic == topics.gyro:
            standard.report_marked_absent(message, raw.topic, notices)
            sample = replace(standard.imu_sample(message), stamp_ns=timeline.imu(stamp_ns, raw.log_ns))
            yield replace(sample, accel=None) if topics.accel else sample
        elif raw.topic == topics.accel:
            yield ImuSample(timeline.nearby(stamp_ns), None, standard.imu_sample(message).accel)
        else:
            yield replace(standard.magnetic_field(message), stamp_ns=timeline.nearby(stamp_ns))
    yield from lenses.release()


class _LensChanges:
    """Gives a frame its lens, if that is not the bag's first. It waits for a camera_info that may be just behind it."""

    def __init__(self, bag: Bag, topics: Topics) -> None:
        self._rectified = is_rectified(topics.image)
        self._comes_with_each = bool(topics.camera_info) and bag.topics[topics.camera_info or ""].messages > 1
        self._first: Camera | None = None
        self._latest: Camera | None = None
        self._info_ns: int | None = None
        self._waiting: list[StoredFrame] = []
        self._waiting_ns = 0

    def add_info(self, message: Any, stamp_ns: int) -> list[StoredFrame]:
        earlier = self.release() if stamp_ns != self._waiting_ns else []
        with suppress(InputError):
            self._latest = standard.read_camera_info(message, rectified=self._rectified)
        self._first, self._info_ns = self._first or self._latest, stamp_ns
        return earlier + self.release()

    def add_frame(self, frame: StoredFrame, stamp_ns: int) -> list[StoredFrame]:
        earlier = self.release()
        self._waiting, self._waiting_ns = [frame], stamp_ns
        return earlier if self._comes_with_each and stamp_ns != self._info_ns else earlier + self.release()

    def release(self) -> list[StoredFrame]:
        frames, self._waiting = self._waiting, []
        return frames if self._latest == self._first else [replace(frame, camera=self._latest) for frame in frames]


def _is_unstamped(bag: Bag, name: str) -> bool:
    """One zero is only the start of a simulation's clock."""
    firsts = [message for _, message in islice(bag.messages({name}, Notices()), 2)]
    return not any(standard.stamp_ns(message.header.stamp) for message in firsts)


def _tf_tree(bag: Bag, camera_frame: str, others: list[str]) -> TfTree:
    tree = TfTree()
    names = set(of_type(bag, "tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"))
    static = {name for name in names if name.endswith("static")}
    for _, message in bag.messages(static, Notices()):
        tree.add(message)
    for _, message in islice(bag.messages(names - static, Notices()), _TF_MESSAGES):
        if all(tree.lookup(camera_frame, other) is not None for other in others if other):
            break
        tree.add(message)
    return tree


def _calibration(
    bag: Bag, topics: Topics, camera_from_imu: Floats | None, tree: TfTree, notices: Notices
) -> Calibration:
    calibration = Calibration() if camera_from_imu is None else with_mounting(Calibration(), camera_from_imu)
    camera_frame, base = topics.frames[topics.image], base_frame(bag, topics.wheels)
    if base and base != camera_frame:  # an optical frame is never a base
        calibration = replace(calibration, base_from_camera=tree.lookup(base, camera_frame))
    if (info := topics.camera_info) is None:
        return calibration
    try:
        calibration = replace(calibration, camera=_camera(bag, info, topics.image, notices).camera)
        if topics.right and (info := topics.right_info):
            left, right = _camera(bag, topics.camera_info or "", topics.image), _camera(bag, info, topics.right)
            by_tf = tree.lookup(camera_frame, topics.frames[topics.right])
            calibration = replace(calibration, right=from_driver(left, right, by_tf, notices))
    except InputError as error:
        notices.warn("calibration", f"{info}: {error}")
    return calibration


def _camera(bag: Bag, info_topic: str, image_topic: str, notices: Notices | None = None) -> DriverCamera:
    """The first lens on a topic. A driver may send zeros until it has read its calibration."""
    errors = []
    for _, message in islice(bag.messages({info_topic}, Notices()), _INFO_MESSAGES):
        try:
            camera = standard.read_camera_info(message, notices, rectified=is_rectified(image_topic))
        except InputError as error:
            errors.append(error)
            continue
        if errors and notices:
            notices.warn(
                "late lens",
                f"The first {len(errors)} messages on {info_topic} have no lens, as when their K is all zeros, so the "
                "later ones' was used from the start",
            )
        return standard.read_driver_camera(message, camera, rectified=is_rectified(image_topic))
    raise errors[0]


def _truth(
    bag: Bag, tree: TfTree, camera_frame: str, imu_frame: str, notices: Notices
) -> tuple[Trajectory | None, bool]:
    """The poses on a topic named like truth, if their body is tied to the camera or the IMU; and if it is the IMU."""
    for name in filter(_TRUTH_NAME.search, of_type(bag, "nav_msgs/msg/Odometry", "geometry_msgs/msg/TransformStamped")):
        body = getattr(bag.first(name), "child_frame_id", "")
        for frame, is_imu in ((camera_frame, False), (imu_frame, True)):
            if body and (body_from_frame := tree.lookup(body, frame)) is not None:
                poses = _poses(bag, name, notices)
                return Trajectory(poses.stamps_ns, poses.poses @ body_from_frame) if len(poses) else None, is_imu
    return None, False


def _poses(bag: Bag, name: str, notices: Notices) -> Trajectory:
    poses = PoseList()
    for _, message in bag.messages({name}, notices):
        if hasattr(message, "pose"):
            position, orientation = message.pose.pose.position, message.pose.pose.orientation
        else:
            position, orientation = message.transform.translation, message.transform.rotation
        values = [*standard.vector(position), *standard.quaternion(orientation)]
        poses.add(standard.stamp_ns(message.header.stamp), values)
    return poses.trajectory()
