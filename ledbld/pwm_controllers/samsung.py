"""Samsung's S3C64xx, S5P and Exynos.

- The driver cuts the tick to whole nanoseconds, which lengthens every time.
- It makes a pulse of one tick at the least, so dark is a disabled channel. For that reason ledbld
  does not use its polarity.
- `clock_hz` is the clock after any prescaler that a bootloader has set.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm_controllers.controller import MHZ, Controller, Counts, divided_down


class Samsung(Controller):
    NAME = "samsung"
    DRIVERS = ("samsung-pwm",)
    BINDS_TO = ("samsung,s[35]*-pwm", "samsung,exynos4210-pwm")
    USUAL_CLOCK_HZ = 66 * MHZ
    CLOCKS_HZ = Interval(4 * MHZ, 100 * MHZ)
    # A nanosecond in the finest tick.
    SCALE = Interval(1, 1.1)
    INVERTS = False
    HOLDS_LOW = False

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        period, high = (time_ns // (SECOND // clock_hz) for time_ns in written)
        forms = [Counts(1, period, max(high, 1)), divided_down(written, clock_hz, 1)]
        return forms if period > 1 else []

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        return self.ROUNDING, Interval(-1, 1) if written.duty_ns < 250 else self.ROUNDING
