"""DSO's camera.txt: the lens on one line and the image's size on the next. The rest is DSO's own rectification."""

import math
from itertools import islice
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.camera import Camera
from ..text.layout import is_comment
from ..text.lines import read_lines
from ..text.numbers import number
from ..text.rows import cells_of, finite_numbers

_COUNTS = {"": (5, 8), "pinhole": (5, 4), "fov": (5,), "radtan": (8,), "equidistant": (8,), "kannalabrandt": (8,)}
"""How many numbers follow each model's name. With no name, five are the FOV model's and eight are radtan's."""


def is_dso_camera(path: Path) -> bool:
    """Whether a file begins as a camera.txt does."""
    lines = _first_lines(path)
    return len(lines) == 2 and len(lines[0]) > 4 and all(number(cell) is not None for cell in lines[0][1:] + lines[1])


def read_dso_camera(path: Path) -> Camera:
    """The camera of the images as they are stored."""
    if not is_dso_camera(path):
        raise InputError(f"{path}: a line like `Pinhole fx fy cx cy 0` and then the image's size were expected")
    lens, size = _first_lines(path)
    model = "" if number(lens[0]) is not None else lens.pop(0).lower()
    if model not in _COUNTS:
        raise InputError(f"{path}: the lens model {model!r:.40} is not known; use Pinhole, FOV, RadTan or EquiDistant")
    fx, fy, cx, cy, *distortion = finite_numbers(lens, _COUNTS[model], f"{path}, the lens").tolist()
    width, height = map(int, finite_numbers(size, (2,), f"{path}, the image's size"))
    if cx < 1 and cy < 1:  # as shares of the image, counted from its corner
        fx, fy, cx, cy = fx * width, fy * height, cx * width - 0.5, cy * height - 0.5
    if model in ("equidistant", "kannalabrandt"):
        return Camera.fisheye(width, height, fx, fy, cx, cy, distortion)
    if len(distortion) == 4:
        return Camera.pinhole(width, height, fx, fy, cx, cy, distortion)
    ideal = Camera.pinhole(width, height, fx, fy, cx, cy)
    return ideal if model == "pinhole" or not distortion[0] else _fov_as_fisheye(ideal, distortion[0])


def _first_lines(path: Path) -> list[list[str]]:
    return list(islice((cells_of(line) for _, line in read_lines(path) if not is_comment(line)), 2))


def _fov_as_fisheye(ideal: Camera, omega: float) -> Camera:
    """The fisheye nearest to Devernay and Faugeras' FOV model, r = atan(2 tan(omega / 2) tan(theta)) / omega."""
    if not 0 < omega < 2:
        raise InputError(f"the FOV model's last number, {omega:g}, is no lens's: check the camera file")
    corner = math.hypot(ideal.width / ideal.fx, ideal.height / ideal.fy) / 2
    radii = np.linspace(0, min(1.05 * corner, 1.55 / omega), 100)
    angles = np.arctan(np.tan(radii * omega) / (2 * math.tan(omega / 2)))
    gain, *rest = np.linalg.lstsq(angles[:, None] ** np.arange(1, 10, 2), radii, rcond=None)[0]
    fx, fy = gain * ideal.fx, gain * ideal.fy
    return Camera.fisheye(ideal.width, ideal.height, fx, fy, ideal.cx, ideal.cy, np.divide(rest, gain))
