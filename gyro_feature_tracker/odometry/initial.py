"""What a new window believes before it has seen anything."""

import math

import numpy as np

from ..arrays import Bools, Floats
from ..geometry.camera import Camera
from ..inertial.gyro_model import GyroModel
from .jitter import FLEX_SIGMA
from .prior import Prior
from .settings import SelfCalibrationSettings
from .state import (
    ACCEL_BIAS,
    FLEX,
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
SCENE_RHO, SCENE_SIGMA = 1 / 3, 3.0
"""The inverse distance that is expected of a scene, and the sigma of its log. A path of unknown scale has that unit."""
_TILT_SIGMA, _SPEED_SIGMA = 0.2, 2.0
ACCEL_BIAS_SIGMA = 0.1
_LEVER_SIGMA, _UNKNOWN_LEVER_SIGMA = 0.005, 0.05
_READOUT_SIGMA = 0.005
_WHEEL_SIGMAS = 0.05, 0.1


def wander() -> Floats:
    """The variance that each shared unknown gains in a second."""
    sigmas = np.zeros(SHARED)
    sigmas[SCENE], sigmas[TIME_OFFSET], sigmas[GYRO_SCALE], sigmas[WHEEL_SCALES] = 0.5, 1e-4, 5e-5, 1e-4
    return sigmas**2


def first_prior(
    pose: Floats, velocity: Floats, camera: Camera, gyro: GyroModel, lever: Floats, *, is_level: bool
) -> Prior:
    """At this world_from_camera and velocity, with this calibration. Without gravity, the tilt is a gauge too."""
    vector, shared = np.zeros(KEYFRAME), np.zeros(SHARED)
    vector[POSITION], vector[VELOCITY], vector[GYRO_BIAS] = pose[:3, 3], velocity, gyro.scale * gyro.bias
    shared[READOUT], shared[SCENE], shared[LEVER] = camera.readout_time, math.log(SCENE_RHO), lever

    own, common, tilt = np.empty(KEYFRAME), np.empty(SHARED), _TILT_SIGMA if is_level else GAUGE_SIGMA
    own[ROTATION], own[POSITION], own[VELOCITY] = (tilt, tilt, GAUGE_SIGMA), GAUGE_SIGMA, _SPEED_SIGMA
    own[GYRO_BIAS], own[ACCEL_BIAS], own[FLEX] = gyro.scale * gyro.bias_sigma, ACCEL_BIAS_SIGMA, FLEX_SIGMA
    common[READOUT], common[SCENE], common[WHEEL_SCALES] = _READOUT_SIGMA, SCENE_SIGMA, _WHEEL_SIGMAS
    common[TIME_OFFSET], common[GYRO_SCALE] = gyro.time_offset_sigma, gyro.scale_sigma / gyro.scale
    common[MOUNTING], common[LEVER] = gyro.mounting_sigma, _LEVER_SIGMA if lever.any() else _UNKNOWN_LEVER_SIGMA
    state = State(pose[None, :3, :3].copy(), vector[None], np.zeros((1, 3)), shared)
    return Prior.around(state, np.maximum(np.concatenate((own, common)), 1e-6))


def held_unknowns(settings: SelfCalibrationSettings, *, is_metric: bool) -> Bools:
    """Which of the shared unknowns are not estimated. Without a scale, the scene's distance is the gauge."""
    held = np.full(SHARED, not settings.enabled)
    held[TIME_OFFSET] |= not settings.time_offset
    held[SCENE] = not is_metric
    return held
