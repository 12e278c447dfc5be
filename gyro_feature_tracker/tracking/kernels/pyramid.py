"""An image pyramid in one array of bytes, so that a kernel takes every level as one argument."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Image, Ints
from ...compiled import fast_inner_kernel
from ...geometry.camera import MIN_IMAGE_SIDE, Camera
from .lanes import LANES, Words, inner_kernel, load_words, prefetch, shuffle, store

PAD = LANES
"""Pixels around each level that repeat its edge."""
SCALE = 3 / 4
"""Of level 0 to the image. There a patch of 16 pixels spans 21 of the image's, as KLT's does, for the work of 16."""
OFFSET = (SCALE - 1) / 2  # since pixel centres are at integers
_ACROSS = np.tile(np.array(((1, 0, 0, 4), (13, 9, 0, 13), (4, 9, 0, 1)), np.uint16), LANES // 4)
"""For level 0's pixels near each four of the image, in 18ths: the weights of the pixel before, its own and the next."""
_three_of_four = shuffle([lane for lane in range(LANES) if lane % 4 != 2] + [0] * 4)
_evens = shuffle(range(0, 2 * LANES, 2))
Line = NDArray[np.uint16]


def shrunk(camera: Camera) -> Camera:
    """The camera that would take level 0."""
    across, down = (math.ceil(max(side / 4, MIN_IMAGE_SIDE / 3)) for side in (camera.width, camera.height))
    return replace(camera, width=4 * across, height=4 * down).resized(3 * across, 3 * down)


def to_level(pixels: Floats, level: int = 0) -> Floats:
    """Pixels of the image, on a level."""
    return pixels * (SCALE / 2**level) + OFFSET / 2**level


def to_image(pixels: Floats, level: int = 0) -> Floats:
    """Pixels of a level, in the image."""
    return pixels * (2**level / SCALE) - OFFSET / SCALE


class Pyramid:
    """Levels stacked top to bottom in `atlas`. Pixel x of level l lies at 2^l x of level 0."""

    def __init__(self, width: int, height: int, levels: int) -> None:
        """`width` and `height` are those of the `shrunk` camera."""
        layouts, top = [], PAD
        for _ in range(levels):
            layouts.append((top, width, height))
            top, width, height = top + height + 2 * PAD, (width + 1) // 2, (height + 1) // 2
        self.layouts: Ints = np.array(layouts, np.int64)
        """The first row, the width and the height of each level. Every level starts in column PAD."""
        self.atlas: Image = np.zeros((top - PAD, layouts[0][1] + 2 * PAD), np.uint8)
        self._line: Line = np.zeros((1, layouts[0][1] // 3 * 4 + 6 * LANES), np.uint16)

    def fill(self, image: Image) -> None:
        """Replace the content."""
        _fill(image, self.atlas, self.layouts, self._line, _ACROSS)


def level_of(atlas: Image, layout: Ints) -> Image:
    """A view of the level at one of `Pyramid.layouts`."""
    top, width, height = layout
    return atlas[top : top + height, PAD : PAD + width]


@inner_kernel
def _fill(image: Image, atlas: Image, layouts: Ints, line: Line, across: Line) -> None:
    """OpenCV's pyrDown would wake its pool of threads, whose waiting costs more CPU time than the work.

    Every sum fits 16 bits, so a vector holds twice as many as it would floats.
    """
    for level in range(len(layouts)):
        top, width, height = layouts[level, 0], layouts[level, 1], layouts[level, 2]
        for y in range(height):
            if level:
                _halve(atlas, layouts[level - 1, 0] + 2 * y, top + y, width, line)
            else:
                _blur_down(image, y, width // 3 * 4, line, across)
                _shrink_line(line, across, atlas, top + y, width)
        _repeat_edges(atlas, top, width, height)


@fast_inner_kernel
def _blur_down(image: Image, y: int, length: int, line: Line, across: Line) -> None:
    """9 times the image at the height of level 0's row y, from `line[0, LANES]` on. The image's edge repeats."""
    rows, columns = image.shape
    lane = y % 3 + y % 3 // 2
    a, b, c, here = across[0, lane], across[1, lane], across[2, lane], y // 3 * 4 + lane
    above, below, here = min(max(here - 1, 0), rows - 1), min(here + 1, rows - 1), min(here, rows - 1)
    for block in range((columns + LANES - 1) // LANES):
        x = min(block * LANES, columns - LANES)
        prefetch(image, here + 3 + block % 2, x)
        sums = a * load_words(image, above, x) + b * load_words(image, here, x) + c * load_words(image, below, x)
        store(line, 0, LANES + x, sums // 2)
    line[0, LANES - 1], last = line[0, LANES], line[0, LANES + columns - 1]
    for x in range(columns, length + 1, LANES):
        store(line, 0, LANES + x, last)


@fast_inner_kernel
def _shrink_line(line: Line, across: Line, atlas: Image, row: int, width: int) -> None:
    """Write three pixels for every four, by the quadratic B-spline, which blurs all three alike."""
    left, middle, right = load_words(across, 0, 0), load_words(across, 1, 0), load_words(across, 2, 0)
    for block in range((width + 11) // 12):
        x = LANES * (block + 1)
        prefetch(atlas, row + 2, 12 * block)
        sums = left * load_words(line, 0, x - 1) + middle * load_words(line, 0, x) + right * load_words(line, 0, x + 1)
        blurred = (sums + 85) // 162  # 81 rounds, and 4 makes up for the halving
        store(atlas, row, PAD + 12 * block, _three_of_four(blurred, blurred))


@fast_inner_kernel
def _halve(atlas: Image, source: int, row: int, width: int, line: Line) -> None:
    """Every other pixel of the row `source`, blurred by 1 4 6 4 1 both ways."""
    for block in range((2 * width + 3 * LANES) // LANES):
        x = min(block * LANES, atlas.shape[1] - LANES)
        outer = load_words(atlas, source - 2, x) + load_words(atlas, source + 2, x)
        inner = load_words(atlas, source - 1, x) + load_words(atlas, source + 1, x)
        store(line, 0, x, outer + 4 * inner + 6 * load_words(atlas, source, x))
    for x in range(0, width, LANES):
        sums = _evens(_blur_across(line, PAD + 2 * x), _blur_across(line, PAD + 2 * x + LANES))
        store(atlas, row, PAD + x, (sums + 128) // 256)


@fast_inner_kernel
def _blur_across(line: Line, x: int) -> Words:
    outer = load_words(line, 0, x - 2) + load_words(line, 0, x + 2)
    return outer + 4 * (load_words(line, 0, x - 1) + load_words(line, 0, x + 1)) + 6 * load_words(line, 0, x)


@fast_inner_kernel
def _repeat_edges(atlas: Image, top: int, width: int, height: int) -> None:
    for y in range(top, top + height):
        store(atlas, y, 0, atlas[y, PAD])
        store(atlas, y, PAD + width, atlas[y, PAD + width - 1])
    for block in range(0, width + 2 * PAD, LANES):
        x = min(block, width + PAD)
        first, last = load_words(atlas, top, x), load_words(atlas, top + height - 1, x)
        for k in range(PAD):
            store(atlas, top - 1 - k, x, first)
            store(atlas, top + height + k, x, last)
