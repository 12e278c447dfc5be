from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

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
    return [sample for raw in samples for sample in bridge.push(raw)], notices, bridge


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
    assert [sample.stamp_ns // MS for sample in out] == [5000, 5005, 0, 5, 10]
    assert not notices.texts


def test_nan_never_comes_out():
    nan = np.full(3, np.nan)
    out, notices, _ = cleaned(
        [*still([0]), ImuSample(MS, nan, GRAVITY * UP), ImuSample(2 * MS, BIAS, nan), *still([3])]
    )
    assert len(out) == 3
    assert all(np.isfinite([*each.gyro, *each.accel, *each.world_from_imu]).all() for each in out)
    assert set(notices.texts) == {"imu_nan", "accel_nan"}


def test_other_units_are_converted_if_set_and_suspected_if_not():
    samples = [ImuSample(ms * MS, np.array([0, 0, 20.0 + ms / 4]), UP) for ms in range(0, 400, 5)]
    out, notices, _ = cleaned(samples, gyro_unit="deg/s", accel_unit="g")
    assert (*out[0].gyro, *out[0].accel) == pytest.approx((0, 0, np.radians(20), *(GRAVITY * UP)))
    assert not notices.texts
    assert set(cleaned(samples)[1].texts) == {"gyro_unit", "accel_unit"}


@pytest.mark.parametrize("unit", [GRAVITY, GRAVITY / 1000], ids=["g", "mg"])
def test_accelerations_in_g_are_put_right_from_the_first_sample(unit):
    truth = swaying(200)
    out, notices, _ = cleaned([replace(each, accel=each.accel / unit) for each in truth])
    assert np.allclose([each.accel for each in out], [each.accel for each in truth])
    assert ["read as" in line for line in notices.lines()] == [True]


def test_accelerations_without_gravity_are_left_out_and_the_sensor_s_orientation_is_kept():
    truth, rng = swaying(200), np.random.default_rng(0)
    out, notices, _ = cleaned([replace(each, accel=rng.normal(0, 0.6, 3)) for each in truth])
    assert all(each.accel is None for each in out[20:])
    assert ups(out[20:]) == pytest.approx(ups(truth[20:]))
    assert ["leave gravity in," in line for line in notices.lines()] == [True]


def test_a_hard_shake_at_the_start_does_not_pass_for_gravity_for_good():
    samples = still(range(0, 2000, 5))
    out, notices, _ = cleaned([replace(each, accel=UP * (7.5 if k < 100 else 3)) for k, each in enumerate(samples)])
    assert all(each.accel is None for each in out[260:])
    assert ["leave gravity in," in line for line in notices.lines()] == [True]


def test_a_fall_is_not_a_change_of_unit():
    samples = still(range(0, 1500, 5))
    out, notices, _ = cleaned(samples[:100] + [replace(each, accel=UP) for each in samples[100:]])
    assert (*out[-1].accel, notices.texts) == (*UP, {})


def test_vibration_in_a_wrong_unit_is_not_called_spikes():
    rng = np.random.default_rng(0)
    samples = [replace(each, gyro=rng.laplace(0, 2, 3)) for each in still(range(0, 3000, 5))]
    assert "imu_spikes" not in cleaned(samples)[1].texts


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


def swaying(count=600):
    """200 Hz about the IMU's x axis, with the true orientation."""
    rng, times = np.random.default_rng(0), np.arange(count) / 200
    turns = Rotation.from_rotvec(np.outer(0.6 + 0.5 * np.sin(3 * times), (1, 0, 0)))
    rates = np.outer(1.5 * np.cos(3 * times), (1, 0, 0)) + rng.normal(0, 0.01, (count, 3))
    rows = zip(rates, turns.inv().apply((0, 0, GRAVITY)), turns.as_quat(), strict=True)
    return [ImuSample(5 * MS * index, *row) for index, row in enumerate(rows)]


def ups(samples):
    return Rotation.from_quat([each.world_from_imu for each in samples]).as_matrix()[:, 2]


def test_the_tilt_follows_a_turn_and_averages_a_shake_out():
    truth = swaying(2000)
    shaken = [
        replace(each, accel=each.accel + np.array((3 * np.sin(index / 10), 0, 0)), world_from_imu=None)
        for index, each in enumerate(truth)
    ]
    assert ups(cleaned(shaken)[0])[400:] == pytest.approx(ups(truth)[400:], abs=0.02)


def test_vibration_does_not_pass_for_gravity():
    rng = np.random.default_rng(0)
    out, notices, _ = cleaned([replace(each, accel=rng.normal(0, 2, 3)) for each in swaying()])
    assert all(each.accel is None for each in out[5:])
    assert list(notices.texts) == ["accel_unit"]


def test_accelerations_at_the_end_of_the_range_are_left_out_and_named():
    knocked = swaying()
    for index in range(300, 304):
        knocked[index] = replace(knocked[index], accel=np.append(knocked[index].accel[:2] + index % 2, 4 * GRAVITY))
    out, notices, _ = cleaned(knocked)
    assert [index for index, each in enumerate(out) if each.accel is None] == [301, 302, 303]
    assert "saturated at 4 g" in notices.texts["accel_saturated"]


@pytest.mark.parametrize(("part", "size", "name"), [("gyro", 3.0, "gyro"), ("accel", -25.0, "accelerometer")])
def test_spikes_are_replaced_and_named(part, size, name):
    truth = swaying()
    spiked = list(truth)
    for index in range(15, 590, 15):
        spiked[index] = replace(truth[index], **{part: getattr(truth[index], part) + size * np.eye(3)[index // 15 % 3]})
    out, notices, _ = cleaned(spiked)
    assert np.array([getattr(each, part) for each in out]) == pytest.approx(
        np.array([getattr(each, part) for each in truth]), abs=0.06
    )
    assert notices.counts == {"imu_spikes": 39}
    assert f"The {name} has spikes" in notices.texts["imu_spikes"]


def test_a_knock_and_a_sudden_turn_are_not_spikes():
    samples = swaying(200)
    samples[50] = replace(
        samples[50], gyro=samples[50].gyro + np.array((2, 0, 0)), accel=samples[50].accel + np.array((0, 20, 0))
    )
    samples[100:] = [replace(each, gyro=each.gyro + np.array((0, 0, 2))) for each in samples[100:]]
    out, notices, _ = cleaned(samples)
    assert np.array_equal([each.gyro for each in out], [each.gyro for each in samples])
    assert not notices.texts


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda q: (Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) * Rotation.from_quat(q)).as_quat(), "NED"),
        (lambda q: q * (-1, -1, -1, 1), "disagrees with its accelerometer"),
    ],
)
def test_an_orientation_that_contradicts_the_accelerometer_gives_the_true_up_from_the_start(spoil, cause):
    truth = swaying(200)
    out, notices, _ = cleaned([replace(each, world_from_imu=spoil(each.world_from_imu)) for each in truth])
    assert ups(out) == pytest.approx(ups(truth), abs=0.01)
    assert [cause in line for line in notices.lines()] == [True]


def test_the_sensor_s_orientation_can_be_refused_by_the_released_setting():
    samples = [replace(each, world_from_imu=np.array([0.5, 0, 0, 0.75**0.5])) for each in still(range(0, 100, 5))]
    assert ups(cleaned(samples, gravity="vqf")[0])[-1] == pytest.approx(UP, abs=0.01)
