"""The PWM controller of NXP's i.MX 23 and 28.

- The driver derives the high time from the rounded period, so it is rounded twice.
- The driver does not document whether the counter adds a tick to the period. ledbld allows for
  that, so it does not assume that 100% duty is a constant level.
"""

from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, scaled_to_period, whole_cycles

PRESCALERS = (1, 2, 4, 8, 16, 64, 256, 1024)


class Mxs(Controller):
    """The pwm-mxs driver."""

    NAME = "mxs"
    DRIVERS = ("mxs-pwm",)
    BINDS_TO = ("fsl,imx23-pwm",)
    # It runs from the 24 MHz crystal.
    USUAL_CLOCK_HZ = 24 * MHZ
    CLOCKS_HZ = Interval(16 * MHZ, 32 * MHZ)
    HOLDS_HIGH = False

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        for prescaler in PRESCALERS:
            if (period := whole_cycles(written.period_ns, clock_hz // prescaler)) < 1 << 16:
                counts = scaled_to_period(written, prescaler, period)
                return [counts, counts._replace(period=period + 1)]
        return []

    def ticks_ns(self, period_ns: int) -> Interval:
        return self.ticks_by_prescalers(period_ns)

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        # The prescaled clock rate is also rounded down, to a whole hertz.
        return Interval(-1.1, 1), Interval(-1 - 1.1 * written.fraction, 0)
