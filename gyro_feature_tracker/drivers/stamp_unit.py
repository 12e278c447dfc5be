"""Recognizes stamps that count something coarser than nanoseconds, by how close together they lie."""

from ..errors import InputError


class StampUnit:
    """Their size tells nothing: today's date in microseconds is also 20 days of uptime in nanoseconds.

    Args:
        readings: What is stamped, for the message.
        min_step_ns: Less than the sensor's shortest period, and more than its longest one in microseconds.
        burst: More readings than a driver would stamp at one arrival.
    """

    def __init__(self, readings: str, min_step_ns: int, burst: int) -> None:
        self._readings, self._min_step_ns, self._burst = readings, min_step_ns, burst
        self._latest: int | None = None
        self._short_in_a_row = self._plausible = 0

    def check(self, stamp: int) -> None:
        """Take the next stamp, or raise InputError."""
        step, self._latest = 0 if self._latest is None else stamp - self._latest, stamp
        if step >= self._min_step_ns:
            self._short_in_a_row, self._plausible = 0, self._plausible + 1
        elif step > 0:
            self._short_in_a_row += 1
            if self._short_in_a_row >= self._burst + self._plausible:
                raise InputError(
                    f"the {self._readings} are stamped {step} ns apart, so the stamps seem to be in microseconds or "
                    "milliseconds: give nanoseconds"
                )
