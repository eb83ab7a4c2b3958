"""Conservative assumptions for a PWM driver that ledbld does not know. All of them are guesses.

- It may round up or down by one tick. Unless `resolution_ns` is configured, the counter may have as
  few as 8 bits.
- Any period change may change the prescaler, which may take effect immediately.
- It may reject a duty of 0, or a period. ledbld tests both while the LED driver is in reset.
"""

from dataclasses import dataclass

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import Controller, Counts, PeriodChange

MIN_COUNTER_TICKS = 256


@dataclass(frozen=True)
class Unknown(Controller):
    """A driver whose rounding is unknown.

    `refuses_zero` is set if it has rejected a duty of 0. `only_period_ns` is a period that it
    accepts, and is set if it has rejected the configured one.
    """

    refuses_zero: bool = False
    only_period_ns: int | None = None

    NAME = "unknown"
    DRIVERS = ()
    USUAL_CLOCK_HZ = SECOND
    ROUNDING = Interval(-1, 1)
    PERIOD_CHANGE = PeriodChange.RESCALES

    @property
    def holds_low(self) -> bool:
        return not self.refuses_zero

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        """Returns the written times, since nothing better is known."""
        rejected = self.refuses_zero and not written.duty_ns
        rejected |= self.only_period_ns not in (None, written.period_ns)
        return [] if rejected else [Counts(1, *written)]

    def nearest_period(self, period_ns: int) -> int:
        return self.only_period_ns or period_ns

    def ticks_ns(self, period_ns: int) -> Interval:
        cycle_ns = SECOND / self.CLOCKS_HZ.min
        return Interval(0.001, self.resolution_ns or period_ns / MIN_COUNTER_TICKS + cycle_ns)

    def prescalers(self, period_ns: int, clock_hz: float) -> list[float]:
        return [period_ns]
