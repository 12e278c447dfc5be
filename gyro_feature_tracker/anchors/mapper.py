"""Anchors for the sliding window: its keyframes in, and how its world lies in the map out."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..alignment.landmarks.estimator import MIN_LANDMARKS, LandmarkEstimator
from ..alignment.landmarks.views import Exposure, Landmarks, Snapshot, pitch_for
from ..arrays import Floats, Image, Ints
from ..estimation.observations import common
from ..geometry.groups import SE3
from ..geometry.trajectory import Trajectory
from ..odometry.estimate import UNKNOWN_VARIANCE, OdometryEstimate, Status, WindowSummary
from ..tracking.adaptive.speckle import SpeckleFilter
from .graph import ROOT
from .nodes import Sighting
from .reducer import LINGERING, DriftReducer
from .saved_map import SavedAnchor
from .settings import AnchorSettings

_FIXED_TRACK_RADIUS = 0.015
"""Of the image's longer side: about half of a landmark's patch."""
_LEVEL_SIGMA = 0.01
"""Radians. An odometry that knows the vertical this well keeps its roll and pitch."""
_RESTART = np.diag(np.repeat((0.1, math.radians(1.0)), 3) ** 2)
"""The covariance of the step to the first keyframe of a window, where the one before was not lost."""

Views = Mapping[int, tuple[Ints, Floats]]
"""By stamp, the ids of a keyframe's tracks, and their points as `Landmarks` has them."""


class Report(NamedTuple):
    """The odometry at a keyframe."""

    number: int
    image: Image | None
    estimate: OdometryEstimate
    window: WindowSummary
    is_blind: bool
    """Whether a frame since the keyframe before had too few tracks to locate it."""
    hint: Floats | None = None


class Mapper:
    """Its `reducer` holds the anchors. Those whose keyframes are still in the window go on taking better distances."""

    def __init__(
        self,
        settings: AnchorSettings,
        saved: Sequence[SavedAnchor] = (),
        history: int | None = None,
        *,
        refines: bool = False,
    ) -> None:
        views = [anchor[:4] for anchor in saved]
        self.reducer = DriftReducer(LandmarkEstimator(tells_pixels=refines), settings, saved=views, history=history)
        self._pitch = saved[0].landmarks.pitch if saved else None
        self._previous: Report | None = None
        self._speckle: tuple[tuple[int, ...], SpeckleFilter] | None = None
        self._young: dict[int, Landmarks] = {}
        """By stamp."""
        self._unscaled: deque[tuple[int, Floats]] = deque(maxlen=LINGERING)
        """The stamps and poses of the latest keyframes, while there is no position."""

    def add(self, report: Report) -> None:
        """Take the next keyframe."""
        estimate, window = report.estimate, report.window
        stamps_ns, poses, view = window.keyframes.stamps_ns.tolist(), window.keyframes.poses, self._snapshot(report)
        if not estimate.has_position:
            poses = poses.copy()
            poses[:, :3, 3] = estimate.best.world_from_camera[:3, 3]
        seen = Sighting(
            report.number, estimate.best.stamp_ns, estimate.best.world_from_camera, self._step_covariance(report), view,
            estimate.best.covariance, report.is_blind or window.step_covariance is None,
            window.tilt_sigma,
            keeps_tilt=estimate.has_position and window.tilt_sigma < _LEVEL_SIGMA and not window.camera.focal_sigma,
            hint=report.hint,
        )  # fmt: skip
        if window.step_covariance is None:
            self._young = {}
        fresh = dict(zip(stamps_ns, poses, strict=True))
        has_started = self._previous is not None and estimate.has_position > self._previous.estimate.has_position
        if not estimate.has_position:
            self._unscaled.append((seen.stamp_ns, seen.odom_from_body))
        elif has_started or window.revised:
            self.reducer.revise(self._carry_unscaled_poses(stamps_ns[0], poses[0]) | window.revised | fresh)
        is_visit = self.reducer.add(seen, fresh)
        if view is not None and (is_visit or has_started):
            self._refine(report, view, stamps_ns)
        if view is not None and (anchor := self.reducer.anchors.by_node.get(report.number)):
            self._young[anchor.stamp_ns], anchor.view.ids = anchor.view, estimate.keyframe.ids[view.kept]
        self._previous = report._replace(image=None)

    def anchors(self, corrected: Trajectory | None, frame_from_map: Floats | None, views: Views) -> list[SavedAnchor]:
        """As `AnchorLayer.anchors`."""
        anchors, found = self.reducer.anchors, []
        best = {} if corrected is None else dict(zip(corrected.stamps_ns.tolist(), corrected.poses, strict=True))
        for anchor in anchors.by_slot.values():
            pose = anchors.pose(anchor)
            if anchor.node != ROOT:
                if frame_from_map is None and not self.reducer.placement.is_placed:
                    continue
                pose = best.get(anchor.stamp_ns, pose)
                pose = pose if frame_from_map is None else frame_from_map @ pose
            view = replace(anchor.view, points=anchor.view.points.copy(), exposure=None, ids=None)
            if anchor.view.ids is not None and anchor.stamp_ns in views:
                ids, points = views[anchor.stamp_ns]
                ours, theirs = common(anchor.view.ids, ids)
                view.take_refined(ours, points[theirs])
            found.append(SavedAnchor(anchor.stamp_ns, view, pose, anchor.covariance))
        # One without a scale would place a camera that sees its view at its own position.
        return [anchor for anchor in found if anchor.landmarks.is_metric] or found

    def _carry_unscaled_poses(self, first_ns: int, first: Floats) -> dict[int, Floats]:
        """Once a window has its scale, the keyframes that left it without one move with its first."""
        poses, self._unscaled = dict(self._unscaled), deque(maxlen=LINGERING)
        if first_ns not in poses:
            return {}
        change = first @ SE3.inverse(poses[first_ns])
        return {stamp_ns: change @ pose for stamp_ns, pose in poses.items()}

    def _snapshot(self, report: Report) -> Snapshot | None:
        estimate, window, key = report.estimate, report.window, report.estimate.keyframe
        if report.image is None or len(key.ids) < MIN_LANDMARKS:
            return None
        camera = window.camera.resized(*report.image.shape[::-1])
        if camera.readout_time and estimate.best.twist_covariance[3, 3] >= UNKNOWN_VARIANCE:
            return None  # a rolling shutter has bent the image by a turn that nothing has measured yet
        self._pitch = self._pitch or pitch_for(camera)
        rotation = key.world_from_camera[:3, :3]
        points = np.column_stack((key.directions @ rotation, key.inverse_distances, key.inverse_distance_sigmas))
        exposure = Exposure(camera, camera.readout_time, estimate.best.twist, window.given_camera)
        image = blank_fixed_tracks(self._remove_speckle(report.image), window.fixed_pixels)
        return Snapshot(image, exposure, key.pixels, points, rotation[2].copy(), self._pitch, estimate.has_position)

    def _remove_speckle(self, image: Image) -> Image:
        """Dots that are fixed to the camera would pull every match towards the anchor's own pose."""
        if self._speckle is None or self._speckle[0] != image.shape:
            self._speckle = image.shape, SpeckleFilter(len(image))
        self._speckle[1].watch(image)
        return self._speckle[1].apply(image)

    def _step_covariance(self, report: Report) -> Floats:
        window, before = report.window, self._previous
        covariance = _RESTART if window.step_covariance is None else window.step_covariance
        if before is None:
            return covariance
        is_levelled = math.isinf(before.window.tilt_sigma) != math.isinf(window.tilt_sigma)
        if window.step_covariance is None and (
            is_levelled or Status.LOST in (before.estimate.status, report.estimate.status)
        ):
            return SE3.unknown
        if not (before.estimate.has_position and report.estimate.has_position):
            return np.where(np.outer(~SE3.is_translation, ~SE3.is_translation), covariance, SE3.unknown)
        return covariance

    def _refine(self, report: Report, view: Snapshot, stamps_ns: list[int]) -> None:
        poses = report.window.keyframes.poses
        self._young = {stamp_ns: young for stamp_ns, young in self._young.items() if stamp_ns in stamps_ns}
        for stamp_ns, landmarks in self._young.items():
            assert landmarks.ids is not None
            rows, later = common(landmarks.ids, report.estimate.keyframe.ids)
            anchor_from_view = SE3.between(poses[stamps_ns.index(stamp_ns)], poses[-1])
            landmarks.refine(rows, view.points[later], anchor_from_view, is_metric=view.is_metric)


def blank_fixed_tracks(image: Image, fixed_pixels: Floats) -> Image:
    """An anchor from before the first turn has landmarks on the robot itself, which would match in every view."""
    if len(fixed_pixels):
        image, radius = image.copy(), round(_FIXED_TRACK_RADIUS * max(image.shape))
        for u, v in np.rint(fixed_pixels).astype(int).tolist():
            image[max(v - radius, 0) : v + radius + 1, max(u - radius, 0) : u + radius + 1] = 128
    return image
