"""Some consecutive keyframes of one window, solved together."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..alignment.landmarks.estimator import Registration
from ..estimation.blocks import DEPTH, GYRO_BIAS, KEYFRAME, POSITION, SCENE, VELOCITY, Block
from ..estimation.factors.factor import Factor
from ..estimation.factors.inertial import ImuFactor
from ..estimation.factors.relative import BearingFactor
from ..estimation.observations import Observations
from ..estimation.rig import Rig
from ..estimation.state import State
from ..geometry.trajectory import Trajectory
from ..odometry.prediction import Stamped
from ..odometry.record import RecordedKeyframe, RecordedWindow
from ..odometry.window import HYSTERESIS, Window
from ..sensors import SECOND_NS
from ..tracking.tracks import Tracks
from .bundles import bundles_of
from .problem import SparseProblem

_ITERATIONS, _TOLERANCE = 12, 10.0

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
        motion = state.pose(0), np.zeros(3)
        self._first = Window.begun(0, prior, motion, is_level=window.is_level, has_scale=window.has_scale)
        """The first keyframe alone, which has the priors and the gauge."""
        self.widen(window.rig.widened)
        again = {(index[a], index[b]): _observations(loop) for (a, b), loop in self.loops.items()}
        self.problem = SparseProblem(
            state=state, prior=self._first.prior, optics=self._first.optics, held=self._first.held,
            noise=np.median([each.noise for each in keyframes], axis=0), factors=list(self._factors(state)),
            bundles=bundles_of(keyframes, again, state, self._first.optics),
        )  # fmt: skip
        for _ in range(3):
            self.problem.triangulate()

    def widen(self, blocks: Iterable[Block]) -> None:
        """Give these their wide priors, and the others their tight ones."""
        for block in self._first.rig.widened ^ set(blocks):
            self._first.change_prior(block)

    def solve(self, held: set[Block]) -> Iterator[None]:
        """Under the priors as they are. It yields before each step."""
        has_accel = any(
            isinstance(each, ImuFactor) and each.uses_accel for some in self.problem.factors for each in some
        )
        self._first.hold(held if has_accel else held | {DEPTH})  # it is then the only scale
        self.problem.prior, self.problem.held = self._first.prior, self._first.held
        yield from self.problem.optimize(_ITERATIONS, _TOLERANCE)

    def solve_with_likeliest_priors(self, held: set[Block], judged: Iterable[Block]) -> Iterator[None]:
        """The same, with each of some blocks under the prior that all the data favour."""
        yield from self.solve(held)
        free = [block for block in judged if block.wide is not None and not self.problem.held[block.at.start]]
        while free and (doubted := self.rig().most_doubted(free))[1] > HYSTERESIS:
            free.remove(doubted[0])
            self._first.change_prior(doubted[0])
            yield from self.solve(held)

    def rig(self) -> Rig:
        """As of the latest solve. Its time offset is that of the window's first frame."""
        covariance, state, before = self.problem.covariance(), self.problem.state, self._first.rig
        shared, held = covariance[KEYFRAME:, KEYFRAME:].copy(), np.ix_(*[self.problem.held] * 2)
        shared[held] = before.covariance[held]
        return replace(
            before, mean=state.shared, covariance=shared, gyro_bias=state.of(GYRO_BIAS)[-1], noise=self.problem.noise,
            gyro_bias_sigma=math.sqrt(np.linalg.eigvalsh(covariance[GYRO_BIAS.at, GYRO_BIAS.at])[-1]),
        )  # fmt: skip

    def _first_state(self, start: Trajectory) -> State:
        """With a scale, the trajectory has the better poses. Without one, only the window had positions."""
        estimates = [self.window.estimates[each.measurements.stamp_ns] for each in self.keyframes]
        rotations, vectors, rates = (np.array([state[part][k] for state, k in estimates]) for part in range(3))
        state = State(rotations, vectors, rates, estimates[-1][0].shared.copy())
        state.of(SCENE)[:] = np.median([each.of(SCENE) for each, _ in estimates])
        if self.window.has_scale:
            rotations[:], state.of(POSITION)[:] = start.poses[self.frames, :3, :3], start.poses[self.frames, :3, 3]
            before, after = np.clip((self.frames - 1, self.frames + 1), self.frames[0], self.frames[-1])
            seconds = np.maximum(start.stamps_ns[after] - start.stamps_ns[before], 1) / SECOND_NS
            state.of(VELOCITY)[:] = (start.poses[after, :3, 3] - start.poses[before, :3, 3]) / seconds[:, None]
        return state

    def _factors(self, state: State) -> Iterator[tuple[Factor, ...]]:
        """Those from before the window had a scale are made anew."""
        window = self.window
        for k, (earlier, later) in enumerate(pairwise(self.keyframes)):
            factors = later.factors
            if window.has_scale and not later.had_scale:
                key, now = Stamped(earlier.measurements.stamp_ns, state.take([k])), later.measurements
                factors = window.sensors.predict(key, key, now._replace(edges=None, at_rest=False)).factors
            yield tuple(each for each in factors if window.rig.keeps_given_lens or not isinstance(each, BearingFactor))


def _observations(loop: Registration) -> Observations:
    bearings = loop.camera.unproject(loop.pixels)
    by_pixel = np.stack([loop.camera.unproject(loop.pixels + step) - bearings for step in np.eye(2)], axis=2)
    roots = loop.whitening @ by_pixel
    covariances = np.linalg.inv(roots.swapaxes(1, 2) @ roots + 1e-4 * np.eye(2)).astype(float)
    return Observations.of(Tracks(loop.ids, loop.pixels, covariances, bearings, loop.ids), loop.camera)
