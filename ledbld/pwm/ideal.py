"""An ideal counter, used by `check` and `--simulate` when `pwm.controller` is not set."""

from fractions import Fraction
from functools import cached_property

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Bounds, Waveform
from ledbld.pwm.base import Controller, Counts


class Ideal(Controller):
    """Rounds down to a tick of `resolution_ns`, and has no other limitation."""

    NAME = "ideal"
    DRIVERS = ()
    USUAL_CLOCK_HZ = SECOND

    @cached_property
    def _tick_ns(self) -> tuple[int, int]:
        """The tick length as a fraction: (numerator, denominator)."""
        return Fraction(str(self.resolution_ns or 1)).as_integer_ratio()

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        numerator, denominator = self._tick_ns
        period, high = (time_ns * denominator // numerator for time_ns in written)
        return [Counts(numerator / denominator, period, high)]

    def at_any_clock(self, written: Waveform) -> Bounds | None:
        return self.at_clocks(written, SECOND)

    def square_wave(self, frequency_hz: float) -> Waveform:
        """Returns the waveform with 50% duty that is nearest to this frequency."""
        numerator, denominator = self._tick_ns
        ticks = max(round(SECOND * denominator / (frequency_hz * numerator)), 1)
        return Waveform(*(-(-count * numerator // denominator) for count in (ticks, ticks // 2)))
