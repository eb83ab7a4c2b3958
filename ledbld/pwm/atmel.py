"""The PWM controller of Microchip's SAM9 and SAMA5.

- A new duty is latched, but a new period stops and restarts the channel.
- Linux 5.10 derives the high time from the rounded period, so it is rounded twice.
"""

from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, PeriodChange, truncated_counts, whole_cycles

MAX_PRESCALER = 1024


class Atmel(Controller):
    """The variant with a 16-bit counter."""

    NAME = "atmel"
    DRIVERS = ("atmel-pwm",)
    BINDS_TO = ("atmel,at91sam9rl-pwm", "atmel,sama5d?-pwm", "microchip,sam9x60-pwm")
    USUAL_CLOCK_HZ = 83 * MHZ
    COUNTER_TICKS = 1 << 16
    PERIOD_CHANGE = PeriodChange.STOPS

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        overflow = whole_cycles(written.period_ns, clock_hz) // self.COUNTER_TICKS
        if (prescaler := 1 << overflow.bit_length()) > MAX_PRESCALER:
            return []
        return truncated_counts(written, clock_hz, prescaler)

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        return self.ROUNDING, Interval(-1 - written.fraction, 0)


class Sam9x60(Atmel):
    """The variant with a 32-bit counter."""

    NAME = "atmel-sam9x60"
    COMPATIBLE = ("microchip,sam9x60-pwm",)
    COUNTER_TICKS = 1 << 32
