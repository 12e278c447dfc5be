"""A simulation run through the pipeline, with its errors against the exact truth."""

import gc
import sys
from collections.abc import Iterator
from itertools import islice
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from ...anchors.reducer import DriftReducer
from ...arrays import Floats
from ...config import Settings
from ...errors import Notices
from ...geometry.groups import SE3
from ...pipeline import Pipeline
from ...pose_fusion import PoseEstimate
from ...simulation.scenario import Scenario
from ...simulation.simulate import Simulation


class Run:
    """Tracks a scenario, as far as it is asked to. With `solid`, the truth is the pose relative to that solid."""

    def __init__(self, scenario: Scenario, settings: Settings, solid: int | None = None) -> None:
        simulation = Simulation(scenario)
        self.scenario, self.truth = scenario, simulation.truth(solid).poses
        self.frame_count, self.notices = simulation.frame_count, Notices()
        self.pipeline = Pipeline(simulation.recording().calibration, settings, self.notices)
        self.estimates: list[PoseEstimate] = []
        self.seconds: list[float] = []
        """The CPU time of each frame."""
        self._results = self.pipeline.run(simulation.readings())

    def advance(self, frames: int | None = None) -> "Run":
        """Track that many more frames, or all the rest."""
        for result in islice(self._results, frames):
            self.estimates.append(result.pose)
            self.seconds.append(sum(result.seconds.values()))
        return self

    def plain_errors(self) -> Floats:
        """(frames, 2): millimetres and degrees of the odometry, since the first frame with a position, if any."""
        return self._errors(np.array([each.odom_from_camera for each in self.estimates]), self._start())

    def live_errors(self) -> Floats:
        """The same of the drift-reduced pose, as it was known at each frame."""
        return self._errors(np.array([each.map_from_camera for each in self.estimates]), self._start())

    def final_errors(self) -> Floats:
        """The same with hindsight, since the first frame."""
        return self._errors(self.pipeline.trajectory().poses, 0)

    def step_errors(self) -> tuple[Floats, Floats]:
        """The errors (n, d) of the odometry's steps, and their claimed covariances (n, d, d). Without depth, d is 3."""
        later, true, rate = self.estimates[1:], self.truth[: len(self.estimates)], self.scenario.frame_rate
        found = SE3.exp(np.array([each.velocity for each in later]) / rate)
        errors = SE3.log(SE3.between(found, SE3.between(true[:-1], true[1:])))
        covariances = np.array([each.velocity_covariance for each in later]) / rate**2
        return (errors, covariances) if self.scenario.depth else (errors[:, 3:], covariances[:, 3:, 3:])

    def anchors(self) -> tuple[int, int]:
        """How many anchors the pipeline holds, and the bytes of their views."""
        reducer = reducer_of(self.pipeline)
        return len(reducer.anchors.by_slot), reducer.anchors.size

    def megabytes(self) -> float:
        """The size of every object that the pipeline holds."""
        return megabytes(self.pipeline)

    def _start(self) -> int:
        return int(np.argmax([each.has_position for each in self.estimates]))

    def _errors(self, poses: Floats, start: int) -> Floats:
        true = self.truth[: len(poses)]
        errors = SE3.between(SE3.between(true[start], true), SE3.between(poses[start], poses))
        errors[:start] = np.eye(4)
        metres = np.linalg.norm(errors[:, :3, 3], axis=1) if poses[:, :3, 3].any() else np.full(len(poses), np.nan)
        return np.column_stack([1e3 * metres, np.degrees(np.linalg.norm(SE3.log(errors)[:, 3:], axis=1))])


def cells(*values: float) -> list[str | float]:
    """With a dash for what could not be measured."""
    return [value if np.isfinite(value) else "-" for value in values]


def reducer_of(pipeline: Pipeline) -> DriftReducer[Any, Any]:
    """The one inside it."""
    return next(each for each in _held_by(pipeline) if isinstance(each, DriftReducer))


def megabytes(owner: object) -> float:
    """The size of every object that one holds."""
    return sum(map(_bytes, _held_by(owner))) / 1e6


def _held_by(owner: object) -> Iterator[object]:
    """Every object that can be reached from one, apart from code."""
    seen, pending = {}, [owner]
    while pending:
        each = pending.pop()
        if id(each) not in seen and not isinstance(each, type | ModuleType | FunctionType):
            seen[id(each)] = each  # kept alive, so that its id is not used again
            pending += [each.base] if isinstance(each, np.ndarray) else gc.get_referents(each)
            yield each


def _bytes(each: object) -> int:
    """An array from numba or OpenCV does not own its data, and so does not count it."""
    is_whole_array = isinstance(each, np.ndarray) and not isinstance(each.base, np.ndarray)
    return max(sys.getsizeof(each), getattr(each, "nbytes", 0) if is_whole_array else 0)
