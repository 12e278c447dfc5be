"""What a tracker reports for one frame."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints


@dataclass(frozen=True, slots=True)
class Tracks:
    """The features held in one frame. Lost features are absent, and an id is never given out twice."""

    ids: Ints
    """(n,)"""
    points: Floats
    """(n, 2) pixels."""
    covariances: Floats
    """(n, 2, 2) px^2: the uncertainty of the step from the previous frame."""
    bearings: Floats
    """(n, 3) unit vectors in the camera frame."""
    ages: Ints
    """(n,) frames since each feature was first seen; 0 when it is new."""
    drift_covariances: Floats | None = None
    """(n, 2, 2) px^2: the uncertainty of each point against the place in the scene where its track began.

    It includes this frame's own error, and is 0 for a new feature. A tracker always gives it.
    """

    @classmethod
    def none(cls) -> "Tracks":
        """Those of a frame that shows nothing."""
        whole, covariances = np.zeros(0, np.int64), np.zeros((0, 2, 2))
        return cls(whole, np.zeros((0, 2)), covariances, np.zeros((0, 3)), whole, covariances)

    def take(self, chosen: Bools | Ints) -> "Tracks":
        """Some of them."""
        drifts = None if self.drift_covariances is None else self.drift_covariances[chosen]
        parts = self.ids, self.points, self.covariances, self.bearings, self.ages
        return Tracks(*(part[chosen] for part in parts), drifts)  # type: ignore[arg-type, call-arg]

    def __len__(self) -> int:
        return len(self.ids)
