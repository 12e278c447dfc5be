"""The window's blocks and factors over any number of keyframes, with a sparse solve."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..arrays import Floats, Ints
from ..estimation.blocks import KEYFRAME, SHARED
from ..estimation.factors import tracks
from ..estimation.factors.factor import Factor, Noise
from ..estimation.factors.tracks import TrackFit
from ..estimation.problem import HELD, SHARES, Unknowns
from ..estimation.state import State
from .bundles import Bundle

_DAMPING = 1e-13
"""Of the diagonal, so that an unknown that nothing shows takes no step."""


class _Linearized(NamedTuple):
    state: State
    points: list[Floats]
    fits: list[TrackFit]
    system: sparse.csc_matrix

    @property
    def cost(self) -> float:
        return float(self.system[-1, -1])


@dataclass(kw_only=True)
class SparseProblem(Unknowns):
    """As a `Problem`, but its prior is of the first keyframe and the shared blocks alone."""

    factors: list[tuple[Factor, ...]]
    bundles: list[Bundle]
    fits: list[TrackFit] = field(init=False, repr=False)
    """Of each bundle, after `optimize`."""
    _lu: SuperLU = field(init=False, repr=False)
    _order: Ints | None = field(default=None, repr=False)
    """Of the unknowns in that."""

    def triangulate(self) -> None:
        """Move each landmark alone."""
        for bundle in self.bundles:
            system, fit = self._tracks(bundle, self.state, bundle.landmarks.points)
            bundle.landmarks.points[:] = tracks.moved_points(bundle.landmarks.points, fit, np.zeros(len(system)), 1.0)

    def optimize(self, iterations: int, tolerance: float) -> Iterator[None]:
        """Gauss-Newton, until a step would gain less than `tolerance` in chi-squared. It yields before each."""
        here = None
        for _ in range(iterations):
            yield
            if self._refresh() or here is None:
                here = self._linearize(self.state, [each.landmarks.points for each in self.bundles])
            step, self.fits = self._step(here), here.fits
            if not -(here.system[:-1, -1].T @ step).item() > tolerance:
                return
            trials = (self._linearize(*self._moved(here, step, share)) for share in SHARES)
            if (here := next((each for each in trials if each.cost < here.cost), None)) is None:
                return
            self._go_to(here.state, here.points)

    def covariance(self) -> Floats:
        """Of the last keyframe and the shared blocks."""
        size = KEYFRAME + SHARED
        return self._solve(np.eye(self._lu.shape[0], size, size - self._lu.shape[0]))[-size:]

    def _refresh(self) -> bool:
        return sum(factor.refresh(self.state, k) for k, some in enumerate(self.factors) for factor in some) > 0

    def _step(self, here: _Linearized) -> Floats:
        hessian = here.system[:-1, :-1]
        extra = _DAMPING * hessian.diagonal() + 1e-9
        extra[-SHARED:] += HELD * self.held
        if self._order is None:
            self._order = _elimination_order(hessian)
        self._lu = _factorize((hessian + sparse.diags(extra, format="csc"))[self._order][:, self._order], "NATURAL")
        return -self._solve(here.system[:-1, -1].toarray().ravel())

    def _solve(self, right_side: Floats) -> Floats:
        solution = np.empty_like(right_side)
        solution[self._order] = self._lu.solve(right_side[self._order])
        return solution

    def _moved(self, here: _Linearized, step: Floats, share: float) -> tuple[State, list[Floats]]:
        steps = (step[self._places(bundle.keyframes)[:-1]] for bundle in self.bundles)
        points = [tracks.moved_points(*each, share) for each in zip(here.points, here.fits, steps, strict=True)]
        return here.state.plus(share * step), points

    def _go_to(self, state: State, points: list[Floats]) -> None:
        self.state = state
        for bundle, moved in zip(self.bundles, points, strict=True):
            bundle.landmarks.points[:] = moved

    def _linearize(self, state: State, points: list[Floats]) -> _Linearized:
        """Each part is a small dense system of its own keyframes, as a window's is."""
        entries, fits = [_entries(self.prior.at(state.take([0])), self._places(np.array([0])))], []
        for first in range(0, len(self.factors), 4):
            some = self.factors[first : first + 4]
            keyframes = np.arange(first, first + len(some) + 1)
            part, system = state.take(keyframes.tolist()), _empty_system(len(keyframes))
            for earlier, factors in enumerate(some):
                for factor in factors:
                    factor.add_to(system, part, earlier, self.noise)
            entries.append(_entries(system, self._places(keyframes)))
        for bundle, own in zip(self.bundles, points, strict=True):
            system, fit = self._tracks(bundle, state, own)
            entries.append(_entries(system[np.ix_(fit.places, fit.places)], self._places(bundle.keyframes)[fit.places]))
            fits.append(fit)
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return _Linearized(state, points, fits, sparse.csc_matrix((values, (rows, columns))))

    def _tracks(self, bundle: Bundle, state: State, points: Floats) -> tuple[Floats, TrackFit]:
        system, part = _empty_system(len(bundle.keyframes)), state.take(bundle.keyframes.tolist())
        noise = float(self.noise[Noise.TRACKS])
        return system, tracks.add_tracks(system, part, self.optics, points, bundle.landmarks.observations, noise)

    def _places(self, keyframes: Ints) -> Ints:
        """Where the system of some keyframes lies in the whole one."""
        own = KEYFRAME * keyframes[:, None] + np.arange(KEYFRAME)
        return np.append(own, self.state.vectors.size + np.arange(SHARED + 1))


def _elimination_order(hessian: sparse.csc_matrix) -> Ints:
    """By minimum degree, among the unknowns in threes: SuperLU holds the GIL for that, 0.2 s if they come singly."""
    size = hessian.shape[0]
    threes = np.arange(size) // 3
    sums = sparse.csc_matrix((np.ones(size), (np.arange(size), threes)))
    pattern = (sums.T @ abs(hessian) @ sums).sign() + size * sparse.identity(sums.shape[1])
    return _factorize(pattern.tocsc(), "MMD_AT_PLUS_A").perm_c[threes].argsort(kind="stable")


def _factorize(matrix: sparse.csc_matrix, ordering: str) -> SuperLU:
    return splu(matrix, ordering, 0.0, options={"SymmetricMode": True})


def _empty_system(keyframes: int) -> Floats:
    return np.zeros((KEYFRAME * keyframes + SHARED + 1,) * 2)


def _entries(system: Floats, places: Ints) -> tuple[Floats, Ints, Ints]:
    rows, columns = system.nonzero()
    return system[rows, columns], places[rows].astype(np.int32), places[columns].astype(np.int32)
