"""Pictures that a driver sends again under new stamps."""

import numpy as np

from ..arrays import Image
from ..errors import Notices
from ..geometry import so3
from ..inertial.frame_motion import FrameMotion

_NOISY_SHARE = 0.2
"""A real sensor's noise changes more of the pixels than this from one picture to the next."""
_MIN_TURN = 2e-3  # rad: about a pixel
_FROZEN = 3
"""Repeats in a row."""


class RepeatDetector:
    """Tells a picture that was sent again from a new one.

    A real camera never gives the same picture twice. A simulator or a video codec does whenever the scene is still, so
    once a stream has shown that it has no noise, a picture counts as repeated only if the gyro has turned since.
    """

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._sample: Image | None = None
        self._first: FrameMotion | None = None
        self._noisy: bool | None = None
        self._run = 0

    def is_repeat(self, image: Image, motion: FrameMotion) -> bool:
        """Whether this image shows nothing of the moment of its stamp. Call it once a frame, in order."""
        earlier, sample = self._sample, image[::8].copy()
        self._sample, changed = sample, None
        if earlier is not None and earlier.shape == sample.shape:
            is_blank = sample[0, 0] == sample[-1, -1] and sample.min() == sample.max()
            changed = None if is_blank else np.count_nonzero(sample != earlier)
        if changed != 0:
            if changed:
                self._noisy = self._noisy is not False and bool(changed > _NOISY_SHARE * sample.size)
            if 0 < self._run < _FROZEN and self._noisy:
                self._warn("sends pictures twice", "Ask it for a frame rate that the camera can deliver")
            self._first, self._run = motion, 0
            return False
        if self._noisy is None and self._run:
            self._noisy = False  # the same picture from the start
        if self._noisy is False and not self._has_turned(motion):
            self._run = 0
            return False
        self._run += 1
        if self._run == _FROZEN:
            self._warn("is frozen: it repeats one picture", "Check its cable, its power and its driver")
        return True

    def _has_turned(self, motion: FrameMotion) -> bool:
        rotation = motion.rotation_since(self._first)
        if rotation is None or self._first is None:
            return False
        # The variance holds what the bias may have added, and it grows in step with the time.
        seconds = max((motion.stamp_ns - self._first.stamp_ns) * 1e-9, 1.0)
        return so3.angle(rotation) > _MIN_TURN + 3 * np.sqrt((motion.variance - self._first.variance) * seconds)

    def _warn(self, fault: str, cure: str) -> None:
        self._notices.warn(
            fault, f"The camera {fault}, under new stamps. The pose goes on without the repeated frames. {cure}."
        )
