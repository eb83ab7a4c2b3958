"""The PWM controller in the Raspberry Pi 5's RP1.

- The driver in Raspberry Pi OS rounds the tick length to whole nanoseconds, which scales all times.
- With that driver the period is one tick longer than written, so 100% duty is not a constant level.
- The driver proposed for mainline has neither problem, and rounds down.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, divided_down, nearest


class Rp1(Controller):
    """Covers both drivers."""

    NAME = "rp1"
    DRIVERS = ("rpi-pwm", "rp1-pwm")
    BINDS_TO = ("raspberrypi,rp1-pwm",)
    USUAL_CLOCK_HZ = 50 * MHZ
    CLOCKS_HZ = Interval(4 * MHZ, 100 * MHZ)
    # An error of up to 0.5 ns in the shortest tick.
    SCALE = Interval(0.95, 1.05)
    SWAPS_TO_INVERT = True
    HOLDS_HIGH = False

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        period, high = (nearest(time_ns, nearest(SECOND, clock_hz)) for time_ns in written)
        return [Counts(1, period + 1, high), divided_down(written, clock_hz, 1)]

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        return Interval(-1, 1.5), Interval(-1, 0.5)
