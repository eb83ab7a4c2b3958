"""The base class of the PWM controllers, and the rounding methods that their drivers use.

A subclass reproduces its driver's arithmetic in `counts`. The base class derives from it the bounds
on the actual waveform. "Written" times are those in sysfs, and a "tick" is one count of the
hardware counter.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from enum import Enum, auto
from math import ceil, floor
from operator import truediv
from typing import ClassVar, NamedTuple, Self

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Bounds, Interval, Waveform

MHZ = 1_000_000
# Rounding errors: the actual time minus the written time, in ticks.
ROUNDS_DOWN = Interval(-1, 0)
# Kernel drivers are being converted to round down, so allow for both in one that rounds to nearest.
ROUNDS_DOWN_OR_TO_NEAREST = Interval(-1, 0.5)
UNSCALED = Interval(1, 1)


class PeriodChange(Enum):
    """The effect of a period change on a running output."""

    LATCHED = auto()
    """No glitch: the change takes effect at the end of the current period."""
    RESCALES = auto()
    """A new prescaler acts at once, so one cycle runs the old counts with the new tick length."""
    KEEPS_PRESCALER = auto()
    """The change is latched, but the prescaler can change only while the channel is disabled."""
    STOPS = auto()
    """The output stops for a moment."""


class Counts(NamedTuple):
    """The values in a controller's registers.

    `period` and `high` are in ticks, and a tick is `prescaler` cycles of the clock.
    """

    prescaler: float
    period: int
    high: int


def whole_cycles(time_ns: int, clock_hz: int) -> int:
    return time_ns * clock_hz // SECOND


def nearest(dividend: int, divisor: int) -> int:
    """Divides and rounds to the nearest integer, like the kernel's DIV_ROUND_CLOSEST()."""
    return (dividend + divisor // 2) // divisor


def divided_down(written: Waveform, clock_hz: int, prescaler: int) -> Counts:
    """Returns the counts with both times rounded down to a tick."""
    return Counts(prescaler, *(whole_cycles(time, clock_hz) // prescaler for time in written))


def divided_to_nearest(written: Waveform, clock_hz: int, prescaler: int) -> Counts:
    """Returns the counts with both times rounded to the nearest tick."""
    return Counts(prescaler, *(nearest(time * clock_hz, prescaler * SECOND) for time in written))


def scaled_to_period(written: Waveform, prescaler: int, period: int) -> Counts:
    """Returns the counts of a driver that derives the high count from the period count."""
    return Counts(prescaler, period, period * written.duty_ns // written.period_ns)


def truncated_counts(written: Waveform, clock_hz: int, prescaler: int) -> list[Counts]:
    """Returns the counts of both driver versions: `divided_down` and `scaled_to_period`."""
    counts = divided_down(written, clock_hz, prescaler)
    return [counts, scaled_to_period(written, prescaler, counts.period)]


def at_clock(counts: Counts, clock_hz: float) -> Bounds:
    """Returns the exact waveform that `counts` produce at this clock rate."""
    prescaler, period, high = counts
    high = min(high, period)
    times = [ticks * prescaler * SECOND / clock_hz for ticks in (period, high, period - high)]
    return Bounds(*[Interval(value, value) for value in (*times, high / period)])


@dataclass(frozen=True)
class Controller(ABC):
    """A PWM controller with its kernel driver. Implements the `Hardware` protocol.

    With `clock_hz`, the results are exact to the tick. Without it, they cover every clock rate in
    `CLOCKS_HZ`, and also a tick of `resolution_ns`. `inversed` is the polarity in sysfs. `shared`
    means that another panel uses the same period, so it cannot change while the backlight is on.
    """

    clock_hz: int | None = None
    resolution_ns: float | None = None
    inversed: bool = False
    shared: bool = False

    NAME: ClassVar[str]
    """The value of `pwm.controller` that selects this class."""
    DRIVERS: ClassVar[tuple[str, ...]]
    """The names of the kernel driver in sysfs."""
    BINDS_TO: ClassVar[tuple[str, ...]] = ()
    """Patterns for the `compatible` strings of the device tree nodes that the driver binds to."""
    COMPATIBLE: ClassVar[tuple[str, ...]] = ()
    """The `compatible` strings that distinguish this variant from others with the same driver."""
    USUAL_CLOCK_HZ: ClassVar[int]
    CLOCKS_HZ: ClassVar[Interval] = Interval(4 * MHZ, 400 * MHZ)
    """The range of input clocks to allow for when `clock_hz` is not configured."""
    COUNTER_TICKS: ClassVar[int | None] = None
    """The counter's maximum period in ticks, if longer periods need a prescaler."""
    ROUNDING: ClassVar[Interval] = ROUNDS_DOWN
    SCALE: ClassVar[Interval] = UNSCALED
    """The ratio of the actual tick length to the one that the driver calculates with."""
    PERIOD_CHANGE: ClassVar[PeriodChange] = PeriodChange.LATCHED
    INVERTS: ClassVar[bool] = True
    """Whether ledbld can use inversed polarity in sysfs."""
    SWAPS_TO_INVERT: ClassVar[bool] = False
    """Whether some driver version inverts by programming the period minus the duty."""
    HOLDS_LOW: ClassVar[bool] = True
    """Whether 0% duty gives a constant low output."""
    HOLDS_HIGH: ClassVar[bool] = True
    """Whether 100% duty gives a constant high output."""
    SHARES_PERIOD: ClassVar[bool] = False
    """Whether all channels of one PWM chip have the same period."""
    HOLDS_PERIOD_WHILE_EXPORTED: ClassVar[bool] = False
    """Whether an exported channel locks the shared period even while it is disabled."""
    HAS_REAL_TIMES: ClassVar[bool] = True
    """False if the driver uses only the ratio of duty to period."""
    GLITCH: ClassVar[str] = ""
    """For a controller on which any write can glitch: the effect, as a phrase for a warning."""

    @abstractmethod
    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        """Returns the counts for each version of the driver and hardware, Linux 6.12's first.

        The list is empty if any version rejects the write.
        """

    @property
    def holds_low(self) -> bool:
        return self.HOLDS_LOW

    def ticks_ns(self, period_ns: int) -> Interval:
        """Returns the range of possible tick lengths for this period.

        Whenever the prescaler is in use, the period takes more than half of the counter's range.
        """
        finest, coarsest = SECOND / self.CLOCKS_HZ.max, SECOND / self.CLOCKS_HZ.min
        if not self.COUNTER_TICKS:
            return Interval(finest, coarsest)
        return Interval(
            max(finest, period_ns / (self.COUNTER_TICKS + 1)),
            max(coarsest, 2 * period_ns / (self.COUNTER_TICKS - 1)),
        )

    def ticks_by_prescalers(self, period_ns: int) -> Interval:
        """Like `ticks_ns`, for a driver whose prescalers are more than a factor of two apart."""
        slowest_hz, fastest_hz = self.CLOCKS_HZ
        min_div, max_div = (max(self.prescalers(period_ns, hz), default=1) for hz in self.CLOCKS_HZ)
        return Interval(min_div * SECOND / fastest_hz, max_div * SECOND / slowest_hz)

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        """Returns the rounding errors of the period and of the high time, in ticks."""
        return self.ROUNDING, self.ROUNDING

    def with_polarity(self, inversed: bool) -> Self:
        return replace(self, inversed=inversed)

    def nearest_period(self, period_ns: int) -> int:
        return period_ns

    def nominal(self, written: Waveform) -> Bounds | None:
        clock_hz = self.clock_hz or self.USUAL_CLOCK_HZ
        versions = self.counts(written, clock_hz)
        return at_clock(versions[0], clock_hz) if versions and versions[0].period else None

    def bounds(self, written: Waveform) -> Bounds | None:
        bounds = self._bounds(written)
        if bounds and self.inversed and self.SWAPS_TO_INVERT:
            swapped = self._bounds(written.inverted())
            return swapped and bounds.including(swapped.inverted())
        return bounds

    def _bounds(self, written: Waveform) -> Bounds | None:
        if not self.clock_hz:
            rejected = any(not self.counts(written, int(clock_hz)) for clock_hz in self.CLOCKS_HZ)
            return None if rejected else self.at_any_clock(written)
        return self.at_clocks(written, self.clock_hz)

    def at_clocks(self, written: Waveform, *clocks_hz: int) -> Bounds | None:
        """Returns the bounds over all driver versions at these clock rates, or None."""
        bounds = None
        for clock_hz in clocks_hz:
            for counts in self.counts(written, clock_hz):
                if not counts.period:
                    return None
                exact = at_clock(counts, clock_hz)
                bounds = bounds.including(exact) if bounds else exact
        return bounds

    def at_any_clock(self, written: Waveform) -> Bounds | None:
        """Returns bounds that hold for all of `CLOCKS_HZ`, or None if there are none."""
        period_ns, duty_ns = written
        finest, coarsest = self.ticks_ns(period_ns)
        coarsest = max(coarsest, self.resolution_ns or 0)

        def real(time_ns: int, error: Interval) -> Interval:
            # The actual time is within the rounding error of the longest tick, and is also a whole
            # number of ticks.
            min_ticks = max(ceil(time_ns / coarsest + error.min), 0)
            max_ticks = floor(time_ns / finest + error.max)
            min_ns = max(time_ns + min(error.min, 0) * coarsest, min_ticks * finest)
            max_ns = min(time_ns + max(error.max, 0) * coarsest, max_ticks * coarsest)
            return Interval(min_ns * self.SCALE.min, max_ns * self.SCALE.max)

        period_error, high_error = self.errors(written)
        low_error = Interval(period_error.min - high_error.max, period_error.max - high_error.min)
        period, high = real(period_ns, period_error), real(duty_ns, high_error)
        low = real(period_ns - duty_ns, low_error)
        if not period.min:
            return None
        if duty_ns == 0 and self.holds_low:
            return Bounds(period, Interval(0, 0), period, Interval(0, 0))
        if duty_ns == period_ns and self.HOLDS_HIGH:
            return Bounds(period, period, Interval(0, 0), Interval(1, 1))
        # SCALE affects all times equally, so it cancels out of the duty cycle.
        drift = self.SCALE.max / self.SCALE.min
        light = Interval(high.min / period.max * drift, high.max / period.min / drift)
        return Bounds(period, high, low, light)

    def prescalers(self, period_ns: int, clock_hz: float) -> list[float]:
        """Returns the prescaler that each driver version chooses for this period."""
        return [version.prescaler for version in self.counts(Waveform(period_ns, 0), int(clock_hz))]

    def rescaling(self, old_ns: int, new_ns: int) -> Interval | None:
        if old_ns == new_ns:
            return UNSCALED
        if self.shared or self.PERIOD_CHANGE is PeriodChange.STOPS:
            return None
        if self.PERIOD_CHANGE is PeriodChange.LATCHED:
            return UNSCALED
        shorter_ns, longer_ns = sorted((old_ns, new_ns))
        # The prescaler never decreases as the period or the clock rate increases.
        slowest_hz, fastest_hz = (self.clock_hz,) * 2 if self.clock_hz else self.CLOCKS_HZ
        min_prescalers = self.prescalers(shorter_ns, slowest_hz)
        max_prescalers = self.prescalers(longer_ns, fastest_hz)
        if not min_prescalers or not max_prescalers:
            return None
        if min_prescalers == max_prescalers:
            return UNSCALED
        # At any clock rate, doubling the period at most doubles the prescaler.
        within_double = longer_ns <= 2 * (shorter_ns - SECOND / slowest_hz)
        if self.PERIOD_CHANGE is PeriodChange.KEEPS_PRESCALER or not within_double:
            return None
        factor = max(map(truediv, max_prescalers, min_prescalers)) if self.clock_hz else 2
        return Interval(1, factor) if new_ns > old_ns else Interval(1 / factor, 1)

    def transition(self, before_change: Waveform, period_ns: int) -> Bounds | None:
        factor = self.rescaling(before_change.period_ns, period_ns)
        old, new = (
            self.bounds(before_change),
            self.bounds(Waveform(period_ns, before_change.duty_ns)),
        )
        if not (factor and old and new):
            return None
        if self.PERIOD_CHANGE is PeriodChange.LATCHED:
            return new

        def scaled(span: Interval) -> Interval:
            return Interval(span.min * factor.min, span.max * factor.max)

        # This cycle has the old high count, with either the old or the new period count.
        high = scaled(old.high)
        rest = Interval(new.period.min - high.max, new.period.max - high.min)
        period = scaled(old.period).including(new.period)
        return Bounds(period, high, scaled(old.low).including(rest), old.light.including(new.light))
