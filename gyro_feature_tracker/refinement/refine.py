"""The record of a whole run in; a better trajectory and the scene's points out.

A long run is solved in pieces, so that time and memory grow with its length. The loops between pieces are left to the
anchors' pose graph.
"""

import math
from collections.abc import Callable, Collection, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..estimation.blocks import DEPTH, Block
from ..geometry.groups import SE3
from ..geometry.trajectory import Trajectory
from ..odometry.record import Record, RecordedKeyframe, RecordedWindow
from .piece import Loops, Piece
from .structure import Structure

_FEWEST, _MOST = 5, 600
"""Keyframes in a piece."""


class Run(NamedTuple):
    """What the live stages leave."""

    record: Record
    trajectory: Trajectory
    """With the anchors' corrections."""
    loops: Loops
    cuts: Collection[int]
    """The frames whose step a loop has overruled."""
    held: set[Block]
    """The blocks that are not to be learned."""

    def stretches(self, window: RecordedWindow) -> Iterator[list[RecordedKeyframe]]:
        """The keyframes of each piece of a window. Neighbours share one, unless a cut parts them."""
        keyframes = window.keyframes
        ends = [0, *(k for k, each in enumerate(keyframes) if k and each.frame in self.cuts), len(keyframes)]
        for first, end in pairwise(ends):
            if end - first >= _FEWEST:
                marks = np.linspace(first, end - 1, math.ceil((end - first) / _MOST) + 1).astype(int)
                yield from (keyframes[a : b + 1] for a, b in pairwise(marks))


class Refined(NamedTuple):
    """In the frame of the trajectory that it began from."""

    trajectory: Trajectory
    spent: set[tuple[int, int]]
    """The loops that it has in it."""
    structures: list[Structure]


def refine(run: Run, on_progress: Callable[[float], object], is_late: Callable[[], bool] = bool) -> Refined:
    """Progress is the share that is done. Once it is late, each piece takes no step but its first."""
    corrections: dict[int, Floats] = {}
    refined, carried = Refined(run.trajectory, set(), []), np.eye(4)
    for window in run.record.windows:
        rig = window.prior
        for keyframes in run.stretches(window):
            piece = Piece(window, keyframes, rig, run.trajectory, run.loops)
            if not piece.problem.bundles:
                continue
            for steps, _ in enumerate(piece.solve_with_likeliest_priors(run.held, [DEPTH])):
                on_progress((piece.frames[-1] - np.ptp(piece.frames) * 0.7**steps) / len(run.trajectory))
                if steps and is_late():
                    break
            rig = piece.rig()
            refined.structures.append(structure := Structure.of(piece, rig.camera))
            # Through a rough lens, slight parallax passes for a turn. The graph's pure turns then have the last word.
            refined.spent.update(piece.loops if window.has_scale or rig.keeps_given_lens else ())
            before, after = run.trajectory.poses[piece.frames], structure.reconstruction.keyframes.poses.copy()
            if not window.has_scale:  # the position holds
                after[:, :3, :3] = before[0, :3, :3] @ after[0, :3, :3].T @ after[:, :3, :3]
                after[:, :3, 3] = before[:, :3, 3]
            changes = carried @ after @ SE3.inverse(before)
            corrections.update(zip(piece.frames.tolist(), changes, strict=True))
            carried = changes[-1]
    return refined._replace(trajectory=_corrected(run.trajectory, corrections)) if corrections else refined


def _corrected(trajectory: Trajectory, corrections: dict[int, Floats]) -> Trajectory:
    """Between two keyframes, the correction of the one gives way to that of the other."""
    changes = np.array(list(corrections.values()))
    places = np.interp(np.arange(len(trajectory)), list(corrections), np.arange(len(changes)))
    before, after = changes[places.astype(int)], changes[np.ceil(places).astype(int)]
    return Trajectory(trajectory.stamps_ns, SE3.blend(trajectory.poses, before, after, places % 1))
