"""The camera's motion from frame to frame on SE(3): direct alignment, started from the gyro and the tracks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..alignment.direct import align
from ..alignment.pose_change import PoseChange
from ..alignment.rgbd_verdict import Alignment
from ..alignment.rgbd_view import RgbdView, ViewMaker
from ..alignment.settings import RgbdSettings
from ..arrays import Depth, Floats, Image, Ints
from ..errors import Notices
from ..geometry import se3
from ..geometry.camera import Camera
from ..geometry.groups import SE3
from ..sensors import SECOND_NS, Frame
from ..tracking.tracks import Tracks

BRIDGE_NS = SECOND_NS // 4
"""Across a gap in the depth this short, the position catches up. After a longer one that would be a jump."""
_SPEED, _TURN_RATE = 1.0, 3.0
"""m/s and rad/s: one standard deviation of a motion that nothing measures."""
_STEADY_SECONDS = 3.0
"""How long such a motion keeps its direction."""
_MIN_TRACKS = 8


@dataclass(frozen=True, slots=True)
class RgbdStep:
    """One frame's result."""

    change: PoseChange | None
    """previous_from_current; None when nothing measured it. Without depth it only turns."""
    view: RgbdView | None
    """None without usable depth."""
    velocity: Floats | None
    """The twist a second; None where no alignment measured it."""


@dataclass
class _Reference:
    """The latest frame that had depth."""

    stamp_ns: int
    view: RgbdView
    track_ids: Ints
    track_points: Floats
    since: Floats
    """reference_from_previous: the identity, unless frames without depth have followed it."""


class RgbdOdometry:
    """Aligns each frame that has depth with the one before it."""

    def __init__(self, camera: Camera, settings: RgbdSettings, notices: Notices, mask: Image | None = None) -> None:
        self.settings = settings
        self.follows_object = False
        """Whether the latest view was of an object, whose motion the IMU and the scene's tracks say nothing about."""
        self._notices, self._mask = notices, mask
        self._reference: _Reference | None = None
        self._stamp_ns, self._velocity = 0, np.zeros(6)
        self._unmeasured_seconds = 0.0
        self.set_camera(camera)

    def set_camera(self, camera: Camera) -> None:
        """Go on at a new resolution."""
        self._camera = camera
        self._maker: ViewMaker | None = None

    def step(self, frame: Frame, tracks: Tracks | None = None, turn: PoseChange | None = None) -> RgbdStep:
        """Take the next frame, with its tracks and its rotation since the previous frame where there are any."""
        previous_ns, self._stamp_ns = self._stamp_ns, frame.stamp_ns
        seconds, reference, view = (frame.stamp_ns - previous_ns) / SECOND_NS, self._reference, self._view(frame)
        turn = None if self.follows_object else turn
        ids, points = self._track_points(tracks, frame.depth if view else None)
        change = velocity = None
        if reference is not None and seconds > 0:
            alignment = None
            if view and (reference.stamp_ns == previous_ns or frame.stamp_ns - reference.stamp_ns <= BRIDGE_NS):
                alignment = self._align(reference, view, self._guesses(reference, ids, points, turn, seconds))
            change = self._change(reference, alignment, turn, seconds)
            if change is not None:
                reference.since = reference.since @ change.earlier_from_later
            if alignment is not None:
                velocity = self._velocity = SE3.log(reference.since) * SECOND_NS / (frame.stamp_ns - reference.stamp_ns)
        if view is not None:
            view = replace(view, velocity=self._velocity)
            self._reference = _Reference(frame.stamp_ns, view, ids, points, np.eye(4))
        elif reference is not None and seconds <= 0:
            reference.stamp_ns = frame.stamp_ns - 2 * BRIDGE_NS  # a break in time cannot be bridged
        return RgbdStep(change, view, velocity)

    def _view(self, frame: Frame) -> RgbdView | None:
        if frame.depth is None:
            if self._reference is not None:
                self._warn("no depth", "A frame came without depth", "check that depth is stamped like the images")
            return None
        if frame.depth.shape != frame.image.shape:
            sizes = ["x".join(map(str, array.shape[::-1])) for array in (frame.depth, frame.image)]
            self._warn("depth size", f"Depth is {sizes[0]} but the image is {sizes[1]}", "register depth to the image")
            return None
        self._maker = self._maker or ViewMaker(self._camera, self._mask)
        view = self._maker.view(frame.image, frame.depth, self.settings)
        if not view.has_points:
            limits = f"{self.settings.min_depth:g} to {self.settings.max_depth:g} m"
            self._warn("empty depth", f"A frame had almost no depth within {limits}", "check its unit, range and mask")
            return None
        self.follows_object = view.is_object
        return replace(view, velocity=self._velocity)

    def _warn(self, kind: str, cause: str, cure: str) -> None:
        self._notices.warn(kind, f"{cause}, so the pose went on in rotation only; {cure}.")

    def _track_points(self, tracks: Tracks | None, depth: Depth | None) -> tuple[Ints, Floats]:
        """The ids and positions of the tracks that have depth."""
        if tracks is None or depth is None:
            return np.empty(0, np.int64), np.empty((0, 3))
        inside = self._camera.contains(tracks.points) & (tracks.bearings[:, 2] > 0)
        (columns, rows), bearings = np.rint(tracks.points[inside]).astype(np.int64).T, tracks.bearings[inside]
        z = depth[rows, columns]
        chosen = (z > self.settings.min_depth) & (z < self.settings.max_depth)
        return tracks.ids[inside][chosen], bearings[chosen] * (z[chosen] / bearings[chosen, 2])[:, None]

    def _guesses(
        self, reference: _Reference, ids: Ints, points: Floats, turn: PoseChange | None, seconds: float
    ) -> Iterator[Floats]:
        """Starts for reference_from_current, the best first."""
        steady = reference.since @ SE3.exp(self._velocity * min(seconds, BRIDGE_NS / SECOND_NS))
        if turn is not None:
            rotation, translation = reference.since[:3, :3] @ turn.earlier_from_later, steady[:3, 3]
            _, then, now = np.intersect1d(reference.track_ids, ids, assume_unique=True, return_indices=True)
            if len(now) >= _MIN_TRACKS:
                translation = np.median(reference.track_points[then] - points[now] @ rotation.T, axis=0)
            yield se3.from_parts(rotation, translation)
        yield steady
        yield reference.since

    def _align(self, reference: _Reference, view: RgbdView, guesses: Iterator[Floats]) -> Alignment | None:
        """The first alignment that its views bear out in detail, or else the best that they do not contradict."""
        best = None
        for guess in guesses:
            found = align(reference.view, view, guess)
            if found and not found.failed:
                if found.proves_place or np.isnan(found.grey_correlation):
                    best = found
                    break
                best = found if best is None or found.detail_correlation > best.detail_correlation else best
        if best is None:
            self._warn("alignment failed", "Two RGB-D frames could not be aligned", "move slowly, in good light")
        elif best.unmeasured:
            text = "A view was too plain to show every motion, as a blank wall is, so the position was partly held."
            self._notices.warn("plain view", text)
        return best

    def _change(
        self, reference: _Reference, alignment: Alignment | None, turn: PoseChange | None, seconds: float
    ) -> PoseChange | None:
        """The alignment's step. What that leaves unmeasured is the given turn, and no translation."""
        if alignment and not alignment.unmeasured:
            self._unmeasured_seconds = 0.0
            measured = alignment.change
            return PoseChange(SE3.between(reference.since, measured.earlier_from_later), measured.covariance)
        # These variances add up to that of a steady speed, which is more than that of independent steps.
        before = min(self._unmeasured_seconds, _STEADY_SECONDS)
        self._unmeasured_seconds += seconds
        spread = np.diag(np.repeat((_SPEED, _TURN_RATE), 3) ** 2 * seconds * (2 * before + seconds))
        if turn is not None:
            spread[3:, 3:] = turn.covariance
        expected = np.eye(4) if turn is None else se3.from_parts(turn.earlier_from_later)
        if alignment is None:
            return None if turn is None else PoseChange(expected, spread)
        surprise = SE3.log(SE3.between(reference.since @ expected, alignment.change.earlier_from_later))
        gain = np.linalg.solve(spread + alignment.change.covariance, spread).T
        covariance = gain @ alignment.change.covariance
        return PoseChange(expected @ SE3.exp(gain @ surprise), (covariance + covariance.T) / 2)
