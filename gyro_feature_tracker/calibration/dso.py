"""DSO's camera.txt: the lens on one line and the image's size on the next. The rest is DSO's own rectification."""

from itertools import islice
from pathlib import Path

from ..errors import InputError
from ..geometry.camera import Camera
from ..text.layout import is_comment
from ..text.lines import read_lines
from ..text.numbers import number
from ..text.rows import cells_of, finite_numbers
from .lenses import make_camera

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
    if model == "pinhole" or not distortion[0]:
        return Camera.pinhole(width, height, fx, fy, cx, cy)
    return make_camera("fov", (width, height), (fx, fy, cx, cy), distortion)


def _first_lines(path: Path) -> list[list[str]]:
    lines = list(islice((cells_of(line) for _, line in read_lines(path) if not is_comment(line)), 2))
    if len(lines) == 2 and len(lines[1]) == 1:  # 640,480 looks like one number with a decimal comma
        lines[1] = lines[1][0].split(",")
    return lines
