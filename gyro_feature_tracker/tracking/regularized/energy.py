"""The energies of Poling and Lerman's first-order trackers, with their constants. Grey levels run from 0 to 1."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Floats32, Image
from ...compiled import kernel
from ..kernels.lanes import filled, inner_kernel, larger, load, new_rows, total
from ..kernels.patches import SIDE, Layout, sample
from ..kernels.symmetric import Vector

POINTINESS = 0.5
"""Their alpha, for each pixel of the image."""
MAX_DEVIATION = 25.0
"""Their x_max, in pixels of the image."""
DIFFERENCE_STEP = 0.25
"""Pixels each way, for a centred derivative."""
_PRIOR_SCALE = 1 / math.log(POINTINESS * MAX_DEVIATION + 1)
_DIMENSION_EXPONENT = 0.6
_SINGULAR_FLOOR = 0.1  # px: the empirical dimension has no gradient at a singular value of 0


class Problem(NamedTuple):
    """The features of one frame on one level. Positions are in that level's pixels."""

    templates: Floats32
    """16 rows for each feature."""
    atlas: Image
    layout: Layout
    predicted: Floats
    weight: float
    """Their lambda."""
    pixel: float
    """The level's pixel, in pixels of the image."""
    patch: Floats32
    """Room to work in."""


def cut_templates(atlas: Image, layout: Layout, points: Floats) -> Floats32:
    """`Problem.templates`, from around the points."""
    templates = new_rows(len(points) * SIDE)
    _sample_each(atlas, layout, points, templates)
    return templates


@inner_kernel
def _sample_each(atlas: Image, layout: Layout, points: Floats, patches: Floats32) -> None:
    for i in range(len(points)):
        sample(atlas, layout, (points[i, 0], points[i, 1]), 1.0, patches[i * SIDE :])


@inner_kernel
def data_term(problem: Problem, i: int, at: Vector) -> float:
    """Equation 1 for feature i, with the absolute-value loss."""
    sample(problem.atlas, problem.layout, at, 1.0, problem.patch)
    sums = filled(0)
    for row in range(SIDE):
        residual = load(problem.templates, i * SIDE + row, 0) - load(problem.patch, row, 0)
        sums += larger(residual, 0.0 - residual)
    return total(sums) / (255 * SIDE**2)


@inner_kernel
def single_energy(problem: Problem, i: int, at: Vector) -> float:
    """Equation 12: the data term, plus the penalty of equation 11."""
    deviation = problem.pixel * math.hypot(at[0] - problem.predicted[i, 0], at[1] - problem.predicted[i, 1])
    return data_term(problem, i, at) + problem.weight * _PRIOR_SCALE * math.log(POINTINESS * deviation + 1)


@kernel
def multi_energy(problem: Problem, positions: Floats) -> float:
    """Equation 14."""
    energy = 0.0
    for i in range(len(positions)):
        energy += single_energy(problem, i, (positions[i, 0], positions[i, 1]))
    return energy


@kernel
def multi_gradient(problem: Problem, positions: Floats) -> Floats:
    """Of equation 14: the data term's by centred differences, and the prior's by equation 16."""
    gradient = np.empty_like(positions)
    for i in range(len(positions)):
        x, y = positions[i, 0], positions[i, 1]
        dx, dy = x - problem.predicted[i, 0], y - problem.predicted[i, 1]
        alpha, length = POINTINESS * problem.pixel, math.hypot(dx, dy)
        pull = problem.weight * _PRIOR_SCALE * alpha / ((alpha * length + 1) * length) if length > 0 else 0.0
        gradient[i, 0] = (
            data_term(problem, i, (x + DIFFERENCE_STEP, y)) - data_term(problem, i, (x - DIFFERENCE_STEP, y))
        ) / (2 * DIFFERENCE_STEP)
        gradient[i, 1] = (
            data_term(problem, i, (x, y + DIFFERENCE_STEP)) - data_term(problem, i, (x, y - DIFFERENCE_STEP))
        ) / (2 * DIFFERENCE_STEP)
        gradient[i, 0], gradient[i, 1] = gradient[i, 0] + pull * dx, gradient[i, 1] + pull * dy
    return gradient


def empirical_dimension(trackpoints: Floats) -> tuple[float, Floats]:
    """|s|_e / |s|_(e / (1 - e)) of a matrix with a column for each feature, once centred; and its gradient."""
    centred = trackpoints - trackpoints.mean(axis=1, keepdims=True)
    squares, directions = np.linalg.eigh(centred @ centred.T)
    singular = np.sqrt(np.maximum(squares, 0) + _SINGULAR_FLOOR**2)
    low, high = _DIMENSION_EXPONENT, _DIMENSION_EXPONENT / (1 - _DIMENSION_EXPONENT)
    lows, highs = singular**low, singular**high
    dimension = lows.sum() ** (1 / low) / highs.sum() ** (1 / high)
    derivatives = dimension * (lows / lows.sum() - highs / highs.sum()) / singular**2
    return float(dimension), (directions * derivatives) @ directions.T @ centred
