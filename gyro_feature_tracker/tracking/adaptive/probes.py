"""Patches on a fixed grid, which show the scene's motion and the images' noise whatever the features are."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Floats32, Image, Ints
from ...compiled import kernel
from ..kernels.lanes import inner_kernel, rows_from
from ..kernels.patches import SIDE, layout_of, overlap, sample, visible, warp
from ..kernels.symmetric import IDENTITY, plus, positive_part, scaled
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


@inner_kernel
def noise_of(frames: FramePair, level: int) -> Noise:
    """The noise of one level."""
    return Noise(frames.noise[level, 0], frames.noise[level, 1], frames.noise[level, 2])


@kernel
def probe(frames: FramePair, level: int, points: Floats, predicted: Floats, warps: Floats, sigma: float) -> Floats:
    """A measurement for each point, searched for within about `sigma` pixels of that level from its prediction."""
    work, patch = frames.scratch, rows_from(frames.scratch, WORK_ROWS)
    measurements = np.zeros((len(points), _COLUMNS))
    layout, noise, size = layout_of(frames.layouts, level), noise_of(frames, level), float(1 << level)
    for i in range(len(points)):
        point, centre = (points[i, 0] / size, points[i, 1] / size), (predicted[i, 0] / size, predicted[i, 1] / size)
        sample(frames.earlier, layout, point, frames.gain, patch)
        warp(patch, (warps[i, 0, 0], warps[i, 0, 1], warps[i, 1, 0], warps[i, 1, 1]), 0.02, work)
        template = Template(patch, overlap(visible(layout, point), visible(layout, centre)), 0.5)
        found = match(
            template,
            frames.atlas,
            layout,
            noise,
            Start(centre, scaled(sigma**-2, IDENTITY), 0.25, True),
            work,
        )
        if found.compared:
            structure, measurement = residual_structure(work), measurements[i]
            for k in range(2):
                measurement[MOVE + k] = (found.position[k] - centre[k]) * size
            image_information = information(found, structure, 0.5)
            for k, value in enumerate(
                positive_part(
                    plus(image_information, -_STRAIGHT * (image_information[0] + image_information[2]), IDENTITY)
                )
            ):
                measurement[INFORMATION + k] = value / size**2
            measurement[NCC], measurement[VISIBLE_SHARE] = max(correlation(found), 0.0), found.compared / SIDE**2
            measurement[CLARITY] = max(1 - noise.variance / found.template_variance, 0.0) ** 2
            measurement[CONTRAST_RATIO] = found.image_variance / found.template_variance
            measurement[_VARIANCE], measurement[_ROUGHNESS] = (
                found.variance,
                (structure[0] + structure[2]) / (2 * found.compared),
            )
    return measurements


@kernel
def set_fixed_aside(
    frames: FramePair, level: int, points: Floats, predicted: Floats, measurements: Floats, fixedness: Floats
) -> None:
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


@kernel
def measure_noise(frames: FramePair, top: int, points: Floats, predicted: Floats, warps: Floats) -> None:
    """Follow the points from level `top` down, moving `predicted`, and write each level's noise into `frames`."""
    for level in range(top, -1, -1):
        measurements = probe(frames, level, points, predicted, warps, 1.0)
        for i in range(len(points)):
            predicted[i, 0] += measurements[i, MOVE]
            predicted[i, 1] += measurements[i, MOVE + 1]
        variance = quiet_variance(measurements)
        roughness = _low_quantile(measurements, _ROUGHNESS, MIN_VARIANCE / 4)
        frames.noise[level, 0], frames.noise[level, 1] = variance, roughness
        frames.noise[level, 2] = independence(variance, roughness)


@kernel
def quiet_variance(measurements: Floats) -> float:
    """The residual of the probes that fit best."""
    return _low_quantile(measurements, _VARIANCE, MIN_VARIANCE)


@inner_kernel
def _low_quantile(measurements: Floats, column: int, floor: float) -> float:
    """A low quantile of a column, leaving out the probes at the floor: those are saturated, or out of view."""
    values, quantile = measurements[:, column], np.inf
    for value in values:
        lower = count = 0
        for other in values:
            count += other > 1.01 * floor
            lower += 1.01 * floor < other <= value
        if lower > _QUIET_SHARE * count:
            quantile = min(quantile, value)
    return quantile if quantile < np.inf else floor
