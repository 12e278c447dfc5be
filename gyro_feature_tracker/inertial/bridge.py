"""The imu_bridge stage: whatever a driver sends goes in; ordered SI samples with gravity come out."""

import math

import numpy as np

from ..arrays import Floats
from ..errors import Notices
from ..sensors import GRAVITY, SECOND_NS, ImuSample
from .gravity import GravityFilter
from .gyro_model import GyroModel
from .rest import RestBias, RestDetector
from .settings import ImuSettings

JUMP_NS = SECOND_NS // 2
"""A stamp this far from the last one is a stray, or the start of a new stretch of time."""
_MAX_RATE = 75.0  # rad/s: past the widest range on sale, 4,000 degrees a second
_MAX_ACCEL = 1000 * GRAVITY
_MIN_CLIPPED_RATE = 2.0  # rad/s: just under the narrowest range on sale, 125 degrees a second
_UNIT_CHECK_SAMPLES = 50
_RESCALED = 1.25


class ImuBridge:
    """Converts, checks and orders raw samples, and adds gravity. The bias stays in the rates."""

    def __init__(self, settings: ImuSettings, notices: Notices) -> None:
        self.settings = settings
        self._notices = notices
        self._model = GyroModel()
        self._bias = self._model.bias
        self._gravity = GravityFilter()
        self._rest_detector = RestDetector()
        self._rest: RestBias | None = None
        self._saturation = _SaturationDetector()
        self._accel: tuple[int, Floats] | None = None
        self._accel_sizes: list[float] = []
        self._last_ns: int | None = None
        self._outlier_ns: int | None = None

    def warm_up(self) -> None:
        """Nothing here is compiled."""

    def update(self, model: GyroModel) -> None:
        """Take the calibration's bias and scale out of the rates that the gravity filter sees."""
        if not 1 / _RESCALED < model.scale / self._model.scale < _RESCALED:
            self._gravity = GravityFilter()  # it would take many seconds to forget the wrong rates
        self._model, self._bias = model, model.bias

    def take_rest(self) -> RestBias | None:
        """The bias measured at rest since the last call, if any."""
        rest, self._rest = self._rest, None
        return rest

    def push(self, raw: ImuSample) -> ImuSample | None:
        """Clean one sample. None means that it was dropped, or was an acceleration kept for the next rate."""
        self._keep_accel(raw)
        gyro = self._gyro(raw)
        if gyro is None or (seconds := self._elapsed(raw.stamp_ns)) is None:
            return None
        accel = self._accel[1] if self._accel and abs(raw.stamp_ns - self._accel[0]) < JUMP_NS else None
        world_from_imu = self._own_orientation(raw)
        if world_from_imu is None and accel is not None:
            world_from_imu = self._gravity.update(self._model.scale * (gyro - self._bias), accel, seconds)
        sample = ImuSample(raw.stamp_ns, gyro, accel, world_from_imu)
        if rest := self._rest_detector.add(sample):
            self._rest = rest
            if self._model.bias_sigma > 0.01:  # until the calibration knows better
                self._bias = rest.bias
        return sample

    def _gyro(self, raw: ImuSample) -> Floats | None:
        if raw.gyro is None:
            return None
        gyro = np.radians(raw.gyro) if self.settings.gyro_unit == "deg/s" else raw.gyro
        rates = gyro.tolist()
        if not all(map(math.isfinite, rates)):
            self._notices.warn("imu_nan", "A gyro sample that is not a number was dropped; check the IMU's driver.")
            return None
        fastest = max(map(abs, rates))
        if fastest * self._model.scale > _MAX_RATE:
            self._notices.warn(
                "gyro_unit",
                f"A gyro sample of {fastest:.3g} rad/s was dropped. "
                "If the driver sends degrees a second, set imu.gyro_unit to deg/s.",
            )
            return None
        limit = self.settings.gyro_range
        if fastest >= 0.995 * limit if limit else self._saturation.reached(rates):
            self._notices.warn(
                "gyro_saturated",
                f"The gyro saturated at {fastest:.3g} rad/s, and the images bridged the gap; widen the gyro's range.",
            )
            return None
        return gyro

    def _keep_accel(self, raw: ImuSample) -> None:
        if raw.accel is None:
            return
        accel = raw.accel * GRAVITY if self.settings.accel_unit == "g" else raw.accel
        size = math.hypot(*accel.tolist())
        if not size < _MAX_ACCEL:
            self._notices.warn("accel_nan", "An impossible acceleration was dropped; check the IMU's driver.")
        elif size > 0:  # drivers with no accelerometer send zeros
            self._accel = raw.stamp_ns, accel
            self._check_accel_unit(size)

    def _check_accel_unit(self, size: float) -> None:
        self._accel_sizes.append(size)
        if len(self._accel_sizes) == _UNIT_CHECK_SAMPLES:
            typical, self._accel_sizes = float(np.median(self._accel_sizes)), []
            if not GRAVITY / 4 < typical < GRAVITY * 4:
                self._notices.warn(
                    "accel_unit",
                    f"Accelerations are about {typical:.2g} m/s^2 long, not 9.8. Set imu.accel_unit to the driver's "
                    "unit (m/s^2 or g), and have it leave gravity in.",
                )

    def _own_orientation(self, raw: ImuSample) -> Floats | None:
        if raw.world_from_imu is None or self.settings.gravity == "vqf":
            return None
        x, y, z, w = raw.world_from_imu.tolist()
        # Drivers with no orientation often send zeros or the identity, without marking it absent.
        return raw.world_from_imu if (x or y or z) and abs(math.hypot(x, y, z, w) - 1) < 0.01 else None

    def _elapsed(self, stamp_ns: int) -> float | None:
        """Seconds since the last sample, or None for a sample that is out of order."""
        if self._last_ns is None:
            self._last_ns = stamp_ns
            return 0.0
        step_ns = stamp_ns - self._last_ns
        if 0 < step_ns <= JUMP_NS:
            self._last_ns, self._outlier_ns = stamp_ns, None
            return step_ns / SECOND_NS
        if abs(step_ns) > JUMP_NS:
            # Only a second sample that follows on from a distant one shows that time itself has jumped.
            outlier_ns, self._outlier_ns = self._outlier_ns, stamp_ns
            if outlier_ns is None:
                return None
            if 0 < stamp_ns - outlier_ns <= JUMP_NS:
                self._gravity, self._rest_detector = GravityFilter(), RestDetector()
                self._last_ns, self._outlier_ns = stamp_ns, None
                return 0.0
        self._notices.warn(
            "imu_order", "An IMU sample with a repeated or out-of-order stamp was dropped; check the driver's stamps."
        )
        return None


class _SaturationDetector:
    """Recognizes saturation: one axis stuck at the highest rate yet, while another still moves."""

    def __init__(self) -> None:
        self._highest = _MIN_CLIPPED_RATE
        self._previous = [0.0, 0.0, 0.0]
        self._run = 0

    def reached(self, rates: list[float]) -> bool:
        fastest = max(rates, key=abs)
        # Within a percent, as the two signs clip at slightly different values.
        stuck = abs(fastest) >= 0.99 * self._highest and fastest in self._previous
        self._run = self._run + (rates != self._previous) if stuck else 0
        self._highest, self._previous = max(self._highest, abs(fastest)), rates
        return self._run >= 2
