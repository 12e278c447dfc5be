"""What the second release added: `PoseTracker`, maps, states.csv, a second camera and wheels."""

import csv

import numpy as np
import pytest

from gyro_feature_tracker import Pose, PoseTracker

from . import STORED
from .test_command_line import invoke, read
from .test_library import CAMERA, FIRST, SECOND

FILES = STORED / "2b2ef8a"
SIMULATE = "--motion hand-held --duration 1 --size 160x120 --fps 20 --no-depth --baseline 0.1 --noise 2 --seed 0"
"""The recording that the stored files are of."""


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    path = tmp_path_factory.mktemp("release") / "room"
    invoke("simulate", "--out", path, *SIMULATE.split())
    return path


def test_pose_tracker():
    tracker = PoseTracker(
        calibration=CAMERA, camera_from_imu=np.eye(4), base_from_camera=np.eye(4), mask=np.ones((240, 320), bool),
        settings={"tracker.max_features": 40},
    )  # fmt: skip
    tracker.add_imu(stamp_ns=0, rate=(0, 0, 0), acceleration=(0, -9.81, 0))
    tracker.add_wheels(stamp_ns=0, linear=(0, 0, 0), angular=(0, 0, 0))
    tracker.add_image(0, FIRST)
    pose = tracker.add_image(stamp_ns=50_000_000, image=SECOND, right=None, depth=None)
    assert isinstance(pose, Pose)
    arrays = pose.world_from_camera, pose.map_from_camera, pose.velocity, pose.covariance
    assert [each.shape for each in arrays] == [(4, 4), (4, 4), (3,), (6, 6)]
    assert (pose.stamp_ns, type(pose.status), type(pose.has_position)) == (50_000_000, str, bool)
    assert len(pose.tracks) > 30
    assert (tracker.trajectory().stamps_ns.tolist(), tracker.trajectory().poses.shape) == ([0, 50_000_000], (2, 4, 4))


def test_a_run_with_the_stored_files_is_placed_and_keeps_the_columns(room, tmp_path):
    given = "--calibration", FILES / "calibration.yaml", "--config", FILES / "settings.yaml"
    invoke("run", room, "--out", tmp_path, "--map", FILES / "room.map", *given)
    assert not read(tmp_path / "summary.json")["warnings"]
    new, stored = (list(csv.reader((each / "states.csv").read_text().splitlines())) for each in (tmp_path, FILES))
    assert new[0][: len(stored[0])] == stored[0]
    assert [row[:2] for row in new] == [row[:2] for row in stored]


def test_a_stored_second_camera_comes_through_a_run_whole(room, tmp_path):
    given = "--calibration", FILES / "calibration.yaml", "--set", "self_calibration.enabled=false"
    invoke("run", room, "--out", tmp_path, "--duration", 0.05, *given)
    new, stored = read(tmp_path / "calibration.yaml")["cam1"], read(FILES / "calibration.yaml")["cam1"]
    for key, value in stored.items():
        assert new[key] == (value if isinstance(value, str) else pytest.approx(np.array(value))), key
