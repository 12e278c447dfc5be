"""The kernels that prepare an RGB-D frame: its planes and its points, laid out as `kernels` says."""

import numpy as np

from ...arrays import Depth, Floats, Floats32, Image
from ...compiled import fast_kernel
from .kernels import GREY, MAX_SLOPE, W, X, Y, Z

CREASE = 0.025
"""1/m. Inverse depth that bends by more than this across a few pixels shows an edge, and not noise."""

_NAN, _ZERO, _ONE, _TWO = np.float32(np.nan), np.float32(0), np.float32(1), np.float32(2)


@fast_kernel
def select_planes(image: Image, depth: Depth, mask: Image, near: float, far: float, planes: Floats32) -> float:
    """Fill the planes with the pixels that the mask and range select. Return their share of those with depth."""
    near32, far32, measured, kept = np.float32(near), np.float32(far), 0, 0
    for row in range(image.shape[0]):
        greys, inverses = planes[0, row], planes[1, row]
        for column in range(image.shape[1]):
            z, shown = depth[row, column], mask[row, column] != 0
            has_depth = (z > _ZERO) & (z < np.float32(np.inf))
            chosen = has_depth & shown & (z >= near32) & (z <= far32)
            greys[column] = np.float32(image[row, column]) if chosen | (shown & ~has_depth) else _NAN
            inverses[column] = _ONE / z if chosen else _NAN
            measured += has_depth
            kept += chosen
    return kept / max(measured, 1)


@fast_kernel
def halve(planes: Floats32) -> Floats32:
    """The mean of each 2x2 block's values, where it has at least two."""
    half = np.empty((2, planes.shape[1] // 2, planes.shape[2] // 2), np.float32)
    for plane in range(2):
        for row in range(half.shape[1]):
            upper, lower, out = planes[plane, 2 * row], planes[plane, 2 * row + 1], half[plane, row]
            for column in range(len(out)):
                total, count = _ZERO, _ZERO
                for value in (upper[2 * column], upper[2 * column + 1], lower[2 * column], lower[2 * column + 1]):
                    total += value if value == value else _ZERO
                    count += _ONE if value == value else _ZERO
                out[column] = total / count if count > _ONE else _NAN
    return half


@fast_kernel
def smooth(values: Floats32, stride: int, out: Floats32) -> None:
    """Average each inverse depth of a flattened plane with the two pairs of neighbours that are `stride` apart.

    A pair counts only whole, and only if it is in line with the centre, so planes and edges both stay where they are.
    """
    count = len(values) - 4 * stride
    far_before, before, here = values[:count], values[stride:], values[2 * stride :]
    after, far_after, smoothed = values[3 * stride :], values[4 * stride :], out[2 * stride :]
    for i in range(2 * stride):
        out[i], out[-1 - i] = values[i], values[-1 - i]
    for i in range(count):
        bends, weight = _ZERO, _ONE
        for bend in (before[i] + after[i] - _TWO * here[i], far_before[i] + far_after[i] - _TWO * here[i]):
            in_line = abs(bend) < np.float32(CREASE)
            bends += bend if in_line else _ZERO
            weight += _TWO if in_line else _ZERO
        smoothed[i] = here[i] + bends / weight


@fast_kernel
def _score_row(planes: Floats32, v: int, focal: float, best: Floats32, best_row: Floats32) -> None:
    """For each column, keep the steepest grey levels so far that lie on a smooth surface, and their row."""
    greys, above, below = planes[0, v], planes[0, v - 1], planes[0, v + 1]
    inverses, over, under = planes[1, v], planes[1, v - 1], planes[1, v + 1]
    limit = np.float32((2 * MAX_SLOPE / focal) ** 2)
    for u in range(len(greys) - 2):
        gx, gy, w = greys[u + 2] - greys[u], below[u + 1] - above[u + 1], inverses[u + 1]
        wx, wy = inverses[u + 2] - inverses[u], under[u + 1] - over[u + 1]
        better = (gx * gx + gy * gy > best[u]) & (wx * wx + wy * wy < limit * w * w)
        best[u] = gx * gx + gy * gy if better else best[u]
        best_row[u] = np.float32(v) if better else best_row[u]


@fast_kernel
def strongest_points(planes: Floats32, k: Floats, cell: int) -> Floats32:
    """Of each cell, the pixel with the steepest grey levels that lies on a smooth surface. k is (fx, fy, cx, cy)."""
    _, height, width = planes.shape
    points = np.empty((9, (height // cell + 1) * (width // cell + 1)), np.float32)
    best, best_row, count = np.empty(width - 2, np.float32), np.empty(width - 2, np.float32), 0
    for top in range(1, height - 1, cell):
        for column in range(width - 2):
            best[column] = -1
        for v in range(top, min(top + cell, height - 1)):
            _score_row(planes, v, k[0], best, best_row)
        for left in range(0, width - 2, cell):
            score, chosen = -_ONE, 0
            for column in range(left, min(left + cell, width - 2)):
                chosen, score = column if best[column] > score else chosen, max(best[column], score)
            if score >= 0:
                u, v = chosen + 1, int(best_row[chosen])
                z = _ONE / planes[1, v, u]
                points[X, count], points[Y, count], points[Z, count] = (u - k[2]) / k[0] * z, (v - k[3]) / k[1] * z, z
                for plane, first in ((0, GREY), (1, W)):
                    points[first, count] = planes[plane, v, u]
                    points[first + 1, count] = k[0] / 2 * (planes[plane, v, u + 1] - planes[plane, v, u - 1])
                    points[first + 2, count] = k[1] / 2 * (planes[plane, v + 1, u] - planes[plane, v - 1, u])
                count += 1
    return points[:, :count]
