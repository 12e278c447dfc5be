"""Checking what a caller hands to the tracker. Each function returns it in the form that the kernels take."""

import math
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ..arrays import Floats, Image
from ..errors import InputError
from ..geometry.camera import Camera
from .settings import MAX_FEATURES


def grey_image(given: ArrayLike, camera: Camera) -> Image:
    """An 8-bit grey, BGR or BGRA image of the camera's size, as grey levels. It may be a view of the caller's."""
    image = array(given, "image")
    if image.ndim not in (2, 3) or image.shape[2:] not in ((), (1,), (3,), (4,)):
        raise InputError(f"an array of shape {image.shape} is not an image: give (height, width) or (height, width, 3)")
    _check_size("image", image.shape, camera)
    if image.dtype != np.uint8:
        raise InputError(f"the image holds {image.dtype}: scale it to 0..255 and convert it to uint8")
    if image.shape[2:] in ((), (1,)):
        return (
            np.ascontiguousarray(image.reshape(image.shape[:2]))
            if image.flags.writeable
            else image.copy().reshape(image.shape[:2])
        )
    conversion = cv2.COLOR_BGR2GRAY if image.shape[2] == 3 else cv2.COLOR_BGRA2GRAY
    return np.asarray(cv2.cvtColor(np.ascontiguousarray(image), conversion))


def mask_image(given: ArrayLike, camera: Camera) -> Image:
    """A mask of the camera's size, as 1 where features may be and 0 elsewhere."""
    mask = array(given, "mask")
    if mask.ndim != 2:
        raise InputError(f"an array of shape {mask.shape} is not a mask: give (height, width), 0 where masked")
    _check_size("mask", mask.shape, camera)
    return np.ascontiguousarray(mask != 0, np.uint8)


def rotation_matrix(given: ArrayLike) -> Floats:
    """A 3x3 rotation."""
    matrix = numbers(given, "rotation")
    if matrix.shape != (3, 3):
        raise InputError(f"the rotation has the shape {matrix.shape}: give a 3x3 matrix, or None without a gyro")
    (a, b, c), (d, e, f), (g, h, i) = matrix.tolist()
    determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    # Only a rotation has both of these. Near one, the second grows with the square of the skew.
    squares = math.hypot(a, b, c, d, e, f, g, h, i) ** 2
    if not (abs(determinant - 1) < 0.01 and squares - 3 * determinant ** (2 / 3) < 1e-4):
        raise InputError("the rotation is not finite and orthonormal with determinant 1: give a rotation, or None")
    return matrix


def rate_vector(given: ArrayLike) -> Floats:
    """Three finite rates."""
    rate = numbers(given, "rate")
    if rate.shape != (3,) or not np.isfinite(rate).all():
        raise InputError("the rate is not three finite numbers: give rad/s about the camera's axes, or None")
    return rate


def pixel_list(given: ArrayLike, name: str) -> Floats:
    """(n, 2) pixels, also from one pair or from OpenCV's (n, 1, 2)."""
    points = numbers(given, name)
    if points.size and (points.ndim == 0 or points.shape[-1] != 2):
        raise InputError(f"the {name} have the shape {points.shape}: give (n, 2) pixels")
    if points.size > 2 * MAX_FEATURES:
        raise InputError(f"{points.size // 2} {name} are too many: give at most {MAX_FEATURES}")
    return points.reshape(-1, 2)


def numbers(given: ArrayLike, name: str) -> Floats:
    """A copy as floats, of any shape."""
    return np.array(array(given, name, np.float64), order="C")


def array(given: object, name: str, dtype: DTypeLike | None = None) -> NDArray[Any]:
    """An array of any shape. It may be a view of the caller's."""
    try:
        return np.asarray(given, dtype)
    except (TypeError, ValueError, OverflowError, RuntimeError):  # the last is of a tensor that has a gradient
        raise InputError(f"cannot read the {name} from this {type(given).__name__}: give an array of numbers") from None


def _check_size(name: str, shape: tuple[int, ...], camera: Camera) -> None:
    if shape[:2] != (camera.height, camera.width):
        raise InputError(
            f"the {name} is {shape[1]}x{shape[0]} but the camera is {camera.width}x{camera.height}: "
            f"resize the {name}, or use its own calibration"
        )
