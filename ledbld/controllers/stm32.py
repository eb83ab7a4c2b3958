"""The timers of ST's STM32MP.

- A timer has 16 or 32 bits, and nothing outside the driver tells which.
- The channels of one timer share its period.
"""

from ledbld.controllers.controller import Controller, Counts, divided_down, whole_cycles
from ledbld.policy.spread import Span
from ledbld.policy.waveform import Waveform


class Stm32Wide(Controller):
    """For a user who knows that the timer has 32 bits."""

    NAME = "stm32-32bit"
    DRIVERS = ("stm32-pwm",)
    USUAL_CLOCK_HZ = 208_877_930
    SWAPS_TO_INVERT = True
    SHARES_PERIOD = True

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        return [divided_down(written, clock_hz, 1)]


class Stm32(Stm32Wide):
    NAME = "stm32"
    COUNTER_TICKS = 1 << 16

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        prescaler = whole_cycles(written.period_ns, clock_hz) // self.COUNTER_TICKS + 1
        return [divided_down(written, clock_hz, prescaler), *super().counts(written, clock_hz)]

    def ticks_ns(self, period_ns: int) -> Span:
        return super().ticks_ns(period_ns).including(Stm32Wide().ticks_ns(period_ns))
