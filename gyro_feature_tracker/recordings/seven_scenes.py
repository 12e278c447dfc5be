"""The folders of Microsoft's 7-Scenes: frame-000000.color.png, .depth.png and .pose.txt, from a Kinect."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from ..arrays import Depth
from ..calibration.fields import as_rotation
from ..errors import InputError, Notices
from ..estimation.calibration import Calibration
from ..geometry import se3
from ..geometry.camera import Camera
from ..geometry.trajectory import Trajectory
from ..messages.pixels import Pixels, read_pixels
from ..sensors import SECOND_NS
from ..text.rows import read_matrix
from .choices import NO_TOPIC, Choices
from .pairing import read_depth
from .source import Source, StoredFrame

_COLOUR = re.compile(r"frame-(\d+)\.color\.(png|jpg)", re.IGNORECASE)
_FPS, _UNITS_PER_METRE = 30.0, 1000
_DEPTH_CAMERA = Camera.pinhole(640, 480, 585, 585, 320, 240, readout_time=0.03)
"""As published. The poses are this camera's."""
_COLOUR_CAMERA = Camera.pinhole(640, 480, 525, 525, 320, 240, readout_time=0.03)
_BASELINE = 0.025
"""Metres from the depth camera to the colour camera on its right. It and the colour lens are a Kinect's usual ones."""
_FRAMES_COMPARED = 4


def colour_files(folder: Path) -> dict[int, Path]:
    """The colour images of a sequence, by their number; none for any other folder."""
    return dict(sorted((int(found[1]), file) for file in folder.iterdir() if (found := _COLOUR.fullmatch(file.name))))


def open_seven_scenes(files: dict[int, Path], choices: Choices, notices: Notices) -> Source:
    """Open a sequence. Its depth is registered to the colour images, unless this copy has had that done."""
    stamps_ns = {round(number * SECOND_NS / (choices.fps or _FPS)): file for number, file in files.items()}
    scale = choices.depth_scale or _UNITS_PER_METRE
    has_depth = any(_beside(file, "depth.png").exists() for file in files.values())
    unregistered = not has_depth or _is_unregistered(list(files.values()), scale)
    has_depth = has_depth and choices.depth_topic != NO_TOPIC

    def depth(file: Path) -> Depth:
        stored = read_depth(_beside(file, "depth.png"), scale)
        return _registered(stored) if unregistered else stored

    def stored_frames(_: Notices) -> Iterator[StoredFrame]:
        for stamp_ns, file in stamps_ns.items():
            yield StoredFrame(stamp_ns, partial(read_pixels, file), partial(depth, file) if has_depth else None)

    calibration = Calibration(_COLOUR_CAMERA if unregistered else _DEPTH_CAMERA)
    truth = _truth(stamps_ns, _BASELINE * unregistered, notices)
    return Source(
        "7-Scenes", (stored_frames,), len(files), lambda _: calibration, truth,
        is_footage=True, counts_from_zero=True, depth_scale=scale if has_depth else None,
    )  # fmt: skip


def _beside(colour: Path, ending: str) -> Path:
    return colour.with_name(f"{colour.name.partition('.')[0]}.{ending}")


def _registered(depth: Depth) -> Depth:
    """The depth as the colour camera sees it. Where two points meet in a pixel, the nearer one hides the other."""
    height, width = depth.shape
    seen, wanted = _DEPTH_CAMERA.resized(width, height), _COLOUR_CAMERA.resized(width, height)
    rows, columns = np.nonzero(depth)
    z = depth[rows, columns]
    u = np.rint(wanted.cx + wanted.fx * ((columns - seen.cx) / seen.fx - _BASELINE / z)).astype(np.int64)
    v = np.rint(wanted.cy + wanted.fy * (rows - seen.cy) / seen.fy).astype(np.int64)
    nearest = np.full(depth.size, np.inf, np.float32)
    np.minimum.at(nearest, (v * width + u)[u >= 0], z[u >= 0])
    return np.nan_to_num(nearest, copy=False, posinf=0).reshape(depth.shape)


def _is_unregistered(files: list[Path], scale: float) -> bool:
    """Whether the depth's steps lie on the images' edges no better as stored than once it is registered."""
    as_stored = registered = 0.0
    for file in files[:: -(-len(files) // _FRAMES_COMPARED)]:
        with suppress(InputError):
            image, depth = read_pixels(file), read_depth(_beside(file, "depth.png"), scale)
            if image.shape == depth.shape:
                contrast = cv2.morphologyEx(image, cv2.MORPH_GRADIENT, np.ones((5, 5), np.uint8))
                as_stored += _mean_at_steps(contrast, depth)
                registered += _mean_at_steps(contrast, _registered(depth))
    return registered >= as_stored


def _mean_at_steps(values: Pixels, depth: Depth) -> float:
    """Over the pixels where the depth changes by a tenth. Holes, which lie beside most steps, are looked across."""
    around = np.ones((7, 7), np.uint8)
    steps = cv2.dilate(depth, around) / 1.1 > cv2.erode(np.where(depth > 0, depth, np.float32(np.inf)), around)
    return float(values[steps].mean()) if steps.any() else 0.0


def _truth(files: dict[int, Path], baseline: float, notices: Notices) -> Trajectory | None:
    poses = {}
    for stamp_ns, file in files.items():
        try:
            if (pose_file := _beside(file, "pose.txt")).exists():
                pose = read_matrix(pose_file, (16,)).reshape(4, 4)
                rotation = as_rotation(pose[:3, :3], f"{pose_file}: the upper left 3x3")
                poses[stamp_ns] = se3.from_parts(rotation, pose[:3] @ (baseline, 0, 0, 1))
        except InputError as error:  # noqa: PERF203
            notices.warn("truth", f"A true pose was left out: {error}")
    return Trajectory(np.array(list(poses)), np.array(list(poses.values()))) if poses else None
