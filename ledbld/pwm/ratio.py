"""Drivers that send only the ratio of duty to period to a microcontroller, which generates the PWM.

- The actual pulse widths are unknown, so ledbld cannot keep to an LED driver's timing limits.
- They cannot invert their output.
"""

from typing import ClassVar

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Bounds, Waveform
from ledbld.pwm.base import Controller, Counts, PeriodChange, nearest


class RatioOnly(Controller):
    """A driver that is always given the period `PERIOD`, and divides it into `STEPS` increments."""

    PERIOD: ClassVar[int]
    STEPS: ClassVar[int]
    USUAL_CLOCK_HZ = SECOND
    PERIOD_CHANGE = PeriodChange.STOPS
    INVERTS = False
    HAS_REAL_TIMES = False

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        high = nearest(self.STEPS * written.duty_ns, self.PERIOD)
        counts = Counts(self.PERIOD / self.STEPS, self.STEPS, high)
        return [counts] if written.period_ns == self.PERIOD else []

    def nearest_period(self, period_ns: int) -> int:
        return self.PERIOD

    def at_any_clock(self, written: Waveform) -> Bounds | None:
        return self.at_clocks(written, SECOND)


class CrosEc(RatioOnly):
    """A Chromebook's embedded controller. Its driver rejects any other period."""

    NAME = "cros-ec"
    DRIVERS = ("cros-ec-pwm",)
    BINDS_TO = ("google,cros-ec-pwm*",)
    PERIOD = STEPS = 65_535


class RpiTouchscreen(RatioOnly):
    """Raspberry Pi's Touch Display 2."""

    NAME = "rpi-touchscreen-v2"
    DRIVERS = ("rpi_touchscreen_v2",)
    BINDS_TO = ("raspberrypi,touchscreen-panel-regulator-v2",)
    PERIOD, STEPS = 255, 31
