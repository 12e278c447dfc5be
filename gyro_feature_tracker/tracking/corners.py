"""Finding corners, and spreading them over the image."""

import math

import cv2
import numpy as np

from ..arrays import Bools, Floats, Floats32, Image, Ints
from ..compiled import fast_kernel, kernel

BORDER = 8
"""Pixels along the image's edge in which no corner is taken."""
_MIN_STRENGTH = 1.0  # (grey levels a pixel)^2, in the weaker direction
_MIN_SHARE = 0.002  # of the strength of the image's good corners
_MIN_HALVED_SIDE = 200
_SPACINGS = (0.75, 0.4)  # of the side of the square that each feature would have to itself
_MIN_SPACING = 3.0


def find_corners(image: Image) -> Floats:
    """The (n, 2) local maxima of Shi and Tomasi's measure, strongest first.

    They are sought at half size, which is cheaper, less swayed by noise, and nearer to what a tracker's window sees.
    """
    scale = 2 if min(image.shape) >= _MIN_HALVED_SIDE else 1
    strengths = smaller_eigenvalues(np.asarray(cv2.pyrDown(image)) if scale == 2 else image)
    places = local_maxima(strengths, BORDER // scale, _MIN_STRENGTH)
    found = strengths[places[:, 1], places[:, 0]]
    order = np.argsort(-found, kind="stable")
    if len(order):
        order = order[found[order] >= _MIN_SHARE * found[order[len(order) // 100]]]
    return places[order] * float(scale)


def spread(candidates: Floats, held: Floats, total: int, shape: tuple[int, ...], allowed: Image | None) -> Floats:
    """Take candidates in order until there are `total` features: first those far from all others, then nearer ones."""
    height, width = shape
    area = width * height
    if allowed is not None:
        candidates, area = candidates[within(allowed, candidates)], cv2.countNonZero(allowed)
    points = held
    for share in _SPACINGS:
        if len(points) < total:
            spacing = max(share * math.sqrt(area / total), _MIN_SPACING)
            points = _fill_gaps(np.ascontiguousarray(candidates), points, total, spacing, width, height)
    return points[len(held) :]


def within(allowed: Image, points: Floats) -> Bools:
    """Which of the points, all inside the image, lie where `allowed` is not 0."""
    columns, rows = np.rint(points).astype(np.int64).T
    return allowed[rows, columns] != 0


@fast_kernel
def smaller_eigenvalues(image: Image) -> Floats32:
    """The smaller eigenvalue of the mean of g g^T over 5x5 pixels, where g is the central difference."""
    height, width = image.shape
    strengths = np.zeros((height, width), np.float32)
    recent = np.zeros((5, 3, width), np.float32)  # g g^T in the last five rows; whole numbers, so sums are exact
    a, b, c = np.zeros(width, np.float32), np.zeros(width, np.float32), np.zeros(width, np.float32)
    for y in range(1, height - 1):
        above, here, below = image[y - 1], image[y], image[y + 1]
        old_a, old_b, old_c = recent[y % 5, 0], recent[y % 5, 1], recent[y % 5, 2]
        for x in range(width - 2):
            gx = np.float32(here[x + 2]) - np.float32(here[x])
            gy = np.float32(below[x + 1]) - np.float32(above[x + 1])
            a[x], b[x], c[x] = a[x] + gx * gx - old_a[x], b[x] + gx * gy - old_b[x], c[x] + gy * gy - old_c[x]
            old_a[x], old_b[x], old_c[x] = gx * gx, gx * gy, gy * gy
        if y >= 5:
            out = strengths[y - 2]
            for x in range(width - 6):
                xx = a[x] + a[x + 1] + a[x + 2] + a[x + 3] + a[x + 4]
                xy = b[x] + b[x + 1] + b[x + 2] + b[x + 3] + b[x + 4]
                yy = c[x] + c[x + 1] + c[x + 2] + c[x + 3] + c[x + 4]
                out[x + 3] = (xx + yy - np.sqrt((xx - yy) * (xx - yy) + np.float32(4) * xy * xy)) * np.float32(1 / 200)
    return strengths


@kernel
def local_maxima(strengths: Floats32, border: int, floor: float) -> Ints:
    """The (x, y) of the values above `floor` that none of their eight neighbours beats."""
    height, width = strengths.shape
    places = np.empty((height * width // 4 + height + width, 2), np.int64)
    peaks = np.zeros(width, np.bool_)
    count = 0
    for y in range(border, height - border):
        above, here, below = strengths[y - 1], strengths[y], strengths[y + 1]
        for x in range(width - 2):
            earlier = max(max(above[x], above[x + 1]), max(above[x + 2], here[x]), np.float32(floor))
            later = max(max(below[x], below[x + 1]), max(below[x + 2], here[x + 2]))
            peaks[x + 1] = (here[x + 1] > earlier) & (here[x + 1] >= later)
        for x in range(border, width - border):
            places[count, 0], places[count, 1] = x, y
            count += peaks[x]
    return places[:count]


@kernel
def _fill_gaps(candidates: Floats, held: Floats, total: int, spacing: float, width: int, height: int) -> Floats:
    """`held`, and after them each candidate that is `spacing` from all before it, up to `total` points."""
    points = np.empty((total, 2))
    last_in_cell = np.full((int(height / spacing) + 3, int(width / spacing) + 3), -1)
    earlier_in_cell = np.empty(total, np.int64)
    count = 0
    for i in range(len(held) + len(candidates)):
        source, k = (held, i) if i < len(held) else (candidates, i - len(held))
        x, y = source[k, 0], source[k, 1]
        row, column = int(y / spacing) + 1, int(x / spacing) + 1
        free = True
        for cell in range(9 if i >= len(held) else 0):
            other = last_in_cell[row + cell // 3 - 1, column + cell % 3 - 1]
            while other >= 0 and free:
                free = (points[other, 0] - x) ** 2 + (points[other, 1] - y) ** 2 >= spacing**2
                other = earlier_in_cell[other]
        if free:
            points[count, 0], points[count, 1] = x, y
            earlier_in_cell[count], last_in_cell[row, column] = last_in_cell[row, column], count
            count += 1
            if count == total:
                break
    return points[:count]
