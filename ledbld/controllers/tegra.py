"""NVIDIA's Tegra.

- A period always has 256 ticks, so no panel dims further than 256:1.
- Each write abandons the running period.
- It cannot invert.
"""

from ledbld.base.clock import SECOND
from ledbld.controllers.controller import MHZ, Controller, Counts, nearest, whole_cycles
from ledbld.policy.spread import Span, Spread
from ledbld.policy.waveform import Waveform

TICKS = 256
MAX_PRESCALER = 8192


def _high_ticks(written: Waveform) -> int:
    return nearest(TICKS * written.duty_ns, written.period_ns)


def _with_period_from(least_ns: float, written: Waveform) -> Spread:
    high = _high_ticks(written)
    period, high_time, low_time = (
        Span(ticks * least_ns / TICKS, ticks * written.period_ns / TICKS)
        for ticks in (TICKS, high, TICKS - high)
    )
    return Spread(period, high_time, low_time, Span(high / TICKS, high / TICKS))


class Tegra(Controller):
    NAME = "tegra"
    DRIVERS = ("tegra-pwm",)
    USUAL_CLOCK_HZ = 48 * MHZ
    CLOCKS_HZ = Span(8 * MHZ, 200 * MHZ)
    INVERTS = False
    GLITCH = "abandons the running period"

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        prescaler = whole_cycles(written.period_ns, clock_hz) // TICKS
        fits = 1 <= prescaler <= MAX_PRESCALER
        return [Counts(prescaler, TICKS, _high_ticks(written))] if fits else []

    def at_any_clock(self, written: Waveform) -> Spread | None:
        return _with_period_from(written.period_ns - TICKS * SECOND / self.CLOCKS_HZ.least, written)


class Tegra186(Tegra):
    """It retunes its clock for each period. A clock too fast can shorten that by up to half."""

    NAME = "tegra186"
    COMPATIBLE = ("nvidia,tegra186-pwm", "nvidia,tegra194-pwm")

    def spread(self, written: Waveform) -> Spread | None:
        return _with_period_from(written.period_ns / 2, written)

    def usual(self, written: Waveform) -> Spread | None:
        return _with_period_from(written.period_ns, written)
