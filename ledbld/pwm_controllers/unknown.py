"""A driver that ledbld does not know. All of this is a guess.

- It may round either way, by a tick of a counter with as few as 8 bits, unless the configuration
  states the tick.
- Any new period may bring a new prescaler, which may act at once.
- It may refuse a duty of 0, or a period. ledbld tries both while the chip is in reset.
"""

from dataclasses import dataclass

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm_controllers.controller import Controller, Counts, PeriodChange

FEWEST_TICKS = 256


@dataclass(frozen=True)
class Unknown(Controller):
    """A driver of unknown rounding.

    `only_period_ns` is a period that it takes, once it has refused the configured one.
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
        refused = self.refuses_zero and not written.duty_ns
        refused |= self.only_period_ns not in (None, written.period_ns)
        return [] if refused else [Counts(1, *written)]

    def nearest_period(self, period_ns: int) -> int:
        return self.only_period_ns or period_ns

    def ticks_ns(self, period_ns: int) -> Interval:
        cycle_ns = SECOND / self.CLOCKS_HZ.least
        return Interval(0.001, self.resolution_ns or period_ns / FEWEST_TICKS + cycle_ns)

    def prescalers(self, period_ns: int, clock_hz: float) -> list[float]:
        return [period_ns]
