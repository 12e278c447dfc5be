"""Ties footage, which has no clock, to an IMU file that was started at some other moment."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, takewhile

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Image
from ..errors import Notices
from ..estimation.calibration import Calibration
from ..geometry import so3
from ..geometry.camera import Camera
from ..inertial.gyro_model import GyroModel
from ..inertial.history import GyroHistory
from ..odometry.start.rate_match import MIN_STEPS, VisualRates, correlations, match_rates
from ..sensors import SECOND_NS, Frame, ImuSample
from .decoding import decoded
from .source import Entry, Source

MAX_LAG_S = 30.0
_LAG_STEP_S = 0.01
_STEPS = 120
_STEP_NS = 45_000_000
_TRIES = 8
"""Stretches of `_STEPS` that are tried, since footage often begins at rest."""
_NEAR_ZERO_NS = 2 * SECOND_NS
_WIDTH = 320
_MIN_ACCELERATIONS, _MIN_CORRELATION, _MIN_PEAK_RATIO, _PEAK_WIDTH_S = 25, 0.7, 1.3, 0.3
_TRACKED_OFFSET_S = 0.05
"""An error of the time offset up to this is left to the online calibration."""


def synchronized(source: Source, calibration: Calibration, notices: Notices) -> tuple[Source, Calibration]:
    """Find the lag between the motion in the frames and in the gyro.

    Where the IMU counts from about zero as well, the frames keep their times and the lag becomes the time offset.
    Otherwise the frames are restamped on the IMU's clock.
    """
    if not source.counts_from_zero or len(source.streams) < 2:
        return source, calibration
    first_ns = next(source.streams[1](Notices())).stamp_ns
    offset_s = calibration.gyro.time_offset
    shares_zero = first_ns - offset_s * SECOND_NS < _NEAR_ZERO_NS
    origin_ns = 0 if shares_zero else first_ns - round(offset_s * SECOND_NS)
    lag_s = _lag(source, calibration, origin_ns + round(offset_s * SECOND_NS))
    if lag_s is None:
        notices.warn(
            "start",
            f"The motion in the frames matches the gyro's at no lag within {MAX_LAG_S:g} s, so the two were taken to "
            "start together. If they did not, trim the IMU file to begin with the first frame",
        )
    elif not shares_zero:
        origin_ns += round(lag_s * SECOND_NS)
        notices.warn("start", f"By its motion, the first frame was taken {lag_s:.2f} s after the first IMU sample")
    elif abs(lag_s) > _TRACKED_OFFSET_S:
        calibration = replace(calibration, gyro=replace(calibration.gyro, time_offset=offset_s + lag_s))
        notices.warn(
            "start", f"By its motion, the first frame was taken at {offset_s + lag_s:.2f} s on the IMU's clock"
        )

    def restamped(notices: Notices) -> Iterator[Entry]:
        return (replace(entry, stamp_ns=entry.stamp_ns + origin_ns) for entry in source.streams[0](notices))

    return replace(source, streams=(restamped, *source.streams[1:]), counts_from_zero=False), calibration


def _lag(source: Source, calibration: Calibration, zero_ns: int) -> float | None:
    """Seconds after `zero_ns`, on the IMU's clock, at which the frames' time is zero."""
    camera, readings = calibration.camera, decoded(source.streams[0](Notices()), calibration, Notices())
    assert camera is not None
    frames = (reading for reading in readings if isinstance(reading, Frame))
    steps = _steps(frames, camera.resized(_WIDTH, max(round(_WIDTH * camera.height / camera.width), 16)))
    for _ in range(_TRIES):
        measured = [step for step in islice(steps, _STEPS) if np.isfinite(step[2]).all()]
        if len(measured) >= MIN_STEPS:
            starts_ns, seconds, rates = map(np.array, zip(*measured, strict=True))
            history = _history(source, zero_ns, starts_ns[-1] / SECOND_NS + MAX_LAG_S + 1)
            visual = VisualRates(starts_ns, seconds, rates)
            if (lag_s := _lag_by_acceleration(visual, history)) is not None:
                return lag_s
            # Smooth motion has no peaks of acceleration, and is matched by its rates.
            match = match_rates(visual, history, GyroModel(), MAX_LAG_S)
            if match and match.convincing:
                return match.model.time_offset
    return None


def _lag_by_acceleration(visual: VisualRates, history: GyroHistory) -> float | None:
    """The lag at which the rate's changes agree, if one stands out.

    Travel past a near scene passes for turning in the flow, but it changes far more slowly than a turn does.
    """
    lags = np.arange(-MAX_LAG_S, MAX_LAG_S, _LAG_STEP_S)
    gyro, covered = visual.gyro_rates(history, lags)
    covered = covered[:, 1:] & covered[:, :-1]
    enough = covered.sum(axis=1) >= max(_MIN_ACCELERATIONS, 0.7 * covered.sum(axis=1).max())
    scores = np.zeros(len(lags))
    scores[enough] = correlations(np.diff(visual.rates, axis=0), np.diff(gyro[enough], axis=1), covered[enough] * 1.0)
    best = int(scores[1:-1].argmax()) + 1
    second_peak = scores[np.abs(lags - lags[best]) > _PEAK_WIDTH_S].max()
    if scores[best] < max(_MIN_CORRELATION, _MIN_PEAK_RATIO * second_peak):
        return None
    before, peak, after = scores[best - 1 : best + 2]
    return float(lags[best] + _LAG_STEP_S * (after - before) / (2 * (2 * peak - before - after) + 1e-12))


def _history(source: Source, zero_ns: int, until_s: float) -> GyroHistory:
    history = GyroHistory(until_s + MAX_LAG_S)
    for sample in takewhile(lambda each: each.stamp_ns - zero_ns < until_s * SECOND_NS, source.streams[1](Notices())):
        in_order = not len(history) or sample.stamp_ns - zero_ns > history.latest_ns
        if in_order and isinstance(sample, ImuSample) and sample.gyro is not None and np.isfinite(sample.gyro).all():
            history.add(sample.stamp_ns - zero_ns, sample.gyro)
    return history


def _steps(frames: Iterable[Frame], camera: Camera) -> Iterator[tuple[int, float, Floats]]:
    """The start, the length and the camera's rough rate of each step."""
    earlier = None
    for frame in frames:
        if earlier is None or frame.stamp_ns - earlier.stamp_ns >= _STEP_NS:
            size = camera.width, camera.height
            image = np.asarray(cv2.resize(frame.image, size, interpolation=cv2.INTER_AREA), np.uint8)
            if earlier is not None:
                seconds = (frame.stamp_ns - earlier.stamp_ns) / SECOND_NS
                yield earlier.stamp_ns, seconds, _turn(earlier.image, image, camera) / seconds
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
