"""The anchors as a layer above the odometry. A host may run their work on another thread."""

import math
from collections import deque
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import NamedTuple

import numpy as np

from ..alignment.landmarks.estimator import Registration
from ..arrays import Floats, Image
from ..errors import Notices
from ..geometry import se3
from ..geometry.groups import SE3
from ..geometry.trajectory import Trajectory
from ..odometry.estimate import UNKNOWN_VARIANCE, OdometryEstimate, Status
from ..odometry.odometry import Odometry
from ..odometry.record import MOST_KEYFRAMES
from ..sensors import SECOND_NS, GnssFix
from .earth.layer import EarthLayer
from .earth.place import Place, about_z, yaw_of
from .earth.pose import fix_in_map
from .graph import ROOT, PoseGraph
from .mapper import Mapper, Report, Views
from .nodes import pick_surer_blocks
from .relative_pose import RelativePoseFactor
from .saved_map import SavedAnchor
from .settings import AnchorSettings

_MAX_WAITING_IMAGES = 8
"""Keyframes beyond these lose their images, and so cost next to nothing."""
_SPEED_SIGMA = 1.0
_PATH_MARKS = 60
"""A host that keeps only the latest frames asks for them again and again, while its frames wait."""


class MapPose(NamedTuple):
    """The camera in the map."""

    map_from_camera: Floats
    covariance: Floats
    is_placed: bool
    anchors_ns: tuple[int, ...]
    fix: GnssFix | None


class ForcedPose(NamedTuple):
    """Where somebody says that the camera is."""

    map_from_camera: Floats
    covariance: Floats = np.zeros((6, 6))
    """In the map's axes."""
    keeps_tilt: bool = False
    """Whether it gives only the position and the heading."""


class _Shift(NamedTuple):
    forced_from_map: Floats
    covariance: Floats
    frame: int


class AnchorLayer:
    """`add` and `pose` never wait for `work`.

    Args:
        settings: A host changes a live setting by assigning new `settings`.
        saved: The anchors of a map to find the place in.
        history: How many of the latest frames the odometry's trajectory holds; None for all.
        notices: Where it is told that the map is full.
        refines: Keep what `loops` needs.
    """

    def __init__(
        self,
        settings: AnchorSettings,
        saved: Sequence[SavedAnchor] = (),
        history: int | None = None,
        notices: Notices | None = None,
        *,
        refines: bool = False,
    ) -> None:
        self._notices = notices or Notices()
        self.settings, self.has_saved_map = settings, bool(saved)
        self._new_mapper = partial(Mapper, saved=saved, history=history, refines=refines)
        self._mapper, self._lock, self._history = self._new_mapper(settings), Lock(), history
        self._saved_ns, self._turn = {anchor.stamp_ns for anchor in saved}, Lock()
        """The lock is held only for a moment, so that `_placement` and `_shift` change together."""
        self._waiting: deque[Report] = deque()
        self._placement = self._mapper.reducer.placement
        self.frames, self._is_blind = 0, False
        self._loops: deque[RelativePoseFactor] = deque(maxlen=2 * MOST_KEYFRAMES if refines and history else 0)
        self._cuts: set[int] = set()
        """A bounded journal keeps neither, so they are read off the graph."""
        self._hint: Floats | None = None
        self._matched_ns: deque[tuple[int, ...]] = deque()
        self._latest: Floats | None = None
        """The odometry's pose."""
        self._forced: ForcedPose | None = None
        """One that waits for the first frame."""
        self._shift: _Shift | None = None
        """What a forced pose does to this run's poses and anchors."""
        self.earth, self._has_gravity = EarthLayer(self._notices, is_bounded=history is not None), False
        self._place = saved[0].place if saved else None
        self._earth_from_map: Floats | None = None
        """The latest correction by the fixes and the compass, once they have turned the map to north."""

    @property
    def has_given_frame(self) -> bool:
        """Whether a saved map or a forced pose says where the map's origin is."""
        return self.has_saved_map or self._shift is not None

    @property
    def is_north_up(self) -> bool:
        """Whether the fixes or the compass have made the map's axes east, north and up."""
        return self._earth_from_map is not None and not self.has_given_frame

    @property
    def has_work(self) -> bool:
        """Whether keyframes wait for `work`."""
        return bool(self._waiting)

    @property
    def count(self) -> int:
        """How many anchors there are."""
        return len(self._mapper.reducer.anchors.by_slot)

    @property
    def has_own(self) -> bool:
        """Whether any anchor is of this run."""
        return bool(self._mapper.reducer.anchors.by_node)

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
        self._latest = estimate.best.world_from_camera
        if self._forced:
            self.force(self._forced)
        self._is_blind |= image is not None and estimate.status in (Status.COASTING, Status.LOST)
        if estimate.keyframe.stamp_ns == estimate.best.stamp_ns:
            is_wanted = self.settings.enabled and len(self._waiting) < _MAX_WAITING_IMAGES
            window, hint = odometry.window_summary(), self._hint
            self._waiting.append(
                Report(self.frames, image if is_wanted else None, estimate, window, self._is_blind, hint)
            )
            self._is_blind, self._hint, self._has_gravity = False, None, math.isfinite(window.tilt_sigma)
        self.frames += 1
        self.earth.takes_jumps = not self.has_saved_map
        self.earth.follow(estimate, self._placement.map_from_odom @ self._latest, has_gravity=self._has_gravity)

    def rewind(self, frames: int) -> None:
        """Forget this run's anchors, since so many of the latest frames are about to come again."""
        with self._lock:
            self._waiting.clear()
            self._loops.clear()
            self._cuts = set()
            self._mapper, self.frames = self._new_mapper(self.settings), self.frames - frames
            self._placement = self._mapper.reducer.placement

    def hint(self, map_from_camera: Floats) -> None:
        """The camera is said to be about here now."""
        shift = None if self.has_saved_map else self._shift
        if self.is_north_up and self._earth_from_map is not None:
            map_from_camera = SE3.between(self._earth_from_map, map_from_camera)
        self._hint = SE3.between(shift.forced_from_map, map_from_camera) if shift else map_from_camera

    def force(self, pose: ForcedPose) -> None:
        """Put the latest frame here. A saved map is searched near there, and has the last word once it matches."""
        self._forced = pose if self._latest is None else None
        if self._latest is None:
            return
        with self._turn:
            now = self._placement.map_from_odom @ self._latest
            turn = pose.map_from_camera[:3, :3] @ now[:3, :3].T
            if pose.keeps_tilt:
                turn = about_z(yaw_of(turn))
            shift = se3.from_parts(turn, pose.map_from_camera[:3, 3] - turn @ now[:3, 3])
            self._shift = _Shift(shift, pose.covariance, self.frames)
        if self.has_saved_map:
            self._hint = shift @ now

    def take_over(self, other: "AnchorLayer") -> None:
        """Go on above the odometry that another layer has followed so far."""
        self.frames, self._latest = other.frames, other._latest
        self.earth, self._has_gravity = other.earth, other._has_gravity
        self.earth.takes_jumps = False

    def work(self) -> None:
        """Visit the keyframes that wait."""
        while self._waiting:
            with self._lock:
                if not self._waiting:
                    break
                self._mapper.reducer.settings = self.settings
                self._mapper.add(report := self._waiting.popleft())
                self._follow_mapper(report.number)
                if self._loops.maxlen and self._placement.anchors_ns:
                    self._note_loops()
            if self._placement.anchors_ns:
                self._matched_ns.append(self._placement.anchors_ns)

    def pose(self, estimate: OdometryEstimate) -> MapPose:
        """A frame's pose, with the corrections that `work` has found so far."""
        if self.is_full:  # told here, since `work` may run on another thread
            self._notices.state("map full", self._why_full())
        with self._turn:
            placement, shift, best = self._placement, self._shift, estimate.best
        covariance, map_from_camera = best.covariance, placement.map_from_odom @ best.world_from_camera
        if not (placement.is_placed or shift):
            covariance = UNKNOWN_VARIANCE * np.eye(6)
        elif placement.covariance is not None:
            by_anchors = SE3.carry(placement.covariance, SE3.between(placement.odom_from_body, best.world_from_camera))
            covariance = by_anchors if self.has_saved_map else pick_surer_blocks(SE3, covariance, by_anchors)
            if not estimate.has_position:  # it holds from one match to the next, however the camera moves
                seconds = (best.stamp_ns - estimate.keyframe.stamp_ns) / SECOND_NS
                covariance = covariance + np.diag(SE3.is_translation * (_SPEED_SIGMA * seconds) ** 2)
        anchors_ns = self._matched_ns.popleft() if self._matched_ns else ()
        on_earth, is_placed = self.earth.locate(estimate, map_from_camera), placement.is_placed or bool(shift)
        if on_earth and (on_earth.has_yaw or self.is_north_up) and not self.has_given_frame:
            moved, covariance = on_earth.in_place_of(map_from_camera, covariance, has_moved=self.earth.has_moved)
            self._earth_from_map, map_from_camera = moved @ SE3.inverse(map_from_camera), moved
        if shift:
            map_from_camera = shift.forced_from_map @ map_from_camera
            axes = np.kron(np.eye(2), map_from_camera[:3, :3])
            covariance = covariance + axes.T @ shift.covariance @ axes
        fix = on_earth and on_earth.fix(best.stamp_ns)
        if not fix and self._place and is_placed:
            fix = fix_in_map(self._place, best.stamp_ns, map_from_camera, covariance)
        return MapPose(map_from_camera, covariance, is_placed, anchors_ns, fix)

    def loops(self) -> tuple[dict[tuple[int, int], Registration], set[int]]:
        """The matches within this run by their two frames, and the frames whose step was overruled."""
        with self._lock:
            journal = self._mapper.reducer.whole_journal()
            matches, cuts = [*journal.matches, *self._loops], journal.cuts | self._cuts
        return {(each.a, each.b): each.change for each in matches if isinstance(each.change, Registration)}, cuts

    def by_anchors(self, odometry: Trajectory, spent: Collection[tuple[int, int]] = ()) -> Trajectory:
        """The odometry's best trajectory, with the corrections of all matches but those that it already has in it."""
        with self._lock:
            return self._mapper.reducer.corrected(odometry, self.frames - len(odometry), spent)

    def in_map(self, whole: Trajectory) -> Trajectory:
        """That, as a forced pose, the fixes or the compass move it."""
        if shift := self._shift:
            return Trajectory(whole.stamps_ns, shift.forced_from_map @ whole.poses)
        if self.is_north_up and (solved := self.earth.solve(whole, most=self._history and _PATH_MARKS)):
            return Trajectory(whole.stamps_ns, solved.in_place_of(whole.poses, has_moved=self.earth.has_moved))
        return whole

    def on_earth(self, whole: Trajectory) -> Floats | None:
        """The same as `Place.rows`, by the fixes or else by the saved map's place. None with neither."""
        if self.earth.origin and (solved := self.earth.solve(whole)) and solved.origin:
            return solved.rows()
        is_placed = self._placement.is_placed or self._shift
        return self._place.rows(self.in_map(whole).poses) if self._place and is_placed else None

    def anchors(
        self,
        corrected: Trajectory | None = None,
        frame_from_map: Floats | None = None,
        views: Views | None = None,
        solve: Callable[[PoseGraph], dict[int, Floats]] | None = None,
    ) -> list[SavedAnchor]:
        """The map as it would be saved.

        Args:
            corrected: A whole trajectory, whose poses are better than the live graph's.
            frame_from_map: Takes this run's anchors to the frame that is saved. Without it, they are left out for as
                long as the run has not been placed in a saved map.
            views: What a refinement has found of the keyframes.
            solve: In place of `corrected`: gives better poses for the graph's nodes. Only on the thread of `work`.
        """
        solved = self._solved_anchors(solve) if solve else None
        with self._lock:
            if shift := self._shift:
                frame_from_map = (np.eye(4) if frame_from_map is None else frame_from_map) @ shift.forced_from_map
            anchors = self._mapper.anchors(solved or (None if shift else corrected), frame_from_map, views or {})
        place = self._place
        if anchors and not place and (self.earth.origin or self.is_north_up):
            anchors, place = self._put_on_earth(anchors, corrected)
        return [anchor._replace(place=place) for anchor in anchors]

    def _solved_anchors(self, solve: Callable[[PoseGraph], dict[int, Floats]]) -> Trajectory:
        """Without the lock, which the frames need for their path."""
        reducer = self._mapper.reducer
        poses, own = solve(reducer.graph), reducer.anchors.by_node
        stamps_ns = np.array([anchor.stamp_ns for anchor in own.values()], np.int64)
        return Trajectory(stamps_ns, np.array([poses[node] for node in own]))

    def _note_loops(self) -> None:
        """Take the new ones from the graph, which would keep their pixels for as long as their anchors."""
        factors = self._mapper.reducer.graph.factors
        for factor in factors:
            if isinstance(factor.change, Registration):
                self._loops.append(replace(factor))
                factor.change = None
        # Only a factor that measures nothing has no systematic error.
        self._cuts |= {max(each.a, each.b) for each in factors if not each.systematic[-1, -1] and each.a != ROOT}

    def _put_on_earth(
        self, anchors: list[SavedAnchor], corrected: Trajectory | None
    ) -> tuple[list[SavedAnchor], Place | None]:
        """A map that is north up gets the corrections that `corrected` has. Any other is only told where it lies."""
        own = sorted((each for each in anchors if each.stamp_ns not in self._saved_ns), key=lambda each: each.stamp_ns)
        stamps_ns = np.array([each.stamp_ns for each in own], np.int64)
        track = corrected or Trajectory(stamps_ns, np.array([each.map_from_camera for each in own]))
        if not self.is_north_up or self._earth_from_map is None:
            solved = self.earth.solve(track, uses_compass=corrected is not None) if self._has_gravity else None
            return anchors, solved and solved.place_of(track.poses)
        if corrected is None:  # between two anchors the camera's heading is not known, so the compass is of no use
            solved = self.earth.solve(track, uses_compass=False)
            poses = solved.poses if solved and solved.has_yaw.all() else self._earth_from_map @ track.poses
            anchors = [each._replace(map_from_camera=pose) for each, pose in zip(own, poses, strict=True)]
        return anchors, self.earth.origin

    def _follow_mapper(self, frame: int) -> None:
        """A match with the saved map ends a forced pose, unless its frame came before that."""
        placement = self._mapper.reducer.placement
        with self._turn:
            shift, before, self._placement = self._shift, self._placement, placement
            if shift and frame < shift.frame:  # the forced pose already stands for this correction
                undone = shift.forced_from_map @ before.map_from_odom @ SE3.inverse(placement.map_from_odom)
                self._shift = shift._replace(forced_from_map=undone)
            elif shift and not self._saved_ns.isdisjoint(placement.anchors_ns):
                self._shift = None

    def _why_full(self) -> str:
        settings = self.settings
        by_count = len(self._mapper.reducer.anchors.by_node) >= settings.max_count
        name, limit = ("max_count", settings.max_count) if by_count else ("max_memory", f"{settings.max_memory:g} MB")
        return (
            f"The map is full at anchors.{name} ({limit}), so it has stopped growing, and its least useful anchors "
            "are dropped. Raise that setting, or split the site into several maps."
        )
