"""TI's Enhanced High Resolution PWM (eHRPWM) controller.

- The counts are latched, but the prescaler takes effect immediately.
- Its two channels share one period.
- Up to Linux 6.1 both times are one tick longer, so the channel must be disabled to turn the
  backlight off. For that reason ledbld does not use inversed polarity.
- A count of 65,536 wraps to 0. That needs a clock rate such as 65.536 MHz, which ledbld allows for
  only if it is configured in `clock_hz`.
"""

from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, PeriodChange, divided_down, whole_cycles

# In the order in which the driver tries them.
PRESCALERS = [(even or 1) << shift for shift in range(8) for even in range(0, 16, 2)]


class TiEhrpwm(Controller):
    """The pwm-tiehrpwm driver."""

    NAME = "tiehrpwm"
    DRIVERS = ("ehrpwm",)
    BINDS_TO = ("ti,am33*-ehrpwm",)
    USUAL_CLOCK_HZ = 100 * MHZ
    COUNTER_TICKS = 1 << 16
    PERIOD_CHANGE = PeriodChange.RESCALES
    ROUNDING = Interval(-1, 1)
    INVERTS = False
    HOLDS_LOW = False
    SHARES_PERIOD = HOLDS_PERIOD_WHILE_EXPORTED = True

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        cycles = whole_cycles(written.period_ns, clock_hz)
        versions = []
        # The minimum prescaler and the extra ticks, for Linux 6.12, 6.1 and 5.10.
        rounded_up = -(-cycles // self.COUNTER_TICKS)
        for minimum, added in (rounded_up, 0), (rounded_up, 1), (cycles // 0xFFFF + 1, 1):
            prescaler = next((each for each in PRESCALERS if each >= minimum), None)
            if not prescaler or cycles // prescaler >= self.COUNTER_TICKS:
                return []
            _, period, high = divided_down(written, clock_hz, prescaler)
            versions.append(Counts(prescaler, period + added, high + added))
        return versions
