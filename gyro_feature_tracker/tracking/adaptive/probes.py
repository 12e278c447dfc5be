"""Patches on a fixed grid, which show the scene's motion and the images' noise whatever the features are."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Floats32, Image, Ints
from ..kernels.lanes import inner_kernel, rows_from
from ..kernels.patches import SIDE, layout_of, overlap, sample, visible, warp
from ..kernels.symmetric import IDENTITY, moved, plus, positive_part, scaled, stretched
from .matching import (  # fmt: skip
    MIN_VARIANCE,
    WORK_ROWS,
    Noise,
    Start,
    Template,
    correlation,
    independence,
    information,
    match,
    residual_structure,
)

# The columns of a measurement. MOVE has two, in pixels of level 0, and INFORMATION three.
# CLARITY is 0 for a probe that shows nothing but noise, and nears 1 as it shows more.
MOVE, INFORMATION, NCC, CONTRAST_RATIO, VISIBLE_SHARE, CLARITY, _VARIANCE, _ROUGHNESS, _COLUMNS = 0, 2, *range(5, 12)
PROBE_ROWS = WORK_ROWS + SIDE
_STRAIGHT = 0.01  # of the information across an edge: what aliasing and the frame's border can put along it
FIXED = 0.5
"""The fixedness from which a probe is taken to be fixed to the camera."""
_FIXEDNESS_RATE = 0.3
_TELLING_MOVE = 0.2  # in the probes' pixels
_FIXED_SHARE = 0.2  # of the predicted move
_MIN_MOVING = 0.1  # of the probes. If all stay in place, it is the gyro that is wrong
_QUIET_SHARE = 0.3  # of the probes; the residual of the others may hold more than noise


class FramePair(NamedTuple):
    """The atlases of two `Pyramid`s, and how their grey levels compare."""

    earlier: Image
    atlas: Image
    layouts: Ints
    noise: Floats
    """A `Noise` for each level."""
    gain: float
    scratch: Floats32
    """`PROBE_ROWS` rows."""


class Probes(NamedTuple):
    """Points of the earlier frame's level 0, and what `Turn.carry` makes of them."""

    points: Floats
    predicted: Floats
    warps: Floats


@inner_kernel
def noise_of(noise: Floats, level: int) -> Noise:
    """The noise of one level."""
    return Noise(noise[level, 0], noise[level, 1], noise[level, 2])


def probe(frames: FramePair, level: int, probes: Probes, sigma: float) -> Floats:
    """A measurement for each, searched for within about `sigma` pixels of that level from its prediction."""
    measurements = np.zeros((len(probes.points), _COLUMNS))
    _measure(frames, level, probes, sigma, measurements)
    return measurements


@inner_kernel
def _measure(frames: FramePair, level: int, probes: Probes, sigma: float, measurements: Floats) -> None:
    (points, predicted, warps), work, patch = probes, frames.scratch, rows_from(frames.scratch, WORK_ROWS)
    layout, noise, size = layout_of(frames.layouts, level), noise_of(frames.noise, level), float(1 << level)
    for i in range(len(points)):
        point, centre = (points[i, 0] / size, points[i, 1] / size), (predicted[i, 0] / size, predicted[i, 1] / size)
        sample(frames.earlier, layout, point, frames.gain, patch)
        warp(patch, (warps[i, 0, 0], warps[i, 0, 1], warps[i, 1, 0], warps[i, 1, 1]), 0.02, work)
        template = Template(patch, overlap(visible(layout, point), visible(layout, centre)), 0.5)
        start = Start(centre, scaled(sigma**-2, IDENTITY), 0.25, True)
        found = match(template, frames.atlas, layout, noise, start, work)
        if found.compared:
            structure, row = residual_structure(work), measurements[i]
            row[MOVE], row[MOVE + 1] = stretched(size, moved(found.position, -1.0, centre))
            image = information(found, structure, 0.5)
            clear = positive_part(plus(image, -_STRAIGHT * (image[0] + image[2]), IDENTITY))
            row[INFORMATION], row[INFORMATION + 1], row[INFORMATION + 2] = scaled(1 / size**2, clear)
            row[NCC], row[VISIBLE_SHARE] = max(correlation(found), 0.0), found.compared / SIDE**2
            row[CLARITY] = max(1 - noise.variance / found.template_variance, 0.0) ** 2
            row[CONTRAST_RATIO] = found.image_variance / found.template_variance
            row[_VARIANCE], row[_ROUGHNESS] = found.variance, (structure[0] + structure[2]) / (2 * found.compared)


@inner_kernel
def set_fixed_aside(level: int, points: Floats, predicted: Floats, measurements: Floats, fixedness: Floats) -> None:
    """Blank the measurements of probes fixed to the camera, as on the robot's own body, if enough others moved.

    `fixedness` is a running share for each probe, of the frames in which it stayed in place though predicted to move.
    """
    size, clear, moving = float(1 << level), 0.0, 0.0
    for i in range(len(points)):
        measurement = measurements[i]
        du, dv = predicted[i, 0] - points[i, 0], predicted[i, 1] - points[i, 1]
        expected, found = math.hypot(du, dv), math.hypot(du + measurement[MOVE], dv + measurement[MOVE + 1])
        if measurement[CLARITY] > 0.5 and expected > _TELLING_MOVE * size:
            fixedness[i] += _FIXEDNESS_RATE * ((found < _FIXED_SHARE * expected) - fixedness[i])
        clear += measurement[CLARITY]
        moving += measurement[CLARITY] * (fixedness[i] < FIXED)
    for i in range(len(points) if moving > _MIN_MOVING * clear else 0):
        if fixedness[i] >= FIXED:
            measurements[i, VISIBLE_SHARE] = measurements[i, _VARIANCE] = measurements[i, _ROUGHNESS] = 0.0


def measure_noise(frames: FramePair, top: int, probes: Probes) -> None:
    """Follow the probes from level `top` down, moving their predictions, and write each level's noise into `frames`."""
    for level in range(top, -1, -1):
        measurements = probe(frames, level, probes, 1.0)
        probes.predicted[:] += measurements[:, MOVE : MOVE + 2]
        frames.noise[level] = quiet_residual(measurements)


@inner_kernel
def quiet_residual(measurements: Floats) -> tuple[float, float, float]:
    """The `Noise` of the probes that fit best."""
    variance = _low_quantile(measurements, _VARIANCE, MIN_VARIANCE)
    roughness = _low_quantile(measurements, _ROUGHNESS, MIN_VARIANCE / 4)
    return variance, roughness, independence(variance, roughness)


@inner_kernel
def _low_quantile(measurements: Floats, column: int, floor: float) -> float:
    """A low quantile of a column, leaving out the probes at the floor: those are saturated, or out of view."""
    quantile = np.inf
    for i in range(len(measurements)):
        lower = count = 0
        for k in range(len(measurements) if measurements[i, column] < quantile else 0):
            count += measurements[k, column] > 1.01 * floor
            lower += (1.01 * floor < measurements[k, column]) & (measurements[k, column] <= measurements[i, column])
        if lower > _QUIET_SHARE * count:
            quantile = measurements[i, column]
    return quantile if quantile < np.inf else floor
