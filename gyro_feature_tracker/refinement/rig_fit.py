"""The rig from a whole recording: what the data alone show of each block, and then what is best believed."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from ..estimation import blocks as b
from ..estimation.blocks import Block
from ..estimation.rig import RIG_BLOCKS, Rig
from .piece import Piece
from .refine import Run
from .structure import Structure

_ALIKE = 3.0
"""The factor on each sigma. Tracks drift alike for seconds, which the problem takes for independent errors."""
_TURNS = "turn the camera back and forth about two different axes"
_PANS = "turn the camera about two axes and move it, in a still, well-lit scene"
_TILTS = "tilt the camera far to each side, and shake it"
NEEDS = {
    b.LENS: (0.08, _PANS),
    b.READOUT: (0.005, "turn the camera back and forth, faster"),
    b.RIGHT_LENS: (0.08, _PANS),
    b.RIGHT_ROTATION: (math.radians(0.5), _PANS),
    b.BASELINE: (math.radians(2.0), "move the cameras to within a few metres of the scene"),
    b.TIME_OFFSET: (0.015, "turn the camera back and forth, speeding up and slowing down"),
    b.MOUNTING: (math.radians(2.5), _TURNS),
    b.LEVER: (0.05, "turn the camera briskly about two axes while you move it"),
    b.GYRO_GAIN: (0.025, "turn the camera back and forth about each axis, through wider angles"),
    b.ACCEL_GAIN: (0.02, _TILTS),
    b.ACCEL_OFFSET: (0.3, _TILTS),
    b.DEPTH: (0.02, "shake the camera, with an IMU"),
    b.WHEEL_DELAY: (0.02, "speed up and slow down"),
}
"""For each block: the sigma past which the recording has not shown it, and the motion that would."""


class RigFit(NamedTuple):
    """A block that is `missing` keeps its given prior."""

    rig: Rig
    missing: set[Block]
    structure: Structure


def fit_rig(run: Run) -> RigFit | None:
    """From the longest piece with the last calibration that was tried; None if nothing was tracked."""
    given = run.record.windows[-1].rig.given if run.record.windows else None
    stretches = [
        (window, each) for window in run.record.windows if window.rig.given is given for each in run.stretches(window)
    ]
    if not stretches:
        return None
    window, keyframes = max(stretches, key=lambda each: sum(len(keyframe.continued) for keyframe in each[1]))
    piece = Piece(window, keyframes, window.prior, run.trajectory, run.loops)
    if not piece.problem.bundles:
        return None
    held = run.held | {b.CLOCK_DRIFT}  # so that the offset is the recording's mean
    piece.problem.state.of(b.CLOCK_DRIFT)[:] = 0.0
    piece.widen(block for block in RIG_BLOCKS if block.wide is not None)
    deque(piece.solve(held), 0)
    alone = _with_honest_sigmas(piece.rig())
    missing = {block for block, (limit, _) in NEEDS.items() if block in held or alone.largest_sigma(block) > limit}
    piece.widen(alone.widened - missing)
    deque(piece.solve_with_likeliest_priors(held, RIG_BLOCKS), 0)
    rig = _with_honest_sigmas(piece.rig())
    return RigFit(rig, missing, Structure.of(piece, rig.camera))


def _with_honest_sigmas(rig: Rig) -> Rig:
    """None grows beyond its prior's."""
    prior = Rig.of(rig.given, rig.widened).covariance.diagonal()
    factors = (prior / rig.covariance.diagonal()).clip(1.0, _ALIKE**2) ** 0.5
    return replace(rig, covariance=factors * rig.covariance * factors[:, None])
