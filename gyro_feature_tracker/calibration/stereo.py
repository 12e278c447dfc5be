"""The second camera of a stereo pair, from other projects' calibration files and from camera_info and TF."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import Notices
from ..estimation.calibration import Calibration
from ..geometry import se3, so3
from ..geometry.camera import Camera
from ..geometry.groups import SE3
from ..geometry.stereo import SecondCamera
from ..text import read_yaml
from . import dialects
from .fields import Fields

_SAME_BASELINE = 0.05


def partner(name: str) -> str:
    """The other camera of a pair: cam1 for cam0, and cam2 for cam3."""
    return re.sub(r"\d+$", lambda number: f"{int(number[0]) ^ 1:0{len(number[0])}}", name)


def second_camera(fields: Fields, name: str, folder: Path) -> SecondCamera | None:
    """The partner of the camera `name` in a file, if the file has its lens and its place."""
    other = partner(name)
    if name in fields and other in fields:
        return _of_camchain(fields.section(name), fields.section(other), is_later=other > name)
    if f"{other}_calib" in fields and fields.number("num_of_cam", 2.0) > 1:
        right = dialects.vins(Fields(read_yaml(folder / fields.text(f"{other}_calib"))), Calibration())
        return by_mountings(dialects.vins(fields, Calibration(), name), dialects.vins(fields, right, other))
    return _of_orb_slam(fields) if fields.first("Camera1.fx", "Camera.fx") else None


def by_mountings(left: Calibration, right: Calibration) -> SecondCamera | None:
    """From two cameras' places on one body."""
    if right.camera is None or left.gyro.camera_from_imu is None or right.gyro.camera_from_imu is None:
        return None
    return _if_facing_alike(right.camera, left.camera_from_imu_pose() @ np.linalg.inv(right.camera_from_imu_pose()))


def _of_camchain(own: Fields, other: Fields, *, is_later: bool) -> SecondCamera | None:
    right, later = dialects.kalibr(other, Calibration()), other if is_later else own
    later.refuse_misspelt("T_cn_cnm1")
    if right.camera is None or "T_cn_cnm1" not in later:
        return by_mountings(dialects.kalibr(own, Calibration()), right)
    later_from_earlier = later.transform("T_cn_cnm1")
    return _if_facing_alike(right.camera, SE3.inverse(later_from_earlier) if is_later else later_from_earlier)


def _of_orb_slam(fields: Fields) -> SecondCamera | None:
    if "LEFT.K" in fields:
        left, right = (
            DriverCamera.of(
                dialects.orb_slam_raw_camera(fields, side), fields.rotation(f"{side}.R"),
                fields.numbers(f"{side}.P", (12,)), rectified=False,
            )
            for side in ("LEFT", "RIGHT")
        )  # fmt: skip
        return from_driver(left, right, None, Notices())
    if key := fields.first("Stereo.T_c1_c2", "Tlr"):
        return _if_facing_alike(dialects.orb_slam_camera(fields, "Camera2."), fields.transform(key))
    # An RGB-D file has a baseline too, of a second camera that it makes up.
    if fields.first("RGBD.DepthMapFactor", "DepthMapFactor") or not fields.first("Stereo.b", "Camera.bf"):
        return None
    camera = dialects.orb_slam_camera(fields)
    baseline = fields.number("Stereo.b") if "Stereo.b" in fields else fields.number("Camera.bf") / camera.fx
    return SecondCamera(camera, se3.from_parts(np.eye(3), np.array([baseline, 0, 0])))


def _if_facing_alike(camera: Camera, left_from_right: Floats) -> SecondCamera | None:
    """Cameras whose axes are over 60 degrees apart share too little of their views to be a pair."""
    return SecondCamera(camera, left_from_right) if left_from_right[2, 2] > 0.5 else None


class DriverCamera(NamedTuple):
    """What one camera_info says."""

    camera: Camera
    rectified_from_camera: Floats
    """Its R; the identity for images that are rectified already."""
    position: Floats
    """Metres in the pair's rectified frame, from its P."""
    is_rectified: bool

    @classmethod
    def of(cls, camera: Camera, r: Floats, p: Floats, *, rectified: bool) -> "DriverCamera":
        """From R (9,) and P (12,), which a driver may leave at zero."""
        rotation, position = np.reshape(r, (3, 3)), np.zeros(3)
        is_rotation = np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-3)
        if np.isfinite(p).all() and p[0] and p[5]:
            position[:2] = -p[3] / p[0], -p[7] / p[5]
        return cls(camera, so3.nearest(rotation) if is_rotation and not rectified else np.eye(3), position, rectified)


def rectifying(second: SecondCamera) -> tuple[Floats, Floats, Floats]:
    """The R of the left camera_info and of the right one, and the right camera's place in their rectified frame."""
    offset, position = second.left_from_right[:3, 3].copy(), np.zeros(3)
    axis = int(np.argmax(np.abs(offset[:2])))
    position[axis] = np.copysign(second.baseline, offset[axis])
    left = so3.between(offset / second.baseline, position / second.baseline) if second.baseline else np.eye(3)
    return left, left @ second.left_from_right[:3, :3], position


def from_driver(left: DriverCamera, right: DriverCamera, by_tf: Floats | None, notices: Notices) -> SecondCamera:
    """The pair as camera_info has it, or else as TF does. With neither, its baseline is zero.

    TF often holds a drawing's numbers, and of the raw cameras. But it settles which side the second camera is on,
    since the OAK-D's driver puts the baseline in the other camera's P.
    """
    offset = left.rectified_from_camera.T @ (right.position - left.position)
    rotation = left.rectified_from_camera.T @ right.rectified_from_camera
    if by_tf is not None and by_tf[:3, 3].any():
        lacks_rotation = np.allclose(rotation, np.eye(3)) and not _may_be_rectified(left, right)
        length, by_tf_length = np.linalg.norm(offset), np.linalg.norm(by_tf[:3, 3])
        if lacks_rotation or not length:
            return SecondCamera(right.camera, by_tf)
        if abs(by_tf_length / length - 1) > _SAME_BASELINE:
            notices.warn(
                "two baselines",
                f"The stereo baseline is {length:.4g} m by camera_info and {by_tf_length:.4g} m by TF. The first is "
                "used; correct the one that is wrong.",
            )
        offset = offset if offset @ by_tf[:3, 3] >= 0 else -offset
    return SecondCamera(right.camera, se3.from_parts(rotation, offset))


def _may_be_rectified(left: DriverCamera, right: DriverCamera) -> bool:
    """Rectifying gives both cameras one focal length, and makes the left the origin. An OAK-D only undistorts."""
    shares_lens = np.allclose((left.camera.fx, left.camera.fy), (right.camera.fx, right.camera.fy))
    return right.is_rectified or (shares_lens and not any(right.camera.distortion) and not left.position.any())
