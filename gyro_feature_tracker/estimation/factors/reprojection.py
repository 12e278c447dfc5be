"""One landmark in one frame: the pixel where it should appear, against the pixel where its track is.

A landmark is the point origin + direction / rho. Its origin is fixed, and rho may be zero, so a far scene, a tripod
and a travelling camera are one model.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiled import fast_inner_kernel, fast_kernel
from ...geometry.lens import project_with_jacobians, unproject_pixel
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
    turn,
    unrotate,
)
from ..blocks import (
    BASELINE,
    DEPTH,
    LENS,
    POSITION,
    READOUT,
    RIGHT_LENS,
    RIGHT_ROTATION,
    ROTATION,
    SCENE,
    SHAKE,
    VELOCITY,
)
from ..optics import Optics
from ..state import State
from .factor import EARLIER, Columns

ORIGIN, DIRECTION, RHO, POINT = 0, 3, 6, 7
"""The columns of a landmark, and their count."""

SEEN, PIXEL, WHITENING, PHASE, RANGE, RANGE_WEIGHT = 0, 1, 3, 6, 7, 8
RIGHT_PIXEL, RIGHT_WHITENING, OBSERVATION = 9, 11, 15
"""The columns of an observation, and their count.

SEEN is 1, or 0 in an empty row. PIXEL is in image widths, and WHITENING is the lower triangle that gives its error unit
variance. PHASE is when its row was exposed, from -0.5 to 0.5 of the readout time. RANGE is a measured inverse distance,
and RANGE_WEIGHT is one over its sigma, or 0 where there is none. If a second camera measured it, RIGHT_PIXEL is the
match, with a 2x2 RIGHT_WHITENING, and those are what counts.
"""

_OWN, _SHARED = (
    (ROTATION, POSITION, VELOCITY, SHAKE),
    (SCENE, READOUT, LENS, RIGHT_LENS, RIGHT_ROTATION, BASELINE, DEPTH),
)
COLUMNS = Columns(*((block, EARLIER) for block in _OWN + _SHARED))
BY_LANDMARK, ERROR, BY_BLOCKS = 0, 3, 4
"""The columns of a row: two tangents of the landmark's direction and its rho; the error; and then COLUMNS."""
_BY_ROTATION, _BY_POSITION, _BY_VELOCITY, _BY_SHAKE = (BY_BLOCKS + COLUMNS.start(block) for block in _OWN)
_BY_SCENE, _BY_READOUT, _BY_LENS, BY_RIGHT, _BY_RIGHT_ROTATION, _BY_BASELINE, _BY_DEPTH = (
    BY_BLOCKS + COLUMNS.start(block) for block in _SHARED
)
BY_SHARED = _BY_SCENE
WIDTH, MAX_ROWS = BY_BLOCKS + COLUMNS.residual, 4
OPTICAL = slice(READOUT.at.start, LENS.at.stop)
"""The shared unknowns that decide which way a pixel of the left camera looks."""
_POSITION, _VELOCITY, _SHAKE, _READOUT, _SCENE = (b.at.start for b in (POSITION, VELOCITY, SHAKE, READOUT, SCENE))
_LENS_SIZE, _DEPTH = LENS.size, DEPTH.at.start
_DEPTH_SPREAD, _BEHIND_SIGMA = 4.0, 0.3
"""The sigma of the log of a landmark's inverse distance; and, in units of the scene's, that of a negative one."""
_OUT_OF_SIGHT = 100.0
"""The whitened error of a landmark that the lens cannot see."""


class View(NamedTuple):
    """A keyframe's state, as the kernels use it."""

    rotation: Matrix
    position: Vector
    velocity: Vector
    rate: Vector
    sweep: Vector
    """Its turn from the first row to the last."""
    readout_time: float
    scene: float
    range_gain: float
    range_offset: float


class _Ray(NamedTuple):
    """From a view to a landmark, times its rho."""

    in_world: Vector
    in_camera: Vector
    """When its row was exposed."""
    baseline: Vector
    sideways: tuple[Vector, Vector]
    rho: float
    phase: float


@fast_inner_kernel
def view_of(state: State, k: int) -> View:
    """Keyframe k."""
    position, velocity = at(state.vectors, k, _POSITION), at(state.vectors, k, _VELOCITY)
    readout_time, scene = state.shared[_READOUT], math.exp(state.shared[_SCENE])
    rate = at(state.rates, k, 0)
    sweep = plus(at(state.vectors, k, _SHAKE), readout_time, rate)
    gain, offset = math.exp(state.shared[_DEPTH]), state.shared[_DEPTH + 1]
    return View(matrix(state.rotations[k]), position, velocity, rate, sweep, readout_time, scene, gain, offset)


@fast_inner_kernel
def reproject(rows: Floats, view: View, optics: Optics, point: Floats, seen: Floats, work: Floats) -> int:
    """Fill whitened rows, and return how many: two for the pixel, and two for its right match or one for its range.

    `work` is (2, 2, 11). The rows must be zero.
    """
    ray, left = _ray(view, point, seen[PHASE]), work[0]
    x, y, z = ray.in_camera
    u, v = project_with_jacobians(optics.lenses[0], x, y, z, left)
    if u != u:
        rows[0, ERROR] = _OUT_OF_SIGHT
        return 2
    error = u - seen[PIXEL], v - seen[PIXEL + 1]
    for i, (a, b) in enumerate(((seen[WHITENING], 0.0), (seen[WHITENING + 1], seen[WHITENING + 2]))):
        _fill(rows, i, view, ray, _by_point(left, a, b), 0.0)
        _fill_lens(rows, i, _BY_LENS, left, optics.units[0], (a, b))
        rows[i, ERROR] = a * error[0] + b * error[1]
    if seen[RIGHT_WHITENING] or seen[RIGHT_WHITENING + 1]:
        return _fill_right(rows, view, optics, ray, seen, (work, error))
    if not seen[RANGE_WEIGHT]:
        return 2
    weight = seen[RANGE_WEIGHT] * view.range_gain
    expected = weight * (_fill_rho(rows, 2, view, ray, weight) - view.range_offset)
    rows[2, ERROR] = expected - seen[RANGE_WEIGHT] * seen[RANGE]
    rows[2, _BY_DEPTH], rows[2, _BY_DEPTH + 1] = expected, -weight
    return 3


@fast_inner_kernel
def tie_to_scene(rows: Floats, view: View, point: Floats, phase: float) -> None:
    """Fill one row: the landmark is about as far as the rest of the scene. A ratio says nothing of the scale."""
    ray, scene = _ray(view, point, phase), view.scene
    rho = ray.rho / math.sqrt(dot(ray.in_world, ray.in_world))
    if rho > 0:
        error, by_rho = math.log1p(rho / scene) * 2 / _DEPTH_SPREAD, 2 / (_DEPTH_SPREAD * (rho + scene))
    else:
        error, by_rho = rho / (scene * _BEHIND_SIGMA), 1 / (scene * _BEHIND_SIGMA)
    _fill_rho(rows, 0, view, ray, by_rho)
    rows[0, _BY_SCENE], rows[0, ERROR] = -by_rho * rho, error - math.log(2) * 2 / _DEPTH_SPREAD


@fast_inner_kernel
def _ray(view: View, point: Floats, phase: float) -> _Ray:
    direction, rho = (point[DIRECTION], point[DIRECTION + 1], point[DIRECTION + 2]), point[RHO]
    origin, delay = (point[ORIGIN], point[ORIGIN + 1], point[ORIGIN + 2]), phase * view.readout_time
    baseline = plus(plus(origin, -1.0, view.position), -delay, view.velocity)
    in_world = plus(direction, rho, baseline)
    in_camera = turn(times(-phase, view.sweep), unrotate(view.rotation, in_world))
    return _Ray(in_world, in_camera, baseline, tangents(direction, math.copysign(1.0, direction[2])), rho, phase)


@fast_inner_kernel
def _by_point(jacobians: Floats, a: float, b: float) -> Vector:
    return plus(times(a, at(jacobians, 0, 0)), b, at(jacobians, 1, 0))


@fast_inner_kernel
def _fill(rows: Floats, i: int, view: View, ray: _Ray, by_point: Vector, by_rho: float) -> None:
    """The chain rule, for an error with these gradients by `ray.in_camera` and by rho itself."""
    back = times(ray.phase, view.sweep)
    by_ray = rotate(view.rotation, turn(back, by_point))
    by_direction = dot(by_ray, ray.sideways[0]), dot(by_ray, ray.sideways[1])
    put(rows, i, BY_LANDMARK, (by_direction[0], by_direction[1], by_rho + dot(by_ray, ray.baseline)))
    put(rows, i, _BY_ROTATION, cross(by_ray, ray.in_world))
    put(rows, i, _BY_POSITION, times(-ray.rho, by_ray))
    put(rows, i, _BY_VELOCITY, times(-ray.rho * ray.phase * view.readout_time, by_ray))
    by_turn = cross(by_point, ray.in_camera)
    by_turn = plus(by_turn, 0.5, cross(back, by_turn))
    put(rows, i, _BY_SHAKE, times(ray.phase, by_turn))
    by_delay = dot(by_turn, view.rate) - ray.rho * dot(by_ray, view.velocity)
    rows[i, _BY_READOUT] = ray.phase * by_delay


@fast_inner_kernel
def _fill_lens(rows: Floats, i: int, first: int, jacobians: Floats, units: Floats, mix: tuple[float, float]) -> None:
    """The columns of a lens block, for an error that is this mix of the pixel's two coordinates."""
    for j in range(_LENS_SIZE):
        rows[i, first + j] = units[j] * (mix[0] * jacobians[0, 3 + j] + mix[1] * jacobians[1, 3 + j])
    rows[i, first] += rows[i, first + 1]  # the focal length is in both


@fast_inner_kernel
def _fill_rho(rows: Floats, i: int, view: View, ray: _Ray, weight: float) -> float:
    """The Jacobians of `weight` times the inverse distance from the view, which is returned."""
    shrink = 1 / math.sqrt(dot(ray.in_camera, ray.in_camera))
    _fill(rows, i, view, ray, times(-weight * ray.rho * shrink**3, ray.in_camera), weight * shrink)
    return ray.rho * shrink


@fast_inner_kernel
def _fill_right(
    rows: Floats, view: View, optics: Optics, ray: _Ray, seen: Floats, of_left: tuple[Floats, tuple[float, float]]
) -> int:
    """The match is of the patch where the track is, so the part that the track's own error explains is taken out."""
    (work, left_error), rotation, centre = of_left, matrix(optics.right_from_left), at(optics.baseline, 0, 0)
    left, right = work[0], work[1]
    x, y, z = in_right = rotate(rotation, plus(ray.in_camera, -ray.rho, centre))
    u, v = project_with_jacobians(optics.lenses[1], x, y, z, right)
    if u != u:
        return 2
    by_u, by_v = at(left, 0, 0), at(left, 1, 0)
    uu, uv, vv = dot(by_u, by_u), dot(by_u, by_v), dot(by_v, by_v)
    for i in range(2, 4):
        a, b = seen[RIGHT_WHITENING + 2 * i - 4], seen[RIGHT_WHITENING + 2 * i - 3]
        by_right = _by_point(right, a, b)
        by_left = unrotate(rotation, by_right)
        p, q = dot(by_u, by_left) / (uu * vv - uv * uv), dot(by_v, by_left) / (uu * vv - uv * uv)
        mix = uv * q - vv * p, uv * p - uu * q
        _fill(rows, i, view, ray, plus(by_left, 1.0, _by_point(left, mix[0], mix[1])), -dot(by_left, centre))
        _fill_lens(rows, i, _BY_LENS, left, optics.units[0], mix)
        _fill_lens(rows, i, BY_RIGHT, right, optics.units[1], (a, b))
        put(rows, i, _BY_RIGHT_ROTATION, cross(in_right, by_right))
        for j in range(2):
            rows[i, _BY_BASELINE + j] = -ray.rho * dot(by_left, at(optics.baseline, 1 + j, 0))
        rows[i, ERROR] = a * (u - seen[RIGHT_PIXEL]) + b * (v - seen[RIGHT_PIXEL + 1])
        rows[i, ERROR] += mix[0] * left_error[0] + mix[1] * left_error[1]
    return 4


class Sight(NamedTuple):
    """Which way n pixels look. A pixel that the lens model does not reach has NaN."""

    bearings: Floats
    """(n, 3), in the camera's axes at mid-frame."""
    jacobians: Floats
    """(n, 2, 12): of the pixel, by the bearing and by the OPTICAL unknowns."""


@fast_kernel
def sight_of(state: State, k: int, optics: Optics, observations: Floats) -> Sight:
    """Of (n, OBSERVATION) in keyframe k."""
    view, lens, work = view_of(state, k), optics.lenses[0], np.zeros((2, 11))
    bearings, jacobians = np.empty((len(observations), 3)), np.zeros((len(observations), 2, 4 + _LENS_SIZE))
    for n in range(len(observations)):
        x, y, z = bearing = unproject_pixel(lens, observations[n, PIXEL], observations[n, PIXEL + 1])
        project_with_jacobians(lens, x, y, z, work)
        phase, rows = observations[n, PHASE], jacobians[n]
        back = times(phase, view.sweep)
        put(bearings, n, 0, turn(back, bearing))
        for i in range(2):
            put(rows, i, 0, turn(back, at(work, i, 0)))
            rows[i, 3] = phase * dot(at(work, i, 0), cross(bearing, view.rate))
            _fill_lens(rows, i, 4, work, optics.units[0], (1.0 - i, 1.0 * i))
    return Sight(bearings, jacobians)


@fast_kernel
def back_project(state: State, k: int, observations: Floats, bearings: Floats, rhos: Floats) -> Floats:
    """The landmarks (n, POINT) that keyframe k sees exactly along the bearings of its observations."""
    view, points = view_of(state, k), np.empty((len(rhos), POINT))
    for i in range(len(rhos)):
        put(points, i, ORIGIN, plus(view.position, observations[i, PHASE] * view.readout_time, view.velocity))
        put(points, i, DIRECTION, rotate(view.rotation, at(bearings, i, 0)))
        points[i, RHO] = rhos[i]
    return points
