"""MediaTek's general-purpose PWM.

- The counter has 13 bits, so a tick is over 1 µs at 100 Hz.
- It refuses a prescaler over 128, which a fast clock needs for a long period.
- The prescaler and the counts are written one by one.
- It cannot invert.
"""

from ledbld.base.clock import SECOND
from ledbld.controllers.controller import (
    MHZ,
    ROUNDS_TO_NEAREST,
    Controller,
    Counts,
    PeriodChange,
    nearest,
)
from ledbld.policy.spread import Span
from ledbld.policy.waveform import Waveform

PRESCALERS = [1 << shift for shift in range(8)]


class Mediatek(Controller):
    NAME = "mediatek"
    DRIVERS = ("pwm-mediatek",)
    USUAL_CLOCK_HZ = 26 * MHZ
    CLOCKS_HZ = Span(4 * MHZ, 160 * MHZ)
    COUNTER_TICKS = 1 << 13
    ROUNDING = ROUNDS_TO_NEAREST
    # The driver cuts the clock's cycle to whole picoseconds.
    SCALE = Span(1, 1.0002)
    PERIOD_CHANGE = PeriodChange.RESCALES
    INVERTS = False
    SWAPS_TO_INVERT = True

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        for prescaler in PRESCALERS:
            tick_ps = 1000 * SECOND // clock_hz * prescaler
            period, high = (nearest(1000 * time_ns, tick_ps) for time_ns in written)
            if period <= self.COUNTER_TICKS:
                return [Counts(prescaler, period, high)]
        return []
