"""Asking the images whether a gyro that seemed to rest really did."""

from collections.abc import Iterable

import numpy as np

from ..geometry import so3
from ..geometry.pose_change import VisualTurn
from ..inertial.gyro_model import GyroModel
from ..inertial.rest import REST_NS, RestBias
from ..sensors import SECOND_NS

MAX_REST_RATE = 0.003
"""rad/s in the images, past which a steady gyro was turning."""


def rate_during(rest: RestBias, turns: Iterable[VisualTurn], model: GyroModel) -> float:
    """How fast the images turned during a rest, in rad/s; 0 where they showed nothing."""
    end_ns = rest.stamp_ns - round(model.time_offset * SECOND_NS)
    rates = [
        so3.angle(turn.change.earlier_from_later) * SECOND_NS / (turn.later_ns - turn.earlier_ns)
        for turn in turns
        if end_ns - REST_NS < turn.later_ns <= end_ns
    ]
    return float(np.median(rates)) if rates else 0.0
