"""The PWM timers of Samsung's S3C64xx, S5P and Exynos.

- The driver truncates the tick length to whole nanoseconds, which lengthens all times.
- A pulse lasts at least one tick, so the channel must be disabled to turn the backlight off. For
  that reason ledbld does not use inversed polarity.
- `clock_hz` is the clock rate after any prescaler that a bootloader has set.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, divided_down


class Samsung(Controller):
    """The pwm-samsung driver."""

    NAME = "samsung"
    DRIVERS = ("samsung-pwm",)
    BINDS_TO = ("samsung,s[35]*-pwm", "samsung,exynos4210-pwm")
    USUAL_CLOCK_HZ = 66 * MHZ
    CLOCKS_HZ = Interval(4 * MHZ, 100 * MHZ)
    # An error of up to 1 ns in the shortest tick.
    SCALE = Interval(1, 1.1)
    INVERTS = False
    HOLDS_LOW = False

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        period, high = (time_ns // (SECOND // clock_hz) for time_ns in written)
        versions = [Counts(1, period, max(high, 1)), divided_down(written, clock_hz, 1)]
        return versions if period > 1 else []

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        return self.ROUNDING, Interval(-1, 1) if written.duty_ns < 250 else self.ROUNDING
