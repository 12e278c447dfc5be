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
class VisualTurn:
    """The camera's rotation between two stamps, from the images alone: what the gyro is calibrated against."""

    earlier_ns: int
    later_ns: int
    change: PoseChange
