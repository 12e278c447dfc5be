"""Some consecutive keyframes of one window, solved together."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..alignment.landmarks.estimator import Registration
from ..arrays import Floats
from ..estimation.blocks import GYRO_BIAS, KEYFRAME, POSITION, SCENE, VELOCITY, Block
from ..estimation.factors.factor import Factor
from ..estimation.factors.relative import BearingFactor
from ..estimation.observations import Observations
from ..estimation.rig import RIG_BLOCKS, Rig
from ..estimation.state import State
from ..geometry.trajectory import Trajectory
from ..odometry.prediction import Stamped
from ..odometry.record import RecordedKeyframe, RecordedWindow
from ..odometry.window import Window
from ..sensors import SECOND_NS
from ..tracking.tracks import Tracks
from .bundles import bundles_of
from .problem import SparseProblem

_ITERATIONS, _TOLERANCE = 12, 10.0
import os

Loops = Mapping[tuple[int, int], Registration]
"""By the frames of the anchor and of the view."""


class Piece:
    """`prior` is what was known of the rig before it, and `start` the whole recording's best trajectory so far."""

    def __init__(
        self, window: RecordedWindow, keyframes: list[RecordedKeyframe], prior: Rig, start: Trajectory, loops: Loops
    ) -> None:
        self.window, self.keyframes = window, keyframes
        self.frames = np.array([each.frame for each in keyframes])
        state, index = self._first_state(start), {frame: k for k, frame in enumerate(self.frames.tolist())}
        self.loops = {ends: loop for ends, loop in loops.items() if all(frame in index for frame in ends)}
        self._head = Window.begun(
            0, prior, (state.pose(0), np.zeros(3)), is_level=window.is_level, has_scale=window.has_scale
        )
        for block in prior.widened ^ window.rig.widened:
            self._head.change_prior(block)
        again = {(index[a], index[b]): _observations(loop) for (a, b), loop in self.loops.items()}
        if os.environ.get("NOLOOP"): again = {}
        self.problem = SparseProblem(
            state=state, prior=self._head.prior, optics=self._head.optics, held=self._head.held,
            noise=np.median([each.noise for each in keyframes], axis=0), factors=list(self._factors(state)),
            bundles=bundles_of(keyframes, again, state, self._head.optics, math.exp(state.of(SCENE).item())),
        )  # fmt: skip

    def solve(self, held: set[Block]) -> Iterator[None]:
        """Yield after each step."""
        self._head.hold(held)
        self.problem.held = self._head.held
        for _ in range(3):
            self.problem.triangulate()
        yield from self.problem.optimize(_ITERATIONS, _TOLERANCE)

    def rig(self) -> Rig:
        """After `solve`."""
        covariance, state = self.problem.covariance(), self.problem.state
        return replace(
            self._head.rig, mean=state.shared, covariance=covariance[KEYFRAME:, KEYFRAME:],
            gyro_bias=state.of(GYRO_BIAS)[-1],
            gyro_bias_sigma=math.sqrt(np.linalg.eigvalsh(covariance[GYRO_BIAS.at, GYRO_BIAS.at])[-1]),
        )  # fmt: skip

    def _first_state(self, start: Trajectory) -> State:
        """With a scale, the trajectory has the better poses. Without, only the window had positions."""
        estimates = [self.window.estimates[each.measurements.stamp_ns] for each in self.keyframes]
        rotations, vectors, rates = (np.array([state[part][k] for state, k in estimates]) for part in range(3))
        shared = estimates[-1][0].shared.copy()
        if self.window.has_scale:
            shared[SCENE.at] = np.median([s.of(SCENE) for (s, _), each in zip(estimates, self.keyframes) if each.had_scale] or [shared[SCENE.at]])
            rotations, vectors[:, POSITION.at] = start.poses[self.frames, :3, :3], start.poses[self.frames, :3, 3]
            before, after = np.clip((self.frames - 1, self.frames + 1), self.frames[0], self.frames[-1])
            seconds = (start.stamps_ns[after] - start.stamps_ns[before]) / SECOND_NS
            vectors[:, VELOCITY.at] = (start.poses[after, :3, 3] - start.poses[before, :3, 3]) / seconds[:, None]
        return State(rotations, vectors, rates, shared)

    def _factors(self, state: State) -> Iterator[tuple[Factor, ...]]:
        """Those from before the window had a scale are made anew."""
        window = self.window
        for k, (earlier, later) in enumerate(pairwise(self.keyframes)):
            factors = later.factors
            if window.has_scale and not later.had_scale:
                key = Stamped(earlier.measurements.stamp_ns, state.take([k]))
                factors = window.sensors.predict(key, key, later.measurements._replace(edges=None, at_rest=False)).factors
            yield tuple(each for each in factors if window.rig.keeps_given_lens or not isinstance(each, BearingFactor))


def _observations(loop: Registration) -> Observations:
    bearings = loop.camera.unproject(loop.pixels)
    by_pixel = np.stack([loop.camera.unproject(loop.pixels + step) - bearings for step in np.eye(2)], axis=2)
    roots = loop.whitening @ by_pixel
    covariances: Floats = np.linalg.inv(roots.swapaxes(1, 2) @ roots + 1e-4 * np.eye(2))
    return Observations.of(Tracks(loop.ids, loop.pixels, covariances, bearings, loop.ids), loop.camera)
