"""The shift of the whole image, which starts a tracker that has no gyro (equation 17)."""

import cv2
import numpy as np

from ..arrays import Floats, Image


def average_flow(earlier: Image, image: Image) -> Floats:
    """The (2,) displacement in pixels, from registering the two frames at a quarter of their size."""
    before, after = (cv2.pyrDown(cv2.pyrDown(each)).astype(np.float32) for each in (earlier, image))
    height, width = before.shape
    window = cv2.createHanningWindow((width, height), cv2.CV_32F)
    shift, response = cv2.phaseCorrelate(before - before.mean(), after - after.mean(), window)
    return 4 * np.array(shift) if response > 0 else np.zeros(2)
