"""The least-squares problem over the latest keyframes: add, optimize, marginalize."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats
from . import solver
from .factors import tracks
from .factors.inertial import InertialFactor
from .factors.reprojection import RHO
from .factors.rows import Factor, columns
from .factors.tracks import TrackFit
from .landmarks import Landmarks
from .observations import Observations
from .prior import Prior
from .smoother import Conditional
from .state import KEYFRAME, POSITION, SHARED, State

_HELD = 1e16
"""The information that keeps an unknown where it is."""
_CONVERGED = 30.0
"""A step that gains less than this in chi-squared is the last. The next keyframe goes on from there."""
_SHARES = 1.0, 0.3, 0.1
_CUT_SHARE = 2.0
"""Of the tracks, divided by the number of keyframes: how many that go on may be cut at one marginalization."""


class _Linearized(NamedTuple):
    state: State
    points: Floats
    system: Floats
    without_links: Floats
    fit: TrackFit

    @property
    def cost(self) -> float:
        return float(self.system[-1, -1])

    def moved(self, factor: Floats, share: float = 1.0) -> tuple[State, Floats]:
        """The state and the landmarks after a share of the step, given the system's Cholesky factor."""
        step = solver.minimizer(factor)
        return self.state.plus(share * step), tracks.moved_points(self.points, self.fit, step, share)


@dataclass
class Window:
    """Its fields are replaced and never changed, so a shallow copy is a window of its own to try things on."""

    stamps_ns: tuple[int, ...]
    state: State
    prior: Prior
    held: Bools
    """Which of the shared unknowns stay as they are."""
    landmarks: Landmarks = field(default_factory=Landmarks.none)
    links: tuple[tuple[Factor, ...], ...] = ()
    """The factors from each keyframe to the next."""
    factor: Floats = field(init=False, repr=False)
    """The Cholesky factor of the latest `optimize`."""
    fit: TrackFit = field(init=False, repr=False)
    cost: float = 0.0

    def add(self, stamp_ns: int, frame: State, link: tuple[Factor, ...], rows: Floats, seen: Observations) -> None:
        """Append the newest keyframe of `frame`, with the factors, the linear rows and the tracks that lead to it."""
        self.stamps_ns, self.links = (*self.stamps_ns, stamp_ns), (*self.links, link)
        self.prior = self.prior.extended(self.state.extended(frame), rows)
        self.state = self.prior.state
        self.landmarks = self.landmarks.continued(seen)

    def optimize(self, iterations: int, tolerance: float = _CONVERGED) -> None:
        """Gauss-Newton. It ends at a step that gains less than `tolerance`, or where no step lowers the cost."""
        self._refresh()
        here = self._linearize(self.state, self.landmarks.points)
        for iteration in range(iterations):
            # Integrating anew draws other noise. Within a search, that would pass for the cost of the step.
            if iteration and self._refresh():
                here = here._replace(system=self._with_links(here.without_links, self.state))
            self.factor, self.fit, self.cost = solver.cholesky(here.system), here.fit, here.cost
            gain = float(self.factor[-1, :-1] @ self.factor[-1, :-1])
            # The first step is never the last: it is where new landmarks get their depth.
            if gain < tolerance and (iteration > 0 or iterations == 1):
                self._go_to(*here.moved(self.factor), here.cost - gain)
                return
            there = next((each for each in self._trials(here) if each.cost < here.cost + _CONVERGED), None)
            if there is None:
                return
            here = there
            self._go_to(here.state, here.points, here.cost)

    def inertial_factors(self) -> list[tuple[int, InertialFactor]]:
        """Each with the keyframe at which it begins."""
        return [(k, each) for k, link in enumerate(self.links) for each in link if isinstance(each, InertialFactor)]

    def parallax(self) -> float:
        """Radians: the size of the path, as a typical landmark sees it."""
        size = math.hypot(*np.ptp(self.state.vectors[:, POSITION], axis=0).tolist())
        return size * float(np.abs(self.landmarks.points[:, RHO]).sum()) / max(len(self.landmarks.ids), 1)

    def corner(self) -> Floats:
        """The Cholesky factor of the newest keyframe and the shared state alone, as of the latest `optimize`."""
        return self.factor[-1 - KEYFRAME - SHARED :, -1 - KEYFRAME - SHARED :].copy()

    def marginalize(self, index: int) -> Conditional:
        """Fold a keyframe and its factors into the prior. The oldest takes landmarks along; another drops its view."""
        prior, landmarks, count = self.prior.moved_to(self.state), self.landmarks, len(self.stamps_ns)
        for earlier in range(max(index - 1, 0), index + 1):
            for factor in self.links[earlier]:
                solver.add_rows(prior.system, factor.rows(self.state, earlier), columns(earlier, count))
        if index == 0:
            leaving = self._leaving()
            tracks.add_tracks(prior.system, self.state, *landmarks.take(leaving)[1:])
            landmarks, system = landmarks.take(~leaving), prior.system
        else:  # the prior does without its view, but without an accelerometer nothing else says where it was
            tracks.add_tracks(system := prior.system.copy(), self.state, landmarks.points, landmarks.observations)
        conditional = Conditional.of(Prior(prior.state, system), self.stamps_ns, index)
        self.prior, self.landmarks = prior.without(index), landmarks.without_keyframe(index)
        self.state = self.prior.state
        self.stamps_ns = self.stamps_ns[:index] + self.stamps_ns[index + 1 :]
        self.links = self.links[1:] if index == 0 else (*self.links[: index - 1], (), *self.links[index + 1 :])
        return conditional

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

    def _trials(self, here: _Linearized) -> Iterator[_Linearized]:
        """Ever shorter steps. The scale lies along a curved valley, so each is also tried with a step back into it."""
        for share in _SHARES:
            yield (there := self._linearize(*here.moved(self.factor, share)))
            yield self._linearize(*there.moved(solver.cholesky(there.system)))

    def _go_to(self, state: State, points: Floats, cost: float) -> None:
        self.state, self.landmarks, self.cost = state, self.landmarks._replace(points=points), cost

    def _refresh(self) -> bool:
        return sum(factor.refresh(self.state, earlier) for earlier, factor in self.inertial_factors()) > 0

    def _linearize(self, state: State, points: Floats) -> _Linearized:
        system = self.prior.at(state)
        fit = tracks.add_tracks(system, state, points, self.landmarks.observations)
        held = len(self.stamps_ns) * KEYFRAME + np.flatnonzero(self.held)
        system[held, held] += _HELD
        return _Linearized(state, points, self._with_links(system, state), system, fit)

    def _with_links(self, system: Floats, state: State) -> Floats:
        system = system.copy()
        for earlier, link in enumerate(self.links):
            for factor in link:
                solver.add_rows(system, factor.rows(state, earlier), columns(earlier, len(self.stamps_ns)))
        return system
