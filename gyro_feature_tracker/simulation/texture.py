"""The one picture that every surface is cut from, painted procedurally and mip-mapped."""

from collections.abc import Callable
from functools import lru_cache

import cv2
import numpy as np

from ..arrays import Floats32, Image

WIDTH, HEIGHT, LEVELS = 4096, 2048, 10
WALL_ROWS = 512
"""Wallpaper fills the rows above this one. Below it lie the floor, then clutter for everything else."""
FLOOR_COLUMNS = 1200

_Painter = Callable[[Image, np.random.Generator], None]


@lru_cache(maxsize=2)
def mipmap(seed: int) -> Image:
    """The picture's Gaussian pyramid, flattened, finest level first.

    Texel c of a level is texel c / 2 of the next. Each level repeats its first row and column at the end.
    """
    rng = np.random.default_rng(seed)
    picture = np.empty((HEIGHT, WIDTH), np.uint8)
    _paint_walls(picture[:WALL_ROWS], rng)
    _paint_planks(picture[WALL_ROWS:, :FLOOR_COLUMNS], rng)
    _paint_leaves(picture[WALL_ROWS:, FLOOR_COLUMNS:], rng)
    grained = cv2.add(picture, _grain(rng), dtype=cv2.CV_8U)
    levels = [cv2.GaussianBlur(grained, (3, 3), 0.6)]
    for _ in range(LEVELS - 1):
        levels.append(cv2.pyrDown(levels[-1], borderType=cv2.BORDER_WRAP))
    return np.concatenate([np.pad(level, (0, 1), "wrap").ravel() for level in levels])


def _grain(rng: np.random.Generator) -> Floats32:
    """Noise with some power in every octave."""
    grain = np.zeros((HEIGHT >> 9, WIDTH >> 9), np.float32)
    for sigma in (9, 6, 4, 4, 4, 5, 6, 7):
        grain = cv2.pyrUp(grain + sigma * rng.standard_normal(grain.shape, np.float32))  # type: ignore[assignment]
    return cv2.pyrUp(grain)  # type: ignore[return-value]


def _paint_leaves(canvas: Image, rng: np.random.Generator) -> None:
    """Overlapping shapes whose sizes follow a power law, as the things in a photograph do."""
    height, width = canvas.shape
    patch = np.full((height, width), rng.integers(60, 200), np.uint8)
    count = height * width // 350
    radii = np.minimum(4.0 * rng.random(count) ** -0.6, min(height, width, 400) / 4)
    centres = rng.random((count, 1, 2)) * (width, height)
    angles = rng.random((count, 1)) * np.pi + np.array((0, 1.3, np.pi, np.pi + 1.3)) + rng.normal(0, 0.25, (count, 4))
    corners = (centres + radii[:, None, None] * np.stack([np.cos(angles), np.sin(angles)], axis=2)).astype(np.int32)
    greys = rng.integers(25, 235, count).tolist()
    for i in np.argsort(-radii * rng.uniform(0.3, 1, count)).tolist():
        if i % 4:
            cv2.fillConvexPoly(patch, corners[i], (greys[i],), cv2.LINE_AA)
        else:
            cv2.circle(patch, centres[i, 0].astype(int).tolist(), int(0.7 * radii[i]), (greys[i],), -1, cv2.LINE_AA)
    canvas[:] = patch


def _paint_planks(canvas: Image, rng: np.random.Generator) -> None:
    for top in range(0, len(canvas), 24):
        left = 0
        while left < canvas.shape[1]:
            length = int(rng.integers(50, 170))
            canvas[top : top + 24, left : left + length] = rng.integers(75, 150)
            canvas[top : top + 24, left : left + 2] = 45
            left += length
        canvas[top] = 50


def _paint_walls(canvas: Image, rng: np.random.Generator) -> None:
    """Bays of unequal width, side by side. Row 0 is at the ceiling."""
    painters: list[_Painter] = [_paint_shelves, _paint_pictures, _paint_door, _paint_window, _paint_pictures]
    left = 0
    while left < WIDTH:
        for choice in rng.permutation(len(painters)):
            bay = canvas[:, left : left + int(rng.integers(150, 250))]
            left += bay.shape[1]
            bay[:] = rng.integers(140, 210)
            if bay.shape[1] >= 150:
                painters[choice](bay, rng)
    canvas[-18:] = 70


def _framed(canvas: Image, border: int, grey: int | np.integer) -> Image:
    """Paint a frame and return what is inside it."""
    canvas[:] = grey
    return canvas[border:-border, border:-border]


def _paint_shelves(bay: Image, rng: np.random.Generator) -> None:
    inside = _framed(bay[rng.integers(40, 110) :, 12:-12], 6, rng.integers(90, 130))
    for shelf in np.array_split(inside, rng.integers(6, 9)):
        shelf[:-5] = 35
        left = 0
        while left < shelf.shape[1]:
            width, top = int(rng.integers(5, 15)), int(rng.integers(4, 24))
            if rng.random() < 0.85:
                book = shelf[top:-5, left : left + width - 1]
                book[:] = rng.integers(60, 240)
                book[rng.integers(3, 9) : rng.integers(10, 18), 1:-1] = rng.integers(30, 250)
            left += width


def _paint_pictures(bay: Image, rng: np.random.Generator) -> None:
    for place in np.array_split(bay[25:-45], rng.integers(2, 4)):
        top, bottom, left, right = rng.integers(8, 28, 4)
        mount = _framed(place[top:-bottom, left:-right], 4, rng.integers(25, 80))
        _paint_leaves(_framed(mount, 6, 230), rng)


def _paint_door(bay: Image, rng: np.random.Generator) -> None:
    """Mostly long plain edges, along which a tracker cannot tell where it is."""
    grey = int(rng.integers(70, 130))
    door = _framed(bay[rng.integers(110, 150) :, 14:-14], 8, 225)
    door[:] = grey
    for panel in np.array_split(door, 2):
        _framed(panel[20:-20, 20:-20], 3, grey - 40)[:] = grey + 20
    door[len(door) // 2 - 3 :][:6, 5:28] = 235
    _paint_leaves(_framed(bay[35:90, 40:-40], 3, 40), rng)


def _paint_window(bay: Image, rng: np.random.Generator) -> None:
    """A skyline behind the panes, and a radiator below them."""
    view = _framed(bay[rng.integers(50, 90) : rng.integers(310, 350), 16:-16], 7, 55)
    view[:] = 238
    for left in range(0, view.shape[1], 22):
        tower = view[rng.integers(40, 150) :, left : left + rng.integers(20, 36)]
        tower[:] = rng.integers(110, 200)
        for row in range(6, len(tower) - 6, 13):
            for column in range(3, tower.shape[1] - 5, 9):
                tower[row : row + 7, column : column + 5] = rng.integers(50, 240)
    view[:, view.shape[1] // 2 - 2 :][:, :5] = view[len(view) // 3 :][:5] = 55
    radiator = _framed(bay[385:470, 30:-30], 3, 100)
    radiator[:] = np.where(np.arange(radiator.shape[1]) % 11 < 8, 215, 110)
