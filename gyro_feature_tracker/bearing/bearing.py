"""What the edge method reports for one frame."""

from dataclasses import dataclass

from ..geometry.pose_change import EdgeTurn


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
