"""Poling and Lerman's single-feature trackers: gradient descent with a fast line search, coarse to fine."""

import math

import numpy as np

from ...arrays import Floats, Image
from ...compiled import kernel
from ...geometry.camera import Camera
from ..average_flow import expected
from ..follower import Follower, nominal_covariances
from ..kernels.lanes import inner_kernel, new_rows
from ..kernels.patches import SIDE
from ..kernels.pyramid import SCALE, Pyramid, shrunk, to_image, to_level
from ..kernels.symmetric import Vector
from ..settings import TrackerSettings
from ..turn import Turn
from .energy import DIFFERENCE_STEP, Problem, cut_templates, single_energy

LEVELS = 4
MIN_STEPS, MAX_STEPS = 3, 30
LONGEST_STRIDE, SHORTEST_STRIDE = 1.0, 1 / 32
"""Pixels. The line search goes on at one stride while the energy falls, and otherwise halves it."""
MAX_TRIALS = 12
_FLAT, _STALLED = 1e-5, 0.9999  # the paper's two stop conditions


class Descent(Follower):
    """Frame to frame, from the average flow or from the gyro, with or without the gyro's prior."""

    def __init__(self, camera: Camera, settings: TrackerSettings) -> None:
        super().__init__(camera, settings)
        small = shrunk(camera)
        self._earlier, self._pyramid = (Pyramid(small.width, small.height, LEVELS) for _ in range(2))
        self._image: Image | None = None

    def follow(
        self, image: Image, points: Floats, bearings: Floats, turn: Turn | None, detections: Floats | None
    ) -> tuple[Floats, Floats]:
        """See `Follower`."""
        earlier, self._image = self._image, image.copy()
        self._earlier, self._pyramid = self._pyramid, self._earlier
        self._pyramid.fill(image)
        if earlier is None or not len(points):
            return points, nominal_covariances(0)
        predicted = expected(points, turn if "gyro" in self.settings.method else None, earlier, image)
        in_view = np.isfinite(predicted)
        positions = predicted = np.where(in_view, predicted, points)
        weight = self._prior_weight() if "prior" in self.settings.method else 0.0
        for level in reversed(range(LEVELS)):
            layout = tuple(self._pyramid.layouts[level].tolist())
            templates = cut_templates(self._earlier.atlas, layout, to_level(points, level))
            centres, pixel = to_level(predicted, level), 2**level / SCALE
            problem = Problem(templates, self._pyramid.atlas, layout, centres, weight, pixel, new_rows(SIDE))
            positions = to_image(self._minimize(problem, to_level(positions, level), level), level)
        return np.where(in_view, positions, np.nan), nominal_covariances(len(points))

    def _prior_weight(self) -> float:
        return self.settings.descent_prior_weight

    def _minimize(self, problem: Problem, positions: Floats, level: int) -> Floats:
        return descend_each(problem, positions)


@kernel
def has_converged(step: int, gradient_norm: float, earlier_norm: float) -> bool:
    """Whether the gradient's magnitude is negligible, or has stopped falling. A zero gradient ends any step."""
    return not gradient_norm > 0 or (
        step >= MIN_STEPS and (gradient_norm < _FLAT or gradient_norm > _STALLED * earlier_norm)
    )


@kernel
def descend_each(problem: Problem, starts: Floats) -> Floats:
    """Their Algorithm 1, for each feature by itself."""
    positions = np.empty_like(starts)
    for i in range(len(starts)):
        x, y, earlier_norm = starts[i, 0], starts[i, 1], math.inf
        for step in range(MAX_STEPS):
            gx = single_energy(problem, i, (x + DIFFERENCE_STEP, y)) - single_energy(
                problem, i, (x - DIFFERENCE_STEP, y)
            )
            gy = single_energy(problem, i, (x, y + DIFFERENCE_STEP)) - single_energy(
                problem, i, (x, y - DIFFERENCE_STEP)
            )
            length = math.hypot(gx, gy)
            if has_converged(step, length / (2 * DIFFERENCE_STEP), earlier_norm):
                break
            x, y = _line_search(problem, i, (x, y), (-gx / length, -gy / length))
            earlier_norm = length / (2 * DIFFERENCE_STEP)
        positions[i, 0], positions[i, 1] = x, y
    return positions


@inner_kernel
def _line_search(problem: Problem, i: int, at: Vector, direction: Vector) -> Vector:
    energy, stride = single_energy(problem, i, at), LONGEST_STRIDE
    for _ in range(MAX_TRIALS):
        trial = at[0] + stride * direction[0], at[1] + stride * direction[1]
        trial_energy = single_energy(problem, i, trial)
        if trial_energy < energy:
            at, energy = trial, trial_energy
        elif stride > SHORTEST_STRIDE:
            stride /= 2
        else:
            break
    return at
