"""NXP's i.MX 23 and 28.

- The high time is a share of the rounded period, so it is rounded twice.
- The driver does not say whether the counter adds a tick to the period. ledbld allows for that, and
  so does not take 100% for steady.
"""

from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm_controllers.controller import MHZ, Controller, Counts, as_share, whole_cycles

PRESCALERS = (1, 2, 4, 8, 16, 64, 256, 1024)


class Mxs(Controller):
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
                counts = as_share(written, prescaler, period)
                return [counts, counts._replace(period=period + 1)]
        return []

    def ticks_ns(self, period_ns: int) -> Interval:
        return self.ticks_by_prescalers(period_ns)

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        # The clock, too, is divided down to a whole hertz.
        return Interval(-1.1, 1), Interval(-1 - 1.1 * written.fraction, 0)
