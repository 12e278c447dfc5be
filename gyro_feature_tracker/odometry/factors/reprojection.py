"""One landmark in one frame: where it should appear, against where its track is.

A landmark is the point origin + direction / rho. Its origin is fixed, and rho may be zero, so a far scene, a tripod
and a travelling camera are one model. The error lies in the plane across the measured bearing, which suits any lens.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiled import fast_kernel
from ...geometry.vectors import (
    Matrix,
    Vector,
    at,
    cross,
    dot,
    matrix,
    plus,
    put,
    rotate,
    tangents,
    times,
    unit,
    unrotate,
)
from ..state import FOCAL, POSITION, READOUT, VELOCITY, State

ORIGIN, DIRECTION, RHO, POINT = 0, 3, 6, 7
"""The columns of a landmark, and their count."""

SEEN, BEARING, WHITENING, PHASE, RANGE, RANGE_WEIGHT, OBSERVATION = 0, 1, 4, 8, 9, 10, 11
"""The columns of an observation, and their count.

SEEN is 1, or 0 in an empty row. WHITENING is 2x2, for the error that the track has gained since the keyframe before.
PHASE is when its row was exposed, from -0.5 to 0.5 of the readout time. RANGE is a measured inverse distance, and
RANGE_WEIGHT is one over its sigma, or 0 where there is none.
"""

BY_ROTATION, BY_POSITION, BY_SHARED, ERROR, BY_LANDMARK, SLOPES = 0, 3, 6, 9, 10, 13
"""The columns of `reproject`'s rows, and their count. BY_SHARED is FOCAL, READOUT and SCENE."""


class View(NamedTuple):
    """A keyframe's state, as the kernels use it."""

    rotation: Matrix
    position: Vector
    velocity: Vector
    rate: Vector
    zoom: float
    readout_time: float


@fast_kernel
def view_of(state: State, k: int) -> View:
    """Keyframe k."""
    return View(
        matrix(state.rotations[k]), at(state.vectors, k, POSITION.start), at(state.vectors, k, VELOCITY.start),
        at(state.rates, k, 0), math.exp(state.shared[FOCAL]), state.shared[READOUT],
    )  # fmt: skip


@fast_kernel
def reproject(rows: Floats, view: View, points: Floats, index: int, observations: Floats, row: int) -> None:
    """Fill (3, SLOPES) rows: the two errors across the bearing, and then the landmark's inverse distance."""
    direction, rho, phase = at(points, index, DIRECTION), points[index, RHO], observations[row, PHASE]
    delay = phase * view.readout_time
    baseline = plus(plus(at(points, index, ORIGIN), -1.0, view.position), -delay, view.velocity)
    ray = plus(direction, rho, baseline)
    inverse_length = 1 / math.sqrt(dot(ray, ray))
    in_camera = unrotate(view.rotation, ray)
    flow = cross(in_camera, view.rate)
    x, y, z = plus(in_camera, delay, flow)
    z /= view.zoom
    inverse_size = 1 / math.sqrt(x * x + y * y + z * z)
    predicted = x * inverse_size, y * inverse_size, z * inverse_size
    across = tangents(at(observations, row, BEARING), 1.0)
    sideways = tangents(direction, math.copysign(1.0, direction[2]))
    for i in range(3):
        if i < 2:
            error = dot(across[i], predicted)
            a, b, c = times(inverse_size, plus(across[i], -error, predicted))
            slope = a, b, c / view.zoom
            by_ray = rotate(view.rotation, plus(slope, delay, cross(view.rate, slope)))
            by_focal, by_delay, by_rho = -c * z, dot(slope, flow), 0.0
        else:
            error = rho * inverse_length
            by_ray = times(-error * inverse_length**2, ray)
            by_focal, by_delay, by_rho = 0.0, 0.0, inverse_length
        put(rows, i, BY_ROTATION, cross(by_ray, ray))
        put(rows, i, BY_POSITION, times(-rho, by_ray))
        put(rows, i, BY_SHARED, (by_focal, phase * (by_delay - rho * dot(by_ray, view.velocity)), 0.0))
        put(rows, i, BY_LANDMARK, (dot(by_ray, sideways[0]), dot(by_ray, sideways[1]), by_rho + dot(by_ray, baseline)))
        rows[i, ERROR] = error


@fast_kernel
def back_project(state: State, k: int, observations: Floats, rhos: Floats) -> Floats:
    """The landmarks (n, POINT) that keyframe k sees exactly as observed, at these inverse distances."""
    view, points = view_of(state, k), np.empty((len(rhos), POINT))
    for i in range(len(rhos)):
        x, y, z = at(observations, i, BEARING)
        bearing, delay = (x, y, z * view.zoom), observations[i, PHASE] * view.readout_time
        put(points, i, ORIGIN, plus(view.position, delay, view.velocity))
        put(points, i, DIRECTION, rotate(view.rotation, unit(plus(bearing, delay, cross(view.rate, bearing)))))
        points[i, RHO] = rhos[i]
    return points
