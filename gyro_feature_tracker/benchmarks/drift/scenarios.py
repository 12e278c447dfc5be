"""The simulated runs of the drift suite."""

import math
from dataclasses import replace

from ...arrays import Floats
from ...config import Settings
from ...geometry.camera import Camera
from ...simulation import motions, scenes
from ...simulation.scenario import Imaging, Imu, Scenario, Stereo, Wheels

CAMERA = Camera.from_field_of_view(320, 240, 1.1)
"""Direct alignment halves 640x480 to this."""
IMAGING = Imaging(noise=3, flicker=0.1, depth_noise=0.0015)
BIASED_IMU = Imu(bias=(0.01, -0.02, 0.03))
SENSOR = "320x240, 3 grey levels of noise, exposure that wanders by 10%, and depth noise of 1.5 mm at 1 m."
LAP_SECONDS, LOSS_SECONDS = 10.0, 14.0
SENSOR_SETS = "Camera", "Camera and IMU", "Camera, IMU and wheels", "Stereo", "Stereo and IMU", "RGB-D", "RGB-D and IMU"
_BASE_FROM_CAMERA = motions.look((0.1, 0.0, 0.8), yaw=-1.0)
HEAD = -2
"""Its index among the scene's solids."""
_HEAD_RANGE = 1.0
"""Metres: nothing but the head is nearer."""


def rgbd(duration: float, frame_rate: float = 15.0) -> Scenario:
    """A hand-held RGB-D camera in the room, with no IMU."""
    return Scenario(CAMERA, duration, frame_rate, imu=None, imaging=IMAGING, depth=True)


def head(frames: int = 800) -> Scenario:
    """The paper's section 4.1: a head that yaws by up to 80 degrees before a fixed camera, at 11 frames a second."""
    return replace(rgbd(frames / 11, 11), motion=motions.fixed(), scene=scenes.room() + scenes.head(turn=1.4))


def following_the_head(settings: Settings) -> Settings:
    """The settings, with a depth range that leaves out the room."""
    return replace(settings, rgbd=replace(settings.rgbd, max_depth=_HEAD_RANGE))


def egomotion(frames: int = 1050) -> Scenario:
    """The paper's section 4.2: a camera that scans a room, so widely that its first view leaves the image."""
    return replace(rgbd(frames / 15), motion=motions.hand_held(turn=1.3, travel=0.4, hertz=0.07))


def hurried() -> Scenario:
    """Fast turns and travel, with 15 ms of blur, and a rolling shutter of 30 ms that the calibration gives."""
    camera, imaging = replace(CAMERA, readout_time=0.03), replace(IMAGING, exposure_time=0.015)
    return replace(rgbd(4, 30), camera=camera, imaging=imaging, motion=motions.hand_held(0.7, 0.7, 0.35, seed=2))


def crowded() -> Scenario:
    """Three boxes drift through the view, at half the distance of the wall."""
    scene = scenes.room() + scenes.moving_objects(speed=0.6)
    return replace(rgbd(4, 30), scene=scene, motion=motions.hand_held(0.25, 0.2))


def laps(count: float, sensors: str = "RGB-D") -> Scenario:
    """Circles of the room, with one of `SENSOR_SETS`."""
    return replace(
        rgbd(count * LAP_SECONDS),
        motion=_driving if "wheels" in sensors else motions.laps(LAP_SECONDS),
        depth="RGB-D" in sensors,
        imu=BIASED_IMU if "IMU" in sensors else None,
        stereo=Stereo() if "Stereo" in sensors else None,
        wheels=Wheels(_BASE_FROM_CAMERA) if "wheels" in sensors else None,
    )


def _driving(seconds: float) -> Floats:
    """A base on a circle. Its speed varies, so that no lap has quite the views of the one before."""
    yaw = math.tau * seconds / LAP_SECONDS + 0.1 * math.sin(seconds)
    return motions.pose((0.7 * math.sin(yaw), -0.7 * math.cos(yaw), scenes.FLOOR), yaw) @ _BASE_FROM_CAMERA


def patrol(length: float = 200.0) -> Scenario:
    """A walk of `length` metres along a corridor, whose wallpaper repeats."""
    return replace(rgbd(length / 1.5, 10), motion=motions.patrol(1.5), scene=scenes.corridor(length))


def covered_lens() -> Scenario:
    """In the second lap, the lens is covered for two seconds."""
    return replace(laps(1.7), imaging=replace(IMAGING, covered=((LOSS_SECONDS - 2, LOSS_SECONDS),)))


def jump() -> Scenario:
    """In the second lap, the camera is suddenly a third of a lap ahead."""
    circling = motions.laps(LAP_SECONDS)

    def world_from_camera(seconds: float) -> Floats:
        return circling(seconds + LAP_SECONDS / 3 * (seconds >= LOSS_SECONDS))

    return replace(laps(1.7), motion=world_from_camera)
