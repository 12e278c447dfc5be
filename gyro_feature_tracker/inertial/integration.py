"""Integrating a gyro, whose rate is taken to change linearly between samples."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import fast_inner_kernel, kernel
from ..geometry import vectors
from ..geometry.vectors import Vector, at, plus
from .frame_motion import UNKNOWN_TURN_VARIANCE

MAX_GAP = 0.2
"""Seconds between two samples past which the turn between them is unknown."""
MAX_OVERHANG = 0.07
"""Seconds for which the first and last rates are held: a little over one period of the slowest gyros."""


class Gyro(NamedTuple):
    """One sample or more, at increasing stamps. The true rate is `scale * (rates - bias)`."""

    stamps_ns: Ints
    rates: Floats
    bias: Floats
    scale: float


class Integral(NamedTuple):
    """A gyro's integral from the first of n stamps to each of them, in the IMU's axes."""

    attitudes: Floats
    """(n, 3, 3): R(t), which takes the axes at t to the axes at the first stamp."""
    variances: Floats
    """(n,) rad^2 from what happened between the samples; each gap adds UNKNOWN_TURN_VARIANCE."""
    rates: Floats
    """(n, 3): w(t)."""
    attitude_sums: Floats
    """(n, 3, 3): the integral of R(t), through which a bias acts."""
    turn_sums: Floats
    """(n, 3): the integral of R(t) w(t), through which a scale error acts."""


@kernel
def integrate(gyro: Gyro, stamps_ns: Ints) -> Integral:
    """Integrate up to each of the sorted stamps."""
    times, wanted = gyro.stamps_ns, stamps_ns
    n = len(wanted)
    attitudes, attitude_sums = np.zeros((n, 3, 3)), np.zeros((n, 3, 3))
    variances, rates_at, turn_sums = np.zeros(n), np.zeros((n, 3)), np.zeros((n, 3))
    attitude, attitude_sum, turn_sum, variance = np.zeros((3, 3)), np.zeros((3, 3)), np.zeros(3), 0.0
    attitude[0, 0] = attitude[1, 1] = attitude[2, 2] = 1.0
    now, ahead, beyond = wanted[0], 0, len(times)  # `ahead` is the first sample later than `now`
    while ahead < beyond:
        middle = (ahead + beyond) // 2
        ahead, beyond = (middle + 1, beyond) if times[middle] <= now else (ahead, middle)
    for k in range(n):
        while True:
            while ahead < len(times) and times[ahead] <= now:
                ahead += 1
            start = _rate(gyro, ahead, now)
            if now >= wanted[k]:
                break
            end = min(wanted[k], times[ahead]) if ahead < len(times) else wanted[k]
            _advance(attitude, attitude_sum, turn_sum, start, _rate(gyro, ahead, end), (end - now) * 1e-9)
            variance += _gap_variance(gyro, ahead, now, end)
            now = end
        variances[k] = variance
        for i in range(3):
            rates_at[k, i], turn_sums[k, i] = start[i], turn_sum[i]
            for j in range(3):
                attitudes[k, i, j], attitude_sums[k, i, j] = attitude[i, j], attitude_sum[i, j]
    return Integral(attitudes, variances, rates_at, attitude_sums, turn_sums)


@fast_inner_kernel
def _rate(gyro: Gyro, ahead: int, time_ns: int) -> Vector:
    """The true rate at a time between the samples `ahead` - 1 and `ahead`."""
    times, rates, bias, scale = gyro
    before, after = max(ahead - 1, 0), min(ahead, len(times) - 1)
    share = (time_ns - times[before]) / (times[after] - times[before]) if after > before else 0.0
    x, y, z = plus(vectors.times(1 - share, at(rates, before, 0)), share, at(rates, after, 0))
    return scale * (x - bias[0]), scale * (y - bias[1]), scale * (z - bias[2])


@fast_inner_kernel
def _advance(attitude: Floats, attitude_sum: Floats, turn_sum: Floats, a: Vector, b: Vector, dt: float) -> None:
    """R <- R exp(v) for a rate going from a to b, with v = (a + b) dt / 2 + (a x b) dt^2 / 12."""
    coning = dt * dt / 12
    x = (a[0] + b[0]) * dt / 2 + (a[1] * b[2] - a[2] * b[1]) * coning
    y = (a[1] + b[1]) * dt / 2 + (a[2] * b[0] - a[0] * b[2]) * coning
    z = (a[2] + b[2]) * dt / 2 + (a[0] * b[1] - a[1] * b[0]) * coning
    angle = max(math.sqrt(x * x + y * y + z * z), 1e-12)
    sine, versine = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    for i in range(3):
        p, q, r = attitude[i, 0], attitude[i, 1], attitude[i, 2]
        once = (q * z - r * y, r * x - p * z, p * y - q * x)
        twice = (once[1] * z - once[2] * y, once[2] * x - once[0] * z, once[0] * y - once[1] * x)
        turn_sum[i] += p * x + q * y + r * z
        for j in range(3):
            change = sine * once[j] + versine * twice[j]
            attitude_sum[i, j] += (attitude[i, j] + change / 2) * dt
            attitude[i, j] += change


@fast_inner_kernel
def _gap_variance(gyro: Gyro, ahead: int, start: int, end: int) -> float:
    """How far a hand or a robot may stray from the straight line between two samples, over [start, end]."""
    times, rates, _, scale = gyro
    if ahead == 0 or ahead == len(times):
        overhang = (times[0] - start if ahead == 0 else end - times[-1]) * 1e-9
        return (2 * overhang**2) ** 2 if overhang <= MAX_OVERHANG else UNKNOWN_TURN_VARIANCE
    gap: float = (times[ahead] - times[ahead - 1]) / 1e9
    if gap > MAX_GAP:
        return UNKNOWN_TURN_VARIANCE
    change = 0.0
    for i in range(3):
        change += (rates[ahead, i] - rates[ahead - 1, i]) ** 2
    return (0.03 * scale**2 * change + (0.25 * gap) ** 2) * gap * (end - start) * 1e-9
