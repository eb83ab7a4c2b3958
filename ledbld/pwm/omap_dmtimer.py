"""The dual-mode timers of TI's OMAP and Sitara.

- Neither 0% nor 100% duty is possible: one tick of the opposite level remains. The channel must be
  disabled to turn the backlight off.
- A write is not latched, and can stretch the current cycle.
- For a timer that runs from the 32 kHz clock, `clock_hz` must be configured.
"""

from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import (
    MHZ,
    ROUNDS_DOWN_OR_TO_NEAREST,
    Controller,
    Counts,
    divided_down,
    divided_to_nearest,
)


class OmapDmtimer(Controller):
    """The pwm-omap-dmtimer driver."""

    NAME = "omap-dmtimer"
    DRIVERS = ("omap-dmtimer-pwm",)
    BINDS_TO = ("ti,omap-dmtimer-pwm",)
    USUAL_CLOCK_HZ = 24 * MHZ
    CLOCKS_HZ = Interval(4 * MHZ, 40 * MHZ)
    HOLDS_LOW = HOLDS_HIGH = False
    GLITCH = "can stretch the running cycle"

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        versions = divided_to_nearest(written, clock_hz, 1), divided_down(written, clock_hz, 1)
        if versions[1].period < 2:
            return []
        return [
            version._replace(high=min(max(version.high, 1), version.period - 1))
            for version in versions
        ]

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        period = high = ROUNDS_DOWN_OR_TO_NEAREST
        # Within a tick or two of 0% or 100% duty, the driver clamps the high count.
        if written.duty_ns < 250:
            high = high._replace(max=1)
        if written.period_ns - written.duty_ns < 500:
            high = high._replace(min=-2)
        return period, high
