"""The edge method's peer, and the clock that both are timed by."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import cv2
import numpy as np

from ...arrays import Floats, Floats32, Image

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


def cpu_seconds(*jobs: tuple[Callable[..., object], Sequence[Sequence[Any]]], rounds: int = 5) -> Floats:
    """For each function and its list of arguments: the mean CPU time of one call, in the fastest round.

    The jobs take turns, so that a busy machine slows them alike.
    """
    best = np.full(len(jobs), np.inf)
    for _ in range(rounds):
        for index, (function, calls) in enumerate(jobs):
            start = time.process_time()
            for arguments in calls:
                function(*arguments)
            best[index] = min(best[index], (time.process_time() - start) / len(calls))
    return best
