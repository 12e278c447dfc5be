"""A robot with every sensor, on an arc at a steady speed: a camera and an IMU alone cannot tell how far it goes."""

import functools
import math
from dataclasses import replace

import numpy as np

from gyro_feature_tracker.anchors.earth.place import Place
from gyro_feature_tracker.sensors import Frame, GnssFix, ImuSample, WheelTwist
from gyro_feature_tracker.simulation.motions import look, pose
from gyro_feature_tracker.simulation.scenario import Imaging, Imu, Scenario, Stereo, Wheels, camera
from gyro_feature_tracker.simulation.scenes import FLOOR
from gyro_feature_tracker.simulation.simulate import Simulation

SPEED, RADIUS, FRAMES = 0.5, 1.0, 45
BASE_FROM_CAMERA = look((0.15, 0.05, 0.5))
PLACE, ANTENNA = Place(48.0, 11.0, 500.0, yaw=2.0), np.array((0.1, -0.4, -0.3))
"""Of the room on Earth, and of the antenna in the camera's frame."""


def arc(seconds):
    yaw = SPEED / RADIUS * seconds
    return pose((RADIUS * math.sin(yaw), -RADIUS * math.cos(yaw), FLOOR), yaw) @ BASE_FROM_CAMERA


SCENARIO = Scenario(
    camera(320, 240), FRAMES / 20, 20, arc, imu=Imu(rate=100, position=(0.03, 0, 0)), imaging=Imaging(noise=1),
    depth=True, stereo=Stereo(gain=0.7), wheels=Wheels(BASE_FROM_CAMERA),
)  # fmt: skip
SIMULATION = Simulation(SCENARIO)
CALIBRATION = SIMULATION.recording().calibration


@functools.cache
def _all_readings():
    """Each frame comes after the samples that reach it."""
    return sorted(SIMULATION.readings(), key=lambda each: each.stamp_ns + 70_000_000 * isinstance(each, Frame))


def readings(sensors, frames=FRAMES - 2, pause=range(0)):
    """The camera's, and those of the sensors named. All but the IMU are silent during the frames of `pause`."""
    index = 0
    for each in _all_readings():
        on = "" if index in pause else sensors
        if isinstance(each, Frame):
            yield replace(
                each, depth=each.depth if "depth" in on else None, right=each.right if "right" in on else None
            )
            if (index := index + 1) == frames:
                return
        elif (isinstance(each, ImuSample) and "imu" in sensors) or (isinstance(each, WheelTwist) and "wheels" in on):
            yield each


def with_fixes(others):
    """An RTK fix before each frame."""
    truth = SIMULATION.truth()
    poses = dict(zip(truth.stamps_ns.tolist(), truth.poses, strict=True))
    for each in others:
        if isinstance(each, Frame):
            where = PLACE.geodetic(poses[each.stamp_ns][:3] @ (*ANTENNA, 1))
            yield GnssFix(each.stamp_ns, where, 0.01**2 * np.eye(3), antenna=ANTENNA)
        yield each


def errors(cameras):
    """Metres between these first poses and the true ones, both from where they began."""
    truth = SIMULATION.truth().poses[: len(cameras)]
    ours, true = (np.linalg.solve(each[0], each)[:, :3, 3] for each in (np.asarray(cameras), truth))
    return np.linalg.norm(ours - true, axis=1)
