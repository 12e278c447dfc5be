"""Wheels that are wrong for good are named. The camera's twist is exact."""

from types import SimpleNamespace

import numpy as np
import pytest

from gyro_feature_tracker.diagnostics.wheels import WheelCheck
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.odometry.estimate import Status
from gyro_feature_tracker.sensors import WheelTwist
from gyro_feature_tracker.simulation.motions import look

BASE_FROM_CAMERA = look((0.2, 0.3, 0.5), yaw=0.5, pitch=-0.2)
TWIST = np.array((0.3, 0, 0, 0, 0, 0.6))


def said(speed=1.0, turn=1.0, lead=0.0, frames=range(120)):
    check, seen = WheelCheck(notices := Notices()), SE3.adjoint(SE3.inverse(BASE_FROM_CAMERA)) @ TWIST
    for index in range(120):
        stamp_ns, gains = index * 50_000_000, (speed, turn) if index in frames else (1, 1)
        check.add(WheelTwist(stamp_ns + round(lead * 1e9), gains[0] * TWIST[:3], gains[1] * TWIST[3:]))
        best = SimpleNamespace(stamp_ns=stamp_ns, twist=seen)
        check.check(SimpleNamespace(best=best, status=Status.TRACKING), BASE_FROM_CAMERA, 1.0)
    return list(notices.texts.values())


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"speed": 2}, "read 2.00 times the speed"),
        ({"speed": -1}, "read -1.00 times the speed"),
        ({"turn": -1}, "read -1.00 times the rate of turn"),
        ({"lead": -3}, "3 s behind the images'"),
        ({"lead": 3600}, "ahead of the images'"),
    ],
)
def test_the_fault_is_named(fault, words):
    (text,) = said(**fault)
    assert words in text


def test_a_small_error_of_scale_and_a_slip_are_not():
    assert not said(speed=1.05, turn=0.9)
    assert not said(speed=3, turn=0, frames=range(30, 70))
