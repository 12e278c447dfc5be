"""What the estimator knows of the camera's travel, for predicting where near features go."""

from dataclasses import dataclass

from ..arrays import Floats, Ints
from ..sensors import SECOND_NS

MAX_AGE_NS = 3 * SECOND_NS // 10
_ACCELERATION_SIGMA = 2.0  # m/s^2


@dataclass(frozen=True, slots=True)
class Travel:
    """The camera's velocity at one frame, and how far its features were."""

    stamp_ns: int
    velocity: Floats
    """m/s in the camera's axes."""
    velocity_sigma: float
    ids: Ints
    """(n,) increasing."""
    inverse_distances: Floats
    """(n,) 1/m."""
    inverse_distance_sigmas: Floats

    def shift(self, from_ns: int, to_ns: int) -> tuple[Floats, float] | None:
        """The metres that the camera moves between two frames, and their sigma; None if this is too old to tell."""
        if not (len(self.ids) and from_ns < to_ns and 0 <= to_ns - self.stamp_ns <= MAX_AGE_NS):
            return None
        seconds, age = (to_ns - from_ns) / SECOND_NS, ((from_ns + to_ns) / 2 - self.stamp_ns) / SECOND_NS
        return self.velocity * seconds, (self.velocity_sigma + _ACCELERATION_SIGMA * abs(age)) * seconds
