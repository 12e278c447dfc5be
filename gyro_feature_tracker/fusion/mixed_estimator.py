"""The estimator of a run whose depth may stop and come back."""

import numpy as np
from scipy.linalg import block_diag

from ..alignment.pose_change import PoseChange
from ..alignment.rgbd.estimator import RgbdEstimator
from ..alignment.rgbd.view import RgbdView
from ..alignment.rotation_estimator import RotationEstimator, RotationView
from ..arrays import Floats
from ..geometry import se3
from ..geometry.camera import Camera
from ..geometry.groups import SE3

MixedView = RgbdView | RotationView


class MixedEstimator:
    """Registers two views with depth on SE(3), and two without it in rotation alone."""

    group = SE3

    def __init__(self, camera: Camera) -> None:
        self.rgbd, self._rotation = RgbdEstimator(), RotationEstimator(camera)

    def register(self, anchor: MixedView, view: MixedView, guess: Floats) -> PoseChange | None:
        """anchor_from_view. Without depth, its translation is the guess's, and unknown."""
        if isinstance(anchor, RgbdView):
            return self.rgbd.register(anchor, view, guess) if isinstance(view, RgbdView) else None
        turn = None if isinstance(view, RgbdView) else self._rotation.register(anchor, view, guess[:3, :3].copy())
        if turn is None:
            return None
        covariance = block_diag(SE3.unknown[:3, :3], turn.covariance)
        return PoseChange(se3.from_parts(turn.earlier_from_later, guess[:3, 3]), covariance)

    def separation(self, change: Floats) -> float:
        """That of the latest view with depth."""
        return self.rgbd.separation(change)

    def signature(self, view: MixedView) -> Floats:
        """The two kinds of view never look alike."""
        if isinstance(view, RgbdView):
            return np.outer((1.0, 0.0), self.rgbd.signature(view)).ravel()
        return np.outer((0.0, 1.0), self._rotation.signature(view)).ravel()

    def keep(self, view: MixedView) -> MixedView | None:
        """What that kind of view keeps."""
        return self.rgbd.keep(view) if isinstance(view, RgbdView) else self._rotation.keep(view)

    def size(self, view: MixedView) -> int:
        """The bytes of that."""
        return self.rgbd.size(view) if isinstance(view, RgbdView) else self._rotation.size(view)
