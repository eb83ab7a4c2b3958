"""A driver that ledbld does not know.

- It may round either way, by a tick of a counter with as few as 8 bits, unless the configuration
  states the tick.
- Any new period may bring a new prescaler, which may act at once.
"""

from ledbld.base.clock import SECOND
from ledbld.controllers.controller import Controller, Counts, PeriodChange
from ledbld.policy.spread import Span
from ledbld.policy.waveform import Waveform

FEWEST_TICKS = 256


class Unknown(Controller):
    NAME = "unknown"
    DRIVERS = ()
    USUAL_CLOCK_HZ = SECOND
    ROUNDING = Span(-1, 1)
    PERIOD_CHANGE = PeriodChange.RESCALES

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        """The written times, for want of better."""
        return [Counts(1, *written)]

    def ticks_ns(self, period_ns: int) -> Span:
        cycle_ns = SECOND / self.CLOCKS_HZ.least
        return Span(0.001, self.resolution_ns or period_ns / FEWEST_TICKS + cycle_ns)

    def prescaler(self, period_ns: int, clock_hz: float) -> int:
        return period_ns
