"""The PWM controller of Allwinner's A10 to H6.

- Above 65,536 clock cycles the prescaler jumps from 1 to 120, so periods of 2.73 ms or more have a
  tick of 5 µs.
- Changing the prescaler gates the clock in the middle of a cycle.
- A high count of 65,536 wraps to 0, so 100% duty at the maximum count turns the backlight off.
- A write sleeps for a period or two while the channel is disabled.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Bounds, Interval, Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, PeriodChange, divided_down, nearest

MAX_TICKS = 1 << 16
PRESCALERS = (120, 180, 240, 360, 480, 12_000, 24_000, 36_000, 48_000, 72_000)


class Sun4i(Controller):
    """The variants that can bypass the prescaler."""

    NAME = "sun4i"
    DRIVERS = ("sun4i-pwm",)
    BINDS_TO = (
        "allwinner,sun[4578]i-a*-pwm",
        "allwinner,sun8i-h3-pwm",
        "allwinner,sun50i-a64-pwm",
        "allwinner,sun50i-h6-pwm",
    )
    # Every board in the mainline kernel clocks it from the 24 MHz crystal.
    USUAL_CLOCK_HZ = 24 * MHZ
    CLOCKS_HZ = Interval(16 * MHZ, 32 * MHZ)
    PERIOD_CHANGE = PeriodChange.KEEPS_PRESCALER
    BYPASSES_PRESCALER = True

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        period_ns, duty_ns = written
        prescaler, period = 1, nearest(period_ns * clock_hz, SECOND)
        if not (self.BYPASSES_PRESCALER and 0 < period <= MAX_TICKS):
            for prescaler in PRESCALERS:
                if 0 < (period := clock_hz // prescaler * period_ns // SECOND) <= MAX_TICKS:
                    break
            else:
                return []
        counts = Counts(prescaler, period, period * duty_ns // period_ns % MAX_TICKS)
        return [counts, divided_down(written, clock_hz, prescaler)]

    def ticks_ns(self, period_ns: int) -> Interval:
        return self.ticks_by_prescalers(period_ns)

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        # The driver rounds the prescaled clock rate down, then the period, and derives the high
        # time from that period.
        period = Interval(-1.02, 0.5)
        return period, Interval(period.min * written.fraction - 1, period.max * written.fraction)

    def at_any_clock(self, written: Waveform) -> Bounds | None:
        period_ns, duty_ns = written
        slowest_hz, fastest_hz = self.CLOCKS_HZ
        may_fill = period_ns * fastest_hz >= (MAX_TICKS - 1) * SECOND
        if duty_ns == period_ns and may_fill and 1 in self.prescalers(period_ns, slowest_hz):
            return None
        return super().at_any_clock(written)


class Sun4iA10(Sun4i):
    """The A10's variant, whose minimum prescaler is 120."""

    NAME = "sun4i-a10"
    COMPATIBLE = ("allwinner,sun4i-a10-pwm",)
    BYPASSES_PRESCALER = False
