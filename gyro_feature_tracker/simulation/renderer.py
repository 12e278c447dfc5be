"""Draws a scene through any lens, row by row, so that each row can have its own time."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Floats32, Ints
from ..compiled import fast_kernel
from ..geometry.camera import Camera
from . import raycast, texture
from .raycast import Appearance, Beams, Hits, PosedSolid, Surfaces
from .scenes import Scene

_BAND = 8
"""Solids are culled once for this many rows, by rays this many columns apart."""
_SAMPLES = 13
"""Rays a pixel where surfaces meet. They form a Fibonacci lattice, so no two share a row or a column."""
_SAMPLE_U = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
_SAMPLE_V = ((np.arange(_SAMPLES) * 8 + 10) % _SAMPLES + 0.5) / _SAMPLES - 0.5
_SHARPNESS = 0.7
"""The share of a pixel's footprint that the texture filter spans. The lens blur removes what then aliases."""


class _Row(NamedTuple):
    """A row of the image, with each solid's pose at its time and the columns in which that solid can appear."""

    v: int
    poses: Floats32
    spans: Ints


class Renderer:
    """One scene and one camera."""

    def __init__(self, camera: Camera, scene: Scene, seed: int) -> None:
        self.shapes = np.array([(*solid.half_size, solid.rounded) for solid in scene], np.float32)
        self._paints = np.concatenate([solid.faces for solid in scene]).astype(np.float64)
        self._seed = seed
        pixels = np.stack(np.meshgrid(np.arange(camera.width), np.arange(camera.height)), axis=2)
        rays = camera.unproject(pixels).reshape(camera.height, camera.width, 3)
        steps = np.fmax(*(np.linalg.norm(np.gradient(rays, axis=axis), axis=2) for axis in (0, 1)))
        self._spreads = (_SHARPNESS * np.nan_to_num(steps, nan=1 / camera.focal)).astype(np.float32)
        self._rays = np.ascontiguousarray(rays.transpose(0, 2, 1), np.float32)
        self._forward = np.nan_to_num(rays[..., 2]).clip(0).astype(np.float32)
        self._band_angle = _BAND * float(np.percentile(self._spreads, 99)) / _SHARPNESS

    def draw(self, solid_from_camera: Floats, *, smooth_edges: bool = True) -> tuple[Floats32, Floats32]:
        """Grey levels and depth, given (knots, solids, 3, 4) poses at times spread evenly from first row to last."""
        appearance = Appearance(self.shapes, self._paints, texture.mipmap(self._seed))
        knots, beams = np.ascontiguousarray(solid_from_camera), Beams(self._rays, self._spreads)
        greys, ranges = _draw(knots, appearance, beams, self._band_angle, smooth_edges)
        ranges[np.isinf(ranges)] = 0
        return greys, ranges * self._forward


@fast_kernel
def _interpolate(knots: Floats, fraction: float, poses: Floats32) -> None:
    place = fraction * (len(knots) - 1)
    before = int(place)
    after, share = min(before + 1, len(knots) - 1), place - before
    for solid in range(len(poses)):
        for i in range(3):
            for j in range(4):
                poses[solid, i, j] = (1 - share) * knots[before, solid, i, j] + share * knots[after, solid, i, j]


@fast_kernel
def _cull(poses: Floats32, shapes: Floats32, row_rays: Floats32, angle: float, spans: Ints) -> None:
    """The columns between which each solid can appear, in rows within `angle` of this one."""
    width = row_rays.shape[1]
    count = (width + _BAND - 1) // _BAND
    rays, ranges, surfaces = np.empty((3, count), np.float32), np.empty(count, np.float32), np.empty(count, np.int32)
    for i in range(count):
        for axis in range(3):
            rays[axis, i] = row_rays[axis, min(i * _BAND + _BAND // 2, width - 1)]
    for solid in range(len(shapes)):
        pose, shape = poses[solid], shapes[solid]
        farthest = 0.0
        for axis in range(3):
            farthest += (abs(pose[axis, 3]) + shape[axis]) ** 2
        ranges[:] = np.inf
        margin = angle * math.sqrt(farthest)
        raycast.hit(PosedSolid(pose, shape, solid), margin, rays, (np.int64(0), count), Hits(ranges, surfaces))
        spans[solid, 0], spans[solid, 1] = width, 0
        for i in range(count):
            if ranges[i] < np.inf or math.isnan(rays[0, i]):
                spans[solid, 0], spans[solid, 1] = min(spans[solid, 0], i * _BAND), min((i + 1) * _BAND, width)


@fast_kernel
def _borders(surfaces: Surfaces, v: int) -> Ints:
    """The columns of row v whose neighbours see another surface."""
    above, left, here, right, below = (
        surfaces[v - 1, 1:],
        surfaces[v],
        surfaces[v, 1:],
        surfaces[v, 2:],
        surfaces[v + 1, 1:],
    )
    differs = np.empty(len(right), np.bool_)
    for u in range(len(right)):
        differs[u] = (here[u] != left[u]) | (here[u] != right[u]) | (here[u] != above[u]) | (here[u] != below[u])
    columns, count = np.empty(len(right), np.int64), 0
    for u in range(len(right)):
        if differs[u]:
            columns[count], count = u + 1, count + 1
    return columns[:count]


@fast_kernel
def _smooth_row(row: _Row, appearance: Appearance, beams: Beams, surfaces: Surfaces, greys: Floats32) -> None:
    """Redraw, with many rays each, the pixels of a row that lie where two surfaces meet."""
    (v, poses, spans), shapes, (rays, spreads) = row, appearance.shapes, beams
    columns = _borders(surfaces, v)
    count = len(columns)
    total = count * _SAMPLES
    fine, scratch = np.empty((3, total), np.float32), np.empty((5, total), np.float32)
    widths, values = np.empty(total, np.float32), np.empty(total, np.float32)
    hits = Hits(np.full(total, np.inf, np.float32), np.full(total, -1, np.int32))
    for i in range(count):
        u = columns[i]
        widths[i * _SAMPLES : (i + 1) * _SAMPLES] = spreads[v, u]
        for axis in range(3):
            by_u, by_v = rays[v, axis, u + 1] - rays[v, axis, u - 1], rays[v + 1, axis, u] - rays[v - 1, axis, u]
            for k in range(_SAMPLES):
                fine[axis, i * _SAMPLES + k] = rays[v, axis, u] + (_SAMPLE_U[k] * by_u + _SAMPLE_V[k] * by_v) / 2
    for solid in range(len(shapes)):
        start = stop = 0
        for i in range(count):
            start += _SAMPLES * (columns[i] < spans[solid, 0])
            stop += _SAMPLES * (columns[i] < spans[solid, 1])
        if start < stop:
            raycast.hit(PosedSolid(poses[solid], shapes[solid], solid), 0.0, fine, (start, stop), hits)
    raycast.shade(poses, appearance, Beams(fine, widths), hits, scratch, values)
    for i in range(count):
        greys[v, columns[i]] = 0
        for k in range(_SAMPLES):
            greys[v, columns[i]] += values[i * _SAMPLES + k] / _SAMPLES


@fast_kernel
def _draw(
    knots: Floats, appearance: Appearance, beams: Beams, band_angle: float, smooth_edges: bool
) -> tuple[Floats32, Floats32]:
    shapes, (rays, spreads) = appearance.shapes, beams
    height, width = spreads.shape
    greys, ranges = np.empty((height, width), np.float32), np.full((height, width), np.inf, np.float32)
    surfaces, scratch = np.full((height, width), -1, np.int32), np.empty((5, width), np.float32)
    poses, spans = np.empty((len(shapes), 3, 4), np.float32), np.empty((len(shapes), 2), np.int64)
    earlier_poses, earlier_spans = poses.copy(), spans.copy()
    for v in range(height):
        poses, earlier_poses = earlier_poses, poses
        _interpolate(knots, v / (height - 1), poses)
        if v % _BAND == 0:
            earlier_spans, spans = spans, earlier_spans
            _cull(poses, shapes, rays[min(v + _BAND // 2, height - 1)], band_angle, spans)
        hits = Hits(ranges[v], surfaces[v])
        for solid in range(len(shapes)):
            start, stop = spans[solid, 0], spans[solid, 1]
            if start < stop:
                raycast.hit(PosedSolid(poses[solid], shapes[solid], solid), 0.0, rays[v], (start, stop), hits)
        raycast.shade(poses, appearance, Beams(rays[v], spreads[v]), hits, scratch, greys[v])
        if smooth_edges and v >= 2:
            above = spans if v % _BAND else earlier_spans
            _smooth_row(_Row(v - 1, earlier_poses, above), appearance, beams, surfaces, greys)
    return greys, ranges
