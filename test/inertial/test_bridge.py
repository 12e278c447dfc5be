import numpy as np
import pytest

from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.inertial.bridge import ImuBridge
from gyro_feature_tracker.inertial.settings import ImuSettings
from gyro_feature_tracker.sensors import GRAVITY, ImuSample

MS = 1_000_000
UP = np.array([0.0, 0.6, 0.8])
BIAS = np.array([0.01, -0.02, 0.08])


def still(stamps_ms):
    rng = np.random.default_rng(0)
    return [ImuSample(int(ms * MS), BIAS + rng.normal(0, 0.003, 3), GRAVITY * UP) for ms in stamps_ms]


def cleaned(samples, **settings):
    notices = Notices()
    bridge = ImuBridge(ImuSettings(**settings), notices)
    return [sample for sample in map(bridge.push, samples) if sample], notices, bridge


@pytest.mark.parametrize("period_ms", [1, 5, 62.5])
def test_rest_gives_the_bias_and_gravity_at_any_rate(period_ms):
    out, notices, bridge = cleaned(still(np.arange(0, 12_000, period_ms)))
    assert bridge.take_rest().bias == pytest.approx(BIAS, abs=0.003)
    assert so3.from_quaternion(out[-1].world_from_imu)[2] == pytest.approx(UP, abs=0.02)
    assert not notices.texts


def test_a_swaying_imu_is_not_at_rest():
    samples = [ImuSample(ms * MS, 0.05 * np.sin(ms / 300) * UP, GRAVITY * UP) for ms in range(0, 4000, 5)]
    assert cleaned(samples)[2].take_rest() is None


def test_repeated_swapped_and_stray_stamps_are_dropped():
    out, notices, _ = cleaned(still([0, 5, 5, 15, 10, 20, 9e6, 25]))
    assert [sample.stamp_ns // MS for sample in out] == [0, 5, 15, 20, 25]
    assert list(notices.texts) == ["imu_order"]


def test_time_that_starts_again_is_followed():
    out, notices, _ = cleaned(still([5000, 5005, 0, 5, 10]))
    assert [sample.stamp_ns // MS for sample in out] == [5000, 5005, 5, 10]
    assert not notices.texts


def test_nan_never_comes_out():
    nan = np.full(3, np.nan)
    out, notices, _ = cleaned([*still([0]), ImuSample(MS, nan, UP), ImuSample(2 * MS, BIAS, nan), *still([3])])
    assert len(out) == 3
    assert all(np.isfinite([*each.gyro, *each.accel, *each.world_from_imu]).all() for each in out)
    assert set(notices.texts) == {"imu_nan", "accel_nan"}


def test_other_units_are_converted_if_set_and_suspected_if_not():
    samples = [ImuSample(ms * MS, np.array([0, 0, 20.0 + ms / 4]), UP) for ms in range(0, 400, 5)]
    out, notices, _ = cleaned(samples, gyro_unit="deg/s", accel_unit="g")
    assert (*out[0].gyro, *out[0].accel) == pytest.approx((0, 0, np.radians(20), *(GRAVITY * UP)))
    assert not notices.texts
    assert set(cleaned(samples)[1].texts) == {"gyro_unit", "accel_unit"}


def test_separate_gyro_and_accelerometer_samples_are_joined():
    out, _, _ = cleaned([ImuSample(0, BIAS), ImuSample(MS, None, GRAVITY * UP), ImuSample(2 * MS, BIAS)])
    assert [each.world_from_imu is not None for each in out] == [False, True]


def test_the_sensors_own_orientation_is_used_unless_it_is_a_placeholder():
    own, placeholder = np.array([0.6, 0, 0, 0.8]), np.array([0.0, 0, 0, 1])
    (first, second), _, _ = cleaned([ImuSample(0, BIAS, None, own), ImuSample(MS, BIAS, None, placeholder)])
    assert first.world_from_imu == pytest.approx(own)
    assert second.world_from_imu is None


def test_a_flat_top_is_saturation():
    rates = [np.array([min(6 * np.sin(ms / 100), 4.36), ms / 1000, 0]) for ms in range(0, 300, 5)]
    out, notices, _ = cleaned([ImuSample(5 * index * MS, rate) for index, rate in enumerate(rates)])
    assert sum(each.gyro[0] == 4.36 for each in out) <= 2
    assert list(notices.texts) == ["gyro_saturated"]
