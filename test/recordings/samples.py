"""Small recordings whose every value is known."""

from pathlib import Path

import numpy as np

from gyro_feature_tracker.estimation.calibration import Calibration
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.geometry.trajectory import Trajectory
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.recordings.recording import Recording
from gyro_feature_tracker.sensors import Frame, ImuSample

START_NS, PERIOD_NS = 1_700_000_000 * 10**9, 50_000_000
CAMERA = Camera.pinhole(160, 120, 100, 101, 80, 60, (-0.25, 0.125, 0, 0, 0))
MOUNTING = np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]])


def stamp(index):
    return START_NS + round(index * PERIOD_NS)


def picture(index):
    return np.random.default_rng(index).integers(0, 256, (120, 160), np.uint8)


def recording(count=40, depth=False):
    """Five IMU samples a frame."""

    def readings():
        for index in range(count):
            yield Frame(stamp(index), picture(index), np.full((120, 160), 1 + index, np.float32) if depth else None)
            for part in np.arange(0.1, 1, 0.2):
                yield ImuSample(stamp(index + part), np.array((index, part, 1.0)), np.array((0, 0, 9.8)))

    truth = Trajectory(np.array([stamp(index) for index in range(count)]), np.tile(np.eye(4), (count, 1, 1)))
    calibration = Calibration(CAMERA, GyroModel(MOUNTING), np.array((0.01, 0.02, 0.03)))
    return Recording(Path("sample"), "sample", calibration, readings, count, truth)


def frames(opened):
    return [reading for reading in opened.readings() if isinstance(reading, Frame)]


def samples(opened):
    return [reading for reading in opened.readings() if isinstance(reading, ImuSample)]


def warnings(opened):
    return "\n".join(opened.notices.lines())
