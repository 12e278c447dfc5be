"""The motions that fit a window of unknown scale.

A sidestep looks like a turn, and the views of a plane fit two motions. Descent stays in the valley where it began. So
the same keyframes are solved from several seeds; the likeliest goes on, and the sigma spans those that fit as well.
"""

import copy
import math
from collections.abc import Iterator

import cv2
import numpy as np

from ...arrays import Floats, Ints
from ...estimation.blocks import GYRO_BIAS, POSITION, SCENE, SHARED, VELOCITY, index_of
from ...estimation.factors.inertial import ImuFactor
from ...estimation.factors.reprojection import back_project, sight_of
from ...estimation.marginalization import Prior
from ...estimation.optics import corrected
from ...estimation.state import State
from ...geometry import so3
from ..window import Window

_MIN_SHARED = 12
"""Tracks that two views must share to give a seed."""
_BELIEVED_BIAS = 1e-4
"""rad/s: the sigma of the gyro's bias while it is taken at its word."""
_INLIER = 0.002
"""Radians."""
_YOUNG_KEYFRAMES = 5
_CLEAR, _CLEAR_PARALLAX = 0.005, 0.1
"""Radians: the motion is decided once the spread is this small, at this much parallax."""
_DRIFTING = 0.03
"""Tracks drift alike for seconds. So this share of a window's cost counts as one unit of chi-squared."""


class Hypotheses:
    """Those of one window."""

    def __init__(self, window: Window) -> None:
        self.is_open = not window.has_scale
        """Whether only the tracks tell the motion, and have yet to. None of them is then dropped as false."""
        self.spread = np.zeros((3, 3))
        """The covariance of the newest keyframe's rotation over all that fit, about the likeliest's."""
        self._first = window.state

    def likeliest(self, window: Window) -> Window:
        """After a keyframe: this window, or the same one solved from another seed."""
        windows, with_gyro = [window], len(window.each(ImuFactor))
        is_young = with_gyro == len(window.factors) < _YOUNG_KEYFRAMES
        if window.has_scale or not (is_young or (self.is_open and not with_gyro)):
            self.spread, self.is_open = np.zeros((3, 3)), not (window.has_scale or with_gyro or window.has_parallax)
            return window
        window.optimize(4)
        if is_young:
            windows.append(_from_gyro(window, self._first))
        elif window.has_parallax:
            windows += (each for each in _from_two_views(window) if math.isfinite(each.cost))
        costs = np.array([each.cost for each in windows])
        best, weights = windows[costs.argmin()], np.exp((costs.min() - costs) / (2 + 2 * _DRIFTING * abs(costs.min())))
        turns = np.array([so3.log(each.state.rotations[-1] @ best.state.rotations[-1].T) for each in windows])
        self.spread = (weights * turns.T) @ turns / weights.sum()
        is_clear = self.spread.trace() < _CLEAR**2 and best.parallax() > _CLEAR_PARALLAX
        self.is_open = not with_gyro and not (is_clear and len(best.stamps_ns) > _YOUNG_KEYFRAMES)
        return best

    def leaving(self, window: Window) -> int:
        """Which keyframe a full window drops. While the motion is open, it keeps its longest baseline."""
        seen, stamps_ns = window.landmarks.seen, np.array(window.stamps_ns)
        if self.is_open and np.count_nonzero(seen[:, 0] & seen[:, -1]) > np.count_nonzero(seen[:, -1]) / 3:
            return 1 + int(np.argmin(stamps_ns[2:] - stamps_ns[:-2]))
        return 0


def _from_gyro(window: Window, first: State) -> Window:
    """With the gyro believed for a moment, from the window's first state. Its unknown bias allows other motions."""
    state = first._replace(shared=window.state.shared)
    for earlier, factor in window.each(ImuFactor):
        factor.refresh(state, earlier, tolerance=0.0)
        state = state.extended(factor.propagate(state))
    trial = _seeded(window, state)
    believed = np.r_[index_of(GYRO_BIAS, 0, len(state.vectors))], np.full(3, _BELIEVED_BIAS**-2), np.zeros(3)
    trial.prior = Prior(state, window.prior.at(state)).informed(*believed)
    trial.optimize(4)
    trial.prior, trial.held = window.prior, window.held
    trial.optimize(6)
    return trial


def _from_two_views(window: Window) -> Iterator[Window]:
    """With each motion that fits the newest keyframe and the oldest that shares its view."""
    seen = window.landmarks.seen
    shared = np.count_nonzero(seen[:, :-1] & seen[:, -1:], axis=0)
    if shared[-1] < _MIN_SHARED:
        return
    first = int(np.argmax(shared >= max(_MIN_SHARED, shared[-1] // 4)))
    both = np.flatnonzero(seen[:, first] & seen[:, -1])
    before, after = (_bearings(window, window.state, k, both) for k in (first, seen.shape[1] - 1))
    ahead = (before[:, 2] > 0.2) & (after[:, 2] > 0.2)
    for turn, direction in _motions(before[ahead], after[ahead]) if ahead.sum() >= _MIN_SHARED else ():
        rays = after[ahead] @ turn.T
        across = np.cross(direction, rays)
        rhos = (np.cross(before[ahead], rays) * across).sum(axis=1) / (np.square(across).sum(axis=1) + 1e-12)
        travel = direction * float(np.median(rhos)) / math.exp(window.state.of(SCENE).item())
        trial = _seeded(window, _bent(window, first, turn, travel))
        trial.optimize(6)
        trial.held = window.held
        trial.optimize(2)
        yield trial


def _motions(before: Floats, after: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Each as earlier_from_later's rotation and the line of its travel: those of a plane, and that of any scene."""
    later, earlier = (each[:, :2] / each[:, 2:] for each in (after, before))
    homography, _ = cv2.findHomography(later, earlier, cv2.RANSAC, _INLIER, maxIters=100)
    if homography is not None:
        _, turns, travels, _ = cv2.decomposeHomographyMat(homography, np.eye(3))
        for turn, travel in zip(turns[::2], travels[::2], strict=True):  # the others differ in sign
            if (length := float(np.linalg.norm(travel))) > 0:
                yield np.asarray(turn, float), np.asarray(travel, float).ravel() / length
    essential, _ = cv2.findEssentialMat(later, earlier, np.eye(3), cv2.RANSAC, 0.99, _INLIER / 2, 100)
    if essential is not None:
        *twins, travel = cv2.decomposeEssentialMat(essential[:3])
        yield (
            np.asarray(max(twins, key=lambda turn: np.vdot(before, after @ turn.T)), float),
            np.asarray(travel, float).ravel(),
        )


def _bent(window: Window, first: int, turn: Floats, travel: Floats) -> State:
    """Its state with the newest keyframe at this pose in an earlier one. Those between follow in proportion."""
    state, stamps_ns = window.state, np.array(window.stamps_ns) - window.stamps_ns[first]
    shares, axes = np.maximum(stamps_ns / stamps_ns[-1], 0.0), state.rotations[first]
    change, vectors = so3.log(axes @ turn @ state.rotations[-1].T), state.vectors.copy()
    vectors[first:, POSITION.at] = vectors[first, POSITION.at] + np.outer(shares[first:], axes @ travel)
    vectors[first:, VELOCITY.at] = axes @ travel / (stamps_ns[-1] * 1e-9)
    rotations = np.array([so3.exp(share * change) for share in shares]) @ state.rotations
    return state._replace(rotations=rotations, vectors=vectors)


def _seeded(window: Window, state: State) -> Window:
    """At another state, with every landmark at the scene's distance, and the rig held."""
    trial, landmarks = copy.copy(window), window.landmarks
    points, hosts = landmarks.points.copy(), landmarks.seen.argmax(axis=1)
    for host in np.unique(hosts).tolist():
        own = np.flatnonzero(hosts == host)
        rhos = np.full(len(own), math.exp(state.of(SCENE).item()))
        placed = back_project(state, host, landmarks.observations[own, host], _bearings(window, state, host, own), rhos)
        points[own] = np.nan_to_num(placed, nan=1.0)
    trial.state, trial.landmarks, trial.held = state, landmarks._replace(points=points), np.ones(SHARED, bool)
    return trial


def _bearings(window: Window, state: State, keyframe: int, landmarks: Ints) -> Floats:
    rows = window.landmarks.observations[landmarks, keyframe]
    return sight_of(state, keyframe, corrected(window.optics, state.shared), rows).bearings
