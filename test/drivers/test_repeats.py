import numpy as np
import pytest

from gyro_feature_tracker.drivers.repeats import RepeatDetector
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.inertial.frame_motion import FrameMotion


def judged(seeds, rate=0.0):
    """The frames that are repeats. Equal seeds give equal pictures, and None a blank one."""
    detector, repeats = RepeatDetector(notices := Notices()), []
    for index, seed in enumerate(seeds):
        image = np.random.default_rng(seed).integers(0, 256 if seed is not None else 1, (48, 64), np.uint8)
        turned = so3.exp(np.array((0, rate * index / 20, 0)))
        if detector.is_repeat(image, FrameMotion(index * 50_000_000, turned, 1e-7 * index, np.zeros(3))):
            repeats.append(index)
    return repeats, notices.lines()


@pytest.mark.parametrize(
    ("seeds", "repeats", "cause"),
    [([0, 1, 2, 2, 2, 2, 2, 3, 4], [3, 4, 5, 6], "is frozen"), ([0, 0, 1, 1, 2, 2, 3], [1, 3, 5], "pictures twice")],
)
def test_a_real_camera_s_repeats_are_found_and_named(seeds, repeats, cause):
    found, lines = judged(seeds)
    assert (found, [cause in line for line in lines]) == (repeats, [True])


def test_a_still_scene_without_noise_is_not_frozen():
    assert judged([0] * 10 + [1, 2, 3] + [4] * 10) == ([1], [])


def test_a_camera_that_is_frozen_from_the_start_is_found_by_the_gyro():
    found, lines = judged([0] * 6, rate=0.2)
    assert (found, ["is frozen" in line for line in lines]) == ([1, 2, 3, 4, 5], [True])


def test_blank_frames_are_not_repeats():
    assert judged([0, 1, None, None, None, None, 2]) == ([], [])
