"""TI's eHRPWM.

- The counts are latched, but the prescaler acts at once.
- Its two channels share one period.
- A high count of 65,536 wraps to 0. That takes a clock such as 65.536 MHz, which only `clock_hz`
  can tell of.
"""

from ledbld.controllers.controller import (
    MHZ,
    Controller,
    Counts,
    PeriodChange,
    divided_down,
    whole_cycles,
)
from ledbld.policy.waveform import Waveform

# In the order in which the driver tries them.
PRESCALERS = [(even or 1) << shift for shift in range(8) for even in range(0, 16, 2)]


class TiEhrpwm(Controller):
    NAME = "tiehrpwm"
    DRIVERS = ("ehrpwm",)
    USUAL_CLOCK_HZ = 100 * MHZ
    COUNTER_TICKS = 1 << 16
    PERIOD_CHANGE = PeriodChange.RESCALES
    SHARES_PERIOD = True

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        cycles = whole_cycles(written.period_ns, clock_hz)
        for prescaler in PRESCALERS:
            if cycles <= prescaler * self.COUNTER_TICKS:
                counts = divided_down(written, clock_hz, prescaler)
                return [counts._replace(high=counts.high % self.COUNTER_TICKS)]
        return []
