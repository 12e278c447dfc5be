"""The factor graph of the marks. It is a chain, so a Kalman filter solves its newest node, and a smoother the rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Floats
from ...geometry import so3
from ...sensors import SECOND_NS
from . import factors
from .factors import FIX_MEMORY, POSITION, SIZE, YAW, Gaussian, Mark
from .place import Place

_FIX_GATE = 25.0
"""A squared Mahalanobis distance."""
_SILENCE_NS = 10 * SECOND_NS
_COMPASS_GATE = math.radians(15)
PATIENCE = 20.0
"""Seconds for which fixes may disagree with the track before the track is blamed."""
_LOST_YAW_VARIANCE = 0.3**2
_FITTED_YAW_SIGMA = 0.15
_FITTED_MARKS, _FEW_MARKS = 300, 6


@dataclass(slots=True, eq=False)
class Node:
    """A mark, with what the chain has decided of it."""

    mark: Mark
    is_start: bool
    """Whether it begins a stretch: the yaw before it says nothing of its own."""
    frees_position: bool = False
    guess: float | None = None
    """Of a start: the yaw to linearize at, once there is one."""
    is_fitted: bool = False
    """Of a start: whether the fixes gave the guess, which puts them above the compass."""
    is_disowned: bool = False
    """Whether later fixes have outvoted its own."""
    start: "Node" = field(init=False)
    state: Gaussian = field(init=False)
    """Given the marks up to this one."""
    misfit: Floats | None = None
    """The residual of the latest fix up to here, if that was rejected."""
    fixed_ns: int | None = None
    """The stamp of the latest fix up to here that was believed."""
    doubts_compass: bool = False
    surprise: float = 0.0
    """Twice the negative log likelihood of its fix, given the marks before. An outlier counts as if on the gate."""

    @property
    def has_yaw(self) -> bool:
        """Whether north is known here."""
        return self.start.guess is not None

    @property
    def guess_sigma(self) -> float:
        """A compass' first reading must not count twice. A fit must not be thrown far off by the first short step."""
        return 0.5 if self.is_fitted or self.frees_position else math.pi / 2


class Chain:
    """Judges each mark as it comes, and goes back over the earlier ones when it learns better.

    Args:
        origin: Of the positions. Without one, it is put where the first fix moves nothing.
        limit: How many nodes to keep; None for all.
    """

    def __init__(self, origin: Place | None = None, limit: int | None = None) -> None:
        self.origin, self._is_origin_given, self._limit = origin, origin is not None, limit
        self.nodes: list[Node] = []
        self._first_fix_ns: int | None = None
        self._doubted: Node | None = None
        """The first of the fixes that have been rejected in a row."""

    def add(self, mark: Mark) -> None:
        """Take the next mark."""
        nodes = self.nodes
        node = Node(mark, not nodes or abs(mark.drift.yaw - nodes[-1].mark.drift.yaw) > _LOST_YAW_VARIANCE)
        nodes.append(node)
        self._filter_from(node)
        if mark.north and not node.has_yaw:
            node.start.guess = mark.compass_yaw
            self._filter_from(node.start)
        if mark.fix and not node.start.is_fitted and (yaw := self._fit_yaw()) is not None:
            node.start.guess, node.start.is_fitted = yaw, True
            self._filter_from(node.start)
        if mark.fix and self._doubted:
            self._settle_dispute(self._doubted)
        if self._limit and len(nodes) > 2 * self._limit:
            del nodes[: self._limit]

    @property
    def surprise(self) -> float:
        """Of all its nodes."""
        return sum(node.surprise for node in self.nodes)

    def smoothed(self) -> Floats:
        """The unknowns (n, SIZE) at each node, given all the marks (Rauch, Tung and Striebel)."""
        means = np.array([node.state.mean for node in self.nodes]).reshape(-1, SIZE)
        for at in reversed(range(len(means) - 1)):
            before = self.nodes[at]
            predicted, jacobian = _predict(before, self.nodes[at + 1])
            pull = np.linalg.solve(predicted.covariance, means[at + 1] - predicted.mean)
            means[at] += before.state.covariance @ jacobian.T @ pull
        return means

    def _filter_from(self, first: Node) -> None:
        """The oldest node that is kept stands for those that are gone, and so stays as it is."""
        nodes = self.nodes
        at = next((at for at in reversed(range(len(nodes))) if nodes[at] is first), 0)
        at += not at and not nodes[0].is_start
        for before, node in zip(nodes[at - 1 :] if at else [None, *nodes], nodes[at:], strict=False):
            node.start = before.start if before and not node.is_start else node
            node.state = _predict(before, node)[0] if before else factors.prior(node.mark, node.guess, node.guess_sigma)
            node.misfit, node.fixed_ns = (before.misfit, before.fixed_ns) if before else (None, None)
            if node.mark.fix and not node.is_disowned:
                self._weigh_fix(node, node.mark.fix.geodetic)
            if node.mark.north and node.has_yaw:
                residual = factors.compass_residual(node.state.mean, node.mark)
                off = abs(so3.wrap(node.mark.compass_yaw - node.state.mean[YAW]))
                node.doubts_compass = node.start.is_fitted and off > _COMPASS_GATE
                node.state = node.state if node.doubts_compass else residual.applied_to(node.state)

    def _weigh_fix(self, node: Node, geodetic: Floats) -> None:
        """A reflection lasts: a fix that is nearer to the rejected one before it than to the track goes with that."""
        if node.fixed_ns is None:
            self._first_fix_ns = node.mark.stamp_ns
            if not self._is_origin_given:
                self.origin = Place(*Place(*geodetic).geodetic(-node.state.mean[POSITION]).tolist())
        assert self.origin is not None
        residual = factors.fix_residual(node.state.mean, node.mark, self.origin.local(geodetic), has_yaw=node.has_yaw)
        value, last, distance = residual.value, node.misfit, residual.squared_distance(node.state)
        node.surprise = min(distance, _FIX_GATE) + residual.log_volume(node.state)
        goes_on = last is not None and math.hypot(*(value - last)[:2]) < math.hypot(*value[:2])
        is_free = node.fixed_ns is None or node.frees_position
        # After a silence the odometry is as suspect as the fix, and its errors have longer tails than a Gaussian's.
        is_first = last is None and node.mark.stamp_ns - (node.fixed_ns or 0) > _SILENCE_NS
        if not is_free and (goes_on or distance > _FIX_GATE * (4 if is_first else 1)):
            node.misfit, self._doubted = value, node if last is None else self._doubted
        else:
            node.state, node.fixed_ns = residual.applied_to(node.state), node.mark.stamp_ns
            node.misfit = self._doubted = None

    def _settle_dispute(self, doubted: Node) -> None:
        """Fixes that disagree for longer than the first ones agreed outvote those. At length they outvote the track."""
        assert self._first_fix_ns is not None
        assert doubted.fixed_ns is not None
        seconds = (self.nodes[-1].mark.stamp_ns - doubted.mark.stamp_ns) / SECOND_NS
        support = (doubted.fixed_ns - self._first_fix_ns) / SECOND_NS
        if support < min(seconds, PATIENCE) and self.nodes[0].is_start:
            for node in self.nodes:
                node.is_disowned |= node.mark.stamp_ns < doubted.mark.stamp_ns
            doubted.start.is_fitted = False
            self._filter_from(self.nodes[0])
        elif seconds > PATIENCE:
            doubted.guess = float(doubted.state.mean[YAW]) if doubted.has_yaw else None
            doubted.is_start = doubted.frees_position = True
            self._filter_from(doubted)

    def _fit_yaw(self) -> float | None:
        """From the latest fixes of this stretch between which the odometry has measured the way."""
        last = self.nodes[-1]
        assert self.origin is not None
        assert last.mark.fix is not None
        assert last.mark.fix.covariance is not None
        variance = float(last.mark.fix.covariance[:2, :2].trace()) / 2
        marks = [
            node.mark
            for node in self.nodes[-_FITTED_MARKS:]
            if node.mark.fix and node.start is last.start and not node.is_disowned
            if last.mark.drift.position - node.mark.drift.position <= variance
        ]
        # A reflection spoils every fit that has its beginning or its end.
        yaws = (fit_yaw(each, self.origin, variance) for each in (marks, marks[-_FEW_MARKS:]))
        return next((yaw for yaw in yaws if yaw is not None), None)


def fit_yaw(marks: Sequence[Mark], origin: Place, variance: float) -> float | None:
    """The turn of the similarity that takes the antenna's track to the fixes, once the track is long enough."""
    if len(marks) < 3:
        return None
    fixes = origin.local(np.array([mark.fix.geodetic for mark in marks if mark.fix]))
    track = np.array([mark.pose[:3] @ (*mark.fix.antenna, 1) for mark in marks if mark.fix])
    ours, theirs = ((points - points.mean(axis=0)) @ (1, 1j, 0) for points in (track, fixes))
    if not (spread := float(np.mean(np.abs(ours) ** 2))):
        return None
    turn = np.mean(theirs * ours.conj()) / spread
    misfit = float(np.mean(np.abs(theirs - turn * ours) ** 2))
    draws = 1 + (marks[-1].stamp_ns - marks[0].stamp_ns) / SECOND_NS / (2 * FIX_MEMORY)
    is_known = max(variance / draws, misfit) < _FITTED_YAW_SIGMA**2 * spread * min(abs(turn), 1) ** 2
    return float(np.angle(turn)) if is_known else None


def _predict(before: Node, node: Node) -> tuple[Gaussian, Floats]:
    predicted = factors.step(before.state, before.mark, node.mark, has_yaw=before.has_yaw and not node.is_start)
    if not node.is_start:
        return predicted
    return factors.cut(*predicted, node.guess, node.guess_sigma, frees_position=node.frees_position)
