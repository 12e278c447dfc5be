"""What a new window believes before it has seen anything."""

import math

import numpy as np

from ..arrays import Bools, Floats
from ..geometry.camera import Camera
from ..inertial.gyro_model import GyroModel
from .factors.motion import flex_sigma
from .prior import Prior
from .settings import SelfCalibrationSettings
from .state import (
    ACCEL_BIAS,
    FLEX,
    FOCAL,
    GYRO_BIAS,
    GYRO_SCALE,
    KEYFRAME,
    LEVER,
    MOUNTING,
    POSITION,
    READOUT,
    ROTATION,
    SCENE,
    SHARED,
    TIME_OFFSET,
    VELOCITY,
    WHEEL_SCALES,
    State,
)

GAUGE_SIGMA = 1e-4
"""Radians and metres: of what is zero by definition."""
SCENE_SIGMA = 3.0
SCENE_RHO = 1 / 3
"""1/m: the inverse distance that is expected of a scene. It is the unit of a path whose scale is unknown."""
TUNE = dict(accel_bias=0.1, lever=0.005, readout=0.005, focal=1e-6, tilt=0.2, mounting=1.0, scale=1.0, offset_walk=1e-4)


def wander() -> Floats:
    """The variance that each shared unknown gains in a second."""
    sigmas = np.zeros(SHARED)
    sigmas[SCENE], sigmas[TIME_OFFSET], sigmas[GYRO_SCALE] = 0.5, TUNE["offset_walk"], 5e-5
    sigmas[WHEEL_SCALES] = 1e-4
    return sigmas**2


def first_prior(pose: Floats, camera: Camera, gyro: GyroModel, lever: Floats, *, is_level: bool) -> Prior:
    """At this world_from_camera, with this calibration. Without gravity, the tilt is a gauge too."""
    vector, shared = np.zeros(KEYFRAME), np.zeros(SHARED)
    vector[POSITION], vector[GYRO_BIAS] = pose[:3, 3], gyro.scale * gyro.bias
    shared[READOUT], shared[SCENE], shared[LEVER] = camera.readout_time, math.log(SCENE_RHO), lever

    own, common = np.empty(KEYFRAME), np.empty(SHARED)
    tilt = TUNE["tilt"] if is_level else GAUGE_SIGMA
    own[ROTATION], own[POSITION], own[VELOCITY] = (tilt, tilt, GAUGE_SIGMA), GAUGE_SIGMA, 2.0
    own[GYRO_BIAS], own[ACCEL_BIAS] = gyro.scale * gyro.bias_sigma, TUNE["accel_bias"]
    common[WHEEL_SCALES] = 0.05, 0.1
    own[FLEX] = flex_sigma(np.zeros(3))
    common[FOCAL], common[READOUT], common[SCENE] = max(camera.focal_sigma, TUNE["focal"]), TUNE["readout"], SCENE_SIGMA
    common[TIME_OFFSET], common[GYRO_SCALE] = gyro.time_offset_sigma, gyro.scale_sigma / gyro.scale * TUNE["scale"]
    common[MOUNTING], common[LEVER] = gyro.mounting_sigma * TUNE["mounting"], TUNE["lever"] if lever.any() else 0.05
    state = State(pose[None, :3, :3].copy(), vector[None], np.zeros((1, 3)), shared)
    return Prior.around(state, np.maximum(np.concatenate((own, common)), 1e-6))


def held_unknowns(settings: SelfCalibrationSettings, *, is_metric: bool) -> Bools:
    """Which of the shared unknowns are not estimated. Without a scale, the scene's distance is the gauge."""
    held = np.full(SHARED, not settings.enabled)
    held[TIME_OFFSET] |= not settings.time_offset
    held[SCENE] = not is_metric
    return held
