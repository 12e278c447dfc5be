"""An image pyramid in one array of bytes, so that a kernel takes every level as one argument."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Floats32, Image, Ints
from ...compiled import kernel
from ...geometry.camera import MIN_IMAGE_SIDE, Camera
from .lanes import LANES, filled, inner_kernel, load, new_rows, prefetch, store, three_of_four

PAD = LANES
"""Pixels around each level that repeat its edge."""
SCALE = 3 / 4
"""Of level 0 to the image. There a patch of 16 pixels spans 21 of the image's, as KLT's does, for the work of 16."""
OFFSET = (SCALE - 1) / 2  # since pixel centres are at integers
_ACROSS = np.tile(np.array(((1, 0, 0, 4), (13, 9, 0, 13), (4, 9, 0, 1))) / 18, LANES // 4).astype(np.float32)
"""For the pixels of level 0 near each four of the image: the weights of the pixel before, its own and the next."""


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

    def fill(self, image: Image) -> None:
        """Replace the content."""
        _fill(image, self.atlas, self.layouts)


def level_of(atlas: Image, layout: Ints) -> Image:
    """A view of the level at one of `Pyramid.layouts`."""
    top, width, height = layout
    return atlas[top : top + height, PAD : PAD + width]


@kernel
def _fill(image: Image, atlas: Image, layouts: Ints) -> None:
    """OpenCV's pyrDown would wake its pool of threads, whose waiting costs more CPU time than the work."""
    line = new_rows(layouts[0, 1] // 12 + 6).reshape(1, -1)
    sums = np.zeros(_whole_vectors(layouts[0, 1]) + 4 * LANES, np.uint16)
    for level in range(len(layouts)):
        top, width, height = layouts[level, 0], layouts[level, 1], layouts[level, 2]
        if level:
            _halve(atlas[layouts[level - 1, 0] - 2 :], sums, atlas[top : top + height], width)
        else:
            _shrink(image, line, atlas[top : top + height], width, _ACROSS)
        _repeat_edges(atlas, top, width, height)


@inner_kernel
def _shrink(image: Image, line: Floats32, out: Image, width: int, across: Floats32) -> None:
    """Write three pixels for every four, by the quadratic B-spline, which blurs all three alike.

    The result's sides are multiples of 3. Where they ask for more than there is, the edge repeats.
    """
    rows, columns = image.shape
    left, middle, right = load(across, 0, 0), load(across, 1, 0), load(across, 2, 0)
    for y in range(len(out)):
        lane = y % 3 + y % 3 // 2
        a, b, c, here = across[0, lane], across[1, lane], across[2, lane], y // 3 * 4 + lane
        above, below, here = min(max(here - 1, 0), rows - 1), min(here + 1, rows - 1), min(here, rows - 1)
        for block in range(0, columns, LANES):
            x = min(block, columns - LANES)
            prefetch(image, here + 3 + block // LANES % 2, x)
            store(line, 0, LANES + x, a * load(image, above, x) + b * load(image, here, x) + c * load(image, below, x))
        line[0, LANES - 1], last = line[0, LANES], filled(line[0, LANES + columns - 1])
        for x in range(columns, width // 3 * 4 + 1, LANES):
            store(line, 0, LANES + x, last)
        for block in range((width + 11) // 12):
            x = LANES * (block + 1)
            prefetch(out, y + 2, 12 * block)
            blurred = 0.5 + left * load(line, 0, x - 1) + middle * load(line, 0, x) + right * load(line, 0, x + 1)
            store(out, y, PAD + 12 * block, three_of_four(blurred))


@inner_kernel
def _halve(finer: Image, sums: NDArray[np.uint16], out: Image, width: int) -> None:
    """Every other pixel of every other row, blurred by 1 4 6 4 1 both ways. `finer` begins two rows early.

    Every sum fits 16 bits, so a vector holds twice as many as it would floats.
    """
    for y in range(len(out)):
        a, b, c, d, e = finer[2 * y], finer[2 * y + 1], finer[2 * y + 2], finer[2 * y + 3], finer[2 * y + 4]
        for x in range(min(2 * _whole_vectors(width + PAD), len(a))):
            sums[x] = a[x] + e[x] + 4 * (b[x] + d[x]) + 6 * c[x]
        # Read in pairs, the sums have a stride of one, and an even one is the low half.
        pairs, row = sums[PAD - 2 :].view(np.uint32), out[y, PAD:]
        for x in range(_whole_vectors(width)):
            evens, odds = np.uint32(pairs[x] + 6 * pairs[x + 1] + pairs[x + 2]), np.uint32(pairs[x] + pairs[x + 1])
            row[x] = np.uint32(128 + (evens & 0xFFFF) + 4 * (odds >> 16)) >> 8


@inner_kernel
def _whole_vectors(count: int) -> int:
    """Rounded up, since a loop's scalar remainder can take longer than all its vectors."""
    return (count + LANES - 1) // LANES * LANES


@inner_kernel
def _repeat_edges(atlas: Image, top: int, width: int, height: int) -> None:
    for y in range(top, top + height):
        store(atlas, y, 0, filled(atlas[y, PAD]))
        store(atlas, y, PAD + width, filled(atlas[y, PAD + width - 1]))
    for block in range(0, width + 2 * PAD, LANES):
        x = min(block, width + PAD)
        first, last = load(atlas, top, x), load(atlas, top + height - 1, x)
        for k in range(PAD):
            store(atlas, top - 1 - k, x, first)
            store(atlas, top + height + k, x, last)
