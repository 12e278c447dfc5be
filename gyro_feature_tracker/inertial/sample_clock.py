"""A sensor's steady sample clock, fitted to the times at which its packets arrive.

Sample k is taken at t0 + k period. A packet leaves with all that has been taken, so it arrives up to one period after
its last sample, plus a latency. The arrivals therefore lie in a band, one period wide, about a line in k. The band's
edges place that line far better than its mean does.
"""

import math

import numpy as np

from ..arrays import Floats

_PACKETS = 1024
_YOUNG = 8
"""Packets before the line is good enough to judge one by."""
_REVISED = 64
"""The newest packets, whose count of samples may yet be corrected."""
_UNSEEN_LOSS_COST = 0.55
"""A little more than two packets can gain, so that two that were held up do not pass for a loss."""
_MAX_JITTER = 0.005
_INNER_WEIGHT = 0.01
"""Of a residual within the band, against its excess over the band."""


class SampleClock:
    """Times are seconds, on any origin."""

    def __init__(self, arrivals: list[float], counts: list[int]) -> None:
        """From two packets or more."""
        self._arrivals, self._indices = np.array(arrivals), np.cumsum(counts, dtype=np.float64)
        self.period = float(np.median(np.diff(arrivals) / counts[1:]))
        self.interval = float(np.median(np.diff(arrivals)))
        """The usual time between packets."""
        self._centre, self._jitter, self._follows_loss = arrivals[-1], 0.0, np.zeros(len(counts), bool)
        self._fit()

    def fits(self) -> bool:
        """Whether the newest packets lie near the line. They leave it when the sensor's rate is changed."""
        return bool(self.period > 0 and np.median(np.abs(self._residuals()[-_YOUNG:])) < 2 * self.period + _MAX_JITTER)

    def time(self, ahead: int) -> float:
        """When a sample was taken, counted from the last one of the last packet."""
        return self._centre + (ahead - 0.5) * self.period

    def missing(self, arrival: float, count: int) -> int:
        """How many more samples than these the sensor should have sent by then; 0 if too few to tell."""
        late = arrival - self._centre - count * self.period
        if late < max(0.4 * self.interval, 0.6 * self.period + 4 * self._jitter):
            return 0
        # At the band's edge either count fits, and a packet tends to lie on the same side as the one before.
        return round(late / self.period - math.copysign(0.1, self._arrivals[-1] - self._centre))

    def add(self, arrival: float, count: int, lost: int = 0) -> None:
        """Take a whole packet, which follows so many lost samples."""
        self._arrivals = np.append(self._arrivals[-_PACKETS:], arrival)
        self._indices = np.append(self._indices[-_PACKETS:], self._indices[-1] + lost + count)
        self._centre += (lost + count) * self.period
        self._follows_loss = np.append(self._follows_loss[-_PACKETS:], lost > 0)
        self.interval = float(np.median(np.diff(self._arrivals[-2 * _YOUNG :])))
        self._recount()
        self._fit()

    @property
    def _tolerance(self) -> float:
        """The largest residual of a packet that is neither held up nor miscounted."""
        return 1.2 * self.period + 4 * self._jitter

    def _residuals(self) -> Floats:
        return np.asarray(self._arrivals - self._centre - self.period * (self._indices - self._indices[-1]))

    def _fit(self) -> None:
        """Newton's method on the squared excess over the band, with a little of the plain squared residual."""
        residuals = self._residuals()
        kept = np.abs(residuals) < (self._tolerance if len(residuals) > _YOUNG else np.inf)
        design = np.column_stack((np.ones(len(kept)), self._indices - self._indices[-1]))[kept]
        residuals, half, change = residuals[kept], self.period / 2, np.zeros(2)

        def excess(errors: Floats) -> Floats:
            return errors - errors.clip(-half, half)

        def cost(errors: Floats) -> float:
            return float(_INNER_WEIGHT * errors @ errors + excess(errors) @ excess(errors))

        for _ in range(10):
            outside, before = excess(residuals), cost(residuals)
            hessian = design.T * (_INNER_WEIGHT + (outside != 0)) @ design
            step = np.linalg.solve(hessian + 1e-9 * np.eye(2), design.T @ (_INNER_WEIGHT * residuals + outside))
            while cost(residuals - design @ step) > before:
                step /= 2
            residuals, change = residuals - design @ step, change + step
            if abs(step[0]) < 1e-6:
                break
        self._centre, self.period = self._centre + change[0], self.period + change[1]
        self._jitter = max(float(np.quantile(np.abs(self._residuals()), 0.8)) - 0.4 * self.period, 0.0)

    def _recount(self) -> None:
        """Shift the newest packets by one sample if they fit better so: one was lost unseen, or a loss misjudged."""
        residuals = self._residuals()[-_REVISED:] / self.period
        doubt = (3 * self._jitter / self.period) ** 2
        is_doubtful = self._follows_loss[-_REVISED:]
        for shift in (1, -1):
            gains = np.cumsum((_capped_cost(residuals) - _capped_cost(residuals - shift))[::-1])[::-1]
            unseen = _UNSEEN_LOSS_COST + 2 * doubt if shift > 0 else np.inf
            gains -= np.where(is_doubtful, _INNER_WEIGHT + doubt / 4, unseen)
            if (count := len(gains) - int(gains.argmax())) < len(self._indices) - _YOUNG and gains.max() > 0:
                self._indices[-count:] += shift
                self._follows_loss[-count] = True
                self._centre += shift * self.period
                return


def _capped_cost(residuals: Floats) -> Floats:
    """Of residuals in periods."""
    return np.asarray((np.abs(residuals) - 0.5).clip(0, 0.5) ** 2)
