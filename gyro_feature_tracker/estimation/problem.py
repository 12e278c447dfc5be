"""Blocks and factors in; a step, a cost and covariances out."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays import Bools, Floats
from . import solver
from .blocks import KEYFRAME, SHARED
from .factors import tracks
from .factors.factor import Factor, Noise
from .factors.tracks import TrackFit
from .landmarks import Landmarks
from .marginalization import Prior
from .optics import Optics
from .state import State

HELD = 1e16
"""The information that keeps an unknown where it is."""
CONVERGED = 30.0
"""A step that gains less than this in chi-squared is the last."""
SHARES = 1.0, 0.3, 0.1
Kind = TypeVar("Kind", bound=Factor)


class _Linearized(NamedTuple):
    state: State
    points: Floats
    prior: Prior
    """Moved to that state."""
    system: Floats
    fit: TrackFit

    @property
    def cost(self) -> float:
        return float(self.system[-1, -1])

    def moved(self, factor: Floats, share: float = 1.0) -> tuple[State, Floats]:
        """The state and the landmarks after a share of the step, given the system's Cholesky factor."""
        step = solver.minimizer(factor)
        return self.state.plus(share * step), tracks.moved_points(self.points, self.fit, step, share)


@dataclass(kw_only=True)
class Unknowns:
    """What a problem of any size has, apart from its measurements."""

    state: State
    prior: Prior
    optics: Optics
    """As given."""
    held: Bools
    """Which of the shared unknowns stay as they are."""
    noise: Floats
    """The factor on the sigma of each `Noise`."""


@dataclass(kw_only=True)
class Problem(Unknowns):
    """Its fields are replaced and never changed, so a shallow copy is a problem of its own to try things on."""

    landmarks: Landmarks = field(default_factory=Landmarks.none)
    factors: tuple[tuple[Factor, ...], ...] = ()
    """Those from each keyframe to the next."""
    cholesky: Floats = field(init=False, repr=False)
    """Of the system of the latest `optimize`."""
    fit: TrackFit = field(init=False, repr=False)
    cost: float = 0.0
    _covariance: tuple[Floats | None, Floats] = field(default=(None, np.empty(0)), repr=False)

    def optimize(self, iterations: int, tolerance: float = CONVERGED) -> None:
        """Gauss-Newton. It ends at a step that gains less than `tolerance`, or where no step lowers the cost."""
        self._refresh()
        here = self._linearize(self.prior, self.state, self.landmarks.points)
        for iteration in range(iterations):
            # Integrating anew draws other noise. Within a search, that would pass for the cost of the step.
            if iteration and self._refresh():
                here = self._linearize(self.prior, self.state, self.landmarks.points)
            self.cholesky, self.fit, self.cost = solver.cholesky(here.system), here.fit, here.cost
            gain = solver.gain(self.cholesky)
            if gain < tolerance:
                self._go_to(*here.moved(self.cholesky), here.cost - gain)
                return
            there = next((each for each in self._trials(here) if each.cost < here.cost), None)
            if there is None:
                return
            gain, here, self.prior = here.cost - there.cost, there, there.prior
            self._go_to(here.state, here.points, here.cost)
            if gain < tolerance and iteration > 0:
                return

    def corner(self, keyframes: int) -> Floats:
        """The Cholesky factor of so many of the newest keyframes and the shared blocks alone."""
        size = keyframes * KEYFRAME + SHARED + 1
        return self.cholesky[-size:, -size:].copy()

    def covariance(self, keyframes: int) -> Floats:
        """Of the same. It is shared with later callers, who must not change it."""
        size, (factor, known) = keyframes * KEYFRAME + SHARED, self._covariance
        if factor is not self.cholesky or len(known) < size:
            self._covariance = _, known = self.cholesky, solver.covariance(self.corner(keyframes))
        return known[-size:, -size:]

    def each(self, kind: type[Kind]) -> list[tuple[int, Kind]]:
        """The factors of a kind, each with the keyframe at which it begins."""
        return [(k, factor) for k, some in enumerate(self.factors) for factor in some if isinstance(factor, kind)]

    def add_tracks(self, system: Floats, state: State, landmarks: Landmarks) -> TrackFit:
        """Add these landmarks' observations to a system."""
        noise = float(self.noise[Noise.TRACKS])
        return tracks.add_tracks(system, state, self.optics, landmarks.points, landmarks.observations, noise)

    def _trials(self, here: _Linearized) -> Iterator[_Linearized]:
        """Ever shorter steps. The scale lies along a curved valley, so each is also tried with a step back into it."""
        for share in SHARES:
            yield (there := self._linearize(here.prior, *here.moved(self.cholesky, share)))
            yield self._linearize(there.prior, *there.moved(solver.cholesky(there.system)))

    def _go_to(self, state: State, points: Floats, cost: float) -> None:
        self.state, self.landmarks, self.cost = state, self.landmarks._replace(points=points), cost

    def _refresh(self) -> bool:
        return sum(factor.refresh(self.state, earlier) for earlier, factor in self.each(Factor)) > 0

    def _linearize(self, prior: Prior, state: State, points: Floats) -> _Linearized:
        prior = prior.moved_to(state)
        system = prior.system.copy()
        fit = self.add_tracks(system, state, self.landmarks._replace(points=points))
        for earlier, factor in self.each(Factor):
            factor.add_to(system, state, earlier, self.noise)
        held = len(state.vectors) * KEYFRAME + np.flatnonzero(self.held)
        system[held, held] += HELD
        return _Linearized(state, points, prior, system, fit)
