"""The Raspberry Pi up to the 4.

- It has no prescaler, and rounds to the nearest tick.
- It refuses a period under two ticks, even while disabled.
- The analog audio output uses the same block.
"""

from ledbld.controllers.controller import (
    MHZ,
    ROUNDS_TO_NEAREST,
    Controller,
    Counts,
    divided_to_nearest,
)
from ledbld.policy.waveform import Waveform


class Bcm2835(Controller):
    NAME = "bcm2835"
    DRIVERS = ("bcm2835-pwm",)
    USUAL_CLOCK_HZ = 10 * MHZ
    ROUNDING = ROUNDS_TO_NEAREST

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        counts = divided_to_nearest(written, clock_hz, 1)
        return [counts] if counts.period >= 2 else []
