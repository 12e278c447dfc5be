import json

import numpy as np
import pytest
from click.testing import CliRunner

from gyro_feature_tracker.cli.eval import command
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.geometry.trajectory import Trajectory
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.recordings.tum import write_trajectory


def curve(period_ns, count, noise=0.0, start_ns=1_300_000_000 * 10**9):
    elapsed_ns = np.arange(count) * period_ns
    poses = SE3.exp(np.sin(elapsed_ns[:, None] * 1e-9 * np.arange(1, 7) / 3))
    drift = SE3.exp(np.cumsum(noise * np.random.default_rng(0).normal(size=(count, 6)), axis=0))
    return Trajectory(start_ns + elapsed_ns, SE3.exp(np.full(6, 100 * noise)) @ poses @ drift)


def run(folder, estimate, truth, *flags):
    write_trajectory(folder / "trajectory.txt", estimate)
    write_trajectory(folder / "truth.txt", truth)
    return CliRunner().invoke(command, [str(folder), str(folder / "truth.txt"), *flags])


@pytest.mark.parametrize("delta", [1, 7])
@pytest.mark.parametrize(("period_ns", "count"), [(10_070_000, 600), (91_013_000, 60)], ids=["dense", "sparse"])
def test_evo_reads_our_files_and_finds_the_same_errors(tmp_path, delta, period_ns, count):
    pytest.importorskip("evo")
    from evo.core import metrics, sync
    from evo.tools.file_interface import read_tum_trajectory_file

    result = run(tmp_path, curve(33_300_000, 200, 3e-3), curve(period_ns, count), "--json", "--delta", str(delta))
    files = [read_tum_trajectory_file(tmp_path / name) for name in ("truth.txt", "trajectory.txt")]
    truth, estimate = sync.associate_trajectories(*files)

    def rmse(metric):
        metric.process_data((truth, estimate))
        return metric.get_statistic(metrics.StatisticsType.rmse)

    metres, degrees = metrics.PoseRelation.translation_part, metrics.PoseRelation.rotation_angle_deg
    expected = {"format_version": 1, "poses": truth.num_poses, "delta": delta}
    expected |= {"rpe_m": rmse(metrics.RPE(metres, delta)), "rpe_deg": rmse(metrics.RPE(degrees, delta))}
    estimate.align(truth)
    expected["ate_m"] = rmse(metrics.APE(metres))
    estimate.align_origin(truth)
    expected["rotation_rms_deg"] = rmse(metrics.APE(degrees))
    assert json.loads(result.output) == pytest.approx(expected, rel=1e-6)


def test_an_estimate_without_positions_gets_no_position_error(tmp_path):
    truth, estimate = curve(10**8, 30), curve(10**8, 30)
    estimate.poses[:, :3, 3] = 0
    figures = json.loads(run(tmp_path, estimate, truth, "--json").output)
    assert (figures["ate_m"], figures["rpe_m"]) == (None, None)
    assert figures["rotation_rms_deg"] < 1e-6
    assert "no positions" in " ".join(run(tmp_path, estimate, truth).output.split())


def test_the_zeros_that_live_odometry_holds_at_first_are_left_out_and_named(tmp_path):
    truth, estimate = curve(10**8, 30), curve(10**8, 30)
    estimate.poses[:, :3, 3] -= truth.poses[9, :3, 3]
    estimate.poses[:9, :3, 3] = 0
    result = run(tmp_path, estimate, truth, "--json")
    figures = json.loads(result.stdout)
    assert (figures["poses"], figures["ate_m"], figures["rpe_m"]) == pytest.approx((30, 0, 0), abs=1e-6)
    assert "The first 9 poses hold zero" in result.stderr


@pytest.mark.parametrize(
    ("estimate", "flags", "cause"),
    [(curve(10**8, 30, start_ns=10**9), [], "one clock"), (curve(10**8, 30), ["--delta", "30"], "give less")],
)
def test_what_cannot_be_compared_is_named(tmp_path, estimate, flags, cause):
    error = run(tmp_path, estimate, curve(10**8, 30), *flags).exception
    assert isinstance(error, InputError)
    assert cause in str(error)


def test_a_recording_gives_the_truth_of_its_camera(tmp_path, data):
    write_trajectory(tmp_path / "camera.txt", open_recording(data / "euroc-mh01").truth)
    result = CliRunner().invoke(command, [str(tmp_path / "camera.txt"), str(data / "euroc-mh01"), "--json"])
    assert json.loads(result.output)["rotation_rms_deg"] < 1e-4
