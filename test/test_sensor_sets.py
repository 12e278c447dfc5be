"""A second camera, depth and wheels in the pipeline. test/nodes has each set through the nodes."""

from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.geometry.stereo import SecondCamera
from gyro_feature_tracker.pipeline import Pipeline
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imaging, Scenario, Stereo, camera
from gyro_feature_tracker.simulation.simulate import Simulation

from . import ground


def run(readings, calibration=ground.CALIBRATION):
    pipeline = Pipeline(calibration, Settings(), notices := Notices())
    return [each.pose for each in pipeline.run(readings)], notices


@pytest.mark.parametrize("sensors", ["right", "right imu", "depth imu", "wheels imu"])
def test_a_sensor_that_stops_and_comes_back_causes_no_jump(sensors):
    poses, _ = run(ground.readings(sensors, pause=range(12, 30)))
    errors = ground.errors([each.odom_from_camera for each in poses])
    assert all(each.has_position for each in poses)
    assert errors.max() < 0.025  # of 1.05 m
    assert np.abs(np.diff(errors[10:])).max() < 0.005


@pytest.mark.parametrize("sensors", ["right", "wheels imu"])
def test_a_sensor_that_begins_late_moves_the_position_from_zero(sensors):
    poses, _ = run(ground.readings(sensors, 30, pause=range(10)))
    first = [each.has_position for each in poses].index(True)
    positions = np.array([each.odom_from_camera[:3, 3] for each in poses])
    assert first in (10, 11)
    assert not positions[: first + 1].any()
    assert np.linalg.norm(np.diff(positions[first:], axis=0), axis=1) == pytest.approx(0.024, abs=0.012)


def test_without_its_images_a_second_camera_in_the_calibration_changes_nothing():
    two, notices = run(ground.readings("imu", 15))
    one, _ = run(ground.readings("imu", 15), replace(ground.CALIBRATION, right=None))
    assert np.array_equal(*([each.odom_from_camera for each in poses] for poses in (one, two)))
    assert not notices.texts


def test_a_baseline_that_the_imu_contradicts_is_named_with_its_factor():
    motion = motions.hand_held(travel=0.3, hertz=0.4)
    recording = Simulation(
        Scenario(camera(320, 240), 3.5, 10, motion, imaging=Imaging(noise=1), stereo=Stereo())
    ).recording()
    doubled = SecondCamera(recording.calibration.camera, motions.pose((0.22, 0, 0)))
    _, notices = run(recording.readings(), replace(recording.calibration, right=doubled))
    assert list(notices.texts) == ["baseline"]
    assert float(notices.texts["baseline"].split("given as ")[1].split()[0]) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    ("model", "focal", "distortion", "sensor"),
    [
        ("omni", 560, (-0.05, 0.17, 1e-3, -1e-3, 1.8), {"depth": True}),
        ("ds", 110, (-0.2, 0.6), {"stereo": Stereo()}),
        ("eucm", 140, (0.6, 1.1), {"depth": True}),
        ("fov", 150, (0.9,), {"stereo": Stereo()}),
    ],
)
def test_each_lens_model_gives_the_true_motion(model, focal, distortion, sensor):
    lens, motion = Camera(model, 320, 240, focal, focal, 160, 120, distortion), motions.hand_held(travel=0.3, hertz=0.4)
    recording = Simulation(Scenario(lens, 1.5, 10, motion, imaging=Imaging(noise=1), **sensor)).recording()
    pipeline = Pipeline(recording.calibration, Settings(), notices := Notices())
    seconds = (len(list(pipeline.run(recording.readings()))) - 1) / 10
    first, *_, last = pipeline.trajectory().poses
    assert np.linalg.inv(first) @ last == pytest.approx(np.linalg.inv(motion(0)) @ motion(seconds), abs=0.005)
    assert not notices.texts
