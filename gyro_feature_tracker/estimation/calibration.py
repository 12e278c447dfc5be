"""Everything that a calibration file can say."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Floats
from ..errors import InputError, Notices
from ..geometry.camera import Camera
from ..geometry.stereo import SecondCamera
from ..inertial.gyro_model import GyroModel
from ..inertial.noise import ImuNoise
from .blocks import Block


@dataclass(frozen=True)
class Calibration:
    """A camera and the sensors that are fixed to it."""

    camera: Camera | None = None
    gyro: GyroModel = field(default_factory=GyroModel)
    imu_position: Floats = field(default_factory=lambda: np.zeros(3))
    """Metres, in the camera frame: the translation of Kalibr's T_cam_imu."""
    imu_noise: ImuNoise | None = None
    right: SecondCamera | None = None
    base_from_camera: Floats | None = None
    """4x4: the camera's pose on the base whose twist the wheels give."""
    values: Mapping[str, Floats] = field(default_factory=dict)
    """By name, what an earlier run learned of the blocks that have no field above."""
    sigmas: Mapping[str, Floats] = field(default_factory=dict)
    """By name, how well it learned each block. One that it never observed is absent."""

    def without_sigmas(self, blocks: Iterable[Block]) -> "Calibration":
        """For when these blocks have been given anew."""
        names = {block.name for block in blocks}
        return replace(self, sigmas={name: each for name, each in self.sigmas.items() if name not in names})

    def camera_from_imu_pose(self) -> Floats:
        """The mounting as a 4x4 transform. It must be known."""
        assert self.gyro.camera_from_imu is not None
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = self.gyro.camera_from_imu, self.imu_position
        return pose

    def camera_for(self, width: int, height: int, notices: Notices) -> Camera:
        """The camera for images of this size: scaled if they have its shape, and an InputError if they do not."""
        camera = self.camera
        if camera is None:
            raise InputError("the camera's intrinsics are unknown: give a calibration file")
        if (width, height) == (camera.width, camera.height):
            return camera
        mismatch = f"images are {width}x{height} and the calibration is for {camera.width}x{camera.height}"
        if abs(width * camera.height / (height * camera.width) - 1) > 0.01:
            raise InputError(f"the {mismatch}: give this camera's calibration, at this resolution")
        notices.warn("image size", f"The {mismatch}. It was scaled, which is right unless the images are cropped")
        return camera.resized(width, height)
