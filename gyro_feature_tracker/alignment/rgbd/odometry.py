"""The camera's motion from frame to frame on SE(3): direct alignment, started from the gyro and the tracks."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Image
from ...errors import Notices
from ...geometry import se3
from ...geometry.camera import Camera
from ...geometry.groups import SE3, SO3
from ...sensors import SECOND_NS, Frame
from ...tracking.tracks import Tracks
from ..pose_change import PoseChange
from .assessment import Alignment
from .keyframe import Keyframe, TrackPoints
from .settings import RgbdSettings
from .shutter import ReadoutLearner
from .view import RgbdView, ViewMaker

BRIDGE_NS = SECOND_NS // 4
"""Across a gap in the depth this short, the position catches up. After a longer one that would be a jump."""
_SPEED, _TURN_RATE = 1.0, 3.0
"""m/s and rad/s: one standard deviation of a motion that nothing measures."""
_STEADY_SECONDS = 3.0
"""How long such a motion keeps its direction."""


@dataclass(frozen=True, slots=True)
class RgbdStep:
    """One frame's result."""

    change: PoseChange | None
    """previous_from_current; None when nothing measured it. Without depth it only turns."""
    view: RgbdView | None
    """None without usable depth."""
    velocity: Floats | None
    """The twist a second; None where no alignment measured it."""
    is_plain: bool
    """The view cannot show every motion, and so cannot prove a place."""


class RgbdOdometry:
    """Aligns each frame that has depth with a keyframe, so that errors add up with distance and not with time."""

    def __init__(self, camera: Camera, settings: RgbdSettings, notices: Notices, mask: Image | None = None) -> None:
        self.settings = settings
        self.follows_object = False
        """Whether the latest view was of an object, whose motion the IMU and the scene's tracks say nothing about."""
        self._notices, self._mask = notices, mask
        self._key: Keyframe | None = None
        self._readout = ReadoutLearner()
        self._stamp_ns, self._velocity = 0, np.zeros(6)
        self._unmeasured_seconds = 0.0
        self.set_camera(camera)

    @property
    def readout_time(self) -> float:
        """The camera's, or else what the alignments so far have shown."""
        return self._camera.readout_time or self._readout.seconds

    def set_camera(self, camera: Camera) -> None:
        """Go on at a new resolution."""
        self._camera = camera
        self._maker: ViewMaker | None = None

    def step(
        self, frame: Frame, tracks: Tracks | None = None, turn: PoseChange | None = None, *, has_gyro: bool = False
    ) -> RgbdStep:
        """Take the next frame, with its tracks and its rotation since the previous frame where there are any."""
        previous_ns, self._stamp_ns = self._stamp_ns, frame.stamp_ns
        seconds, key, view = (frame.stamp_ns - previous_ns) / SECOND_NS, self._key, self._view(frame)
        turn = None if self.follows_object else turn
        points = TrackPoints.of(tracks, frame.depth if view else None, self._camera, self.settings)
        change = alignment = None
        if key and seconds > 0:
            if view and (key.seen_ns == previous_ns or frame.stamp_ns - key.seen_ns <= BRIDGE_NS):
                alignment = self._align(key, view, points, turn, seconds)
                if alignment is None and turn and not has_gyro:
                    turn = replace(turn, covariance=SO3.unknown)  # it rests on images that contradict it
            if change := self._change(key, alignment, turn, seconds):
                key.pose = key.pose @ change.earlier_from_later
            if alignment:
                self._velocity = key.mark_seen(frame.stamp_ns)
        elif key:
            key.seen_ns = frame.stamp_ns - 2 * BRIDGE_NS  # a break in time cannot be bridged
        if view:
            view = replace(view, velocity=self._velocity.copy())
            if not (alignment and Keyframe.outlives(alignment)):
                self._key = Keyframe(frame.stamp_ns, view, points)
        return RgbdStep(change, view, self._velocity if alignment else None, bool(alignment and alignment.unmeasured))

    def _view(self, frame: Frame) -> RgbdView | None:
        if frame.depth is None:
            if self._key is not None:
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
        return replace(view, shutter=replace(view.shutter, seconds=self.readout_time))

    def _warn(self, kind: str, cause: str, cure: str) -> None:
        self._notices.warn(kind, f"{cause}, so the pose went on in rotation only; {cure}.")

    def _align(
        self, key: Keyframe, view: RgbdView, points: TrackPoints, turn: PoseChange | None, seconds: float
    ) -> Alignment | None:
        coasted = SE3.exp(self._velocity * min(seconds, BRIDGE_NS / SECOND_NS))
        guesses = key.guesses(coasted, None if turn is None else turn.earlier_from_later, points)
        alignment = key.align(self._stamp_ns, view, guesses)
        if alignment is None:
            self._warn("alignment failed", "Two RGB-D frames could not be aligned", "move slowly, in good light")
        elif alignment.unmeasured:
            text = "A view was too plain to show every motion, as a blank wall is, so the position was partly held."
            self._notices.warn("plain view", text)
        elif alignment.proves_place:
            self._readout.add(alignment.readout)
        return alignment

    def _change(
        self, key: Keyframe, alignment: Alignment | None, turn: PoseChange | None, seconds: float
    ) -> PoseChange | None:
        """The alignment's step. What that leaves unmeasured is the given turn, and no translation."""
        if alignment and not alignment.unmeasured:
            self._unmeasured_seconds = 0.0
            measured = alignment.change
            return PoseChange(SE3.between(key.pose, measured.earlier_from_later), measured.covariance)
        # These variances add up to that of a steady speed, which is more than that of independent steps.
        before = min(self._unmeasured_seconds, _STEADY_SECONDS)
        self._unmeasured_seconds += seconds
        spread = np.diag(np.repeat((_SPEED, _TURN_RATE), 3) ** 2 * seconds * (2 * before + seconds))
        if turn is not None:
            spread[3:, 3:] = turn.covariance
        expected = np.eye(4) if turn is None else se3.from_parts(turn.earlier_from_later)
        if alignment is None:
            return None if turn is None else PoseChange(expected, spread)
        innovation = SE3.log(SE3.between(key.pose @ expected, alignment.change.earlier_from_later))
        # Noise tips the unmeasured motions a little into turns, so a gyro's word on the turn would pass for travel.
        noise = alignment.change.covariance * np.kron(np.eye(2), np.ones((3, 3)))
        gain = np.linalg.solve(spread + noise, spread).T
        covariance = gain @ noise
        return PoseChange(expected @ SE3.exp(gain @ innovation), (covariance + covariance.T) / 2)
