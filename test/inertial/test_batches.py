import numpy as np
import pytest

from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.inertial.bridge import ImuBridge
from gyro_feature_tracker.inertial.settings import ImuSettings
from gyro_feature_tracker.sensors import ImuSample

TIMES = np.arange(2000) * 0.00503
EPOCH_NS = 1_700_000_000 * 10**9


def batched(times, interval, spacing=5e-5, jitter=0.0):
    """Each sample's stamp, and its packet's number."""
    packets = (times // interval).astype(int)
    arrivals = (np.arange(packets[-1] + 1) + 1) * interval + np.random.default_rng(0).exponential(
        jitter, packets[-1] + 1
    )
    places = np.arange(len(times)) - np.searchsorted(packets, packets)
    return np.maximum.accumulate(arrivals[packets] + spacing * places), packets


def bridged(times, stamps):
    """Rows of a sample's true time, its new stamp, and the stamp that released it; and the kinds of warning."""
    bridge, rows = ImuBridge(ImuSettings(), notices := Notices()), []
    for time, stamp in zip(times, stamps, strict=True):
        ready = bridge.push(ImuSample(EPOCH_NS + round(stamp * 1e9), np.array([time / 100, 0, 0]), None))
        rows += [(100 * sample.gyro[0], (sample.stamp_ns - EPOCH_NS) / 1e9, stamp) for sample in ready]
    return np.transpose(rows), list(notices.texts)


def wander(times, stamps, after):
    offsets = (stamps - times)[times > after]
    return np.abs(offsets - np.median(offsets))


@pytest.mark.parametrize("spacing", [0, 5e-5, 1e-3])
@pytest.mark.parametrize("interval", [0.0123, 0.033, 0.0975])
def test_packets_are_spaced_evenly_again_with_one_warning_and_no_delay(interval, spacing):
    arrivals, _ = batched(TIMES, interval, spacing)
    (times, stamps, released), kinds = bridged(TIMES, arrivals)
    assert kinds == ["imu_batched"]
    assert wander(times, stamps, after=0.1 + 6 * interval).max() < 0.004
    assert wander(times, stamps, after=2).max() < 5e-4
    assert abs(np.median(stamps - times)) < 3e-4
    assert released[times > 1].tolist() == arrivals[TIMES > 1].tolist()


@pytest.mark.parametrize("period", [0.001003, 0.00503])
def test_jitter_in_the_packets_times_is_averaged(period):
    times = np.arange(0, 8, period)
    (times, stamps, _), kinds = bridged(times, batched(times, 0.033, jitter=1e-3)[0])
    assert kinds == ["imu_batched"]
    assert wander(times, stamps, after=3).max() < 7e-4


@pytest.mark.parametrize("lost", [(1,), (3,), (70, 100, 101, 102, 200), range(100, 125)])
def test_lost_packets_leave_a_gap_and_the_same_offset(lost):
    arrivals, packets = batched(TIMES, 0.033)
    kept = ~np.isin(packets, lost)
    (times, stamps, _), kinds = bridged(TIMES[kept], arrivals[kept])
    assert kinds == ["imu_batched"]
    assert np.quantile(wander(times, stamps, after=2), 0.9) < 5e-4


def test_a_packet_that_is_held_up_is_no_loss():
    arrivals, packets = batched(TIMES, 0.033)
    (times, stamps, _), _ = bridged(TIMES, arrivals + 0.025 * np.isin(packets, (100, 150)))
    assert wander(times, stamps, after=2).max() < 3e-4
    assert np.count_nonzero(times > 2) == np.count_nonzero(TIMES > 2)


@pytest.mark.parametrize("period", [0.00251, 0.0101])
def test_a_new_rate_is_followed(period):
    times = np.r_[TIMES[TIMES < 4], np.arange(4, 12, period)]
    (times, stamps, _), _ = bridged(times, batched(times, 0.033)[0])
    assert wander(times, stamps, after=8).max() < 5e-4


RANDOM = np.random.default_rng(0).random(len(TIMES))
SOUND = {
    "steady": TIMES,
    "jittered": TIMES + 0.004 * RANDOM,
    "half lost": TIMES[RANDOM < 0.5],
    "lost in runs": TIMES[RANDOM[:200].repeat(10) < 0.5],
    "gaps": TIMES[TIMES % 0.5 < 0.2],
    "a stall now and then": np.where(TIMES % 1 < 0.04, TIMES // 1 + 0.04 + TIMES % 1 / 1000, TIMES),
}


@pytest.mark.parametrize("name", SOUND)
def test_other_streams_pass_unchanged_and_at_once(name):
    (_, stamps, released), kinds = bridged(SOUND[name], SOUND[name])
    assert stamps == pytest.approx(SOUND[name], abs=1e-9)
    assert released.tolist() == SOUND[name].tolist()
    assert not kinds


def test_samples_that_are_sent_twice_are_no_packets():
    (_, stamps, _), kinds = bridged(TIMES.repeat(2), TIMES.repeat(2))
    assert stamps == pytest.approx(TIMES, abs=1e-9)
    assert kinds == ["imu_order"]
