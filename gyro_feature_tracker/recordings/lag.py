"""Finds where in a gyro's log some footage was taken, by the motion that the two share."""

from collections.abc import Iterable, Iterator
from itertools import islice

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Image, Ints
from ..geometry import so3
from ..geometry.camera import Camera
from ..inertial.history import GyroHistory
from ..odometry.start.rate_match import VisualRates, correlations
from ..sensors import SECOND_NS, Frame

_WIDTH = 320
_STEP_NS = 45_000_000
_MIN_STEPS, _STEPS = 25, 120
_STRETCHES = 8
"""Of `_STEPS` each. More are read until a lag stands out, since footage often begins at rest."""
_LONGEST_NS = 300 * SECOND_NS
"""Frames later than this are not read, however few came before."""
_LAG_STEP_S, _FINE_STEP_S = 0.02, 0.001
_BLOCK_S = 60
"""Lags are scored a block at a time, to bound the memory."""
_MIN_EVIDENCE, _MIN_PEAK_RATIO, _PEAK_WIDTH_S = 40.0, 1.2, 0.5


def find_lag(frames: Iterable[Frame], camera: Camera, stamps_ns: Ints, rates: Floats) -> float | None:
    """The time of the first frame on the gyro's clock, in seconds, if one stands out. The gyro's stamps must rise."""
    history = GyroHistory()
    for stamp_ns, rate in zip(stamps_ns.tolist(), rates, strict=True):
        history.add(stamp_ns, rate)
    # Only the blocks that hold samples, and those just before: a wild stamp may lie years from the others.
    blocks = np.unique(np.unique(stamps_ns // (_BLOCK_S * SECOND_NS))[:, None] - np.arange(2))
    lags = _BLOCK_S * blocks[:, None] + np.arange(0, _BLOCK_S, _LAG_STEP_S)
    steps = _steps(frames, camera.resized(_WIDTH, max(round(_WIDTH * camera.height / camera.width), 16)))
    stretches, evidence = [], np.zeros(lags.shape)
    for _ in range(_STRETCHES):
        measured = [step for step in islice(steps, _STEPS) if np.isfinite(step[2]).all()]
        if len(measured) <= _MIN_STEPS:
            continue
        stretches.append(VisualRates(*map(np.array, zip(*measured, strict=True))))
        evidence += [_evidence(stretches[-1], history, block) for block in lags]
        best = lags.flat[evidence.argmax()]
        second_peak = evidence[np.abs(lags - best) > _PEAK_WIDTH_S].max()
        if evidence.max() > max(_MIN_EVIDENCE, _MIN_PEAK_RATIO * second_peak):
            around = best + np.arange(-_LAG_STEP_S, _LAG_STEP_S, _FINE_STEP_S)
            return float(around[np.argmax(sum(_evidence(each, history, around) for each in stretches))])
    return None


def _evidence(visual: VisualRates, history: GyroHistory, lags: Floats) -> Floats:
    """-n log(1 - r^2) at each lag, for the correlation r of n changes of rate: a log-likelihood ratio, so it adds up.

    Travel past a near scene passes for turning in the flow, but it changes far more slowly than a turn does.
    """
    gyro, covered = visual.gyro_rates(history, lags)
    covered = covered[:, 1:] & covered[:, :-1]
    counts = covered.sum(axis=1)
    enough, scores = counts >= _MIN_STEPS, np.zeros(len(lags))
    scores[enough] = correlations(np.diff(visual.rates, axis=0), np.diff(gyro[enough], axis=1), covered[enough] * 1.0)
    return -counts * np.log(np.maximum(1 - scores**2, 1e-6))


def _steps(frames: Iterable[Frame], camera: Camera) -> Iterator[tuple[int, float, Floats]]:
    """The start of each step since the first frame, its length, and the camera's rough rate in it."""
    earlier, first_ns = None, 0
    for frame in frames:
        if earlier is None or frame.stamp_ns - earlier.stamp_ns >= _STEP_NS:
            size = camera.width, camera.height
            image = np.asarray(cv2.resize(frame.image, size, interpolation=cv2.INTER_AREA), np.uint8)
            if earlier is None:
                first_ns = frame.stamp_ns
            elif frame.stamp_ns - first_ns > _LONGEST_NS:
                return
            else:
                seconds = (frame.stamp_ns - earlier.stamp_ns) / SECOND_NS
                yield earlier.stamp_ns - first_ns, seconds, _turn(earlier.image, image, camera) / seconds
            earlier = Frame(frame.stamp_ns, image)


def _turn(earlier: Image, later: Image, camera: Camera) -> Floats:
    """The rotation vector that best explains the flow; NaN where there is too little of it."""
    corners = cv2.goodFeaturesToTrack(earlier, 100, 0.01, 10)
    if corners is None:
        return np.full(3, np.nan)
    moved, found, _ = cv2.calcOpticalFlowPyrLK(earlier, later, corners, corners.copy(), winSize=(15, 15))
    a, b = camera.unproject(corners), camera.unproject(moved)
    held = (found.ravel() == 1) & np.isfinite(a + b).all(axis=1)
    if held.sum() < 10:
        return np.full(3, np.nan)
    a, b = a[held], b[held]
    errors = np.linalg.norm(a - b @ so3.nearest(a.T @ b).T, axis=1)
    close = errors <= 2 * np.median(errors)
    return Rotation.from_matrix(so3.nearest(a[close].T @ b[close])).as_rotvec()
