"""The autopilot's clock, and the quality that it is told."""

from types import SimpleNamespace

import numpy as np
import pytest

from gyro_feature_tracker.drivers.remote_clock import RemoteClock
from gyro_feature_tracker.messages.mavlink import Quality


@pytest.mark.parametrize("status", ["lost", "rotation_only", ""])
def test_no_pose_is_sent_that_does_not_rest_on_a_scale(status):
    assert Quality().of(SimpleNamespace(pose=SimpleNamespace(covariance=np.zeros(36))), status) == 0


def test_the_clock_goes_by_the_quickest_answer_until_one_shows_a_reboot():
    clock, ms = RemoteClock(), 10**6
    for asked, there, back in ((0, 40, 2), (500, 1, 1), (1000, 3, 90)):
        clock.add(asked * ms, (7000 + asked + there) * ms, (asked + there + back) * ms)
    assert clock.offset_ns == 7000 * ms
    clock.add(2000 * ms, 10 * ms, 2020 * ms)
    assert clock.offset_ns == -2000 * ms
