from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.drivers.wheel_pose import TwistMender
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry import se3
from gyro_feature_tracker.sensors import WheelTwist

TWIST = np.array((0.5, 0, 0, 0, 0, 0.8))
SOUND = [WheelTwist(k * 20_000_000, TWIST[:3], TWIST[3:], None, se3.exp(TWIST * k / 50)) for k in range(100)]


def mended(twists):
    mender = TwistMender(notices := Notices())
    return [each for each in map(mender.mended, twists) if each], notices.lines()


@pytest.mark.parametrize(
    ("spoil", "first", "words"),
    [
        (lambda each: replace(each, linear=np.zeros(3), angular=np.zeros(3)), 0, "stays zero"),
        (lambda each: replace(each, angular=np.zeros(3)), 1, "stays zero"),
        (lambda each: replace(each, linear=each.odom_from_base[:3, :3] @ each.linear), 20, "frame of its pose"),
    ],
    ids=["empty", "no turn", "in odom"],
)
def test_a_twist_is_put_right_from_the_pose_and_named_once(spoil, first, words):
    twists, (line,) = mended(map(spoil, SOUND))
    assert words in line
    assert np.array([np.r_[each.linear, each.angular] for each in twists[first:]]) - TWIST == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("pose", [lambda own: own, lambda _: None, lambda _: np.eye(4)], ids=["true", "none", "empty"])
def test_a_sound_twist_is_left_alone(pose):
    twists = [replace(each, odom_from_base=pose(each.odom_from_base)) for each in SOUND]
    out, lines = mended(twists)
    assert all(a is b for a, b in zip(out, twists, strict=True))
    assert not lines
