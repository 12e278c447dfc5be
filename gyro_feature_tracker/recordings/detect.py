"""Tells a recording's format from what is in it."""

import os
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, Notices
from .bags.finding import bag_files
from .choices import NO_TOPIC, Choices
from .dso import dso_folder, open_dso
from .euroc import camera_folder, open_euroc
from .footage import VIDEO_SUFFIXES, image_files, open_images, open_video
from .frame_list import find
from .gopro import with_gopro_imu
from .imu_table import ImuTable
from .kitti import kitti_camera, open_kitti
from .phone import is_phone_log, open_phone_log
from .seven_scenes import colour_files, open_seven_scenes
from .source import Source
from .tum_rgbd import open_tum_rgbd

_SIGNS = (
    "mav0", "rgb.txt", "log.csv", "log.txt", "metadata.yaml", "times.txt", "oxts",
    "frame-000000.color.png",
)  # fmt: skip
"""What a folder holds if it is a recording."""


def open_source(path: Path, choices: Choices, notices: Notices) -> Source:
    """Open a recording with the reader for its format, and join a separate IMU file to it."""
    if not path.exists():
        raise InputError(f"{path} does not exist: check the path")
    source = _open_folder(path, choices, notices) if path.is_dir() else _open_file(path, choices, notices)
    if source is None:
        raise InputError(
            f"{path} is in no known format: give a ROS bag, a EuRoC, TUM, KITTI, 7-Scenes or DSO folder, a phone log, "
            "a video or a folder of images"
        )
    topics = {choices.image_topic, choices.imu_topic, choices.depth_topic, choices.right_topic, choices.wheel_topic}
    if {*topics, choices.gnss_topic} - {None, NO_TOPIC} and not source.topics:
        raise InputError(f"{path} is not a bag ({source.format_name}), so it has no topics: leave those flags out")
    if choices.fps and not source.is_footage:
        raise InputError(f"{path} has stamps of its own ({source.format_name}): leave --fps out")
    if choices.imu_topic == NO_TOPIC and not choices.imu:
        return replace(source, streams=source.streams[:1])
    imu = choices.imu or (find(path.parent, f"{path.stem}.gcsv") if source.format_name == "video" else None)
    if imu is None:
        return with_gopro_imu(source, path, notices) if source.format_name == "video" else source
    table = ImuTable(imu)
    readout_time = table.readout_time(source.quarter_turns, notices)
    return replace(source, streams=(source.streams[0], table.samples), readout_time=readout_time)


def _open_folder(path: Path, choices: Choices, notices: Notices) -> Source | None:
    if source := _open_data_set(path, choices, notices):
        return source
    log = find(path, "log.csv", "log.txt")
    if log and log.is_file() and is_phone_log(log):
        return open_phone_log(log, notices, with_fixes=choices.gnss_topic != NO_TOPIC)
    if files := bag_files(path):
        return _open_bag(path, files, choices, notices)
    if images := image_files(path):
        if log and log.stat().st_size and not (choices.imu and choices.imu.resolve() == log.resolve()):
            notices.warn("log", f"{log} has no rows like `7, Frame, 12.5, 0`, so the images were read without it")
        return open_images(images, choices.fps, notices, has_imu=choices.imu is not None)
    if inner := next(filter(_looks_like_recording, sorted(path.iterdir())), None):
        raise InputError(f"{path} is not a recording, but holds some: name them, such as {inner}")
    return None


def _open_data_set(path: Path, choices: Choices, notices: Notices) -> Source | None:
    read_imu = choices.imu is None and choices.imu_topic != NO_TOPIC
    read_right = choices.right_topic != NO_TOPIC
    camera, dso = camera_folder(path), dso_folder(path)
    if camera and (find(camera, "data.csv") or not dso):
        return open_euroc(camera, notices, read_imu=read_imu, read_right=read_right)
    if listing := find(path, "rgb.txt"):
        return open_tum_rgbd(listing, choices, notices)
    if camera := kitti_camera(path):
        return open_kitti(camera, notices, read_imu=read_imu, read_right=read_right)
    if dso:
        return open_dso(dso, notices, read_imu=read_imu)
    files = colour_files(path)
    return open_seven_scenes(files, choices, notices) if files else None


def _looks_like_recording(path: Path) -> bool:
    if path.is_dir() and os.access(path, os.R_OK | os.X_OK):
        return find(path, *_SIGNS) is not None
    return path.suffix.lower() in VIDEO_SUFFIXES


def _open_file(path: Path, choices: Choices, notices: Notices) -> Source | None:
    if not path.is_file():
        return None
    if files := bag_files(path):
        return _open_bag(path, files, choices, notices)
    if path.suffix.lower() in VIDEO_SUFFIXES:
        return open_video(path, choices.fps)
    if path.suffix.lower() in (".zip", ".tgz", ".tar", ".gz"):
        raise InputError(f"{path} is an archive: unpack it, and give its folder")
    if path.name.lower() in ("metadata.yaml", "rgb.txt", "times.txt"):
        return _open_folder(path.parent, choices, notices)
    if path.suffix.lower() in (".csv", ".txt") and is_phone_log(path):
        return open_phone_log(path, notices, with_fixes=choices.gnss_topic != NO_TOPIC)
    return None


def _open_bag(path: Path, files: list[Path], choices: Choices, notices: Notices) -> Source:
    # rosbags is slow to import, and no other format needs it.
    from .bags.files import Bag
    from .bags.reader import open_bag

    return open_bag(Bag(path, files, notices), choices, notices)
