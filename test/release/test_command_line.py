"""A user's scripts: every released command, flag and setting, and the files that the release stored."""

import json
import shutil

import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

from gyro_feature_tracker.cli.main import gyro_track
from gyro_feature_tracker.config import Settings, load_settings

from . import STORED

RECORDING = (
    "--calibration c.yaml --imu i.csv --image-topic /a --imu-topic /b --depth-topic none --depth-scale 1000 "
    "--start 1.5 --duration 2.5 --fps 29.97"
)
SETTINGS = "--config s.yaml --set tracker.threads=2 --set anchors.enabled=false"
SUITES = ("speed", "tracking", "edges", "heading", "rgbd", "drift", "recordings", "nodes")
MOTIONS = ("hand-held", "rotation", "fast-turns", "pan", "laps", "still")
LINES = [
    f"run a b --out o --overlay --bag --jobs 2 {RECORDING} {SETTINGS}",
    f"info a {RECORDING}",
    f"calibrate a --out o --focal --force {RECORDING} {SETTINGS}",
    "eval a b --delta 2 --max-time-difference 0.02 --json",
    f"play a --rate 0.5 --loop --clock --namespace n --wait 1 --out o {RECORDING}",
    "simulate --no-depth",
    *(f"simulate --motion {each}" for each in MOTIONS),
    "demo --out o --duration 3",
    f"bench a b --out o {' '.join(f'--suite {each}' for each in SUITES)} {RECORDING} {SETTINGS}",
    f"learn a b --out o --force {RECORDING} {SETTINGS}",
    "settings --markdown",
    "run a --out o --map m --save-map n --right-topic /r --wheel-topic none",
    "simulate --wheels --gyro-bias-walk 1e-5 --accel-noise 0.002 --accel-bias 0 0 0.1 --accel-bias-walk 0.001",
    *(f"bench --suite odometry --part {each}" for each in ("accuracy", "starts", "nees", "steady", "rest", "hour")),
    f"compile --no-depth {SETTINGS}",
]
SIMULATE = (
    "--motion hand-held --duration 0.5 --size 160x120 --fps 20 --depth --moving-objects 0 --noise 2 --exposure 0.004 "
    "--brightness 1 --imu-rate 200 --gyro-noise 0.0002 --gyro-bias 0.01 -0.02 0.03 --time-offset 0.01 --seed 0"
)
"""The recording that the stored results are of."""
RELEASED_SETTINGS = json.loads((STORED / "settings.json").read_text())


def invoke(*words):
    result = CliRunner().invoke(gyro_track, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def read(path):
    return json.loads(path.read_text()) if path.suffix == ".json" else yaml.safe_load(path.read_text())


def assert_keeps(new, stored):
    """Every stored key is there, with a value of the same kind."""
    assert type(new) is type(stored)
    if isinstance(stored, dict):
        for key in stored:
            assert_keeps(new[key], stored[key])


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    path = tmp_path_factory.mktemp("release") / "room"
    invoke("simulate", "--out", path, *SIMULATE.split())
    return path


@pytest.fixture(scope="module")
def rerun(room):
    """A run into the stored results' folder, with the calibration and settings that it holds."""
    out, stored = room.with_name("results"), STORED / "results"
    shutil.copytree(stored, out)
    topics = [
        "--image-topic",
        "/image",
        "--imu-topic",
        "/imu/data_raw",
        "--depth-topic",
        "/depth",
        "--start",
        "0",
        "--duration",
        "9",
    ]
    given = "--calibration", stored / "calibration.yaml", "--config", stored / "settings.yaml"
    invoke("run", room, "--out", out, *given, *topics)
    return out


@pytest.mark.parametrize("line", LINES, ids=lambda line: line[:30])
def test_every_flag_is_accepted(line):
    name, *words = line.split()
    with gyro_track.get_command(None, name).make_context(name, words) as context:
        assert not context.args


@pytest.mark.parametrize("name", RELEASED_SETTINGS)
def test_a_setting_keeps_its_unit_and_takes_all_that_it_took(name):
    released, spec = RELEASED_SETTINGS[name], Settings.specs()[name]
    assert spec.unit == released["unit"]
    assert spec.live or not released["live"]
    assert [spec.parse(name, str(value)) for value in released["accepts"]] == released["accepts"]


def test_stored_settings_and_learned_weights_open_whole(rerun):
    stored = read(STORED / "results/summary.json")["settings"]
    assert stored.keys() == RELEASED_SETTINGS.keys()
    assert stored.items() <= read(rerun / "summary.json")["settings"].items()
    assert read(STORED / "weights.yaml").items() <= load_settings(STORED / "weights.yaml").values().items()


def test_a_stored_calibration_comes_through_a_run_whole(room, tmp_path):
    given = "--calibration", STORED / "calibrated.yaml", "--set", "self_calibration.enabled=false"
    invoke("run", room, "--out", tmp_path, "--duration", 0.05, *given)
    new, stored = read(tmp_path / "calibration.yaml")["cam0"], read(STORED / "calibrated.yaml")["cam0"]
    for section, kept in ((stored.pop("gyro_feature_tracker"), new["gyro_feature_tracker"]), (stored, new)):
        for key, value in section.items():
            assert kept[key] == (value if isinstance(value, str | bool) else pytest.approx(np.array(value))), key


def test_stored_results_are_recognized_and_replaced(rerun):
    assert not [path for path in rerun.iterdir() if "backup" in path.name or path.name.startswith("run-")]
    assert (rerun / "report.html").exists()


def test_new_results_keep_the_stored_formats(rerun):
    new, stored = read(rerun / "summary.json"), read(STORED / "results/summary.json")
    assert_keeps(new, stored)
    assert new["format_version"] == 1
    for name in ("trajectory.txt", "odometry.txt"):
        poses, stored_poses = (np.loadtxt(folder / name) for folder in (rerun, STORED / "results"))
        assert np.array_equal(poses[:, 0], stored_poses[:, 0])
        # The same world, axes and order. The release took an acceleration at the start for a tilt, which is corrected.
        assert poses[:, 1:3] == pytest.approx(stored_poses[:, 1:3], abs=0.03)
        assert poses[-1, 3] * stored_poses[-1, 3] > 0
        turns, stored_turns = (Rotation.from_quat(each[:, 4:]) for each in (poses, stored_poses))
        differences = np.degrees(abs((turns * stored_turns.inv()).as_rotvec()))
        assert (differences < (13, 13, 2)).all()
    header, stored_header = ((each / "tracks.csv").read_text().split()[0] for each in (rerun, STORED / "results"))
    assert f"{header},".startswith(f"{stored_header},")


def test_new_poses_are_the_stored_ones_but_for_the_release_s_tilt(rerun):
    """The release took an acceleration for a tilt: of 5.8 degrees in trajectory.txt, and of 12.7 in odometry.txt."""

    def poses(path):
        rows = np.loadtxt(path)
        return rows[:, 1:4], Rotation.from_quat(rows[:, 4:])

    true_positions, true_turns = poses(STORED / "truth.txt")
    (positions, turns), (stored_positions, stored_turns) = (
        poses(folder / "trajectory.txt") for folder in (rerun, STORED / "results")
    )
    offsets = turns * stored_turns.inv()
    assert np.degrees(offsets.magnitude()).max() < 7
    assert np.degrees((offsets * offsets[0].inv()).magnitude()).max() < 1
    assert positions == pytest.approx(offsets[0].apply(stored_positions), abs=0.03)
    assert positions == pytest.approx(true_positions, abs=0.03)

    # A live pose that stayed near the stored one would stay wrong, so it is held to the truth instead.
    errors, stored_errors = (
        np.array((np.abs(places - true_positions).max(), (rotations * true_turns.inv()).magnitude().max()))
        for places, rotations in (poses(folder / "odometry.txt") for folder in (rerun, STORED / "results"))
    )
    assert (errors <= stored_errors).all()


def test_stored_results_score_as_they_did():
    scores, stored = (
        json.loads(invoke("eval", STORED / "results", STORED / "truth.txt", "--json")),
        read(STORED / "eval.json"),
    )
    assert {key: scores[key] for key in stored} == pytest.approx(stored)


@pytest.mark.parametrize(
    ("file", "arguments"),
    [
        ("camera", "image camera_info depth imu gyro accel mag preset calibration params namespace map_frame"),
        ("camera", "odom_frame base_frame publish_map_tf publish_odom_tf one_process respawn use_sim_time rviz"),
        ("rgbd", "camera"),
        ("replay", "recording out rate loop"),
    ],
)
def test_launch_files_still_name_their_arguments(file, arguments):
    """By their text, since PyPI has no `launch`. test/nodes/test_launch.py runs them where it is installed."""
    text = (STORED.parents[2] / "launch" / f"{file}.launch.py").read_text()
    assert [name for name in arguments.split() if f'"{name}"' not in text] == []
