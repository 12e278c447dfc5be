"""Fitting a small homography of the bearings to the probes' measurements."""

import math

import numpy as np

from ...arrays import Floats
from ...compiled import fast_inner_kernel, kernel
from ...geometry.lens import project_point
from ...geometry.vectors import at, matrix, rotate
from ..kernels.sweep import sweep
from ..kernels.symmetric import IDENTITY, Symmetric, Vector, inverse, plus, sandwich, squared_length, times
from .probes import CLARITY, CONTRAST_RATIO, INFORMATION, MOVE, NCC, VISIBLE_SHARE

UNKNOWNS = 8
"""The entries of the 3x3 change, by rows. The last is left at 0, since scale means nothing to a bearing."""
_REACHES = (4.0, 2.0, 1.0, 0.4, 0.15)  # in the probes' pixels: how far off the fit a probe still counts, by round
_STAY = 0.02  # of a probe's information, for no change: edges that are all but parallel say nothing along their length
_SIGNIFICANT = 4.0  # squared standard deviations that noise can account for


@kernel
def change_jacobians(lens: Floats, start: Floats, bearings: Floats) -> Floats:
    """(n, 2, 8): how the pixel of each b = start bearing moves when b becomes (1 + change) b."""
    jacobians, h = np.empty((len(bearings), 2, UNKNOWNS)), 1e-6
    for i in range(len(bearings)):
        ray = rotate(matrix(start), at(bearings, i, 0))
        pixel = project_point(lens, *ray)
        for row in range(3):
            moved = project_point(lens, ray[0] + h * (row == 0), ray[1] + h * (row == 1), ray[2] + h * (row == 2))
            for k in range(3 * row, min(3 * row + 3, UNKNOWNS)):
                for axis in range(2):
                    jacobians[i, axis, k] = (moved[axis] - pixel[axis]) / h * ray[k - 3 * row]
    return jacobians


@kernel
def fit_change(
    measurements: Floats, jacobians: Floats, prior: Floats, size: float
) -> tuple[Floats, tuple[float, float, float, float]]:
    """Fit robustly, under a `prior` with this (8, 8) information. `size` is the probes' pixel, in pixels of level 0.

    Returns:
        The homography 1 + change, and the agreement, correction, gain and parallax of a `SceneMotion`.
    """
    change, system = np.zeros(UNKNOWNS + 1), np.empty((UNKNOWNS, UNKNOWNS + 1))
    for reach in _REACHES:
        for k in range(UNKNOWNS):
            for j in range(UNKNOWNS + 1):
                system[k, j] = prior[k, j] if j < UNKNOWNS else 0.0
        for i in range(len(measurements)):
            _add_probe(measurements[i], jacobians[i], change, reach * size, system)
        sweep(system)
        for k in range(UNKNOWNS):
            change[k] = system[k, UNKNOWNS]
    summary = _summary(measurements, jacobians, change, size)
    for k in (0, 4, 8):
        change[k] += 1
    return change.reshape(3, 3), summary


@fast_inner_kernel
def _add_probe(measurement: Floats, jacobians: Floats, change: Floats, reach: float, system: Floats) -> None:
    confidence = measurement[NCC] ** 4 * measurement[VISIBLE_SHARE]
    residual, information = _residual(measurement, jacobians, change), _information(measurement, reach)
    weight = confidence / (1 + squared_length(information, residual))
    if weight > 0:
        stay = _STAY * weight * (information[0] + information[2])
        for k in range(UNKNOWNS):
            u, v = times(information, (weight * jacobians[0, k], weight * jacobians[1, k]))
            by_u, by_v = u + stay * jacobians[0, k], v + stay * jacobians[1, k]
            for j in range(k + 1):
                system[k, j] += by_u * jacobians[0, j] + by_v * jacobians[1, j]
            system[k, UNKNOWNS] += u * measurement[MOVE] + v * measurement[MOVE + 1]


@fast_inner_kernel
def _summary(measurements: Floats, jacobians: Floats, change: Floats, size: float) -> tuple[float, float, float, float]:
    visible = total_confidence = agreeing = squared_correction = log_ratio = parallax = 1e-9
    for i in range(len(measurements)):
        measurement = measurements[i]
        confidence, residual = (
            measurement[NCC] ** 4 * measurement[VISIBLE_SHARE],
            _residual(measurement, jacobians[i], change),
        )
        weight = confidence / (1 + squared_length(_information(measurement, size), residual))
        visible += max(measurement[VISIBLE_SHARE] * measurement[CLARITY], confidence)
        if weight > 0:
            total_confidence, agreeing = total_confidence + confidence, agreeing + weight
            squared_correction += weight * (
                (measurement[MOVE] - residual[0]) ** 2 + (measurement[MOVE + 1] - residual[1]) ** 2
            )
            log_ratio += weight * math.log(measurement[CONTRAST_RATIO])
            real_share = 1 - _SIGNIFICANT / max(squared_length(_information(measurement, 1e-3), residual), _SIGNIFICANT)
            parallax += confidence * min(math.sqrt(residual[0] ** 2 + residual[1] ** 2) * real_share, size / 2)
    gain = math.exp(log_ratio / (agreeing + 0.1) / 2)
    return agreeing / (visible + 1), math.sqrt(squared_correction / agreeing), gain, parallax / (total_confidence + 0.1)


@fast_inner_kernel
def _residual(measurement: Floats, jacobians: Floats, change: Floats) -> Vector:
    u, v = measurement[MOVE], measurement[MOVE + 1]
    for k in range(UNKNOWNS):
        u, v = u - jacobians[0, k] * change[k], v - jacobians[1, k] * change[k]
    return u, v


@fast_inner_kernel
def _information(measurement: Floats, scatter: float) -> Symmetric:
    """A probe's information, once a sigma of `scatter` pixels is added to it in every direction."""
    own = measurement[INFORMATION], measurement[INFORMATION + 1], measurement[INFORMATION + 2]
    return plus(own, -1.0, sandwich(own, inverse(plus(own, 1 / scatter**2, IDENTITY))))
