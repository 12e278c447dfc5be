"""The edge method's peer, and the clock that both are timed by."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import cv2
import numpy as np

from ..arrays import Floats32, Image

PEER = "ORB detects 500 corners, without descriptors, and OpenCV's default Lucas-Kanade follows them, on one thread."


def orb_corners(image: Image) -> Floats32:
    """(n, 2) pixels."""
    return np.array(cv2.KeyPoint.convert(cv2.ORB.create().detect(image)), np.float32).reshape(-1, 2)


def lucas_kanade(earlier: Image, later: Image, corners: Floats32) -> Floats32:
    """(n, 2): where the corners went; NaN where they were lost."""
    if not len(corners):
        return corners
    moved, found, _ = cv2.calcOpticalFlowPyrLK(earlier, later, corners, None)  # type: ignore[call-overload]
    return np.where(found, moved, np.nan)


def cpu_seconds(function: Callable[..., object], calls: Sequence[Sequence[Any]], rounds: int = 5) -> float:
    """The mean CPU time of one call, in the fastest of a few rounds of all the calls."""
    best = np.inf
    for _ in range(rounds):
        start = time.process_time()
        for arguments in calls:
            function(*arguments)
        best = min(best, time.process_time() - start)
    return best / len(calls)
