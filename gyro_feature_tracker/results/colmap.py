"""A reconstruction as a COLMAP project: undistorted images, and a sparse model in the binary format."""

import shutil
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

import cv2
import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import InputError
from ..geometry import so3
from ..geometry.camera import Camera
from ..geometry.reconstruction import Reconstruction
from ..sensors import Frame
from .undistortion import Undistortion

_CAMERA_ID, _PINHOLE_MODEL = 1, 1
_HALF_PIXEL = 0.5
"""COLMAP's first pixel has its centre at (0.5, 0.5)."""
_OBSERVATION = np.dtype([("pixel", "<f8", 2), ("point_id", "<u8")])
_JPEG_QUALITY = 95


def write_colmap(folder: Path, reconstruction: Reconstruction, frames: Iterable[Frame]) -> None:
    """Make `folder`, with images/ and sparse/0/, whole or not at all. `frames` are read up to the last keyframe."""
    undistortion = Undistortion(reconstruction.camera)
    model = reconstruction._replace(camera=undistortion.pinhole, pixels=undistortion.pixels(reconstruction.pixels))
    model = _keep(model, model.camera.contains(model.pixels) & np.isfinite(_errors(model)))
    folder.mkdir()
    try:
        colours = _write_images(folder / "images", model, frames, undistortion)
        (sparse := folder / "sparse" / "0").mkdir(parents=True)
        files = {"cameras": [_camera(model.camera)], "images": _images(model), "points3D": _points(model, colours)}
        for name, each in files.items():
            records = list(each)
            (sparse / f"{name}.bin").write_bytes(struct.pack("<Q", len(records)) + b"".join(records))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _errors(model: Reconstruction) -> Floats:
    """Each observation's reprojection error in pixels; NaN if its point is behind the camera."""
    poses = model.keyframes.poses
    offsets = model.points[model.point_of] - poses[model.keyframe_of, :3, 3]
    in_camera = np.einsum("nji,nj->ni", poses[model.keyframe_of, :3, :3], offsets)
    return np.linalg.norm(model.camera.project(in_camera) - model.pixels, axis=1)


def _keep(model: Reconstruction, usable: Bools) -> Reconstruction:
    """The usable observations of the points that have two or more, as COLMAP requires, in the keyframes' order."""
    views = np.bincount(model.point_of[usable], minlength=len(model.points))
    rows = np.flatnonzero(usable & (views[model.point_of] >= 2))
    rows = rows[np.argsort(model.keyframe_of[rows], kind="stable")]
    return model._replace(point_of=model.point_of[rows], keyframe_of=model.keyframe_of[rows], pixels=model.pixels[rows])


def _first_rows(model: Reconstruction) -> Ints:
    """Where each keyframe's observations begin, and where the last one's end."""
    return np.searchsorted(model.keyframe_of, np.arange(len(model.keyframes) + 1))


def _image_name(stamp_ns: int) -> str:
    return f"{stamp_ns:019d}.jpg"  # padded, since tools order the images by name


def _write_images(folder: Path, model: Reconstruction, frames: Iterable[Frame], undistortion: Undistortion) -> Floats:
    """Returns the red, green and blue at each observation."""
    folder.mkdir()
    colours, first, remaining = np.zeros((len(model.pixels), 3)), _first_rows(model), iter(frames)
    for index, stamp_ns in enumerate(model.keyframes.stamps_ns.tolist()):
        frame = next((each for each in remaining if each.stamp_ns == stamp_ns), None)
        if frame is None:
            raise InputError(f"the frame at {stamp_ns} ns could not be read again: leave the recording as it is")
        image = undistortion.image(frame.image)
        jpeg = cv2.imencode(".jpg", image, (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY))[1]
        (folder / _image_name(stamp_ns)).write_bytes(jpeg.tobytes())
        rows = slice(first[index], first[index + 1])
        u, v = model.pixels[rows].round().astype(int).T
        colours[rows] = np.atleast_3d(image)[v, u, ::-1]
    return colours


def _camera(camera: Camera) -> bytes:
    intrinsics = camera.fx, camera.fy, camera.cx + _HALF_PIXEL, camera.cy + _HALF_PIXEL
    return struct.pack("<IiQQ4d", _CAMERA_ID, _PINHOLE_MODEL, camera.width, camera.height, *intrinsics)


def _images(model: Reconstruction) -> Iterator[bytes]:
    """The id of an image or a point is its row, counted from 1."""
    observations, first = np.empty(len(model.pixels), _OBSERVATION), _first_rows(model)
    observations["pixel"], observations["point_id"] = model.pixels + _HALF_PIXEL, model.point_of + 1
    for index, stamp_ns in enumerate(model.keyframes.stamps_ns.tolist()):
        camera_from_world = np.linalg.inv(model.keyframes.poses[index])
        x, y, z, w = so3.to_quaternion(camera_from_world[:3, :3].copy())
        pose = struct.pack("<I7dI", index + 1, w, x, y, z, *camera_from_world[:3, 3], _CAMERA_ID)
        seen = observations[first[index] : first[index + 1]]
        yield pose + _image_name(stamp_ns).encode() + b"\0" + struct.pack("<Q", len(seen)) + seen.tobytes()


def _points(model: Reconstruction, colours: Floats) -> Iterator[bytes]:
    """Each with its mean colour and error, and its track: pairs of an image and a place among that image's points."""
    places = np.arange(len(model.pixels)) - _first_rows(model)[model.keyframe_of]
    tracks, errors = np.column_stack((model.keyframe_of + 1, places)).astype("<u4"), _errors(model)
    order = np.argsort(model.point_of, kind="stable")
    points, starts = np.unique(model.point_of[order], return_index=True)
    for point, rows in zip(points, np.split(order, starts)[1:], strict=True):
        colour = colours[rows].mean(axis=0).round().astype(int)
        head = struct.pack("<Q3d3BdQ", point + 1, *model.points[point], *colour, errors[rows].mean(), len(rows))
        yield head + tracks[rows].tobytes()
