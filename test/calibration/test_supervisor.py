from dataclasses import replace

import numpy as np
import pytest
from gyro_feature_tracker.calibration.online import OnlineCalibrator
from gyro_feature_tracker.calibration.settings import SelfCalibrationSettings

from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.inertial.rest import RestDetector
from gyro_feature_tracker.sensors import SECOND_NS
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imu
from test.rig import START_NS, Rig

BIAS = (0.01, -0.03, 0.08)
RIG = Rig(imu=Imu(rate=100, bias=BIAS), seconds=12)
MOUNTING = RIG.imu.camera_from_imu
GIVEN = GyroModel(MOUNTING)


def calibrated(rig=RIG, given=GIVEN, spoil=lambda sample: sample, **settings):
    """The last model and the warnings. The gyro is kept half a second ahead of the frames."""
    notices, rests = Notices(), RestDetector()
    calibrator = OnlineCalibrator(given, SelfCalibrationSettings(**settings), notices)
    samples = rig.samples[::-1]
    for stamp_ns, turn in zip(rig.stamps_ns, rig.turns, strict=True):
        while samples and samples[-1].stamp_ns < stamp_ns + SECOND_NS // 2:
            calibrator.add_imu(sample := spoil(samples.pop()))
            if rest := rests.add(sample):
                calibrator.add_rest(rest)
        calibrator.add_turn(turn)
    return calibrator.model, notices


def late(seconds_at):
    def spoil(sample):
        return replace(sample, stamp_ns=sample.stamp_ns + round(seconds_at((sample.stamp_ns - START_NS) / 1e9) * 1e9))

    return spoil


def mounting_error_deg(model):
    return np.degrees(so3.angle(model.camera_from_imu.T @ MOUNTING))


@pytest.mark.parametrize("offset", [-0.1, 0.0, 0.1])
def test_bias_and_offset_are_found_without_a_warning(offset):
    model, notices = calibrated(spoil=late(lambda _: offset))
    assert model.time_offset == pytest.approx(offset, abs=0.001)
    assert model.bias == pytest.approx(BIAS, abs=0.001)
    assert not notices.texts


def test_a_drifting_bias_and_offset_are_followed():
    def spoil(sample):
        warming = 1e-4 * (sample.stamp_ns - START_NS) / 1e9
        return late(lambda seconds: 3e-4 * seconds)(replace(sample, gyro=sample.gyro + warming))

    model, _ = calibrated(Rig(imu=Imu(rate=50), seconds=60), spoil=spoil)
    assert model.time_offset == pytest.approx(0.018, abs=0.003)
    assert model.bias == pytest.approx([0.006] * 3, abs=0.0015)


def test_an_unknown_mounting_is_found():
    model, notices = calibrated(given=GyroModel())
    assert mounting_error_deg(model) < 0.5
    assert not notices.texts


def test_turns_about_one_axis_leave_the_mounting_unknown_and_say_so():
    model, notices = calibrated(Rig(lambda t: motions.look(yaw=0.5 * np.sin(2 * t)), seconds=10), GyroModel())
    assert not model.usable
    assert "two different axes" in notices.texts["gyro_unmounted"]


@pytest.mark.parametrize("motion", [motions.fixed(), motions.pan(0.1)], ids=["still", "slow steady turn"])
def test_what_the_motion_does_not_show_holds_still(motion):
    model, notices = calibrated(Rig(motion, RIG.imu), replace(GIVEN, time_offset=0.01))
    assert model.time_offset == pytest.approx(0.01, abs=1e-4)
    assert mounting_error_deg(model) < 0.05
    assert model.bias == pytest.approx(BIAS, abs=0.001)
    assert not notices.texts


@pytest.mark.parametrize(
    ("kind", "given", "spoil"),
    [
        ("gyro_inverted", GyroModel(MOUNTING.T), lambda sample: sample),
        ("gyro_axes", GIVEN, lambda sample: replace(sample, gyro=sample.gyro * (-1, -1, 1))),
        ("gyro_unit", GIVEN, lambda sample: replace(sample, gyro=np.degrees(sample.gyro))),
        ("gyro_clock", GIVEN, late(lambda _: -0.35)),
    ],
)
def test_a_fault_that_can_be_mended_is_named_and_mended(kind, given, spoil):
    model, notices = calibrated(given=given, spoil=spoil)
    assert list(notices.texts) == [kind]
    assert model.usable
    sample = spoil(RIG.samples[500])
    assert model.camera_from_imu @ (model.scale * (sample.gyro - model.bias)) == pytest.approx(
        MOUNTING @ (RIG.samples[500].gyro - BIAS), abs=0.01
    )


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("gyro_mirrored", lambda sample: replace(sample, gyro=sample.gyro[[1, 0, 2]])),
        ("gyro_unrelated", lambda sample: replace(sample, gyro=np.sin(sample.stamp_ns / np.array([9e7, 7e7, 5e7])))),
    ],
)
def test_a_fault_that_cannot_be_mended_is_named_and_the_gyro_set_aside(kind, spoil):
    model, notices = calibrated(spoil=spoil)
    assert list(notices.texts) == [kind]
    assert not model.usable


def test_the_settings_pin_the_offset_or_everything():
    spoil = late(lambda _: 0.02)
    assert calibrated(spoil=spoil, time_offset=False)[0].time_offset == pytest.approx(0, abs=1e-5)
    assert calibrated(spoil=spoil, enabled=False)[0] is GIVEN
