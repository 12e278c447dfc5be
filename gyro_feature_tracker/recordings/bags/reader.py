"""A bag as a recording."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from ...arrays import Floats
from ...calibration.dialects import with_mounting
from ...calibration.model import Calibration
from ...errors import InputError, Notices
from ...geometry.camera import Camera
from ...geometry.trajectory import Trajectory
from ...messages import standard
from ...messages.images import decode_depth, decode_grey
from ...messages.tf_tree import TfTree
from ..choices import Choices
from ..depth_pairing import StoredDepth, with_depth
from ..source import Entry, Source, StoredFrame
from ..tum import PoseList
from .files import Bag
from .topics import Topics, base_topic, choose_topics, of_type

_TRUTH_NAME = re.compile("truth|mocap|vicon|optitrack", re.IGNORECASE)
_TF_MESSAGES = 1000
"""How much of /tf is searched for a mounting that /tf_static lacks."""
_REGISTERED_WITHIN_M = 0.002
_SAME_LENS_WITHIN = 0.02


def open_bag(bag: Bag, choices: Choices, notices: Notices) -> Source:
    """Choose the topics, and read the calibration and the truth."""
    topics = choose_topics(bag, choices, notices)
    camera_frame = topics.frames[topics.image]
    imu_frame = topics.frames[topics.gyro] if topics.gyro else ""
    tree = _tf_tree(bag, camera_frame, imu_frame)
    # One name for both, like base_link, says that the frames were not thought about, not that the axes agree.
    named_apart = camera_frame and imu_frame and camera_frame != imu_frame
    camera_from_imu = tree.lookup(camera_frame, imu_frame) if named_apart else None
    if topics.depth and not choices.depth_topic and not _is_registered(bag, topics, tree):
        notices.warn(
            "depth",
            f"{topics.depth} is not registered to {topics.image}, so only rotation is measured: record aligned depth",
        )
        topics = replace(topics, depth=None)
    truth, truth_is_of_imu = _truth(bag, tree, camera_frame, imu_frame, notices)
    used = {"image": topics.image, "depth": topics.depth, "camera_info": topics.camera_info, "imu": topics.gyro}
    return Source(
        bag.format_name,
        (partial(_stream, bag, topics, choices.depth_scale),),
        bag.topics[topics.image].messages,
        partial(_calibration, bag, topics, camera_from_imu),
        truth,
        truth_is_of_imu,
        topics={role: name for role, name in used.items() if name},
        camera_name=base_topic(topics.image),
    )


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
        camera, depth = _camera(bag, topics.camera_info, topics.image), _camera(bag, topics.depth_info, topics.depth)
    except InputError:
        return True
    return abs(depth.fx / depth.width * camera.width / camera.fx - 1) <= _SAME_LENS_WITHIN


def _stream(bag: Bag, topics: Topics, depth_scale: float | None, notices: Notices) -> Iterator[Entry]:
    return with_depth(_entries(bag, topics, depth_scale, notices), notices, expected=topics.depth is not None)


def _entries(bag: Bag, topics: Topics, depth_scale: float | None, notices: Notices) -> Iterator[Entry | StoredDepth]:
    """In the order in which they were logged, which holds even where the sensors' clocks are far apart."""
    names = {name for name in (topics.image, topics.depth, topics.gyro, topics.accel, topics.magnetometer) if name}
    unstamped = {name for name in names if _is_unstamped(bag, name)}
    for raw, message in bag.messages(names, notices, topics.image):
        stamp_ns = standard.stamp_ns(message.header.stamp)
        if raw.topic in unstamped:
            notices.warn(f"no stamps on {raw.topic}", f"{raw.topic} has no stamps, so the bag's own times were used")
            standard.fill_header(message, stamp_ns := raw.log_ns, "")
        if raw.topic == topics.image:
            yield StoredFrame(stamp_ns, partial(decode_grey, message))
        elif raw.topic == topics.depth:
            yield StoredDepth(stamp_ns, partial(decode_depth, message, depth_scale))
        elif raw.topic == topics.gyro:
            sample = standard.imu_sample(message)
            yield replace(sample, accel=None) if topics.accel else sample
        elif raw.topic == topics.accel:
            yield replace(standard.imu_sample(message), gyro=None, world_from_imu=None)
        else:
            yield standard.magnetic_field(message)


def _is_unstamped(bag: Bag, name: str) -> bool:
    """One zero is only the start of a simulation's clock."""
    firsts = [message for _, message in islice(bag.messages({name}, Notices()), 2)]
    return not any(standard.stamp_ns(message.header.stamp) for message in firsts)


def _tf_tree(bag: Bag, camera_frame: str, imu_frame: str) -> TfTree:
    tree = TfTree()
    names = set(of_type(bag, "tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"))
    static = {name for name in names if name.endswith("static")}
    for _, message in bag.messages(static, Notices()):
        tree.add(message)
    for _, message in islice(bag.messages(names - static, Notices()), _TF_MESSAGES):
        if not imu_frame or tree.lookup(camera_frame, imu_frame) is not None:
            break
        tree.add(message)
    return tree


def _calibration(bag: Bag, topics: Topics, camera_from_imu: Floats | None, notices: Notices) -> Calibration:
    calibration = Calibration() if camera_from_imu is None else with_mounting(Calibration(), camera_from_imu)
    if topics.camera_info is None:
        return calibration
    try:
        return replace(calibration, camera=_camera(bag, topics.camera_info, topics.image))
    except InputError as error:
        notices.warn("calibration", f"{topics.camera_info}: {error}")
        return calibration


def _camera(bag: Bag, info_topic: str, image_topic: str) -> Camera:
    return standard.read_camera_info(bag.first(info_topic), rectified=standard.is_rectified(image_topic))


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
