"""The PWM controller of the Raspberry Pi 4 and earlier.

- It has no prescaler, and rounds to the nearest tick.
- Linux 5.10 rounds the tick length to whole nanoseconds, which scales all times.
- The driver rejects a period of less than two ticks, even while the channel is disabled.
- The analog audio output uses the same block.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import (
    MHZ,
    ROUNDS_DOWN_OR_TO_NEAREST,
    Controller,
    Counts,
    divided_down,
    divided_to_nearest,
    nearest,
)


class Bcm2835(Controller):
    """The pwm-bcm2835 driver."""

    NAME = "bcm2835"
    DRIVERS = ("bcm2835-pwm",)
    BINDS_TO = ("brcm,bcm2835-pwm",)
    USUAL_CLOCK_HZ = 10 * MHZ
    CLOCKS_HZ = Interval(4 * MHZ, 100 * MHZ)
    ROUNDING = ROUNDS_DOWN_OR_TO_NEAREST
    # An error of up to 0.5 ns in the shortest tick.
    SCALE = Interval(10.5 / 11, 10.5 / 10)

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        older = Counts(1, *(nearest(time_ns, nearest(SECOND, clock_hz)) for time_ns in written))
        versions = [
            divided_to_nearest(written, clock_hz, 1),
            older,
            divided_down(written, clock_hz, 1),
        ]
        return versions if all(version.period >= 2 for version in versions) else []
