"""The anchors as a layer above the odometry. A host may run their work on another thread."""

from collections import deque
from collections.abc import Sequence
from threading import Lock
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Image
from ..errors import Notices
from ..geometry.groups import SE3
from ..geometry.trajectory import Trajectory
from ..odometry.estimate import UNKNOWN_VARIANCE, OdometryEstimate, Status
from ..odometry.odometry import Odometry
from ..sensors import SECOND_NS
from .mapper import Mapper, Report
from .nodes import pick_surer_blocks
from .saved_map import SavedAnchor
from .settings import AnchorSettings

_MAX_WAITING_IMAGES = 8
"""Keyframes beyond these lose their images, and so cost next to nothing."""
_SPEED_SIGMA = 1.0


class MapPose(NamedTuple):
    """The camera in the map."""

    map_from_camera: Floats
    covariance: Floats
    is_placed: bool
    anchors_ns: tuple[int, ...]


class AnchorLayer:
    """`add` and `pose` never wait for `work`.

    Args:
        settings: A host changes a live setting by assigning new `settings`.
        saved: The anchors of a map to find the place in.
        history: How many of the latest frames the odometry's trajectory holds; None for all.
        notices: Where it is told that the map is full.
    """

    def __init__(
        self,
        settings: AnchorSettings,
        saved: Sequence[SavedAnchor] = (),
        history: int | None = None,
        notices: Notices | None = None,
    ) -> None:
        self._notices = notices or Notices()
        self.settings, self.has_saved_map = settings, bool(saved)
        self._saved, self._history = saved, history
        self._mapper, self._lock = Mapper(settings, saved, history), Lock()
        self._waiting: deque[Report] = deque()
        self._placement = self._mapper.reducer.placement
        self._frames, self._is_blind = 0, False
        self._hint: Floats | None = None
        self._matched_ns: deque[tuple[int, ...]] = deque()

    @property
    def has_work(self) -> bool:
        """Whether keyframes wait for `work`."""
        return bool(self._waiting)

    @property
    def count(self) -> int:
        """How many anchors there are."""
        return len(self._mapper.reducer.anchors.by_slot)

    @property
    def changes(self) -> int:
        """How many anchors there have been."""
        return self._mapper.reducer.anchors.added

    @property
    def is_full(self) -> bool:
        """Whether anchors have been given up for lack of room."""
        return self._mapper.reducer.anchors.evicted > 0

    def add(self, image: Image | None, estimate: OdometryEstimate, odometry: Odometry) -> None:
        """Take the frame that the odometry has just processed. The image is None where it repeats the one before."""
        self._is_blind |= image is not None and estimate.status in (Status.COASTING, Status.LOST)
        if estimate.keyframe.stamp_ns == estimate.best.stamp_ns:
            is_wanted = self.settings.enabled and len(self._waiting) < _MAX_WAITING_IMAGES
            window, hint = odometry.window_summary(), self._hint
            self._waiting.append(
                Report(self._frames, image if is_wanted else None, estimate, window, self._is_blind, hint)
            )
            self._is_blind, self._hint = False, None
        self._frames += 1

    def rewind(self, frames: int) -> None:
        """Forget this run's anchors, since so many of the latest frames are about to come again."""
        with self._lock:
            self._waiting.clear()
            self._mapper, self._frames = Mapper(self.settings, self._saved, self._history), self._frames - frames
            self._placement = self._mapper.reducer.placement

    def hint(self, map_from_camera: Floats) -> None:
        """The camera is said to be about here now."""
        self._hint = map_from_camera

    def work(self) -> None:
        """Visit the keyframes that wait."""
        while self._waiting:
            with self._lock:
                if not self._waiting:
                    break
                self._mapper.reducer.settings = self.settings
                self._mapper.add(self._waiting.popleft())
                self._placement = self._mapper.reducer.placement
            if self._placement.anchors_ns:
                self._matched_ns.append(self._placement.anchors_ns)

    def pose(self, estimate: OdometryEstimate) -> MapPose:
        """A frame's pose, with the corrections that `work` has found so far."""
        if self.is_full:  # told here, since `work` may run on another thread
            self._notices.state("map full", self._why_full())
        placement, best = self._placement, estimate.best
        covariance = best.covariance
        if not placement.is_placed:
            covariance = UNKNOWN_VARIANCE * np.eye(6)
        elif placement.covariance is not None:
            by_anchors = SE3.carry(placement.covariance, SE3.between(placement.odom_from_body, best.world_from_camera))
            covariance = by_anchors if self.has_saved_map else pick_surer_blocks(SE3, covariance, by_anchors)
            if not estimate.has_position:  # it holds from one match to the next, however the camera moves
                seconds = (best.stamp_ns - estimate.keyframe.stamp_ns) / SECOND_NS
                covariance = covariance + np.diag(SE3.is_translation * (_SPEED_SIGMA * seconds) ** 2)
        anchors_ns = self._matched_ns.popleft() if self._matched_ns else ()
        return MapPose(placement.map_from_odom @ best.world_from_camera, covariance, placement.is_placed, anchors_ns)

    def corrected(self, odometry: Trajectory) -> Trajectory:
        """The odometry's best trajectory, in the map."""
        with self._lock:
            return self._mapper.reducer.corrected(odometry, self._frames - len(odometry))

    def anchors(self, corrected: Trajectory | None = None, frame_from_map: Floats | None = None) -> list[SavedAnchor]:
        """The map as it would be saved.

        Args:
            corrected: A whole trajectory, whose poses are better than the live graph's.
            frame_from_map: Takes this run's anchors to the frame that is saved. Without it, they are left out for as
                long as the run has not been placed in a saved map.
        """
        with self._lock:
            return self._mapper.anchors(corrected, frame_from_map)

    def _why_full(self) -> str:
        settings = self.settings
        by_count = len(self._mapper.reducer.anchors.by_node) >= settings.max_count
        name, limit = ("max_count", settings.max_count) if by_count else ("max_memory", f"{settings.max_memory:g} MB")
        return (
            f"The map is full at anchors.{name} ({limit}), so it has stopped growing, and this run's anchors are "
            "thinned out. Raise that setting, or split the site into several maps."
        )
