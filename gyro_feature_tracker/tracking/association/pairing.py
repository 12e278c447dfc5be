"""Pairing tracks with selected points: gates, validation by NCC, clusters, and greedy nearest neighbours."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Floats32, Image, Ints
from ...compiled import kernel
from ..kernels.lanes import LANES, filled, inner_kernel, load, store, total

GATE = 4.0
"""Their g, in standard deviations of the innovation."""
MIN_CORRELATION = 0.75
"""Their h."""
PATCH_RADIUS = 5
_SIDE = 2 * PATCH_RADIUS + 1
_ROW = 8 * LANES  # floats that hold a patch, and zeros after it
_CELL = 16  # px, of the spatial index


class Selections(NamedTuple):
    """One frame's selected points, in the order of the cells that hold them."""

    points: Floats
    patches: Floats32
    starts: Ints
    """The first point of each cell, by rows of cells, and then the count."""
    columns: int
    """Of cells."""


class Pairs(NamedTuple):
    """Tracks and points that may belong together, in the order of the tracks."""

    tracks: Ints
    points: Ints
    distances: Floats
    """Equation 2."""


def index_selections(image: Image, points: Floats) -> Selections:
    """The spatial index of points that lie inside the image."""
    rows, columns = (side // _CELL + 1 for side in image.shape)
    cells = (points.astype(np.int64) // _CELL) @ (1, columns)
    ordered = points.take(np.argsort(cells, kind="stable"), axis=0)
    starts = np.bincount(cells + 1, minlength=rows * columns + 1).cumsum()
    return Selections(ordered, unit_patches(image, ordered), starts, columns)


@kernel
def unit_patches(image: Image, points: Floats) -> Floats32:
    """A row for the patch around each point, with no mean and unit length, so that a dot product is an NCC."""
    patches = np.empty((len(points), _ROW), np.float32)
    for i in range(len(points)):
        _cut(image, round(points[i, 0]) - PATCH_RADIUS, round(points[i, 1]) - PATCH_RADIUS, patches, i)
        _normalize(patches, i)
    return patches


@kernel
def valid_pairs(predicted: Floats, variances: Floats, patches: Floats32, selections: Selections, most: int) -> Pairs:
    """For each track, the `most` nearest points in its gate (equation 1) that look like its patch (equation 2)."""
    size = len(predicted) * most
    pairs = Pairs(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size))
    count = _fill_pairs(predicted, variances, patches, selections, most, pairs)
    return Pairs(pairs.tracks[:count], pairs.points[:count], pairs.distances[:count])


@kernel
def assign(pairs: Pairs, track_count: int, point_count: int) -> Ints:
    """Suboptimal nearest neighbour: the point of each track, or -1. Each cluster takes its closest pairs first."""
    chosen, taken = np.full(track_count, -1), np.zeros(point_count, np.bool_)
    first, following = _clusters(pairs, track_count, point_count)
    members = np.empty(len(following), np.int64)
    for pair in first:
        count = 0
        while pair >= 0:
            members[count], count, pair = pair, count + 1, following[pair]
        for k in members[np.argsort(pairs.distances[members[:count]])] if count > 1 else members[:count]:
            if chosen[pairs.tracks[k]] < 0 and not taken[pairs.points[k]]:
                chosen[pairs.tracks[k]], taken[pairs.points[k]] = pairs.points[k], True
    return chosen


@kernel
def _clusters(pairs: Pairs, track_count: int, point_count: int) -> tuple[Ints, Ints]:
    """Pairs that share a track or a point, as linked lists: the first of each cluster, and each pair's next, or -1."""
    parents = np.arange(track_count + point_count)
    for k in range(len(pairs.tracks)):
        parents[_root(parents, track_count + pairs.points[k])] = _root(parents, pairs.tracks[k])
    first, following = np.full(track_count, -1), np.empty(len(pairs.tracks), np.int64)
    for k in range(len(pairs.tracks)):
        cluster = _root(parents, pairs.tracks[k])
        following[k], first[cluster] = first[cluster], k
    return first, following


@kernel
def _root(parents: Ints, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def _cells(centre: float, reach: float, count: int) -> tuple[int, int]:
    """The first cell that a gate touches along one axis, and the one after its last."""
    first, last = math.floor((centre - reach) / _CELL), math.floor((centre + reach) / _CELL)
    return min(max(first, 0), count), min(max(last + 1, 0), count)


@inner_kernel
def _cut(image: Image, left: int, top: int, patches: Floats32, i: int) -> None:
    """Row after row into `patches[i]`, each overwriting the spare lanes of the one before. The image's edge repeats."""
    height, width = image.shape
    for y in range(_SIDE):
        row = min(max(top + y, 0), height - 1)
        if 0 <= left <= width - LANES:
            store(patches, i, y * _SIDE, load(image, row, left))
        else:
            for x in range(_SIDE):
                patches[i, y * _SIDE + x] = image[row, min(max(left + x, 0), width - 1)]
    patches[i, _SIDE**2 :] = 0


@inner_kernel
def _normalize(patches: Floats32, i: int) -> None:
    sums = squares = filled(0)
    for k in range(0, _ROW, LANES):
        values = load(patches, i, k)
        sums, squares = sums + values, squares + values * values
    mean = total(sums) / _SIDE**2
    scale = 1 / math.sqrt(max(total(squares) - (_SIDE * mean) ** 2, 1.0))
    for k in range(0, _ROW, LANES):
        store(patches, i, k, (load(patches, i, k) - mean) * scale)
    patches[i, _SIDE**2 :] = 0


@inner_kernel
def _fill_pairs(
    predicted: Floats, variances: Floats, patches: Floats32, selections: Selections, most: int, pairs: Pairs
) -> int:
    count, rows = 0, (len(selections.starts) - 1) // selections.columns
    for i in range(len(predicted)):
        x, y, reach, first = predicted[i, 0], predicted[i, 1], GATE * math.sqrt(variances[i]), count
        if not abs(x) + abs(y) < 1e6:
            continue
        left, right = _cells(x, reach, selections.columns)
        for row in range(*_cells(y, reach, rows)):
            starts = selections.starts[row * selections.columns :]
            for j in range(starts[left], starts[right]):
                squared = (selections.points[j, 0] - x) ** 2 + (selections.points[j, 1] - y) ** 2
                if squared < reach**2 and _dot(patches, i, selections.patches, j) > MIN_CORRELATION:
                    count = _insert(pairs, first, count, first + most, (i, j, math.sqrt(squared / variances[i])))
    return count


@inner_kernel
def _dot(a: Floats32, i: int, b: Floats32, j: int) -> float:
    products = filled(0)
    for k in range(0, _ROW, LANES):
        products += load(a, i, k) * load(b, j, k)
    return total(products)


@inner_kernel
def _insert(pairs: Pairs, first: int, end: int, limit: int, pair: tuple[int, int, float]) -> int:
    """Put a pair among those from `first` to `end`, nearest first, and return their new end, at most `limit`."""
    k = end
    while k > first and pairs.distances[k - 1] > pair[2]:
        if k < limit:
            pairs.tracks[k], pairs.points[k], pairs.distances[k] = pair[0], pairs.points[k - 1], pairs.distances[k - 1]
        k -= 1
    if k < limit:
        pairs.tracks[k], pairs.points[k], pairs.distances[k] = pair
    return min(end + 1, limit)
