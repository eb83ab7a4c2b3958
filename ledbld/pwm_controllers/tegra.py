"""NVIDIA's Tegra.

- A period always has 256 ticks, so no panel dims further than 256:1.
- Each write abandons the running period.
- Linux 5.10 rounds the period to nearest, and later kernels down.
- It cannot invert.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Bounds, Interval, Waveform
from ledbld.pwm_controllers.controller import MHZ, Controller, Counts, nearest, whole_cycles

TICKS = 256
MAX_PRESCALER = 8192


def _highs(written: Waveform) -> list[int]:
    """Returns the high count as the driver rounds it, and rounded down."""
    period_ns, duty_ns = written
    return [nearest(TICKS * duty_ns, period_ns), TICKS * duty_ns // period_ns]


def _bounds(period: Interval, highs: list[int]) -> Bounds:
    light = Interval(min(highs) / TICKS, max(highs) / TICKS)
    high = Interval(period.least * light.least, period.most * light.most)
    low = Interval(period.least * (1 - light.most), period.most * (1 - light.least))
    return Bounds(period, high, low, light)


class Tegra(Controller):
    NAME = "tegra"
    DRIVERS = ("tegra-pwm",)
    BINDS_TO = ("nvidia,tegra*-pwm",)
    USUAL_CLOCK_HZ = 48 * MHZ
    CLOCKS_HZ = Interval(8 * MHZ, 200 * MHZ)
    INVERTS = False
    GLITCH = "abandons the running period"

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        prescaler = whole_cycles(written.period_ns, clock_hz) // TICKS
        older = nearest(100 * (clock_hz // TICKS), nearest(100 * SECOND, written.period_ns))
        if prescaler < 1 or max(prescaler, older) > MAX_PRESCALER:
            return []
        return [
            Counts(each, TICKS, high) for each in (prescaler, older) for high in _highs(written)
        ]

    def at_any_clock(self, written: Waveform) -> Bounds | None:
        period_ns, step_ns = written.period_ns, TICKS * SECOND / self.CLOCKS_HZ.least
        # Linux 5.10 also rounds the frequency, to a hundredth of a hertz.
        longest_ns = period_ns + step_ns / 2 + period_ns**2 / (100 * SECOND)
        return _bounds(Interval(period_ns - step_ns, longest_ns), _highs(written))


class Tegra186(Tegra):
    """A block that retunes its clock for each period, which can halve that period."""

    NAME = "tegra186"
    COMPATIBLE = ("nvidia,tegra186-pwm", "nvidia,tegra194-pwm", "nvidia,tegra264-pwm")

    def bounds(self, written: Waveform) -> Bounds | None:
        if whole_cycles(written.period_ns, self.clock_hz or int(self.CLOCKS_HZ.least)) < TICKS:
            return None
        return _bounds(Interval(written.period_ns / 2, written.period_ns), _highs(written))

    def nominal(self, written: Waveform) -> Bounds | None:
        return _bounds(Interval(written.period_ns, written.period_ns), _highs(written)[:1])
