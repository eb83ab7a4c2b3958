"""The PWM controller of Amlogic's Meson SoCs.

- The hardware adds a tick to the high time and to the low time, so neither 0% nor 100% duty is a
  constant level. The output stays low only while the channel is disabled.
- Each write restarts the output.
- The hardware has no polarity setting: the driver swaps the high and low times.
- The kernel may choose among several clocks, each with a divider of up to 128.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, divided_down, whole_cycles

MAX_DIVIDER = 128


class Meson(Controller):
    """The pwm-meson driver."""

    NAME = "meson"
    DRIVERS = ("meson-pwm",)
    BINDS_TO = ("amlogic,meson*-pwm*",)
    USUAL_CLOCK_HZ = 24 * MHZ
    COUNTER_TICKS = 0xFFFF
    INVERTS = False
    SWAPS_TO_INVERT = True
    HOLDS_LOW = HOLDS_HIGH = False
    GLITCH = "restarts the output"

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        divider = -(-clock_hz // (self.COUNTER_TICKS * SECOND // written.period_ns))
        period, high = (whole_cycles(time_ns, -(-clock_hz // divider)) for time_ns in written)
        # Up to Linux 6.1 the driver divides the clock itself.
        older = divided_down(
            written, clock_hz, whole_cycles(written.period_ns, clock_hz) // 0xFFFF + 1
        )
        versions = [
            Counts(divider, period + 2, high + 1),
            Counts(older.prescaler, older.period + 2, older.high + 1),
            older,
        ]
        return versions if max(divider, older.prescaler) <= MAX_DIVIDER else []

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        # The divided clock is rounded up to a whole hertz.
        return Interval(-1, 2.02), Interval(-1, 1.02)
