"""A person who crosses the view, as a textured panel pasted into a recording's images and depth."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..arrays import Image
from ..sensors import SECOND_NS, Frame, Reading


@dataclass(frozen=True)
class Crossing:
    """An upright panel that slides from beyond one side of the image to beyond the other."""

    start: float = 3.0
    seconds: float = 3.5
    distance: float = 1.0
    share: float = 0.4
    """Of the image's width."""
    leftward: bool = False
    seed: int = 0

    def pasted(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        """The readings, with the panel before whatever else the frames show."""
        first_ns, texture = None, None
        for reading in readings:
            if isinstance(reading, Frame) and reading.depth is not None:
                first_ns = reading.stamp_ns if first_ns is None else first_ns
                texture = self._texture(*reading.image.shape) if texture is None else texture
                progress = ((reading.stamp_ns - first_ns) / SECOND_NS - self.start) / self.seconds
                yield self._paste(reading, texture, 1 - progress if self.leftward else progress)
            else:
                yield reading

    def _texture(self, height: int, width: int) -> Image:
        """Blotches at three scales, which is more for a tracker to hold on to than most rooms have."""
        rng, size = np.random.default_rng(self.seed), (round(self.share * width), height)
        layers = (rng.normal(0, 30, (height // cell, size[0] // cell)) for cell in (4, 12, 36))
        greys = sum(cv2.resize(layer, size, interpolation=cv2.INTER_CUBIC) for layer in layers)
        return np.clip(128 + greys, 0, 255).astype(np.uint8)

    def _paste(self, frame: Frame, texture: Image, progress: float) -> Frame:
        assert frame.depth is not None
        width, own_width = frame.image.shape[1], texture.shape[1]
        left = round(progress * (width + own_width)) - own_width
        first, last = max(left, 0), min(left + own_width, width)
        if first >= last:
            return frame
        image, depth = frame.image.copy(), frame.depth.copy()
        image[:, first:last], depth[:, first:last] = texture[:, first - left : last - left], self.distance
        return replace(frame, image=image, depth=depth)
