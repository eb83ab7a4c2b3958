"""The PWM output of the LCD controller in Microchip's SAM9 and SAMA5.

- A period has 256 ticks, of which at most 255 are high, so 100% duty is not a constant level.
- The prescaler is a power of two, and the driver rounds the period up, by as much as a factor of 2.
- Periods of up to about 100 µs use the system clock, and those of 7.8125 ms (128 Hz) or more use
  the 32,768 Hz crystal. The driver rejects periods in between.
- The driver does not document that a new period is latched.
"""

from typing import ClassVar

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Bounds, Interval, Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, PeriodChange

TICKS = 256
SLOW_CLOCK_HZ = 32_768
SLOW_PERIOD_NS = TICKS * SECOND // SLOW_CLOCK_HZ


class AtmelHlcdc(Controller):
    """The variant with no errata."""

    NAME = "atmel-hlcdc"
    DRIVERS = ("atmel-hlcdc-pwm",)
    BINDS_TO = ("atmel,hlcdc-pwm",)
    USUAL_CLOCK_HZ = 166 * MHZ
    CLOCKS_HZ = Interval(100 * MHZ, 200 * MHZ)
    PERIOD_CHANGE = PeriodChange.STOPS
    HOLDS_HIGH = False
    PRESCALERS: ClassVar[tuple[int, ...]] = (1, 2, 4, 8, 16, 32, 64)
    HAS_SLOW_CLOCK = True

    def _periods_ns(self, clock_hz: int) -> dict[int, int]:
        """Maps each available period, as the driver calculates it, to its prescaler."""
        return {TICKS * SECOND // clock_hz * each: each for each in self.PRESCALERS}

    def _uses_slow_clock(self, period_ns: int) -> bool:
        return self.HAS_SLOW_CLOCK and period_ns >= SLOW_PERIOD_NS

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        source_hz = SLOW_CLOCK_HZ if self._uses_slow_clock(written.period_ns) else clock_hz
        periods = self._periods_ns(source_hz)
        if not (longer := [ns for ns in periods if ns >= written.period_ns]):
            return []
        shorter = [ns for ns in periods if ns <= written.period_ns] or longer[:1]
        high = min(TICKS * written.duty_ns // written.period_ns, TICKS - 1)
        return [
            Counts(periods[ns] * clock_hz / source_hz, TICKS, high)
            for ns in (longer[0], shorter[-1])
        ]

    def nearest_period(self, period_ns: int) -> int:
        fast = list(self._periods_ns(self.clock_hz or int(self.CLOCKS_HZ.max)))
        if not self.clock_hz and period_ns <= fast[-1]:
            return period_ns
        available = fast + list(self._periods_ns(SLOW_CLOCK_HZ)) * self.HAS_SLOW_CLOCK
        return min(available, key=lambda ns: max(ns / period_ns, period_ns / ns))

    def at_any_clock(self, written: Waveform) -> Bounds | None:
        bounds = self.at_clocks(written, *map(int, self.CLOCKS_HZ))
        if not bounds or self._uses_slow_clock(written.period_ns):
            return bounds
        period = bounds.period.including(Interval(written.period_ns / 2, 2.001 * written.period_ns))
        fraction = bounds.light.min
        high, low = (Interval(*(part * ns for ns in period)) for part in (fraction, 1 - fraction))
        return Bounds(period, high, low, bounds.light)


class AtmelHlcdcSama5d3(AtmelHlcdc):
    """An erratum forbids a prescaler of 1, so the slow clock gives at most 64 Hz."""

    NAME = "atmel-hlcdc-sama5d3"
    COMPATIBLE = ("atmel,sama5d3-hlcdc", "atmel,sama5d4-hlcdc")
    PRESCALERS = AtmelHlcdc.PRESCALERS[1:]


class AtmelHlcdcSam9x5(AtmelHlcdc):
    """An erratum forbids the slow clock."""

    NAME = "atmel-hlcdc-sam9x5"
    COMPATIBLE = ("atmel,at91sam9n12-hlcdc", "atmel,at91sam9x5-hlcdc")
    HAS_SLOW_CLOCK = False
