"""The record of a whole run in; a better trajectory out.

A long run is solved in pieces, so that time and memory grow with its length. The loops between pieces are left to the
anchors' pose graph.
"""

import math
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..estimation.blocks import POSITION, Block
from ..geometry import se3
from ..geometry.groups import SE3
from ..geometry.trajectory import Trajectory
from ..odometry.record import Record, RecordedKeyframe, RecordedWindow
from .piece import Loops, Piece

_FEWEST, _MOST = 5, 600
"""Keyframes in a piece."""


class Refined(NamedTuple):
    """In the frame of the trajectory that it began from."""

    trajectory: Trajectory
    spent: set[tuple[int, int]]
    """The loops that it has in it."""
    pieces: list


def refine(
    record: Record,
    start: Trajectory,
    loops: Loops,
    cuts: Collection[int],
    held: set[Block],
    on_progress: Callable[[float], object] = lambda _: None,
) -> Refined:
    """`cuts` are the frames whose step a loop has overruled. Progress is the share of the frames that is done."""
    corrections: dict[int, Floats] = {}
    spent: set[tuple[int, int]] = set()
    carried, pieces = np.eye(4), []
    for window in record.windows:
        prior = window.prior
        for keyframes in _pieces(window, cuts):
            piece = Piece(window, keyframes, prior, start, loops)
            if not piece.problem.bundles:
                continue
            for count, _ in enumerate(piece.solve(held)):
                on_progress((piece.frames[-1] - np.ptp(piece.frames) * 0.7 ** (count + 1)) / len(start))
            prior, before, state = piece.rig(), start.poses[piece.frames], piece.problem.state
            after = se3.from_parts(state.rotations, state.of(POSITION))
            if not window.has_scale:
                after[:, :3, :3] = before[0, :3, :3] @ state.rotations[0].T @ state.rotations
                after[:, :3, 3] = before[:, :3, 3]
            changes = carried @ after @ SE3.inverse(before)
            corrections.update(zip(piece.frames.tolist(), changes, strict=True))
            carried, spent = changes[-1], spent | piece.loops.keys()
            pieces.append(piece)
    if not corrections:
        return Refined(start, spent, pieces)
    frames, changes = np.array(list(corrections)), np.array(list(corrections.values()))
    places = np.interp(np.arange(len(start)), frames, np.arange(len(frames)))
    ends = (changes[each.astype(int)] for each in (places, np.ceil(places)))
    return Refined(Trajectory(start.stamps_ns, SE3.blend(start.poses, *ends, places % 1)), spent, pieces)


def _pieces(window: RecordedWindow, cuts: Collection[int]) -> Iterator[list[RecordedKeyframe]]:
    """Those that no cut parts share a keyframe."""
    keyframes = window.keyframes
    ends = [0, *(k for k, each in enumerate(keyframes) if k and each.frame in cuts), len(keyframes)]
    for first, end in zip(ends, ends[1:]):
        if end - first >= _FEWEST:
            marks = np.linspace(first, end - 1, math.ceil((end - first) / _MOST) + 1).astype(int)
            yield from (keyframes[a : b + 1] for a, b in zip(marks, marks[1:]))
