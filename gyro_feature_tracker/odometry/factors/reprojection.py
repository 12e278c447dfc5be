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
from ..state import POSITION, READOUT, VELOCITY, State

ORIGIN, DIRECTION, RHO, POINT = 0, 3, 6, 7
"""The columns of a landmark, and their count."""

SEEN, BEARING, WHITENING, PHASE, RANGE, RANGE_WEIGHT, OBSERVATION = 0, 1, 4, 8, 9, 10, 11
"""The columns of an observation, and their count.

SEEN is 1, or 0 in an empty row. WHITENING is 2x2, and gives its error unit variance. PHASE is when its row was exposed,
from -0.5 to 0.5 of the readout time. RANGE is a measured inverse distance, and RANGE_WEIGHT is one over its sigma, or 0
where there is none.
"""

BY_ROTATION, BY_POSITION, BY_SHARED, ERROR, BY_LANDMARK, SLOPES = 0, 3, 6, 8, 9, 12
"""The columns of `reproject`'s rows, and their count. BY_SHARED is READOUT and SCENE."""


class View(NamedTuple):
    """A keyframe's state, as the kernels use it."""

    rotation: Matrix
    position: Vector
    velocity: Vector
    rate: Vector
    readout_time: float


@fast_kernel
def view_of(state: State, k: int) -> View:
    """Keyframe k."""
    position, velocity = at(state.vectors, k, POSITION.start), at(state.vectors, k, VELOCITY.start)
    return View(matrix(state.rotations[k]), position, velocity, at(state.rates, k, 0), state.shared[READOUT])


@fast_kernel
def reproject(rows: Floats, view: View, points: Floats, index: int, observations: Floats, row: int) -> None:
    """Fill (3, SLOPES) rows: the two errors across the bearing, and then the landmark's inverse distance."""
    direction, rho, phase = at(points, index, DIRECTION), points[index, RHO], observations[row, PHASE]
    delay = phase * view.readout_time
    baseline = plus(plus(at(points, index, ORIGIN), -1.0, view.position), -delay, view.velocity)
    ray = plus(direction, rho, baseline)
    inverse_length = 1 / math.sqrt(dot(ray, ray))
    in_camera = times(inverse_length, unrotate(view.rotation, ray))
    flow = cross(in_camera, view.rate)
    predicted = plus(in_camera, delay, flow)
    across = tangents(at(observations, row, BEARING), 1.0)
    sideways = tangents(direction, math.copysign(1.0, direction[2]))
    for i in range(3):
        if i < 2:
            error = dot(across[i], predicted)
            slope = plus(plus(across[i], delay, cross(view.rate, across[i])), -error, in_camera)
            by_ray, by_delay, by_rho = times(inverse_length, rotate(view.rotation, slope)), dot(across[i], flow), 0.0
        else:
            error = rho * inverse_length
            by_ray, by_delay, by_rho = times(-error * inverse_length**2, ray), 0.0, inverse_length
        put(rows, i, BY_ROTATION, cross(by_ray, ray))
        put(rows, i, BY_POSITION, times(-rho, by_ray))
        put(rows, i, BY_LANDMARK, (dot(by_ray, sideways[0]), dot(by_ray, sideways[1]), by_rho + dot(by_ray, baseline)))
        rows[i, BY_SHARED + READOUT], rows[i, ERROR] = phase * (by_delay - rho * dot(by_ray, view.velocity)), error


@fast_kernel
def back_project(state: State, k: int, observations: Floats, rhos: Floats) -> Floats:
    """The landmarks (n, POINT) that keyframe k sees exactly as observed, at these inverse distances."""
    view, points = view_of(state, k), np.empty((len(rhos), POINT))
    for i in range(len(rhos)):
        bearing, delay = at(observations, i, BEARING), observations[i, PHASE] * view.readout_time
        put(points, i, ORIGIN, plus(view.position, delay, view.velocity))
        put(points, i, DIRECTION, rotate(view.rotation, unit(plus(bearing, delay, cross(view.rate, bearing)))))
        points[i, RHO] = rhos[i]
    return points
