"""The gyro's faults, judged from the turns alone."""

from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.diagnostics.gyro import GyroReport
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.odometry.start.gyro_search import GyroSearch
from gyro_feature_tracker.sensors import SECOND_NS
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imu
from test.rig import Rig

BIAS = (0.01, -0.03, 0.08)
RIG = Rig(imu=Imu(rate=100, bias=BIAS), seconds=7)
MOUNTING = RIG.imu.camera_from_imu
GIVEN = GyroModel(MOUNTING, np.array(BIAS))


def judged(rig=RIG, given=GIVEN, spoil=lambda sample: sample, searches_time=True):
    """The last model and the warnings. The gyro is kept half a second ahead of the frames."""
    search, report, model, samples = (
        GyroSearch(given),
        GyroReport(given, notices := Notices()),
        given,
        rig.samples[::-1],
    )
    search.max_lag *= searches_time
    for turn in rig.turns[1:]:
        while samples and samples[-1].stamp_ns < turn.later_ns + SECOND_NS // 2:
            sample = spoil(samples.pop())
            search.history.add(sample.stamp_ns, sample.gyro)
        model = search.judge(turn, model) or model
        report.watch(turn.later_ns, search, model)
    report.finish(search, model)
    return model, notices


def rates(change):
    return lambda sample: replace(sample, gyro=change(sample.gyro))


def early(sample):
    return replace(sample, stamp_ns=sample.stamp_ns - 350_000_000)


def test_a_sound_gyro_is_left_alone():
    model, notices = judged()
    assert (model is GIVEN, notices.texts) == (True, {})


def test_an_unknown_mounting_is_found():
    model, notices = judged(given=GyroModel())
    assert np.degrees(so3.angle(model.camera_from_imu.T @ MOUNTING)) < 3
    assert not notices.texts


def test_a_gyro_that_is_never_used_is_mentioned_however_short_the_run():
    one_axis = Rig(lambda t: motions.look(yaw=0.5 * np.sin(2 * t)), seconds=2)
    assert "two different axes" in judged(one_axis, GyroModel())[1].texts["gyro_unmounted"]
    assert list(judged(Rig(motions.fixed(), seconds=1), replace(GIVEN, trusted=False))[1].texts) == ["gyro_unused"]


@pytest.mark.parametrize(
    ("kind", "given", "spoil"),
    [
        ("gyro_inverted", GyroModel(MOUNTING.T), lambda sample: sample),
        ("gyro_axes", GIVEN, rates(lambda rate: rate * (-1, -1, 1))),
        ("gyro_unit", GIVEN, rates(np.degrees)),
        ("gyro_clock", GIVEN, early),
    ],
)
def test_a_fault_that_can_be_mended_is_named_and_mended(kind, given, spoil):
    model, notices = judged(given=given, spoil=spoil)
    assert list(notices.texts) == [kind]
    assert model.usable
    sample = spoil(RIG.samples[500])
    assert model.camera_from_imu @ (model.scale * (sample.gyro - model.bias)) == pytest.approx(
        MOUNTING @ (RIG.samples[500].gyro - BIAS), abs=0.05
    )


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("gyro_mirrored", rates(lambda rate: rate[[1, 0, 2]])),
        ("gyro_sign", rates(np.negative)),
        ("gyro_dead", rates(np.zeros_like)),
        ("gyro_unrelated", lambda sample: replace(sample, gyro=np.sin(sample.stamp_ns / np.array([9e7, 7e7, 5e7])))),
    ],
)
def test_a_fault_that_cannot_be_mended_is_named_and_the_gyro_set_aside(kind, spoil):
    model, notices = judged(spoil=spoil)
    assert list(notices.texts) == [kind]
    assert not model.usable


def test_a_pinned_time_offset_is_not_searched():
    assert judged(spoil=early, searches_time=False)[0].time_offset == 0
