"""The problem of the latest keyframes: add, solve, marginalize."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from ..arrays import Bools, Floats
from ..estimation import solver
from ..estimation.blocks import (
    CLOCK_DRIFT,
    GYRO_BIAS,
    KEYFRAME,
    KEYFRAME_BLOCKS,
    POSITION,
    READOUT,
    ROTATION,
    SCENE,
    SHARED,
    SHARED_BLOCKS,
    TIME_OFFSET,
    VELOCITY,
    Block,
    index_of,
)
from ..estimation.factors.factor import Factor
from ..estimation.factors.inertial import ImuFactor
from ..estimation.factors.reprojection import RHO
from ..estimation.marginalization import Conditional, Prior
from ..estimation.noise import learned_noise
from ..estimation.observations import Observations
from ..estimation.problem import CONVERGED, Problem
from ..estimation.rig import RIG_BLOCKS, SCENE_RHO, Rig
from ..estimation.state import State
from ..sensors import SECOND_NS

_CUT_SHARE = 2.0
"""Of the tracks, divided by the number of keyframes: how many that go on may be cut at one marginalization."""
_DRIFT = 0.4
"""Pixels by which all tracks drift alike, as the view grows by a factor of e. No residual shows it."""
_NOISE_PARALLAX = 0.005
_USUAL_READOUT, _LONGEST_READOUT = 0.03, 0.06
_TILT_SIGMA = 0.2
HYSTERESIS = 2.0
"""The log odds that it takes to change a block's prior."""
JUDGING_KEYFRAMES = 5
"""So many are needed to doubt the rig, and the newest so many show the noise. Fewer fit several motions."""
_WANDER = np.concatenate([np.full(block.size, block.walk**2) for block in SHARED_BLOCKS])


@dataclass(kw_only=True)
class Window(Problem):
    """A problem whose keyframes have stamps, and whose shared blocks are a rig."""

    stamps_ns: tuple[int, ...]
    first_ns: int
    rig: Rig
    """As of the newest keyframe."""
    has_scale: bool
    """Otherwise SCENE is the gauge, and no factor that has a unit of length may join."""
    doubt: Floats = field(default_factory=lambda: np.zeros(KEYFRAME))
    """The newest keyframe's step to the likeliest other choice of priors, times the root of that one's probability."""

    @classmethod
    def begun(
        cls, stamp_ns: int, rig: Rig, motion: tuple[Floats, Floats], *, is_level: bool, has_scale: bool
    ) -> "Window":
        """With one keyframe, at a world_from_camera and a velocity. Without gravity, the tilt is a gauge too."""
        (pose, velocity), vector = motion, np.zeros(KEYFRAME)
        vector[POSITION.at], vector[VELOCITY.at], vector[GYRO_BIAS.at] = pose[:3, 3], velocity, rig.gyro_bias
        sigmas = np.concatenate([block.sigmas for block in KEYFRAME_BLOCKS])
        sigmas[GYRO_BIAS.at] = max(rig.gyro_bias_sigma, 1e-6)
        if is_level:
            sigmas[ROTATION.at][:2] = _TILT_SIGMA
        rig = rig.with_given(rig.given, tuple(RIG_BLOCKS), gyro_bias=True)  # the scene is not the rig's
        system = np.diag(np.concatenate((sigmas**-2.0, np.zeros(SHARED + 1))))
        system[KEYFRAME:-1, KEYFRAME:-1] = np.linalg.inv(rig.covariance)
        state = State(pose[None, :3, :3].copy(), vector[None], np.zeros((1, 3)), rig.mean)
        return cls(
            state=state, prior=Prior(state, system), optics=rig.given_optics,
            held=np.zeros(SHARED, bool), noise=rig.noise, stamps_ns=(stamp_ns,), first_ns=stamp_ns, rig=rig,
            has_scale=has_scale,
        )  # fmt: skip

    @property
    def age(self) -> float:
        """Seconds from its first keyframe ever to its newest."""
        return (self.stamps_ns[-1] - self.first_ns) / SECOND_NS

    @property
    def mean_rho(self) -> float:
        """Of its landmarks."""
        return float(np.abs(self.landmarks.points[:, RHO]).sum()) / max(len(self.landmarks.ids), 1)

    @property
    def has_parallax(self) -> bool:
        """With too little, distances are fitted to the tracks' drift, and would mislead later."""
        return self.parallax() > _NOISE_PARALLAX

    @property
    def has_likely_scene(self) -> bool:
        """Whether its distance is within three sigmas of the prior's. A scale that has run away leaves it far off."""
        return abs(self.state.of(SCENE).item() - math.log(SCENE_RHO)) < 3 * SCENE.sigmas.item()

    def begin_at(self, learned: Rig) -> None:
        """Take another rig's values as the first estimate. The prior stays."""
        shared = learned.mean.copy()
        shared[SCENE.at] = self.state.of(SCENE)
        self.state, self.rig = self.state._replace(shared=shared), replace(self.rig, mean=shared)

    def hold(self, blocks: set[Block]) -> None:
        """Keep these shared blocks as they are, and no others but the gauge."""
        self.held = np.zeros(SHARED, bool)
        for block in blocks if self.has_scale else blocks | {SCENE}:
            self.held[block.at] = True

    def add(self, stamp_ns: int, frame: State, factors: tuple[Factor, ...], seen: Observations) -> None:
        """Append the newest keyframe of `frame`, with the factors and the tracks that lead to it."""
        seconds, earlier = (stamp_ns - self.stamps_ns[-1]) / SECOND_NS, len(self.stamps_ns) - 1
        for k, factor in self.each(Factor):
            factor.catch_up(self.state, k)
        self.state = self.state.extended(frame)
        self.prior = self.prior.extended(self.state, _WANDER * seconds)
        for factor in factors:
            if not factor.loss:
                factor.add_to(self.prior.system, self.state, earlier, self.noise)
        self.stamps_ns = (*self.stamps_ns, stamp_ns)
        self.factors = (*self.factors, tuple(factor for factor in factors if factor.loss))
        self.landmarks = self.landmarks.continued(seen)
        for k, factor in self.each(ImuFactor)[-1 if earlier else 0 :]:
            self.state.rates[k : k + 2] = factor.camera_rates(self.state)

    def solve(self, iterations: int, tolerance: float = CONVERGED) -> None:
        """Optimize, with each block under the prior that the data favour, and learn the rig and the noise."""
        free = [block for block in RIG_BLOCKS if block.wide is not None and not self.held[block.at.start]]
        count = min(len(self.stamps_ns), JUDGING_KEYFRAMES)
        while True:
            self.optimize(iterations, tolerance)
            self._bound_readout()
            covariance = solver.covariance(self.corner(count))
            self.rig = self._learned_rig(covariance[-KEYFRAME - SHARED :, -KEYFRAME - SHARED :])
            if count < JUDGING_KEYFRAMES or not free:
                break
            block, log_odds = self.rig.most_doubted(free)
            if log_odds < HYSTERESIS:
                self.doubt = self._step_by_other_prior(block, covariance) * math.sqrt(expit(log_odds))
                break
            free.remove(block)
            self.change_prior(block)
        self.noise = learned_noise(self, covariance, count)
        self.rig = replace(self.rig, noise=self.noise)

    def parallax(self) -> float:
        """Radians: the size of the path, as a typical landmark sees it."""
        return math.hypot(*np.ptp(self.state.of(POSITION), axis=0).tolist()) * self.mean_rho

    def marginalize(self, index: int) -> Conditional:
        """Fold a keyframe and its factors into the prior. The oldest takes landmarks along; another drops its view."""
        prior, landmarks = self.prior.moved_to(self.state), self.landmarks
        for earlier in range(max(index - 1, 0), index + 1):
            for factor in self.factors[earlier]:
                factor.add_to(prior.system, self.state, earlier, self.noise)
        leaving = self._leaving() if index == 0 else np.zeros(len(landmarks.ids), bool)
        if index == 0:
            # A track that goes on begins its next landmark with the newest observation, so that one is not folded.
            self.add_tracks(prior.system, self.state, landmarks.take(leaving).before_newest())
            conditional = Conditional.of(prior, self.stamps_ns, index)
        else:
            conditional = Conditional.between(self.state, self.stamps_ns, index)
        ahead = (self.state.of(POSITION)[1] - self.state.of(POSITION)[0]) @ self.state.rotations[0, :, 2]
        drift = _DRIFT / self.rig.camera.focal * math.sqrt(abs(ahead) * self.mean_rho)
        self.prior, self.landmarks = prior.without(index), landmarks.without_keyframe(index, ~leaving)
        self.prior = self.prior.turned(drift) if index == 0 else self.prior
        self.state, factors = self.prior.state, self.factors
        self.stamps_ns = self.stamps_ns[:index] + self.stamps_ns[index + 1 :]
        self.factors = factors[1:] if index == 0 else (*factors[: index - 1], (), *factors[index + 1 :])
        return conditional

    def _learned_rig(self, newest: Floats) -> Rig:
        """From the covariance of the newest keyframe and the shared blocks. Holding a block makes it no surer."""
        held, covariance, forward = self.held, newest[KEYFRAME:, KEYFRAME:].copy(), np.eye(SHARED)
        covariance[np.ix_(held, held)] = self.rig.covariance[np.ix_(held, held)]
        forward[TIME_OFFSET.at, CLOCK_DRIFT.at] = self.age
        return replace(
            self.rig, mean=forward @ self.state.shared, covariance=forward @ covariance @ forward.T,
            gyro_bias=self.state.of(GYRO_BIAS)[-1],
            gyro_bias_sigma=math.sqrt(np.linalg.eigvalsh(newest[GYRO_BIAS.at, GYRO_BIAS.at])[-1]),
        )  # fmt: skip

    def _bound_readout(self) -> None:
        """Tracks that drift alike can ask for a readout that no shutter has. It is then held at a usual one."""
        readout, given = self.state.of(READOUT).item(), self.rig.prior[0][READOUT.at].item()
        if abs(readout - given) > _LONGEST_READOUT and not self.held[READOUT.at.start]:
            offset = self.prior.state.of(READOUT) - given - math.copysign(_USUAL_READOUT, readout - given)
            unknowns = np.r_[index_of(READOUT, 0, len(self.stamps_ns))]
            self.prior = self.prior.informed(unknowns, READOUT.sigmas**-2.0, offset)
            self.optimize(4)

    def _step_by_other_prior(self, block: Block, covariance: Floats) -> Floats:
        """How far the newest keyframe would move. The covariance ends with it and the shared blocks."""
        newest, change = covariance[-KEYFRAME - SHARED :, -SHARED:][:, block.at], self.rig.change_of_prior(block)
        pull = change * (self.rig.prior[0] - self.rig.mean)[block.at]
        return newest[:KEYFRAME] @ np.linalg.solve(
            np.eye(block.size) + change[:, None] * newest[KEYFRAME:][block.at], pull
        )

    def change_prior(self, block: Block) -> None:
        """From the tight one to the wide one, or back."""
        mean, information = self.rig.prior[0][block.at], self.rig.change_of_prior(block)
        unknowns = np.r_[index_of(block, 0, len(self.stamps_ns))]
        self.prior = self.prior.informed(unknowns, information, self.prior.state.of(block) - mean)
        self.rig = replace(self.rig, widened=self.rig.widened ^ {block})

    def _leaving(self) -> Bools:
        """The oldest keyframe's landmarks. Of those still seen only some go at once, so that others span the cut."""
        seen = self.landmarks.seen
        leaving = seen[:, 0].copy()
        quota = int(_CUT_SHARE * seen[:, -1].sum() / len(self.stamps_ns)) + 1
        still_seen = np.flatnonzero(leaving & seen[:, -1])
        if len(still_seen) > quota:
            leaving[still_seen] = False
            leaving[still_seen[np.linspace(0, len(still_seen) - 1, quota).astype(int)]] = True
        return leaving
