"""The timers of ST's STM32MP.

- A timer has 16 or 32 bits, and nothing outside the driver tells which.
- The channels of one timer share its period.
- Up to Linux 6.1 the high time is a share of the rounded period, so it is rounded twice.
- Linux 7.3 chooses the hardware's polarity anew at each inverted write, which can flash. So ledbld
  does not use that polarity.
"""

from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm_controllers.controller import Controller, Counts, down_once_or_twice, whole_cycles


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
        return down_once_or_twice(written, clock_hz, 1)

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        return self.ROUNDING, Interval(-1 - written.fraction, 0)


class Stm32(Stm32Wide):
    NAME = "stm32"
    COUNTER_TICKS = 1 << 16

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        prescaler = whole_cycles(written.period_ns, clock_hz) // self.COUNTER_TICKS + 1
        return down_once_or_twice(written, clock_hz, prescaler) + super().counts(written, clock_hz)

    def ticks_ns(self, period_ns: int) -> Interval:
        return super().ticks_ns(period_ns).including(Stm32Wide().ticks_ns(period_ns))
