"""Draws the frames of a run, each with the trails that led to it."""

from collections import deque

from ..arrays import Image
from ..inertial.frame_motion import FrameMotion
from ..pipeline import FrameResult
from ..sensors import SECOND_NS
from ..tracking.tracks import Tracks
from .drawing import TRAIL_FRAMES, draw_frame


class ResultPainter:
    """Follows every frame, which costs next to nothing, and draws those that are asked for."""

    def __init__(self) -> None:
        self._earlier: deque[Tracks] = deque(maxlen=TRAIL_FRAMES)
        self._previous: FrameMotion | None = None
        self._latest: FrameResult | None = None
        self._start_ns = 0

    def add(self, result: FrameResult) -> None:
        """Move on to the next frame."""
        if self._latest is None:
            self._start_ns = result.frame.stamp_ns
        elif self._latest.camera == result.camera:
            self._earlier.append(self._latest.tracks)
            self._previous = self._latest.motion
        else:
            self._earlier.clear()
        self._latest = result

    def picture(self) -> Image:
        """The latest frame, in BGR."""
        result = self._latest
        assert result is not None
        rotation = result.motion.rotation_since(self._previous)
        caption = f"{(result.frame.stamp_ns - self._start_ns) / SECOND_NS:.2f} s"
        return draw_frame(
            result.camera, result.frame.image, result.tracks, rotation, result.motion.up, self._earlier, caption=caption
        )
