"""TI's Enhanced High Resolution PWM (eHRPWM) controller.

- A new period or duty count takes effect at the end of the period, but a prescaler at once.
- Its two channels share one period.
- Up to Linux 6.1 the period and the high time are each one tick too long. So duty 0 still pulses,
  and only a disabled channel turns the backlight off. ledbld relies on that with normal polarity
  only, so it does not use inversed polarity.
- A count of 65,536 wraps to 0. That happens only at clock rates such as 65.536 MHz, and ledbld
  avoids it only if `clock_hz` is set.
"""

from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, PeriodChange, divided_down, whole_cycles

# HSPCLKDIV (1, 2, 4, 6 ... 14) times CLKDIV (1, 2, 4 ... 128), in the driver's search order.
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
