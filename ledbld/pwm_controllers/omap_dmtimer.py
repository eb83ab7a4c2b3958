"""The dual-mode timers of TI's OMAP and Sitara.

- It has neither 0% nor 100%: one tick of the other level stays. Dark is a disabled channel.
- A write is not latched, and can stretch the running cycle.
- A timer that runs from the 32 kHz clock needs `clock_hz`.
"""

from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm_controllers.controller import (
    MHZ,
    ROUNDS_DOWN_OR_TO_NEAREST,
    Controller,
    Counts,
    divided_down,
    divided_to_nearest,
)


class OmapDmtimer(Controller):
    NAME = "omap-dmtimer"
    DRIVERS = ("omap-dmtimer-pwm",)
    BINDS_TO = ("ti,omap-dmtimer-pwm",)
    USUAL_CLOCK_HZ = 24 * MHZ
    CLOCKS_HZ = Interval(4 * MHZ, 40 * MHZ)
    HOLDS_LOW = HOLDS_HIGH = False
    GLITCH = "can stretch the running cycle"

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        forms = divided_to_nearest(written, clock_hz, 1), divided_down(written, clock_hz, 1)
        if forms[1].period < 2:
            return []
        return [form._replace(high=min(max(form.high, 1), form.period - 1)) for form in forms]

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        period = high = ROUNDS_DOWN_OR_TO_NEAREST
        # Within a tick or two of either end, the driver moves the high count.
        if written.duty_ns < 250:
            high = high._replace(most=1)
        if written.period_ns - written.duty_ns < 500:
            high = high._replace(least=-2)
        return period, high
