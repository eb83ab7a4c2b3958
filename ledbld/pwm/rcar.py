"""The PWM controller of Renesas's R-Car.

- The counter has 10 bits, which limits the dimming range to 1023:1.
- The driver rejects a high count of 0, so the channel must be disabled to turn the backlight off.
- Linux 5.10 truncates the tick length to hundredths of a nanosecond.
- It cannot invert its output.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Bounds, Interval, Waveform
from ledbld.pwm.base import Controller, Counts, divided_down


class Rcar(Controller):
    """The pwm-rcar driver."""

    NAME = "rcar"
    DRIVERS = ("pwm-rcar",)
    BINDS_TO = ("renesas,pwm-rcar",)
    USUAL_CLOCK_HZ = 66_666_666
    COUNTER_TICKS = 1023
    # An error of up to 0.01 ns in the shortest tick.
    SCALE = Interval(1, 1.004)
    INVERTS = False
    HOLDS_LOW = False

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        needed = -(-written.period_ns * clock_hz // (SECOND * self.COUNTER_TICKS))
        prescaler = 1 << (needed - 1).bit_length()
        tick = 100 * SECOND * prescaler // clock_hz
        older = Counts(prescaler, *(100 * time_ns // tick for time_ns in written))
        versions = [divided_down(written, clock_hz, prescaler), older]
        return versions if older.period <= self.COUNTER_TICKS else []

    def bounds(self, written: Waveform) -> Bounds | None:
        bounds = super().bounds(written)
        return bounds if bounds and bounds.high.min else None
