"""The gyro_flow stage: the camera's attitude at each frame, from the gyro."""

import math
from collections import deque

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from ..errors import Notices
from ..geometry import so3
from ..geometry.vectors import at, dot, matrix, plus, put, rotate, times, unrotate
from ..sensors import SECOND_NS, ImuSample
from .frame_motion import UNKNOWN_TURN_VARIANCE, FrameMotion
from .gyro_model import GyroModel
from .history import GyroHistory
from .integration import Gyro, integrate
from .settings import GyroSettings

HISTORY_SECONDS = 20.0
SILENCE_NS = SECOND_NS // 2
"""An IMU this far behind the frames is not waited for."""
OTHER_CLOCK_NS = 3 * SECOND_NS
ERROR_PERSISTENCE = 1.0
"""Seconds over which an error of bias or scale adds up in step, before vision has had its say."""
_SWING = 0.5
"""Radians over which an error of scale or mounting adds up in a fast turn, before the turn back undoes it."""


class GyroFlow:
    """Integrates the gyro between frame stamps, through the mounting and the time offset."""

    def __init__(self, model: GyroModel, settings: GyroSettings, notices: Notices) -> None:
        self.settings = settings
        self._model = model
        self._notices = notices
        self._history = GyroHistory(HISTORY_SECONDS)
        self._tilts: deque[tuple[int, Floats]] = deque(maxlen=2000)
        self._last: FrameMotion | None = None
        self._has_new_samples = False

    def warm_up(self) -> None:
        """Compile the kernels."""
        flow = GyroFlow(GyroModel(np.eye(3)), self.settings, Notices())
        flow.add_imu(ImuSample(0, np.zeros(3)))
        flow.motion(0)

    def update(self, model: GyroModel) -> None:
        """Use a new calibration from the next frame on. Both ends of a step share it, so it is not seen as motion."""
        self._model = model

    def add_imu(self, sample: ImuSample) -> None:
        """Take one cleaned sample."""
        if sample.gyro is None:
            return
        if self._tilts and sample.stamp_ns <= self._tilts[-1][0]:
            self._tilts.clear()
        if sample.world_from_imu is not None:
            self._tilts.append((sample.stamp_ns, sample.world_from_imu))
        self._history.add(sample.stamp_ns, sample.gyro)
        self._has_new_samples = True

    @property
    def expects_imu(self) -> bool:
        """Whether waiting for samples can help: the gyro is usable, and was keeping up at the last frame."""
        if not (self._model.usable and len(self._history)):
            return False
        return self._last is None or self._lead_ns(self._last.stamp_ns) > -SILENCE_NS

    def ready(self, stamp_ns: int) -> bool:
        """Whether the samples have reached this frame."""
        return len(self._history) > 0 and self._lead_ns(stamp_ns) >= 0

    def motion(self, stamp_ns: int) -> FrameMotion:
        """The attitude at a frame, from whatever samples have come. Call it once a frame, in order."""
        last = self._last or FrameMotion(stamp_ns, np.eye(3), 0.0)
        motion = self._advance(last, stamp_ns)
        if motion is None:
            self._explain(stamp_ns)
            motion = FrameMotion(stamp_ns, last.start_from_camera, last.variance + UNKNOWN_TURN_VARIANCE)
        self._last, self._has_new_samples = motion, False
        return motion

    def _advance(self, last: FrameMotion, stamp_ns: int) -> FrameMotion | None:
        model, mounting = self._model, self._model.camera_from_imu
        if mounting is None or not model.trusted or not len(self._history):
            return None
        offset_ns, seconds = round(model.time_offset * SECOND_NS), (stamp_ns - last.stamp_ns) / SECOND_NS
        span_ns = min(last.stamp_ns, stamp_ns) + offset_ns, stamp_ns + offset_ns
        tilt, age = self._tilt(span_ns[1])
        rows, variance, speed, change = _step(
            self._history.gyro(model),
            span_ns,
            np.array(mounting, np.float64, order="C"),
            last.start_from_camera,
            tilt,
            age,
        )
        if math.isnan(variance):
            return None
        attitude, gained = rows[:3], variance + self._model_variance(speed, change, seconds)
        if stamp_ns < last.stamp_ns or variance >= UNKNOWN_TURN_VARIANCE:
            attitude, gained = last.start_from_camera, UNKNOWN_TURN_VARIANCE
        return FrameMotion(stamp_ns, attitude, last.variance + gained, rows[3], rows[4] if abs(age) < 0.2 else None)

    def _model_variance(self, speed: float, change: float, seconds: float) -> float:
        """What the gyro's noise and the calibration's uncertainty add over a step, by its rate and its change."""
        model = self._model
        relative = model.mounting_sigma**2 + (model.scale_sigma / model.scale) ** 2
        walk = self.settings.noise_density**2 + (model.scale * model.bias_sigma) ** 2 * max(ERROR_PERSISTENCE, seconds)
        walk += relative * speed * min(speed * ERROR_PERSISTENCE, _SWING)
        return float(walk * seconds + (model.time_offset_sigma * change) ** 2)

    def _tilt(self, imu_stamp_ns: int) -> tuple[Floats, float]:
        """The latest world_from_imu before the stamp, and its age in seconds."""
        for stamp_ns, world_from_imu in reversed(self._tilts):
            if stamp_ns <= imu_stamp_ns or stamp_ns == self._tilts[0][0]:
                return np.array(world_from_imu, np.float64), (imu_stamp_ns - stamp_ns) / SECOND_NS
        return np.ones(4), math.inf

    def _lead_ns(self, stamp_ns: int) -> int:
        return self._history.latest_ns - stamp_ns - round(self._model.time_offset * SECOND_NS)

    def _explain(self, stamp_ns: int) -> None:
        if self._has_new_samples and abs(self._lead_ns(stamp_ns)) > OTHER_CLOCK_NS:
            self._notices.warn(
                "imu_clock",
                f"The IMU's stamps are {self._lead_ns(stamp_ns) / SECOND_NS:+.1f} s from the camera's, so it is "
                "on another clock; tracking goes on from the average flow. Stamp both from one clock, or put the "
                "difference in the calibration's timeshift_cam_imu.",
            )
        elif not len(self._history):
            self._notices.warn("no_gyro", "There are no gyro samples, so tracking goes on from the average flow.")
        elif self._model.usable:  # the calibration reports on a gyro that it has set aside
            self._notices.warn(
                "no_gyro", "No gyro samples cover a frame; tracking goes on from the average flow. Check the IMU data."
            )


@kernel
def _step(
    gyro: Gyro, span_ns: tuple[int, int], mounting: Floats, attitude: Floats, tilt: Floats, age: float
) -> tuple[Floats, float, float, float]:
    """Carry the camera's attitude over the span, and the IMU's tilt over its age.

    Returns:
        The rows of the attitude, the rate and the upward direction. Then the integral's variance, NaN if the gyro does
        not cover the end; the last rate's size; and that of its change.
    """
    stamps_ns, rows, turned = np.empty(3, np.int64), np.empty((5, 3)), np.empty((3, 3))
    # One nanosecond more, to learn whether the gyro covers this frame even if it missed the way here.
    stamps_ns[0], stamps_ns[1], stamps_ns[2] = span_ns[0], span_ns[1], span_ns[1] + 1
    attitudes, variances, rates, _, _ = integrate(gyro, stamps_ns)
    camera_from_imu, step, rate = matrix(mounting), matrix(attitudes[1]), at(rates, 1, 0)
    for i in range(3):
        put(turned, i, 0, rotate(camera_from_imu, unrotate(step, unrotate(camera_from_imu, at(attitude, i, 0)))))
    turned = so3.from_quaternion(so3.to_quaternion(turned))  # stays a rotation
    for i in range(3):
        put(rows, i, 0, at(turned, i, 0))
    up = unrotate(matrix(so3.exp(np.array(times(age, rate)))), at(so3.from_quaternion(tilt), 2, 0))
    put(rows, 3, 0, rotate(camera_from_imu, rate))
    put(rows, 4, 0, rotate(camera_from_imu, up))
    change, is_covered = plus(rate, -1.0, at(rates, 0, 0)), variances[2] - variances[1] <= UNKNOWN_TURN_VARIANCE / 2
    return rows, variances[1] if is_covered else math.nan, math.sqrt(dot(rate, rate)), math.sqrt(dot(change, change))
