"""The selectors of Bissacco, Ghiasi and Soatto's tracker, which run on every frame."""

import cv2
import numpy as np

from ...arrays import Floats, Image, Ints
from ...compiled import kernel
from .corners import BORDER, TENSOR_ROWS, Tensor, local_maxima, slide_tensor

_LOWEST_THRESHOLD = 200  # on the sum of 4 g g^T over 25 pixels
_THRESHOLD_BITS = 21  # no such sum needs more


def select(image: Image, count: int, selector: str) -> Floats:
    """Up to `count` corners as (n, 2) whole pixels, strongest first, by the `integer` or the `harris` selector."""
    if selector == "harris":
        found = cv2.goodFeaturesToTrack(image, count, 1e-7, 2, blockSize=5, useHarrisDetector=True)
        return np.zeros((0, 2)) if found is None else found.reshape(-1, 2).astype(np.float64)
    margins, tensors = corner_margins(image, _LOWEST_THRESHOLD)
    places = local_maxima(margins, BORDER, np.int64(0))
    # As if the threshold had been raised until `count` were left.
    thresholds = highest_thresholds(tensors, places)
    return places[np.argsort(-thresholds, kind="stable")[:count]].astype(np.float64)


@kernel
def corner_margin(a: np.int64, b: np.int64, c: np.int64, threshold: int) -> np.int64:
    """Positive exactly when the smaller eigenvalue of [a b; b c] exceeds the threshold. It needs only integers."""
    return (a - threshold) * (c - threshold) - b * b if a > threshold else np.int64(0)


@kernel
def corner_margins(image: Image, threshold: int) -> tuple[Ints, Tensor]:
    """The `corner_margin` of every pixel, and its tensor's a, b and c as (3, height, width)."""
    height, width = image.shape
    margins, tensors = np.zeros((height, width), np.int64), np.empty((3, height, width), np.int32)
    columns = np.zeros((TENSOR_ROWS, width), np.int32)
    for y in range(1, height - 1):
        slide_tensor(image, y, columns)
        row = max(y - 2, 0)
        for x in range(width - 6 if y >= 5 else 0):
            a = b = c = 0
            for k in range(5):
                a, b, c = a + columns[0, x + k], b + columns[1, x + k], c + columns[2, x + k]
            tensors[0, row, x + 3], tensors[1, row, x + 3], tensors[2, row, x + 3] = a, b, c
            margins[row, x + 3] = corner_margin(np.int64(a), np.int64(b), np.int64(c), threshold)
    return margins, tensors


@kernel
def highest_thresholds(tensors: Tensor, places: Ints) -> Ints:
    """The highest threshold that each of the (x, y) still passes, found bit by bit."""
    thresholds = np.zeros(len(places), np.int64)
    for i in range(len(places)):
        x, y = places[i, 0], places[i, 1]
        a, b, c = np.int64(tensors[0, y, x]), np.int64(tensors[1, y, x]), np.int64(tensors[2, y, x])
        for bit in range(_THRESHOLD_BITS - 1, -1, -1):
            thresholds[i] += (corner_margin(a, b, c, thresholds[i] + (1 << bit)) > 0) << bit
    return thresholds
