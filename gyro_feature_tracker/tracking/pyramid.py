"""An image pyramid in one array of bytes, so that a kernel takes every level as one argument."""

import cv2
import numpy as np

from ..arrays import Image, Ints
from ..compiled import kernel

PAD = 16
"""Pixels around each level that repeat its edge."""


class Pyramid:
    """Levels stacked top to bottom in `atlas`. Pixel x of level l lies at 2^l x of level 0."""

    def __init__(self, width: int, height: int, levels: int) -> None:
        places, top = [], PAD
        for _ in range(levels):
            places.append((top, width, height))
            top, width, height = top + height + 2 * PAD, (width + 1) // 2, (height + 1) // 2
        self.places: Ints = np.array(places, np.int64)
        """The first row, the width and the height of each level. Every level starts in column PAD."""
        self.atlas: Image = np.zeros((top - PAD, places[0][1] + 2 * PAD), np.uint8)
        self.levels: list[Image] = [level_of(self.atlas, place) for place in self.places]

    def fill(self, image: Image) -> None:
        """Replace the content by the image, brought to the size of the first level."""
        cv2.resize(image, self.levels[0].shape[::-1], self.levels[0])
        for finer, coarser in zip(self.levels, self.levels[1:], strict=False):
            cv2.pyrDown(finer, coarser)
        _repeat_edges(self.atlas, self.places)


def level_of(atlas: Image, place: Ints) -> Image:
    """A view of the level at one of `Pyramid.places`."""
    top, width, height = place
    return atlas[top : top + height, PAD : PAD + width]


@kernel
def _repeat_edges(atlas: Image, places: Ints) -> None:
    for level in range(len(places)):
        top, width, height = places[level, 0], places[level, 1], places[level, 2]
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
