"""The Raspberry Pi up to the 4.

- It has no prescaler, and rounds to the nearest tick.
- Linux 5.10 reckons with a tick of whole nanoseconds, which scales every time.
- It refuses a period under two ticks, even while disabled.
- The analog audio output uses the same block.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm_controllers.controller import (
    MHZ,
    ROUNDS_DOWN_OR_TO_NEAREST,
    Controller,
    Counts,
    divided_down,
    divided_to_nearest,
    nearest,
)


class Bcm2835(Controller):
    NAME = "bcm2835"
    DRIVERS = ("bcm2835-pwm",)
    BINDS_TO = ("brcm,bcm2835-pwm",)
    USUAL_CLOCK_HZ = 10 * MHZ
    CLOCKS_HZ = Interval(4 * MHZ, 100 * MHZ)
    ROUNDING = ROUNDS_DOWN_OR_TO_NEAREST
    # Half a nanosecond in the finest tick.
    SCALE = Interval(10.5 / 11, 10.5 / 10)

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        older = Counts(1, *(nearest(time_ns, nearest(SECOND, clock_hz)) for time_ns in written))
        forms = [
            divided_to_nearest(written, clock_hz, 1),
            older,
            divided_down(written, clock_hz, 1),
        ]
        return forms if all(form.period >= 2 for form in forms) else []
