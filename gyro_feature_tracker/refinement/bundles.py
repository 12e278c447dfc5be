"""From each keyframe's tracks to landmarks, in bundles that few keyframes see."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..estimation.blocks import SCENE
from ..estimation.factors.reprojection import DIRECTION, OBSERVATION, ORIGIN, POINT, RHO, SEEN, back_project, sight_of
from ..estimation.landmarks import Landmarks
from ..estimation.observations import Observations, common
from ..estimation.optics import Optics, corrected
from ..estimation.state import State
from ..odometry.record import RecordedKeyframe

_LONGEST = 20
"""Keyframes. A track drifts, so a longer one is cut into several landmarks."""
_SPAN = 6
"""A bundle's landmarks begin within so many keyframes."""
_ROUGH_BEARING = 0.003
"""Radians. With less parallax than this, a landmark begins about as far as the scene."""


class Bundle(NamedTuple):
    """Landmarks, and the keyframes that their observations are in."""

    keyframes: Ints
    landmarks: Landmarks


class _Table(NamedTuple):
    """A row for each observation."""

    landmarks: Ints
    keyframes: Ints
    rows: Floats

    def take(self, chosen: Ints) -> "_Table":
        return _Table(self.landmarks[chosen], self.keyframes[chosen], self.rows[chosen])


def bundles_of(
    keyframes: Sequence[RecordedKeyframe], loops: Mapping[tuple[int, int], Observations], state: State, given: Optics
) -> list[Bundle]:
    """With every landmark at a rough distance. A loop is where a later keyframe saw an earlier one's tracks."""
    (numbers, tracks), optics = _landmark_numbers(keyframes), corrected(given, state.shared)
    seen = [each.measurements.seen for each in keyframes]
    points, starts = np.zeros((len(tracks), POINT)), np.zeros(len(tracks), np.int64)
    parts, scene = [], math.exp(state.of(SCENE).item())
    rays = [
        back_project(state, k, each.rows, sight_of(state, k, optics, each.rows).bearings, np.zeros(len(each.ids)))
        for k, each in enumerate(seen)
    ]
    for k in reversed(range(len(keyframes))):
        points[numbers[k]], starts[numbers[k]] = rays[k], k
        parts.append(_Table(numbers[k], np.full(len(rays[k]), k), seen[k].rows))
    points[:, RHO] = _rough_rhos(points, np.concatenate(numbers), np.concatenate(rays), scene)
    for (earlier, later), again in loops.items():
        theirs, ours = common(seen[earlier].ids, again.ids)
        parts.insert(0, _Table(numbers[earlier][theirs], np.full(len(ours), later), again.rows[ours]))
    table = _Table(*map(np.concatenate, zip(*parts, strict=True)))
    counts = np.bincount(table.landmarks, minlength=len(points))
    groups = np.where((counts > 1) & np.isfinite(points).all(axis=1), starts // _SPAN * 2 + (counts > _SPAN), -1)
    groups = groups[table.landmarks]
    order = groups.argsort(kind="stable")
    order = order[groups[order] >= 0]
    each_group = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else []
    return [_bundle(table.take(chosen), tracks, points) for chosen in each_group]


def _landmark_numbers(keyframes: Sequence[RecordedKeyframe]) -> tuple[list[Ints], Ints]:
    """Which landmark each observation is of, and which track each landmark."""
    numbers: list[Ints] = []
    count, ids, ages = 0, np.zeros(0, np.int64), np.zeros(0, np.int64)
    for keyframe in keyframes:
        own = keyframe.measurements.seen.ids
        before, now = common(ids, own)
        goes_on = np.isin(own[now], keyframe.continued) & (ages[before] < _LONGEST)
        before, now = before[goes_on], now[goes_on]
        # Tracks that begin together are cut at different keyframes, so that some span each cut.
        new, new_ages = count + np.arange(len(own)), np.zeros(len(own), np.int64) if numbers else own % _LONGEST // 2
        if numbers:
            new[now], new_ages[now] = numbers[-1][before], ages[before] + 1
        numbers.append(new)
        count, ids, ages = count + len(own), own, new_ages
    return numbers, np.concatenate([each.measurements.seen.ids for each in keyframes])


def _rough_rhos(points: Floats, landmark_of: Ints, rays: Floats, scene: float) -> Floats:
    """By linear least squares on ray x (direction + rho baseline) = 0.

    From one distance for all, a camera that drives ahead would pass its landmarks, and no step finds the way back.
    """
    own, along = points[landmark_of], rays[:, DIRECTION:RHO]
    misses = np.cross(along, own[:, DIRECTION:RHO])
    by_rho = np.cross(along, own[:, ORIGIN:DIRECTION] - rays[:, ORIGIN:DIRECTION])
    pulls, weights = (
        np.bincount(landmark_of, np.nan_to_num((by_rho * each).sum(axis=1)), len(points)) for each in (-misses, by_rho)
    )
    prior = (_ROUGH_BEARING / scene) ** 2
    return np.maximum((pulls + prior * scene) / (weights + prior), 0.0)


def _bundle(table: _Table, tracks: Ints, points: Floats) -> Bundle:
    (ids, rows), (keyframes, columns) = (np.unique(each, return_inverse=True) for each in table[:2])
    observations = np.zeros((len(ids), len(keyframes), OBSERVATION))
    observations[rows, columns] = table.rows
    landmarks = Landmarks(tracks[ids], points[ids], observations)
    return Bundle(keyframes, landmarks.take(observations[:, :, SEEN].sum(axis=1) > 1))
