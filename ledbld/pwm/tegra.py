"""The PWM controller of NVIDIA's Tegra.

- A period always has 256 ticks, which limits the dimming range to 256:1.
- Each write aborts the current period.
- Linux 5.10 rounds the period to nearest, and later kernels round it down.
- It cannot invert its output.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Bounds, Interval, Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, nearest, whole_cycles

TICKS = 256
MAX_PRESCALER = 8192


def _high_counts(written: Waveform) -> list[int]:
    """Returns the high count rounded to nearest, as the driver does, and rounded down."""
    period_ns, duty_ns = written
    return [nearest(TICKS * duty_ns, period_ns), TICKS * duty_ns // period_ns]


def _bounds(period: Interval, high_counts: list[int]) -> Bounds:
    light = Interval(min(high_counts) / TICKS, max(high_counts) / TICKS)
    high = Interval(period.min * light.min, period.max * light.max)
    low = Interval(period.min * (1 - light.max), period.max * (1 - light.min))
    return Bounds(period, high, low, light)


class Tegra(Controller):
    """The variants with a fixed clock."""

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
            Counts(each, TICKS, high)
            for each in (prescaler, older)
            for high in _high_counts(written)
        ]

    def at_any_clock(self, written: Waveform) -> Bounds | None:
        period_ns, increment_ns = written.period_ns, TICKS * SECOND / self.CLOCKS_HZ.min
        # Linux 5.10 also rounds the frequency, to a hundredth of a hertz.
        longest_ns = period_ns + increment_ns / 2 + period_ns**2 / (100 * SECOND)
        return _bounds(Interval(period_ns - increment_ns, longest_ns), _high_counts(written))


class Tegra186(Tegra):
    """The variants that retune their clock for each period, which can halve the period."""

    NAME = "tegra186"
    COMPATIBLE = ("nvidia,tegra186-pwm", "nvidia,tegra194-pwm", "nvidia,tegra264-pwm")

    def bounds(self, written: Waveform) -> Bounds | None:
        if whole_cycles(written.period_ns, self.clock_hz or int(self.CLOCKS_HZ.min)) < TICKS:
            return None
        return _bounds(Interval(written.period_ns / 2, written.period_ns), _high_counts(written))

    def nominal(self, written: Waveform) -> Bounds | None:
        return _bounds(Interval(written.period_ns, written.period_ns), _high_counts(written)[:1])
