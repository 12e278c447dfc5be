"""A simulation run through the pipeline, with its errors against the exact truth."""

import gc
import sys
from itertools import islice
from types import FunctionType, ModuleType

import numpy as np

from ..arrays import Floats
from ..config import Settings
from ..errors import Notices
from ..fusion.estimate import PoseEstimate
from ..geometry.groups import SE3
from ..pipeline import Pipeline
from ..simulation.scenario import Scenario
from ..simulation.simulate import Simulation


class Run:
    """Tracks a scenario, as far as it is asked to. With `solid`, the truth is the pose relative to that solid."""

    def __init__(self, scenario: Scenario, settings: Settings, solid: int | None = None) -> None:
        simulation = Simulation(scenario)
        self.scenario, self.truth = scenario, simulation.truth(solid).poses
        self.pipeline = Pipeline(simulation.recording().calibration, settings, Notices())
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
        """(frames, 2): millimetres and degrees of the odometry, since the first frame."""
        return self._errors(np.array([each.odom_from_camera for each in self.estimates]))

    def live_errors(self) -> Floats:
        """The same of the drift-reduced pose, as it was known at each frame."""
        return self._errors(np.array([each.map_from_camera for each in self.estimates]))

    def final_errors(self) -> Floats:
        """The same with hindsight."""
        return self._errors(self.pipeline.trajectory().poses)

    def step_errors(self) -> tuple[Floats, Floats]:
        """The errors (n, 6) of the odometry's steps, and the covariances (n, 6, 6) that were claimed for them."""
        later, true, rate = self.estimates[1:], self.truth[: len(self.estimates)], self.scenario.frame_rate
        found = SE3.exp(np.array([each.velocity for each in later]) / rate)
        errors = SE3.log(SE3.between(found, SE3.between(true[:-1], true[1:])))
        return errors, np.array([each.velocity_covariance for each in later]) / rate**2

    def megabytes(self) -> float:
        """The size of every object that the pipeline holds."""
        sizes: dict[int, int] = {}
        pending: list[object] = [self.pipeline]
        while pending:
            each = pending.pop()
            if id(each) not in sizes and not isinstance(each, type | ModuleType | FunctionType):
                is_array = isinstance(each, np.ndarray)
                owned = each.nbytes if is_array and not isinstance(each.base, np.ndarray) else 0  # type: ignore[attr-defined]
                sizes[id(each)] = max(sys.getsizeof(each), owned)
                pending += [each.base] if is_array else gc.get_referents(each)  # type: ignore[attr-defined]
        return sum(sizes.values()) / 1e6

    def _errors(self, poses: Floats) -> Floats:
        true = self.truth[: len(poses)]
        errors = SE3.between(SE3.between(true[:1], true), SE3.between(poses[:1], poses))
        metres = np.linalg.norm(errors[:, :3, 3], axis=1) if self.scenario.depth else np.full(len(poses), np.nan)
        return np.column_stack([1e3 * metres, np.degrees(np.linalg.norm(SE3.log(errors)[:, 3:], axis=1))])
