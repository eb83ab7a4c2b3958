"""NXP's PCA9685 I2C PWM controller.

- A period has 4096 ticks and is a multiple of 163.84 µs. The maximum frequency is 1526 Hz.
- Up to Linux 6.12 the driver rounds the period to nearest and the duty up. Later versions round
  both down, so they agree only on a period that needs no rounding.
- All channels share the period. Changing it puts the chip to sleep for 500 µs or more.
- While a second channel is exported, Linux 7.3 keeps the old period and reports no error.
- The driver assumes that the chip's oscillator runs at exactly 25 MHz.
- It cannot invert its output.
"""

from ledbld.policy.waveform import Bounds, Interval, Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, PeriodChange, nearest

TICKS = 4096
CYCLE_NS = 40
PRESCALERS = range(4, 257)


class Pca9685(Controller):
    """The pwm-pca9685 driver."""

    NAME = "pca9685"
    DRIVERS = ("pca9685-pwm",)
    BINDS_TO = ("nxp,pca9685-pwm",)
    USUAL_CLOCK_HZ = 25 * MHZ
    CLOCKS_HZ = Interval(23 * MHZ, 27 * MHZ)
    PERIOD_CHANGE = PeriodChange.STOPS
    INVERTS = False
    SWAPS_TO_INVERT = True
    SHARES_PERIOD = HOLDS_PERIOD_WHILE_EXPORTED = True

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        period_ns, duty_ns = written
        older, newer = nearest(period_ns, TICKS * CYCLE_NS), period_ns // (TICKS * CYCLE_NS)
        if older not in PRESCALERS or newer not in PRESCALERS:
            return []
        return [
            Counts(older, TICKS, -(-TICKS * duty_ns // period_ns)),
            Counts(newer, TICKS, duty_ns // (newer * CYCLE_NS)),
        ]

    def nearest_period(self, period_ns: int) -> int:
        return max(nearest(period_ns, TICKS * CYCLE_NS), 1) * TICKS * CYCLE_NS

    def at_any_clock(self, written: Waveform) -> Bounds | None:
        return self.at_clocks(written, *map(int, self.CLOCKS_HZ))
