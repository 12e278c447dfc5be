"""An image pyramid in one array of bytes, so that a kernel takes every level as one argument."""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Floats32, Image, Ints
from ...compiled import fast_kernel, kernel
from ...geometry.camera import MIN_IMAGE_SIDE, Camera
from .lanes import inner_kernel

PAD = 16
"""Pixels around each level that repeat its edge."""
SCALE = 3 / 4
"""Of level 0 to the image. There a patch of 16 pixels spans 21 of the image's, as KLT's does, for the work of 16."""
_OFFSET = (SCALE - 1) / 2  # since pixel centres are at integers


def shrunk(camera: Camera) -> Camera:
    """The camera that would take level 0."""
    across, down = (math.ceil(max(side / 4, MIN_IMAGE_SIDE / 3)) for side in (camera.width, camera.height))
    return replace(camera, width=4 * across, height=4 * down).resized(3 * across, 3 * down)


def to_level(pixels: Floats, level: int = 0) -> Floats:
    """Pixels of the image, on a level."""
    return pixels * (SCALE / 2**level) + _OFFSET / 2**level


def to_image(pixels: Floats, level: int = 0) -> Floats:
    """Pixels of a level, in the image."""
    return pixels * (2**level / SCALE) - _OFFSET / SCALE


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
        _shrink(image, self.atlas, self.layouts[0, 1], self.layouts[0, 2])
        _halve_and_pad(self.atlas, self.layouts)


def level_of(atlas: Image, layout: Ints) -> Image:
    """A view of the level at one of `Pyramid.layouts`."""
    top, width, height = layout
    return atlas[top : top + height, PAD : PAD + width]


@fast_kernel
def _shrink(image: Image, atlas: Image, width: int, height: int) -> None:
    """Write three pixels for every four, by the quadratic B-spline, which blurs all three alike.

    `width` and `height` are the result's, and multiples of 3. Where they ask for more than there is, the edge repeats.
    """
    rows, columns = image.shape
    line = np.empty(width // 3 * 4 + 2, np.float32)
    side, centre, inner, half = np.float32(1 / 18), np.float32(13 / 18), np.float32(4 / 18), np.float32(0.5)
    for y in range(height):
        first = y // 3 * 4 + (-1, 1, 2)[y % 3]
        a, b, c = ((side, centre, inner), (half, half, np.float32(0)), (inner, centre, side))[y % 3]
        above, here = image[min(max(first, 0), rows - 1)], image[min(first + 1, rows - 1)]
        below, out = image[min(first + 2, rows - 1)], atlas[PAD + y, PAD:]
        for x in range(columns):
            line[x + 1] = a * np.float32(above[x]) + b * np.float32(here[x]) + c * np.float32(below[x]) + half
        line[0], line[columns + 1 :] = line[1], line[columns]
        for k in range(width // 3):
            out[3 * k] = np.int32(side * line[4 * k] + centre * line[4 * k + 1] + inner * line[4 * k + 2])
            out[3 * k + 1] = np.int32(half * (line[4 * k + 2] + line[4 * k + 3]))
            out[3 * k + 2] = np.int32(inner * line[4 * k + 3] + centre * line[4 * k + 4] + side * line[4 * k + 5])


@kernel
def _halve_and_pad(atlas: Image, layouts: Ints) -> None:
    """OpenCV's pyrDown would wake its pool of threads, whose waiting costs more CPU time than the work."""
    line = np.empty(atlas.shape[1], np.float32)
    for level in range(len(layouts)):
        top, width, height = layouts[level, 0], layouts[level, 1], layouts[level, 2]
        for y in range(height if level else 0):
            _halve_row(atlas[layouts[level - 1, 0] + 2 * y - 2 :], line, atlas[top + y, PAD : PAD + width])
        _repeat_edges(atlas, top, width, height)


@inner_kernel
def _halve_row(finer: Image, line: Floats32, out: Image) -> None:
    """Every other pixel of the middle one of five rows, blurred by 1 4 6 4 1 both ways."""
    left = PAD - 2
    a, b, c, d, e = finer[0, left:], finer[1, left:], finer[2, left:], finer[3, left:], finer[4, left:]
    outer, inner, centre = np.float32(1 / 16), np.float32(4 / 16), np.float32(6 / 16)
    for x in range(2 * len(out) + 3):
        ends, sides = np.float32(a[x]) + np.float32(e[x]), np.float32(b[x]) + np.float32(d[x])
        line[x] = outer * ends + inner * sides + centre * np.float32(c[x]) + np.float32(0.5)
    for x in range(len(out)):
        ends, sides = line[2 * x] + line[2 * x + 4], line[2 * x + 1] + line[2 * x + 3]
        out[x] = np.int32(outer * ends + inner * sides + centre * line[2 * x + 2])


@inner_kernel
def _repeat_edges(atlas: Image, top: int, width: int, height: int) -> None:
    for y in range(top, top + height):
        row = atlas[y]
        first, last, right = row[PAD], row[PAD + width - 1], row[PAD + width :]
        for x in range(PAD):
            row[x], right[x] = first, last
    for k in range(2 * PAD):
        source, target = (top, top - 1 - k) if k < PAD else (top + height - 1, top + height + k - PAD)
        edge, row = atlas[source], atlas[target]
        for x in range(width + 2 * PAD):
            row[x] = edge[x]
