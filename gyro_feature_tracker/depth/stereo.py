"""The front end of a stereo pair: the distances of the features that need one."""

from ..arrays import Floats, Ints
from ..errors import Notices
from ..estimation.observations import Ranges
from ..geometry.camera import Camera
from ..geometry.stereo import SecondCamera
from ..odometry.depth_cues import DepthCues, Rangefinder
from ..sensors import SECOND_NS, Frame
from ..tracking.tracks import Tracks
from .stereo_audit import MIN_FEATURES, Shot, StereoAudit
from .stereo_matcher import StereoMatcher

_BASELINES = 0.002, 5.0
"""Metres: the least and the most that a real pair has."""
_AUDIT_NS, _WARY_AUDIT_NS = SECOND_NS, SECOND_NS // 4


class StereoFrontEnd:
    """Call `process` for every frame, with or without a right image."""

    def __init__(self, camera: Camera, right: SecondCamera | None, notices: Notices) -> None:
        self._camera, self._right, self._notices = camera, right, notices
        self._size: tuple[int, ...] | None = None
        """Of the right images that the matcher and the audit were made for."""
        self._parts: tuple[StereoMatcher, StereoAudit] | None = None
        self._previous: Shot | None = None
        self._audited_ns, self._audit_interval_ns = 0, 0

    def set_camera(self, camera: Camera) -> None:
        """Go on with another left lens."""
        self._camera, self._size = camera, None

    def set_right(self, right: SecondCamera | None) -> None:
        """Go on with another second camera."""
        if right is not self._right:
            self._right, self._size = right, None

    def figures(self) -> dict[str, object]:
        """For diagnostics; none until a right image has come."""
        if self._size is None:
            return {}
        fault = self._parts[1].fault if self._parts else "unusable"
        state = fault or ("in use" if self._previous else "absent")
        return {"second camera": state, "baseline (m)": self._right.baseline if self._right else 0.0}

    def process(self, frame: Frame, tracks: Tracks) -> DepthCues | None:
        """None where there is no right image, or it is of no use."""
        before, self._previous = self._previous, None
        if frame.right is None or frame.repeated:
            return None
        if frame.right.shape != self._size:
            self._size, self._parts, self._audit_interval_ns, before = (
                frame.right.shape,
                self._make(frame.right.shape),
                0,
                None,
            )
        if self._parts is None:
            return None
        matcher, audit = self._parts
        self._previous = shot = Shot(frame.image, frame.right, tracks.points)
        if len(tracks) >= MIN_FEATURES and not 0 <= frame.stamp_ns - self._audited_ns < self._audit_interval_ns:
            is_well = audit.check(shot, before)
            self._audited_ns, self._audit_interval_ns = frame.stamp_ns, _AUDIT_NS if is_well else _WARY_AUDIT_NS
        return None if audit.fault else DepthCues(_rangefinder(matcher, shot))

    def _make(self, shape: tuple[int, ...]) -> tuple[StereoMatcher, StereoAudit] | None:
        given, (height, width) = self._right, shape
        if given is None:
            trouble = "its lens and its baseline are unknown. Give a calibration file with both cameras"
        elif given.baseline < _BASELINES[0]:
            trouble = (
                "the stereo baseline is zero. Give it in the right camera_info's P, in TF or in a calibration file"
            )
        elif given.baseline > _BASELINES[1]:
            trouble = f"the stereo baseline is {given.baseline:.4g} m. Give it in metres"
        elif right := given.resized(width, height):
            return StereoMatcher(self._camera, right), StereoAudit(self._camera, right, self._notices)
        else:
            sizes = f"{width}x{height} and its calibration is for {given.camera.width}x{given.camera.height}"
            trouble = f"its images are {sizes}. Give its calibration at this resolution"
        self._notices.warn("right unusable", f"The second camera is not used: {trouble}.")
        return None


def _rangefinder(matcher: StereoMatcher, shot: Shot) -> Rangefinder:
    def measure(_: Ints, pixels: Floats, rhos: Floats, sigmas: Floats) -> Ranges:
        matcher.look(shot.left, shot.right)
        return matcher.measure(pixels, rhos, sigmas)

    return measure
