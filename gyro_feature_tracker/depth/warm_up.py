"""Compiling the front ends' kernels before the first real frame."""

import cv2
import numpy as np

from ..alignment.rgbd.settings import RgbdSettings
from ..arrays import Image
from ..errors import Notices
from ..estimation.calibration import Calibration
from ..geometry import se3
from ..geometry.camera import Camera
from ..geometry.stereo import SecondCamera
from ..odometry.odometry import Odometry
from ..sensors import SECOND_NS, Frame
from ..tracking.tracks import Tracks
from .rgbd import RgbdFrontEnd
from .stereo_matcher import StereoMatcher

_CAMERA = Camera.from_field_of_view(160, 120, 1.0)


def warm_up_rgbd() -> None:
    """Look at a wall, before which some tracks move."""
    front_end, image, depth = RgbdFrontEnd(_CAMERA, RgbdSettings(), Notices()), _wall(), np.ones((120, 160), np.float32)
    odometry = Odometry(Calibration(_CAMERA))
    for index in range(4):
        frame = Frame(index * SECOND_NS // 8, image, depth)
        sensed = front_end.process(frame, _tracks(5.0 * index), odometry.expected_step(frame.stamp_ns))
        odometry.process(frame.stamp_ns, sensed.tracks, None, sensed.cues)


def warm_up_stereo() -> None:
    """Look at a wall through a pair."""
    right = SecondCamera(_CAMERA, se3.from_parts(np.eye(3), np.array([0.1, 0, 0])))
    matcher, image = StereoMatcher(_CAMERA, right), _wall()
    matcher.look(image, np.roll(image, -5, axis=1))
    matcher.measure(_tracks(0.0).points)


def _wall() -> Image:
    blotches = np.random.default_rng(0).integers(256, size=(30, 40), dtype=np.uint8)
    return np.asarray(cv2.resize(blotches, (_CAMERA.width, _CAMERA.height)), np.uint8)


def _tracks(shift: float) -> Tracks:
    """Those on the left have moved by `shift` pixels."""
    ids, pixels = np.arange(60), np.random.default_rng(0).uniform(10, 110, (60, 2))
    pixels[pixels[:, 0] < 40, 0] += shift
    return Tracks(ids, pixels, np.tile(np.eye(2), (len(ids), 1, 1)), _CAMERA.unproject(pixels), ids)
