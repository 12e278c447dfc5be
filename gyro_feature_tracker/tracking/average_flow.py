"""The shift of the whole image, which starts a tracker that has no gyro (equation 17)."""

import cv2
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Image
from .turn import Turn


def expected(points: Floats, turn: Turn | None, earlier: Image, image: Image) -> Floats:
    """Where the papers' trackers start: at the gyro's prediction (equation 13), or else moved by the average flow."""
    return points + average_flow(earlier, image) if turn is None else turn.predict(points)


def average_flow(earlier: Image, image: Image) -> Floats:
    """The (2,) displacement in pixels, from registering the two frames at a quarter of their size."""
    return 4 * shift_between(cv2.pyrDown(cv2.pyrDown(earlier)), cv2.pyrDown(cv2.pyrDown(image)))


def shift_between(earlier: ArrayLike, image: ArrayLike) -> Floats:
    """The (2,) displacement from one image to the other, by phase correlation; 0 if either is blank."""
    before, after = np.asarray(earlier, np.float32), np.asarray(image, np.float32)
    height, width = before.shape
    window = cv2.createHanningWindow((width, height), cv2.CV_32F)
    shift, response = cv2.phaseCorrelate((before - before.mean()) * window, (after - after.mean()) * window)
    return np.array(shift) if response > 0 else np.zeros(2)
