"""One fault of a pair at a time: it is named, no other is, and the second camera is left out while it lasts."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from gyro_feature_tracker.depth.stereo import StereoFrontEnd
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry import se3, so3

from .pairs import second_camera, shot, simulation

GIVEN = second_camera()


def run(change=lambda index, frame: frame, right=GIVEN, indices=range(1, 7)):
    """The notices, and each frame's cues. The frames are stamped far enough apart for each to be audited."""
    front_end, cues = StereoFrontEnd(simulation().camera, right, notices := Notices()), []
    for count, index in enumerate(indices):
        frame, tracks, _ = shot(index)
        cues.append(front_end.process(replace(change(index, frame), stamp_ns=count * 10**9), tracks))
    return notices, cues


def placed(x, turn=(0, 0, 0)):
    return replace(GIVEN, left_from_right=se3.from_parts(so3.exp(np.array(turn, float)), np.array((x, 0.0, 0))))


def shifted(frames):
    return lambda index, frame: replace(frame, right=shot(index + frames)[0].right)


def swapped(_, frame):
    return replace(frame, image=frame.right, right=frame.image)


def halved(_, frame):
    return replace(frame, right=cv2.resize(frame.right, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))


@pytest.mark.parametrize("change", [lambda _, frame: frame, halved], ids=["as calibrated", "binned"])
def test_a_sound_pair_is_used_from_the_first_frame(change):
    notices, cues = run(change)
    assert not notices.texts
    assert all(cues)
    _, tracks, truth = shot(6)
    rhos = cues[-1].measure(tracks.ids, tracks.points, *np.full((2, len(truth)), 0.3)).rhos
    assert np.nanmedian(rhos / truth) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"change": swapped}, "cameras are swapped"),
        ({"right": placed(-0.11)}, "baseline has the wrong sign"),
        ({"right": placed(0)}, "baseline is zero"),
        ({"right": placed(110)}, "baseline is 110 m. Give it in metres"),
        ({"right": None}, "its lens and its baseline are unknown"),
        ({"right": placed(0.11, (0.08, 0, 0))}, "does not match the left along the calibration's epipolar lines"),
        ({"change": shifted(-1)}, "out of step: each right image is a frame older"),
        ({"change": shifted(1)}, "out of step: each right image is a frame newer"),
        ({"change": lambda _, frame: replace(frame, right=frame.right[:200])}, "its images are 376x200"),
    ],
)
def test_a_fault_is_named_and_the_second_camera_left_out(fault, words):
    notices, cues = run(**fault)
    (text,) = notices.texts.values()
    assert words in text
    assert not any(cues)


def test_a_pair_that_is_slightly_bent_is_used_so_that_the_window_can_learn_it():
    notices, cues = run(right=placed(0.11, (0.012, 0, 0)))
    assert not notices.texts
    assert all(cues[1:])


def test_a_pair_that_was_out_of_step_is_trusted_again_only_once_motion_has_shown_it_in_step():
    front_end, used = StereoFrontEnd(simulation().camera, GIVEN, Notices()), []
    late, still, in_step = [(1, 0), (2, 1), (3, 2)], [(3, 3)] * 3, [(4, 4), (5, 5)]
    for count, (left, right) in enumerate(late + still + in_step):
        frame = replace(shot(left)[0], right=shot(right)[0].right, stamp_ns=count * 10**9)
        used.append(front_end.process(frame, shot(left)[1]) is not None)
    assert used == [False] * 6 + [True] * 2


def test_a_right_camera_that_is_covered_for_a_moment_is_left_out_in_silence():
    notices, cues = run(lambda index, frame: replace(frame, right=0 * frame.right) if index in (3, 4) else frame)
    assert not notices.texts
    assert [each is not None for each in cues] == [True, True, False, False, True, True]
