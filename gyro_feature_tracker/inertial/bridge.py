"""The imu_bridge stage: whatever a driver sends goes in; ordered SI samples with gravity come out."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..errors import Notices
from ..sensors import GRAVITY, SECOND_NS, ImuSample
from .accel_unit import AccelUnit
from .batches import BatchFilter
from .draft import Draft
from .gravity import GravityFilter, OrientationCheck
from .gyro_model import GyroModel
from .rest import RestBias, RestDetector
from .settings import ImuSettings
from .spikes import SpikeFilter

JUMP_NS = SECOND_NS // 2
"""A stamp this far from the last one is a stray, or the start of a new stretch of time."""
MIN_STEP_BACK_NS = SECOND_NS // 10
"""A stamp less far back is out of order. Clocks are slewed over such errors, and set only for larger ones."""
_HELD_NS = SECOND_NS // 8
"""An acceleration that comes apart from the rates stands for so long."""
_MAX_RATE = 75.0  # rad/s: past the widest range on sale, 4,000 degrees a second
_MAX_ACCEL = 1000 * GRAVITY
_MIN_CLIPPED_RATE = 2.0  # rad/s: just under the narrowest range on sale, 125 degrees a second
_MIN_CLIPPED_ACCEL = 1.9 * GRAVITY
_RESCALED = 1.25


class ImuBridge:
    """Converts, checks and orders raw samples, and adds gravity. The bias stays in the rates."""

    def __init__(self, settings: ImuSettings, notices: Notices) -> None:
        self.settings = settings
        self._notices = notices
        self._model = GyroModel()
        self._bias: list[float] = self._model.bias.tolist()
        self._gravity = GravityFilter()
        self._rest_detector = RestDetector()
        self._rest: RestBias | None = None
        self._spikes, self._orientation = SpikeFilter(notices), OrientationCheck(notices)
        self._batches = BatchFilter(notices)
        self._saturation = _SaturationDetector(_MIN_CLIPPED_RATE, repeats=2)
        self._clipping = _SaturationDetector(_MIN_CLIPPED_ACCEL, repeats=1)  # a knock is over in a few samples
        self._accel: tuple[int, list[float]] | None = None
        self._stated_unit, self._accel_unit = settings.accel_unit, AccelUnit(notices)
        self._last_ns: int | None = None
        self._outlier: Draft | None = None
        self._previous: Draft | None = None

    def warm_up(self) -> None:
        """Nothing here is compiled."""

    def update(self, model: GyroModel) -> None:
        """Take the calibration's bias and scale out of the rates that the gravity filter sees."""
        if not 1 / _RESCALED < model.scale / self._model.scale < _RESCALED:
            self._gravity = GravityFilter()  # it would take many seconds to forget the wrong rates
        self._model, self._bias = model, model.bias.tolist()

    def take_rest(self) -> RestBias | None:
        """The bias measured at rest since the last call, if any."""
        rest, self._rest = self._rest, None
        return rest

    def push(self, raw: ImuSample) -> list[ImuSample]:
        """Take one sample, and return those that are ready. One that looks wrong waits for the next to bear it out."""
        if raw.accel is not None:
            self._keep_accel(raw.stamp_ns, raw.accel)
        if raw.gyro is None or (gyro := self._rates(raw.gyro)) is None:
            return []
        accel = self._accel[1] if self._accel and abs(raw.stamp_ns - self._accel[0]) < _HELD_NS else None
        own = None if raw.world_from_imu is None else self._own_orientation(raw.world_from_imu)
        return [
            self._with_gravity(sample)
            for spaced in self._batches.push(Draft(raw.stamp_ns, gyro, accel, own))
            for ordered in self._in_order(spaced)
            for sample in self._spikes.push(ordered)
            if not self._is_saturated(sample.gyro)
        ]

    def _with_gravity(self, sample: Draft) -> ImuSample:
        step_ns = sample.stamp_ns - (self._previous or sample).stamp_ns
        if not 0 <= step_ns <= JUMP_NS:
            step_ns, self._rest_detector = 0, RestDetector()
            if not _goes_on(self._previous, sample):
                self._gravity = GravityFilter()
        self._previous = sample
        own: Sequence[float] | None = sample.world_from_imu
        if sample.accel and not (own := own and self._orientation.checked(own, sample.accel)):
            (x, y, z), (a, b, c), seconds = sample.gyro, self._bias, step_ns / SECOND_NS
            gain = self._model.scale * seconds
            own = self._gravity.update((gain * (x - a), gain * (y - b), gain * (z - c)), sample.accel, seconds)
        if rest := self._rest_detector.add(sample):
            self._rest = rest
            if self._model.bias_sigma > 0.01:  # until the calibration knows better
                self._bias = rest.bias.tolist()
        accel = np.array(sample.accel) if sample.accel else None
        return ImuSample(sample.stamp_ns, np.array(sample.gyro), accel, np.array(own) if own else None)

    def _rates(self, gyro: Floats) -> list[float] | None:
        rates: list[float] = (np.radians(gyro) if self.settings.gyro_unit == "deg/s" else gyro).tolist()
        if math.hypot(*rates) * self._model.scale <= _MAX_RATE:
            return rates
        if not all(map(math.isfinite, rates)):
            self._notices.warn("imu_nan", "A gyro sample that is not a number was dropped; check the IMU's driver.")
            return None
        if (fastest := max(map(abs, rates))) * self._model.scale > _MAX_RATE:
            self._notices.warn(
                "gyro_unit",
                f"A gyro sample of {fastest:.3g} rad/s was dropped. "
                "If the driver sends degrees a second, set imu.gyro_unit to deg/s.",
            )
            return None
        return rates

    def _is_saturated(self, rates: list[float]) -> bool:
        limit = self.settings.gyro_range
        saturated = max(map(abs, rates)) >= 0.995 * limit if limit else self._saturation.reached(rates)
        if saturated:
            self._notices.warn(
                "gyro_saturated",
                f"The gyro saturated at {max(map(abs, rates)):.3g} rad/s, and the images bridged the gap; widen the "
                "gyro's range.",
            )
        return saturated

    def _keep_accel(self, stamp_ns: int, raw: Floats) -> None:
        accel = (raw * GRAVITY if self.settings.accel_unit == "g" else raw).tolist()
        size = math.hypot(*accel)
        if not size < _MAX_ACCEL:
            self._notices.warn("accel_nan", "An impossible acceleration was dropped; check the IMU's driver.")
        elif size > 0:  # drivers with no accelerometer send zeros
            if self.settings.accel_unit != self._stated_unit:
                self._stated_unit, self._accel_unit = self.settings.accel_unit, AccelUnit(self._notices)
            if (gain := self._accel_unit.gain(accel)) and gain != 1:
                accel = [gain * each for each in accel]
            self._accel = None if gain is None or self._is_clipped(accel) else (stamp_ns, accel)

    def _is_clipped(self, accel: list[float]) -> bool:
        if is_clipped := self._clipping.reached(accel):
            self._notices.warn(
                "accel_saturated",
                f"The accelerometer saturated at {max(map(abs, accel)) / GRAVITY:.2g} g, and the images bridged the "
                "gap; widen its range.",
            )
        return is_clipped

    def _own_orientation(self, world_from_imu: Floats) -> list[float] | None:
        x, y, z, w = own = world_from_imu.tolist()
        # Drivers with no orientation often send zeros or the identity, without marking it absent.
        return (
            own if self.settings.gravity != "vqf" and (x or y or z) and abs(math.hypot(x, y, z, w) - 1) < 0.01 else None
        )

    def _in_order(self, sample: Draft) -> list[Draft]:
        step_ns = 1 if self._last_ns is None else sample.stamp_ns - self._last_ns
        if 0 < step_ns <= JUMP_NS:
            self._last_ns, self._outlier = sample.stamp_ns, None
            return [sample]
        if not -MIN_STEP_BACK_NS < step_ns <= 0:
            # Only a second sample that follows on from a distant one shows that time itself has jumped.
            outlier, self._outlier = self._outlier, sample
            if outlier is None:
                return []
            if 0 < sample.stamp_ns - outlier.stamp_ns <= JUMP_NS:
                self._last_ns, self._outlier = sample.stamp_ns, None
                return [outlier, sample]
        self._notices.warn(
            "imu_order", "An IMU sample with a repeated or out-of-order stamp was dropped; check the driver's stamps."
        )
        return []


def _goes_on(before: Draft | None, after: Draft) -> bool:
    """Whether the readings are alike on the two sides of a jump, as when only the clock was set."""
    if before is None or before.accel is None or after.accel is None:
        return False
    return bool(
        np.abs(np.subtract(after.gyro, before.gyro)).max() < 0.1
        and np.abs(np.subtract(after.accel, before.accel)).max() < 2
    )


class _SaturationDetector:
    """Recognizes saturation: one axis stuck at the highest reading yet, while another still moves."""

    def __init__(self, least: float, *, repeats: int) -> None:
        self._highest, self._repeats = least, repeats
        self._previous = [0.0, 0.0, 0.0]
        self._run = 0

    def reached(self, rates: list[float]) -> bool:
        if math.hypot(*rates) < 0.99 * self._highest:  # as nearly always
            self._run, self._previous = 0, rates
            return False
        fastest = max(rates, key=abs)
        # Within a percent, as the two signs clip at slightly different values.
        stuck = abs(fastest) >= 0.99 * self._highest and fastest in self._previous
        self._run = self._run + (rates != self._previous) if stuck else 0
        self._highest, self._previous = max(self._highest, abs(fastest)), rates
        return self._run >= self._repeats
