"""The front end of a depth camera: the features' distances, and each frame's step by direct alignment."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..alignment.rgbd.assessment import Alignment
from ..alignment.rgbd.keyframe import Keyframe
from ..alignment.rgbd.settings import RgbdSettings
from ..alignment.rgbd.shutter import ReadoutLearner
from ..alignment.rgbd.view import RgbdView, ViewMaker
from ..arrays import Depth, Floats, Image, Ints
from ..errors import Notices
from ..estimation.observations import Ranges
from ..geometry.camera import Camera
from ..geometry.groups import SE3
from ..geometry.pose_change import PoseChange
from ..odometry.depth_cues import DepthCues
from ..sensors import SECOND_NS, Frame
from ..tracking.tracks import Tracks
from .depth_image import inverse_distances
from .moving import MovingThings
from .registration import RegistrationCheck
from .sensed import Sensed

_MAX_STEP_SECONDS = 3.0
_LEAKING_TRAVEL = 3.0
"""m/sqrt(s): how much unmeasured travel may show in the motions that are measured."""
_USUAL_SPEEDS = 1.0, 3.0
"""m/s and rad/s."""
_SPARE_TRACK_SIGMA, _GYRO_SIGMA = 0.03, 0.02
"""Radians: what a track is given beside an alignment, and the most by which a gyro misses a step."""


class RgbdFrontEnd:
    """Call `process` for every frame, with or without depth."""

    def __init__(self, camera: Camera, settings: RgbdSettings, notices: Notices, mask: Image | None = None) -> None:
        self.settings = settings
        self.follows_object = False
        """Whether the latest view was of an object, whose motion the IMU and the scene's tracks say nothing about."""
        self._camera, self._notices, self._mask = camera, notices, mask
        self._key: Keyframe | None = None
        self._readout, self._moving, self._registration = ReadoutLearner(), MovingThings(), RegistrationCheck()
        self._stamp_ns, self._velocity = 0, np.zeros(6)
        self._frames = self._frames_with_depth = 0

    @property
    def readout_time(self) -> float:
        """The camera's, or else what the alignments so far have shown."""
        return self._camera.readout_time or self._readout.seconds

    def set_camera(self, camera: Camera) -> None:
        """Go on at a new resolution."""
        self._camera = camera
        vars(self).pop("_maker", None)

    def process(self, frame: Frame, tracks: Tracks, expected: PoseChange | None) -> Sensed:
        """Take the next frame. `expected` is what the other sensors say of its step from the frame before."""
        seconds, self._stamp_ns = (frame.stamp_ns - self._stamp_ns) / SECOND_NS, frame.stamp_ns
        key, self._key = self._key if 0 < seconds < _MAX_STEP_SECONDS else None, None
        if self._registration.zoom or (depth := self._depth(frame)) is None:
            return self._pass_tracks_on(tracks)
        if not self._is_registered(depth, tracks):
            self.follows_object = False
            return Sensed(tracks, DepthCues(None, is_false=True))
        rhos = self._inverse_distances(depth, tracks.points, tracks.bearings)[0]
        ranged = np.isfinite(rhos)
        points = tracks.bearings[ranged] / rhos[ranged, None]
        by_tracks = self._moving.follow(frame.stamp_ns, tracks.ids[ranged], points, expected if key else None)
        cover = self._moving.cover(depth, self._camera)
        if (view := self._view(frame.image, depth, cover)) is None:
            return self._pass_tracks_on(tracks)

        by_others = expected.earlier_from_later if expected else None
        guesses = by_tracks, by_others, SE3.exp(seconds * self._velocity), np.eye(4)
        alignment = self._align(key, view, seconds, [each for each in guesses if each is not None]) if key else None
        step = _drop_unmeasured_motion(alignment, seconds) if alignment else None
        is_whole = alignment is not None and not alignment.unmeasured
        if (moved := step.earlier_from_later if step and (is_whole or by_tracks is None) else by_tracks) is not None:
            self._moving.find_moving_tracks(moved)
            self._velocity = SE3.log(moved) / max(seconds, 1e-3)
        view = replace(view, velocity=self._velocity.copy())
        self._key = key if alignment and Keyframe.outlives(alignment) else Keyframe(view)

        still = ranged if self.follows_object else np.ones(len(tracks), bool)
        tracks = tracks.take(still if cover is None else still & ~self._maker.under(tracks.points, cover))
        # A gyro shows up the tracks' drift. They can then check the depth, and tell the lens.
        has_gyro = expected is not None and expected.covariance[3, 3] < _GYRO_SIGMA**2
        spare = _SPARE_TRACK_SIGMA * self._camera.focal / self._camera.width * (is_whole and not has_gyro)
        cues = DepthCues(partial(self._measure, depth), step, track_sigma=spare)
        return Sensed(tracks, cues, view if is_whole or not step else None)

    def _measure(self, depth: Depth, _: Ints, pixels: Floats, __: Floats, sigmas: Floats) -> Ranges:
        """A `Rangefinder`. It measures a feature once: the alignment has the rest of what the depth can tell."""
        found, found_sigmas = self._inverse_distances(depth, pixels, self._camera.unproject(pixels))
        return Ranges(np.where(sigmas > 2 * found_sigmas, found, np.nan), found_sigmas)

    def _inverse_distances(self, depth: Depth, pixels: Floats, bearings: Floats) -> Floats:
        found = inverse_distances(depth, pixels, bearings, (self.settings.min_depth, self.settings.max_depth))
        return found if self._mask is None else np.where(self._maker.shows(pixels), found, np.nan)

    @cached_property
    def _maker(self) -> ViewMaker:
        return ViewMaker(self._camera, self._mask)

    def _pass_tracks_on(self, tracks: Tracks) -> Sensed:
        return Sensed(Tracks.none() if self.follows_object else tracks)

    def _depth(self, frame: Frame) -> Depth | None:
        self._frames += 1
        if frame.depth is None:
            if self._frames_with_depth and not frame.repeated:
                self._warn("no depth", "A frame came without depth", "check that depth is stamped like the images")
            return None
        if frame.depth.shape != frame.image.shape:
            sizes = ["x".join(map(str, array.shape[::-1])) for array in (frame.depth, frame.image)]
            self._warn("depth size", f"Depth is {sizes[0]} but the image is {sizes[1]}", "register depth to the image")
            return None
        return frame.depth

    def _is_registered(self, depth: Depth, tracks: Tracks) -> bool:
        self._registration.add(depth, tracks)
        if zoom := self._registration.zoom:
            self._notices.withdraw("plain view", "alignment failed", "depth_scale")
            self._notices.warn(
                "depth registration",
                f"The depth is not registered to the image: its lens has about {zoom:.2f} times the focal length, or "
                "is beside it. It is set aside; have the driver align the depth to the colour image.",
            )
        return zoom is None

    def _view(self, image: Image, depth: Depth, cover: Image | None) -> RgbdView | None:
        view = self._maker.view(image, depth, self.settings, cover)
        if not view.has_points:
            limits = f"{self.settings.min_depth:g} to {self.settings.max_depth:g} m"
            self._warn("empty depth", f"A frame had almost no depth within {limits}", "check its unit, range and mask")
            return None
        if self._frames > 1 and not self._frames_with_depth:
            self._notices.warn("late depth", "Depth began after the images, so the first frames were tracked without.")
        self._frames_with_depth += 1
        self.follows_object = view.is_object
        return replace(view, shutter=replace(view.shutter, seconds=self.readout_time))

    def _warn(self, kind: str, cause: str, cure: str) -> None:
        self._notices.warn(kind, f"{cause}, so the pose went on from the other sensors; {cure}.")

    def _align(self, key: Keyframe, view: RgbdView, seconds: float, guesses: list[Floats]) -> Alignment | None:
        alignment = key.align(view, seconds, guesses)
        if alignment is None:
            self._warn("alignment failed", "Two RGB-D frames could not be aligned", "move slowly, in good light")
        elif alignment.unmeasured:
            text = "A view was too plain to show every motion, as a blank wall is, so the position is less sure."
            self._notices.warn("plain view", text)
        elif alignment.proves_place:
            self._readout.add(alignment.readout)
        return alignment


def _drop_unmeasured_motion(alignment: Alignment, seconds: float) -> PoseChange:
    """Its step, without the motions that it could not see. Along those it is only noise, and would add up."""
    step = alignment.change
    if not alignment.unmeasured:
        return step
    spread = np.diag(np.repeat(_USUAL_SPEEDS, 3) ** 2 * seconds**2)
    twist = spread @ np.linalg.solve(spread + step.covariance, SE3.log(step.earlier_from_later))
    # Noise tilts the unmeasured axes into the others. Taken as exact, that would let a gyro measure travel.
    variances = step.covariance.diagonal()
    share = min(_LEAKING_TRAVEL**2 * seconds / variances[:3].max(), 1.0)
    return PoseChange(SE3.exp(twist), step.covariance + np.diag(share * variances))
