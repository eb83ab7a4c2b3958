"""The timers of ST's STM32MP.

- A timer has 16 or 32 bits, and the driver does not report which.
- The channels of one timer share its period.
- Up to Linux 6.1 the driver derives the high time from the rounded period, so it is rounded twice.
- With inversed polarity, Linux 7.3 selects the hardware polarity again at each write, which can
  cause a flash. ledbld therefore does not use inversed polarity.
"""

from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import Controller, Counts, truncated_counts, whole_cycles


class Stm32Wide(Controller):
    """A timer that the user knows to have 32 bits."""

    NAME = "stm32-32bit"
    DRIVERS = ("stm32-pwm",)
    BINDS_TO = ("st,stm32*-pwm",)
    USUAL_CLOCK_HZ = 208_877_930
    INVERTS = False
    SWAPS_TO_INVERT = True
    SHARES_PERIOD = True

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        return truncated_counts(written, clock_hz, 1)

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        return self.ROUNDING, Interval(-1 - written.fraction, 0)


class Stm32(Stm32Wide):
    """A timer that may have either 16 or 32 bits."""

    NAME = "stm32"
    COUNTER_TICKS = 1 << 16

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        prescaler = whole_cycles(written.period_ns, clock_hz) // self.COUNTER_TICKS + 1
        versions = truncated_counts(written, clock_hz, prescaler)
        return versions + super().counts(written, clock_hz)

    def ticks_ns(self, period_ns: int) -> Interval:
        return super().ticks_ns(period_ns).including(Stm32Wide().ticks_ns(period_ns))
