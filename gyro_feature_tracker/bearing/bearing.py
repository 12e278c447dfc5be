"""What the edge method reports for one frame."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class EdgeTurn:
    """The camera's turn about gravity since an earlier frame, as the edges alone measured it."""

    since_ns: int
    angle: float
    """Radians, counter-clockwise from above: the twist about `up` of the rotation between the two frames.

    With (v, w) the quaternion of `earlier_from_later`, it is 2 atan2(v . up, w), for either frame's `up`. It differs
    from the change of `Bearing.yaw` where a pitched camera rolls.
    """
    variance: float
    """rad^2. It grows with travel, whose error repeats, by enough that it can be added up from frame to frame."""


@dataclass(frozen=True, slots=True)
class Bearing:
    """The azimuth of the optical axis about gravity."""

    stamp_ns: int
    yaw: float
    """Radians, counter-clockwise from above: from east where `tied_to_north` (REP 103), else from the first frame."""
    variance: float
    turn: EdgeTurn | None = None
    """None where the edges abstained, and the yaw went on from the sensors."""
    confidence: int = 0
    """How many bins matched."""
    tied_to_north: bool = False
