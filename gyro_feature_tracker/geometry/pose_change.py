"""What every pose-change estimator returns."""

from dataclasses import dataclass

from ..arrays import Floats


@dataclass(frozen=True, slots=True)
class PoseChange:
    """The pose of a later frame in an earlier one, as a matrix of some group, with its uncertainty.

    The truth is `earlier_from_later @ exp(e)`, with e ~ N(0, covariance). In SE(3), e is (translation, rotation).
    """

    earlier_from_later: Floats
    covariance: Floats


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

    def then(self, later: "EdgeTurn") -> "EdgeTurn":
        """This turn and the next."""
        return EdgeTurn(self.since_ns, self.angle + later.angle, self.variance + later.variance)


@dataclass(frozen=True, slots=True)
class VisualTurn:
    """The camera's rotation between two stamps, from the images alone: what the gyro is calibrated against."""

    earlier_ns: int
    later_ns: int
    change: PoseChange
