"""Finding corners, and spreading them over the image."""

import math

import cv2
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from ...arrays import Bools, Floats, Floats32, Image, Ints
from ...compiled import fast_inner_kernel, kernel
from ..kernels.lanes import LANES, Row, filled, inner_kernel, load, square_root, store

Tensor = NDArray[np.int32]
TENSOR_ROWS = 13
BORDER = 8
"""Pixels along the image's edge in which no corner is taken."""
_MIN_STRENGTH = 1.0  # (grey levels a pixel)^2
_EDGE_LEAK = 0.03
_MIN_SHARE = 0.002  # of the strength of the image's good corners
_MIN_HALVED_SIDE = 200
_SPACINGS = (0.75, 0.4, 0.3)  # of the side of the square that each feature would have to itself
_MIN_SPACING = 3.0
_INDEX = 2**32 - 1


def find_corners(image: Image) -> Floats:
    """The (n, 2) local maxima of Shi and Tomasi's measure, strongest first.

    They are found at half size, which is cheaper, less swayed by noise, and nearer to what a tracker's window sees.
    """
    scale = 2 if min(image.shape) >= _MIN_HALVED_SIDE else 1
    strengths = corner_strengths(np.asarray(cv2.pyrDown(image)) if scale == 2 else image)
    return scale * strongest(strengths, BORDER // scale)


def corner_strengths(image: Image) -> Floats32:
    """The structure tensor's smaller eigenvalue, less what finite differences give it on a straight, slanted edge."""
    return eigenvalue_sums(image, 1.0, -_EDGE_LEAK)


def edge_strengths(image: Image) -> Floats32:
    """The structure tensor's larger eigenvalue."""
    return eigenvalue_sums(image, 0.0, 1.0)


def strongest(strengths: Floats32, border: int, floor: float = 0.0) -> Floats:
    """The (n, 2) local maxima above `floor`, strongest first, leaving out those that are faint beside the best."""
    places = local_maxima(strengths, border, np.float32(max(floor, _MIN_STRENGTH)))
    keys = _sort_keys(strengths, places)
    keys.sort()
    return _leading(strengths, keys)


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


def eigenvalue_sums(image: Image, smaller: float, larger: float) -> Floats32:
    """A weighted sum of the eigenvalues of the mean of g g^T over 5x5 pixels, where g is the central difference."""
    height, width = image.shape
    strengths, columns = np.zeros((height, width), np.float32), np.zeros((TENSOR_ROWS, width + LANES), np.int32)
    _fill_strengths(image, (larger + smaller) / 200, (larger - smaller) / 200, columns, strengths)
    strengths[:, :3] = strengths[:, -3:] = strengths[-3:] = 0
    return strengths


@inner_kernel
def _fill_strengths(image: Image, by_trace: float, by_root: float, columns: Tensor, strengths: Floats32) -> None:
    """A row's last vector spills into the next row, which is then written."""
    height, width = image.shape
    for y in range(1, height - 1):
        slide_tensor(image, y, columns)
        for x in range(0, width - 6 if y >= 5 else 0, LANES):
            a, b, c = _tensors_at(columns, x)
            store(strengths, y - 2, x + 3, by_trace * (a + c) + by_root * square_root((a - c) * (a - c) + 4.0 * b * b))


@fast_inner_kernel
def _tensors_at(columns: Tensor, x: int) -> tuple[Row, Row, Row]:
    """The sums [a b; b c] of 4 g g^T over 5x5 pixels, from column x + 3 on, two rows above the latest."""
    a = b = c = filled(0)
    for k in range(5):
        a, b, c = a + load(columns, 0, x + k), b + load(columns, 1, x + k), c + load(columns, 2, x + k)
    return a, b, c


@inner_kernel
def slide_tensor(image: Image, y: int, columns: Tensor) -> None:
    """Move the sums of 4 g g^T over five rows down, to end with row y. `columns` has three sums, then the rows."""
    above, here, below = image[y - 1], image[y], image[y + 1]
    a, b, c = columns[0], columns[1], columns[2]
    old_x, old_y = columns[3 + y % 5], columns[8 + y % 5]
    for x in range(image.shape[1] - 2):
        gx, gy = np.int32(np.int32(here[x + 2]) - here[x]), np.int32(np.int32(below[x + 1]) - above[x + 1])
        a[x] += gx * gx - old_x[x] * old_x[x]
        b[x] += gx * gy - old_x[x] * old_y[x]
        c[x] += gy * gy - old_y[x] * old_y[x]
        old_x[x], old_y[x] = gx, gy


@kernel
def local_maxima(strengths: Floats32 | Ints, border: int, floor: np.number) -> Ints:
    """The (x, y) of the values above `floor` that none of their eight neighbours beats."""
    height, width = strengths.shape
    places = np.empty((height * width // 4 + height + width, 2), np.int64)
    peaks = np.zeros((width + 7) // 8 * 8, np.uint8)
    words, count = peaks.view(np.uint64), 0
    for y in range(border, height - border):
        above, here, below = strengths[y - 1], strengths[y], strengths[y + 1]
        for x in range(width - 2):
            value = here[x + 1]
            earlier = (value > above[x]) & (value > above[x + 1]) & (value > above[x + 2]) & (value > here[x])
            later = (value >= below[x]) & (value >= below[x + 1]) & (value >= below[x + 2]) & (value >= here[x + 2])
            peaks[x + 1] = earlier & later & (value > floor)
        for index in range(len(words)):  # eight pixels at a time, since few are peaks
            word = words[index]
            while word:
                x = 8 * index + int(np.int64(trailing_zeros(word))) // 8  # type: ignore[call-arg]
                places[count, 0], places[count, 1] = x, y
                count += border <= x < width - border
                word &= word - np.uint64(1)
    return places[:count]


@kernel
def _sort_keys(strengths: Floats32, places: Ints) -> Ints:
    """A place's strength, negated, above its index in the image. Positive floats are in the order of their bits."""
    bits, keys = strengths.view(np.int32), np.empty(len(places), np.int64)
    for i in range(len(places)):
        x, y = places[i, 0], places[i, 1]
        keys[i] = (-np.int64(bits[y, x]) << 32) + y * strengths.shape[1] + x
    return keys


@kernel
def _leading(strengths: Floats32, keys: Ints) -> Floats:
    """The (x, y) of the sorted keys, as far as they are not faint."""
    points, flat, count = np.empty((len(keys), 2)), strengths.reshape(-1), 0
    while count < len(keys) and flat[keys[count] & _INDEX] >= _MIN_SHARE * flat[keys[len(keys) // 100] & _INDEX]:
        points[count, 1], points[count, 0] = divmod(keys[count] & _INDEX, strengths.shape[1])
        count += 1
    return points[:count]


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
        for cell in range(9 if i >= len(held) else 0):  # its own first: most candidates are features already
            other = last_in_cell[row + (cell // 3 + 1) % 3 - 1, column + (cell + 1) % 3 - 1]
            while other >= 0 and free:
                free = (points[other, 0] - x) ** 2 + (points[other, 1] - y) ** 2 >= spacing**2
                other = earlier_in_cell[other]
            if not free:
                break
        if free:
            points[count, 0], points[count, 1] = x, y
            earlier_in_cell[count], last_in_cell[row, column] = last_in_cell[row, column], count
            count += 1
            if count == total:
                break
    return points[:count]
