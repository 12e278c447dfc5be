"""Picks a bag's topics where there is one choice, and lists them where there are several."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, Notices
from ...messages.standard import imu_sample, report_marked_absent
from ...sensors import ImuSample
from ..choices import NO_TOPIC, Choices
from .companions import RECEIVER, WHEELS, right_of
from .files import Bag

_IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_FIX = "sensor_msgs/msg/NavSatFix"
_TRANSPORT = re.compile("/compressed(Depth)?$")
_MOST_LISTED = 12


@dataclass(frozen=True)
class Topics:
    """The topics that will be read."""

    image: str
    depth: str | None
    camera_info: str | None
    depth_info: str | None
    gyro: str | None
    accel: str | None
    """Only where the accelerometer has a topic of its own."""
    magnetometer: str | None
    frames: dict[str, str]
    """The frame_id of each."""
    right: str | None = None
    right_info: str | None = None
    wheels: str | None = None
    gnss: str | None = None


def choose_topics(bag: Bag, choices: Choices, notices: Notices) -> Topics:
    """Judge each topic by its type, its name and its first message."""
    kinds = (*_IMAGES, "sensor_msgs/msg/Imu", "sensor_msgs/msg/CameraInfo", "sensor_msgs/msg/MagneticField")
    firsts = {name: first for name in of_type(bag, *kinds, _FIX) if (first := bag.first(name)) is not None}
    frames = {name: first.header.frame_id.lstrip("/") for name, first in firsts.items()}

    def readable(*type_names: str) -> list[str]:
        return [name for name in of_type(bag, *type_names) if name in firsts]

    pictures, infos = readable(*_IMAGES), readable("sensor_msgs/msg/CameraInfo")
    depths = [name for name in pictures if _is_depth(name, firsts[name])]
    cameras = _without_duplicates([name for name in pictures if name not in depths])
    rights = {right_of(name, cameras) for name in cameras} | {f"/{(choices.right_topic or '').strip('/')}"}
    image = _pick(
        bag, "image", choices.image_topic, pictures, [name for name in cameras if name not in rights] or cameras
    )
    if image is None:
        raise InputError(f"{bag.path} has no camera images, only {_listed(bag.topics)}: give a recording with a camera")
    depths = _without_duplicates([name for name in depths if name != image])
    registered = [name for name in depths if frames[name] == frames[image]]
    depth = _pick(bag, "depth", choices.depth_topic, pictures, registered or depths)

    imus = {name: imu_sample(firsts[name]) for name in readable("sensor_msgs/msg/Imu")}
    gyro, accel = _inertial(bag, NO_TOPIC if choices.imu else choices.imu_topic, imus, notices)
    magnetometer = _only(n for n in readable("sensor_msgs/msg/MagneticField") if gyro and frames[n] == frames[gyro])
    camera_info = _camera_info(image, infos, frames, len(cameras))
    depth_info = _info_beside(depth, infos) if depth else None
    others = [name for name in pictures if name != image]
    right = _pick(bag, "right", choices.right_topic, others, list(filter(None, [right_of(image, others)])))
    right_info = _info_beside(right, [name for name in infos if name != camera_info]) if right else None
    odometries = [name for name in of_type(bag, "nav_msgs/msg/Odometry") if bag.first(name) is not None]
    wheels = _pick(
        bag, "wheel", choices.wheel_topic, odometries, list(filter(None, [_only(filter(WHEELS.search, odometries))]))
    )
    gnss = _receiver(bag, choices.gnss_topic, readable(_FIX), notices)
    return Topics(
        image, depth, camera_info, depth_info, gyro, accel, magnetometer, frames, right, right_info, wheels, gnss
    )


def of_type(bag: Bag, *type_names: str) -> list[str]:
    """The names of the topics of some types."""
    return sorted(name for name, topic in bag.topics.items() if topic.type_name in type_names)


def base_topic(name: str) -> str:
    """An image topic without the ending that its transport adds."""
    return _TRANSPORT.sub("", name)


def _pick(bag: Bag, role: str, given: str | None, allowed: list[str], candidates: list[str]) -> str | None:
    if given == NO_TOPIC and role != "image":
        return None
    if given is not None:
        match = next((name for name in allowed if name.strip("/") == given.strip("/")), None)
        if match is None:
            raise InputError(f"{bag.path} has no {role} topic {given}: choose from {_listed(allowed) or 'another bag'}")
        return match
    if len(candidates) > 1:
        raise InputError(f"{bag.path} has several {role} topics: give --{role}-topic one of {_listed(candidates)}")
    return _only(candidates)


def _inertial(
    bag: Bag, given: str | None, firsts: dict[str, ImuSample], notices: Notices
) -> tuple[str | None, str | None]:
    """The gyro's topic, and the accelerometer's if it has one of its own."""
    accels = [name for name, first in firsts.items() if first.gyro is None or _names_accelerometer(name)]
    gyro = _pick(bag, "imu", given, list(firsts), [name for name in firsts if name not in accels])
    if gyro is None:
        for name in accels if given is None else ():
            report_marked_absent(bag.first(name), name, notices)
        return None, None
    rates = (imu_sample(message).gyro for _, message in bag.messages({gyro}, Notices()))
    if given is None and not any(rate is not None and rate.any() for rate in rates):
        # A Kinect has only an accelerometer, and fills in zeros.
        notices.warn("gyro dead", f"The gyro on {gyro} reads zero throughout, so it was left out")
        return None, None
    own_accel = firsts[gyro].accel
    return gyro, _only(accels) if gyro not in accels and (own_accel is None or not own_accel.any()) else None


def _receiver(bag: Bag, given: str | None, names: list[str], notices: Notices) -> str | None:
    """Several are no error, since such a bag runs well without any."""
    found = _only(names) or _only(filter(RECEIVER.search, names))
    if given is None and names and not found:
        notices.warn("gnss", f"No GNSS fixes are used, since there are several: give --gnss-topic {_listed(names)}")
    return _pick(bag, "gnss", given, names, [found] if found else [])


def _info_beside(image: str, infos: list[str]) -> str | None:
    """The camera_info in the image's namespace, or in the folder that RealSense Viewer puts beside it."""
    name = base_topic(image)
    places = name, name.rpartition("/")[0], name.removesuffix("/image/data") + "/info"
    return _only(info for info in infos if info.rpartition("/")[0] in places)


def _camera_info(image: str, infos: list[str], frames: dict[str, str], camera_count: int) -> str | None:
    others = [name for name in infos if "depth" not in name.lower()]
    return (
        _info_beside(image, infos)
        or _only(name for name in others if frames[image] and frames[name] == frames[image])
        or (_only(others) if camera_count == 1 else None)
    )


def _is_depth(name: str, first: Any) -> bool:
    """A thermal camera's 16 bits look just like depth, so the topic's name has a say."""
    form = (first.format if hasattr(first, "format") else first.encoding).lower()
    deep = form.startswith(("16uc1", "mono16", "32fc1", "64fc1", "png"))
    return "compresseddepth" in form or (deep and "depth" in name.lower())


def _names_accelerometer(name: str) -> bool:
    return re.search(r"(^|[/_])accel(erometer)?($|[/_])", name.lower()) is not None and "gyro" not in name.lower()


def _without_duplicates(names: list[str]) -> list[str]:
    """A raw topic stands for its compressed copies."""
    return [name for name in names if base_topic(name) == name or base_topic(name) not in names]


def _only(names: Iterable[str]) -> str | None:
    found = list(names)
    return found[0] if len(found) == 1 else None


def _listed(names: Iterable[str]) -> str:
    ordered = sorted(names)
    more = f" and {len(ordered) - _MOST_LISTED} more" if len(ordered) > _MOST_LISTED else ""
    return ", ".join(ordered[:_MOST_LISTED]) + more
