"""Footage with an unknown lens and a rolling shutter, beside a gyro log on another clock."""

import math
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.sensors import SECOND_NS
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.imu import SimulatedImu
from gyro_feature_tracker.simulation.scenario import Imu, Scenario
from gyro_feature_tracker.simulation.simulate import Simulation

from .samples import frames, warnings

FPS, BEGIN_S, EPOCH_S = 15, 70, 1_700_000_000
LENSES = {
    "phone": replace(Camera.from_field_of_view(120, 160, math.radians(40)), readout_time=0.03),
    "action": replace(Camera.fisheye(160, 120, 70, 70, 79.5, 59.5, (0, 0, 0, 0)), readout_time=-0.02),
}


def motion(seed):
    sway, tremor = motions.hand_held(seed=seed), motions.Sway(np.full(3, 0.02), 0.9, np.random.default_rng(seed))
    return lambda t: sway(t) @ motions.pose((0, 0, 0), *tremor(t))


@cache
def images(lens):
    moving = motion(0)
    simulation = Simulation(Scenario(LENSES[lens], 5, FPS, lambda t: moving(t + BEGIN_S), imu=None))
    return [simulation.frame(index).image for index in range(simulation.frame_count)]


@cache
def gyro(seed):
    imu = Imu(rate=40, bias=(0.01, -0.02, 0.03), camera_from_imu=Rotation.random(random_state=seed).as_matrix())
    samples = SimulatedImu(imu, motion(seed), BEGIN_S + 8, seed).samples(0)
    return [(sample.stamp_ns / SECOND_NS - BEGIN_S, sample.gyro) for sample in samples]


def log(folder, lead_s, first_frame_s, seed=0):
    """It begins `lead_s` before the first frame, which its clock puts at `first_frame_s`."""
    rows = (f"{first_frame_s + t:.6f},{x},{y},{z}\n" for t, (x, y, z) in gyro(seed) if t >= -lead_s)
    (folder / "gyro.csv").write_text("t [s],gx,gy,gz\n" + "".join(rows))
    return folder / "gyro.csv"


def video(folder, lens):
    path, size = folder / "clip.mp4", images(lens)[0].shape[::-1]
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"mp4v"), FPS, size, False)
    for image in images(lens):
        writer.write(image)
    writer.release()
    return path


def stamped_images(folder):
    for index, image in enumerate(images("action")):
        cv2.imwrite(str(folder / f"{EPOCH_S * SECOND_NS + index * SECOND_NS // FPS}.png"), image)
    return folder


def first_frame_s(opened):
    return frames(opened)[0].stamp_ns / SECOND_NS + opened.calibration.gyro.time_offset


@pytest.mark.parametrize("lens", LENSES)
@pytest.mark.parametrize(("lead_s", "truth_s"), [(65, 65), (40, EPOCH_S), (-1, 5000), (3, -200)])
def test_a_video_is_found_anywhere_in_the_log(tmp_path, lens, lead_s, truth_s):
    opened = open_recording(video(tmp_path, lens), imu=log(tmp_path, lead_s, truth_s))
    assert first_frame_s(opened) == pytest.approx(truth_s, abs=0.015)
    assert f"s {'after' if lead_s > 0 else 'before'} the first IMU sample" in warnings(opened)


@pytest.mark.parametrize("truth_s", [900, EPOCH_S - 4, EPOCH_S + 3600, EPOCH_S])
def test_stamped_images_keep_their_stamps_and_get_a_time_offset(tmp_path, truth_s):
    opened = open_recording(stamped_images(tmp_path), imu=log(tmp_path, 10, truth_s))
    assert frames(opened)[0].stamp_ns == EPOCH_S * SECOND_NS
    assert first_frame_s(opened) == pytest.approx(truth_s, abs=0.015)
    assert ("start" in opened.notices.texts) == (truth_s != EPOCH_S)


def test_the_log_of_another_take_is_not_matched(tmp_path):
    other = log(tmp_path, 60, EPOCH_S, seed=1)
    assert "matches no one part" in warnings(open_recording(video(tmp_path, "phone"), imu=other))
    assert open_recording(stamped_images(tmp_path), imu=other).calibration.gyro.time_offset == 0


def test_a_wild_stamp_in_the_log_hides_nothing(tmp_path):
    lines = log(tmp_path, 20, 500).read_text().splitlines(keepends=True)
    (tmp_path / "gyro.csv").write_text("".join([*lines[:50], f"{EPOCH_S},0,0,0\n", *lines[50:]]))
    opened = open_recording(video(tmp_path, "action"), imu=tmp_path / "gyro.csv")
    assert first_frame_s(opened) == pytest.approx(500, abs=0.015)
