import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.inertial import integration
from gyro_feature_tracker.inertial.frame_motion import UNKNOWN_TURN_VARIANCE
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.inertial.history import GyroHistory

MS = 1_000_000
STAMPS_NS = np.arange(0, 1001, 20) * MS
RATES = np.random.default_rng(0).normal(0, 2, (len(STAMPS_NS), 3))


def integrate(stamps_ns, rates, wanted_ns):
    return integration.integrate(integration.Gyro(stamps_ns, rates, np.zeros(3), 1.0), wanted_ns)


def in_small_steps(start_ns, end_ns, rates=RATES):
    edges = np.linspace(start_ns, end_ns, 4001)
    middles = np.column_stack([np.interp((edges[1:] + edges[:-1]) / 2, STAMPS_NS, axis) for axis in rates.T])
    attitude = np.eye(3)
    for step in Rotation.from_rotvec(middles * np.diff(edges)[:, None] * 1e-9).as_matrix():
        attitude = attitude @ step
    return attitude


def test_the_integral_between_any_two_stamps_matches_small_steps():
    wanted_ns = np.array([13 * MS, 17 * MS, 500 * MS, 987 * MS + 5])
    integral = integrate(STAMPS_NS, RATES, wanted_ns)
    for attitude, end_ns in zip(integral.attitudes, wanted_ns, strict=True):
        assert attitude == pytest.approx(in_small_steps(wanted_ns[0], end_ns), abs=5e-5)


def test_the_attitude_sum_is_the_derivative_by_the_bias():
    wanted_ns, nudge = np.array([0, 900 * MS]), np.array([1e-5, -2e-5, 3e-5])
    plain, nudged = integrate(STAMPS_NS, RATES, wanted_ns), integrate(STAMPS_NS, RATES + nudge, wanted_ns)
    moved = so3.log(nudged.attitudes[1] @ plain.attitudes[1].T)
    assert moved == pytest.approx(plain.attitude_sums[1] @ nudge, rel=0.01)


@pytest.mark.parametrize(("start_ms", "end_ms", "known"), [(0, 190, True), (100, 700, False), (990, 1200, False)])
def test_a_gap_or_an_overhang_makes_the_turn_unknown(start_ms, end_ms, known):
    kept = (STAMPS_NS <= 200 * MS) | (STAMPS_NS >= 600 * MS)
    variance = integrate(STAMPS_NS[kept], RATES[kept], np.array([start_ms, end_ms]) * MS).variances[1]
    assert (variance < UNKNOWN_TURN_VARIANCE) == known


def test_the_history_takes_out_offset_bias_and_scale():
    history, model = GyroHistory(), GyroModel(bias=np.array([0.1, 0.2, -0.3]), time_offset=0.25, scale=0.5)
    for stamp_ns, rate in zip(STAMPS_NS, RATES, strict=True):
        history.add(stamp_ns + 250 * MS, rate / model.scale + model.bias)
    attitude = history.integrate(np.array([100 * MS, 400 * MS]), model).attitudes[1]
    assert attitude == pytest.approx(in_small_steps(100 * MS, 400 * MS), abs=5e-5)


def test_the_history_forgets_old_samples_and_restarts_when_time_goes_back():
    history = GyroHistory(1.0)
    for index in range(20_000):
        history.add(index * 5 * MS, np.zeros(3))
    assert 200 <= len(history) < 1000
    history.add(0, np.zeros(3))
    assert len(history) == 1


def test_the_rates_are_interpolated_and_held_past_the_ends():
    wanted_ns = np.array([-30, 13, 500, 987, 1040]) * MS
    expected = np.column_stack([np.interp(wanted_ns, STAMPS_NS, axis) for axis in RATES.T])
    assert integrate(STAMPS_NS, RATES, wanted_ns).rates == pytest.approx(expected)


def test_the_turn_sum_is_the_derivative_by_the_scale():
    wanted_ns = np.array([0, 900 * MS])
    plain, scaled = integrate(STAMPS_NS, RATES, wanted_ns), integrate(STAMPS_NS, RATES * (1 + 1e-6), wanted_ns)
    moved = so3.log(scaled.attitudes[1] @ plain.attitudes[1].T)
    assert moved / 1e-6 == pytest.approx(plain.turn_sums[1], abs=2e-3)


def test_the_variance_sums_what_each_gap_may_hide():
    gaps, changes = np.diff(STAMPS_NS) * 1e-9, np.sum(np.diff(RATES, axis=0) ** 2, axis=1)
    expected = np.cumsum((0.03 * changes + (gaps / 4) ** 2) * gaps**2)
    assert integrate(STAMPS_NS, RATES, STAMPS_NS).variances[1:] == pytest.approx(expected)
