from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from gyro_feature_tracker.benchmarks import repeats
from gyro_feature_tracker.benchmarks.odometry import consistency, endurance, recorded, rigs, suite, wrong_rig
from gyro_feature_tracker.benchmarks.odometry.live import LivePoses
from gyro_feature_tracker.benchmarks.odometry.sensors import scenario
from gyro_feature_tracker.cli import bench
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.geometry import se3, so3
from gyro_feature_tracker.sensors import ImuSample
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.simulate import Simulation


def test_the_nees_of_an_honest_estimate_is_three_in_any_odom_frame():
    rng, sigmas = np.random.default_rng(0), np.array((0.01, 0.05, 0.002, 0.001, 0.02, 0.005))
    truth = np.array([motions.hand_held()(0.1 * index) for index in range(1000)])
    found = motions.pose((1, 2, 3), yaw=2.0) @ truth
    for pose in found[2:]:
        error = sigmas * rng.standard_normal(6)
        pose[:] = pose @ se3.from_parts(so3.exp(error[3:]), error[:3])
    found[0, :3, 3] = 0
    live = LivePoses(
        SimpleNamespace(
            stamp_ns=index, odom_from_camera=pose, odom_covariance=np.diag(sigmas**2), has_position=index > 0
        )
        for index, pose in enumerate(found)
    )
    drift = live.drift(truth)
    assert (drift.nees(slice(3)).mean(), drift.nees(slice(3, 6)).mean()) == pytest.approx((3, 3), abs=0.2)


def test_the_recorded_parts_on_euroc(data, tmp_path, monkeypatch):
    monkeypatch.setattr(recorded, "STARTS", 3)
    monkeypatch.setattr(repeats, "REPEATS", 1)
    monkeypatch.setattr(recorded, "START_SECONDS", 2.0)
    arguments = [str(data / "euroc-mh01"), "--duration=3", "--suite=odometry", f"--out={tmp_path}"]
    CliRunner().invoke(bench.command, arguments, catch_exceptions=False)
    lines = (tmp_path / "odometry.md").read_text().splitlines()
    accuracy, cost, starts = ([*map(float, line.split("|")[2:-1])] for line in lines if line.startswith("| euroc"))
    assert max(accuracy[:2]) < 10
    assert cost[-1] == pytest.approx(sum(cost[:-3]) / cost[-2], rel=0.02)
    assert (starts[0], starts[1], starts[-1]) == (3, 100, 0)


def test_each_fault_changes_the_calibration_or_the_samples():
    recording = Simulation(scenario(motions.hand_held(), 0.2)).recording()
    given, readings = recording.calibration, list(recording.readings())
    samples = {
        label: [each for each in rig[1] if isinstance(each, ImuSample)]
        for label, spoil in wrong_rig.FAULTS.items()
        if (rig := spoil(given, readings))[0] is given
    }
    tilted, thinned, packed = samples.values()
    assert tilted[0].accel - readings[0].accel == pytest.approx((0, 0, 3), abs=0.6)
    assert set(np.diff([each.stamp_ns for each in thinned])) == {20_000_000}
    assert set(np.diff([each.stamp_ns for each in packed])) >= {50_000, 34_700_000}


def test_the_simulated_parts_in_short():
    assert endurance.rest(Settings(), 0.03).rows[0][1:3] == [100, pytest.approx(5, abs=5)]
    assert consistency.nees(Settings(), 1, 2.0).rows[0][-2] < 0.05
    assert [row[1] == "0" for row in consistency.steady_speed(Settings(), 1, 6.0).rows] == [False, False, True]
    assert endurance.hour(Settings(), 0.04).rows[-1][-1] == 100


def test_the_sigmas_of_random_rigs_cover_their_errors():
    table = rigs.random_rigs(Settings(), 4, 3.0)
    assert np.mean([row[2] for row in table.rows]) > 90
    assert all(0.2 < row[3] < 3 for row in table.rows if row[0] in ("lens", "mounting", "lever"))


def test_the_command_knows_every_part_and_what_it_needs(tmp_path):
    assert (*suite.RECORDED_PARTS, *suite.SIMULATED_PARTS) == bench.ODOMETRY_PARTS
    for flags, cause in ((["--suite=odometry"], "give one that has ground truth"), ([], "add --suite odometry")):
        with pytest.raises(InputError, match=cause):
            CliRunner().invoke(bench.command, ["--part=starts", f"--out={tmp_path}", *flags], catch_exceptions=False)
