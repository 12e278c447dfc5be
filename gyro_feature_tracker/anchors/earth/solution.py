"""A whole trajectory on Earth, from every mark along it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ...arrays import Bools, Floats, Ints
from ...geometry import se3
from ...geometry.trajectory import Trajectory
from ...sensors import SECOND_NS
from .chain import Chain
from .factors import POSITION, SCALE, YAW, Mark
from .place import Place, about_z, yaw_of

_MAX_GAP_NS = 5 * SECOND_NS
"""Between two poses further apart than this, nobody knows where the camera was."""
_HINDSIGHT = 5
"""Marks, of about a second each: how long it takes to see that a compass wanders."""
_SEAM_FRAMES = 21
"""Over twice as many as a jump is spread over."""
_SEAM_SPEED, _DENSE_SECONDS = 2.0, 0.25
"""m/s off the median that make a step a jump, between frames that are no further apart than this."""
_SCALE_SHARES = 1.0, 0.3, 0.1
"""Of the marks' sigma of the scale, which allows for a bad odometry."""


class Solution(NamedTuple):
    """Each pose of a trajectory in east, north and up."""

    poses: Floats
    has_yaw: Bools
    origin: Place | None
    """None without a fix."""

    def in_place_of(self, poses: Floats, *, has_moved: bool) -> Floats:
        """As the poses in the map, given the anchors'. A position that the odometry has never had stays as it is."""
        return self.poses if has_moved else se3.from_parts(self.poses[:, :3, :3], poses[:, :3, 3])

    def rows(self) -> Floats | None:
        """As `Place.rows`, with NaN for a heading that is not known."""
        if self.origin is None:
            return None
        rows = self.origin.rows(self.poses)
        rows[~self.has_yaw, 3] = np.nan
        return rows

    def place_of(self, poses: Floats) -> Place | None:
        """Of the frame in which the same trajectory has these poses, with the misfit as its sigma."""
        if self.origin is None or not self.has_yaw.any():
            return None
        ours, theirs = poses[self.has_yaw], self.poses[self.has_yaw]
        yaw = yaw_of((theirs[:, :3, :3] @ ours[:, :3, :3].swapaxes(1, 2)).sum(axis=0))
        shifts = theirs[:, :3, 3] - ours[:, :3, 3] @ about_z(yaw).T
        latitude, longitude, altitude = self.origin.geodetic(shifts.mean(axis=0)).tolist()
        return Place(latitude, longitude, altitude, yaw, float(shifts.std(axis=0).max()))


def solve(
    marks: Sequence[Mark], track: Trajectory, origin: Place | None = None, *, is_refined: bool = False
) -> Solution | None:
    """Judge the marks anew on a level trajectory that is better than the live one. None if none of them is on it.

    A refined one's scale wanders only as far as the fixes make likely, so that it does not take on their errors.
    """
    has_fixes = any(mark.fix for mark in marks)
    track = _without_seams(track) if has_fixes else track
    marks, shares = _with_hindsight(_moved_onto(track, marks)), _SCALE_SHARES if is_refined and has_fixes else (1.0,)
    chain = min((_chain_of(marks, origin, share) for share in shares), key=lambda each: each.surprise)
    if not (nodes := chain.nodes):
        return None
    means, stamps_ns = chain.smoothed(), np.array([node.mark.stamp_ns for node in nodes])
    at_marks, has_yaw = np.array([node.mark.pose[:3, 3] for node in nodes]), np.array([node.has_yaw for node in nodes])

    # Each pose follows from the node before it and from the one after it, and the one gives way to the other.
    following = np.searchsorted(stamps_ns, track.stamps_ns)
    before, after = ends = np.clip((following - 1, following), 0, len(nodes) - 1)
    shares = np.clip((track.stamps_ns - stamps_ns[before]) / np.maximum(stamps_ns[after] - stamps_ns[before], 1), 0, 1)
    weights = np.array((1 - shares, shares))
    ways = (about_z(means[ends, YAW]) @ (track.poses[:, :3, 3] - at_marks[ends])[..., None])[..., 0]
    ways[..., :2] *= has_yaw[ends, None]
    positions = weights[..., None] * (means[ends][..., POSITION] + np.exp(means[ends, SCALE])[..., None] * ways)
    yaws = np.angle((weights * np.exp(1j * means[ends, YAW])).sum(axis=0))
    poses = se3.from_parts(about_z(yaws) @ track.poses[:, :3, :3])
    poses[:, :3, 3] = positions.sum(axis=0)
    return Solution(poses, has_yaw[before] & has_yaw[after], None if nodes[-1].fixed_ns is None else chain.origin)


def _chain_of(marks: Sequence[Mark], origin: Place | None, scale_share: float) -> Chain:
    chain = Chain(origin)
    for mark in marks:
        chain.add(replace(mark, scale_sigma=scale_share * mark.scale_sigma))
    return chain


def _moved_onto(track: Trajectory, marks: Sequence[Mark]) -> list[Mark]:
    ordered = sorted(marks, key=lambda mark: mark.stamp_ns)
    stamps_ns = np.array([mark.stamp_ns for mark in ordered], np.int64)
    gaps_ns = np.diff(track.stamps_ns, prepend=track.stamps_ns[:1], append=track.stamps_ns[-1:])
    found = track.at(stamps_ns[gaps_ns[np.searchsorted(track.stamps_ns, stamps_ns)] <= _MAX_GAP_NS])
    poses = dict(zip(found.stamps_ns.tolist(), found.poses, strict=True))
    seams = _seam_variances(track, stamps_ns)
    return [
        replace(mark, pose=poses[mark.stamp_ns], drift=mark.drift._replace(position=mark.drift.position + seam))
        for mark, seam in zip(ordered, seams.tolist(), strict=True)
        if mark.stamp_ns in poses
    ]


def _seam_variances(track: Trajectory, stamps_ns: Ints) -> Floats:
    """Summed up to each stamp, of the jumps that were too small to take out."""
    jumped = np.cumsum(_jumps(track), axis=0)[np.minimum(np.searchsorted(track.stamps_ns, stamps_ns), len(track) - 1)]
    return np.cumsum((np.diff(jumped, axis=0, prepend=jumped[:1]) ** 2).sum(axis=1))


def _without_seams(track: Trajectory) -> Trajectory:
    """Where the odometry has revised only part of its path, the position jumps. Fixes tie the parts down better."""
    positions = track.poses[:, :3, 3] - np.cumsum(_jumps(track, _SEAM_SPEED), axis=0)
    return Trajectory(track.stamps_ns, se3.from_parts(track.poses[:, :3, :3], positions))


def _jumps(track: Trajectory, least_speed: float = 0.0) -> Floats:
    """How far (n, 3) the step to each frame is from that at the median velocity around it."""
    seconds = np.maximum(np.diff(track.stamps_ns), 1)[:, None] / SECOND_NS
    if len(track) < _SEAM_FRAMES or np.median(seconds) > _DENSE_SECONDS:
        return np.zeros((len(track), 3))
    velocities = np.diff(track.poses[:, :3, 3], axis=0) / seconds
    excess = velocities - median_filter(velocities, (_SEAM_FRAMES, 1), mode="nearest")
    excess *= (np.linalg.norm(excess, axis=1, keepdims=True) > least_speed) & (seconds < _DENSE_SECONDS)
    return np.concatenate((np.zeros((1, 3)), excess * seconds))


def _with_hindsight(marks: list[Mark]) -> list[Mark]:
    """A compass that is seen to wander was no better just before."""
    variances = maximum_filter1d([mark.north.variance if mark.north else 0.0 for mark in marks], 2 * _HINDSIGHT + 1)
    return [
        replace(mark, north=mark.north._replace(variance=variance)) if mark.north else mark
        for mark, variance in zip(marks, variances.tolist(), strict=True)
    ]
