"""What all controllers share: from a driver's arithmetic to the bounds on a real waveform."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from enum import Enum, auto
from math import ceil, floor
from operator import truediv
from typing import ClassVar, NamedTuple, Self

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Bounds, Interval, Waveform

MHZ = 1_000_000
# A real time less the written one, in ticks.
ROUNDS_DOWN = Interval(-1, 0)
# Drivers are moving to rounding down, so one that rounds to nearest today must be allowed both.
ROUNDS_DOWN_OR_TO_NEAREST = Interval(-1, 0.5)
UNSCALED = Interval(1, 1)


class PeriodChange(Enum):
    """What a change of period does to a running output."""

    LATCHED = auto()
    """Nothing: it waits for the end of the period."""
    RESCALES = auto()
    """A new prescaler acts at once, so one cycle has the old counts at the new tick."""
    KEEPS_PRESCALER = auto()
    """It is latched, but a new prescaler needs the channel to be disabled."""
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
    return (dividend + divisor // 2) // divisor


def divided_down(written: Waveform, clock_hz: int, prescaler: int) -> Counts:
    return Counts(prescaler, *(whole_cycles(time, clock_hz) // prescaler for time in written))


def divided_to_nearest(written: Waveform, clock_hz: int, prescaler: int) -> Counts:
    return Counts(prescaler, *(nearest(time * clock_hz, prescaler * SECOND) for time in written))


def as_share(written: Waveform, prescaler: int, period: int) -> Counts:
    """Returns the counts of a driver that takes the high count as a share of the period's."""
    return Counts(prescaler, period, period * written.duty_ns // written.period_ns)


def down_once_or_twice(written: Waveform, clock_hz: int, prescaler: int) -> list[Counts]:
    counts = divided_down(written, clock_hz, prescaler)
    return [counts, as_share(written, prescaler, counts.period)]


def at_clock(counts: Counts, clock_hz: float) -> Bounds:
    prescaler, period, high = counts
    high = min(high, period)
    times = [ticks * prescaler * SECOND / clock_hz for ticks in (period, high, period - high)]
    return Bounds(*[Interval(value, value) for value in (*times, high / period)])


@dataclass(frozen=True)
class Controller(ABC):
    """A PWM controller with its driver.

    With `clock_hz`, its results are exact to the tick. Without, they cover every clock in
    `CLOCKS_HZ`, and a tick of `resolution_ns` too. `inversed` is the polarity in sysfs. With
    `shared`, another panel has the same period, so a lit one cannot change it.
    """

    clock_hz: int | None = None
    resolution_ns: float | None = None
    inversed: bool = False
    shared: bool = False

    NAME: ClassVar[str]
    DRIVERS: ClassVar[tuple[str, ...]]
    BINDS_TO: ClassVar[tuple[str, ...]] = ()
    """Patterns for the `compatible` strings of the nodes that the driver takes."""
    COMPATIBLE: ClassVar[tuple[str, ...]] = ()
    """Tells a variant from the others that have its driver."""
    USUAL_CLOCK_HZ: ClassVar[int]
    CLOCKS_HZ: ClassVar[Interval] = Interval(4 * MHZ, 400 * MHZ)
    COUNTER_TICKS: ClassVar[int | None] = None
    """The most that the counter holds, where a prescaler makes up the rest."""
    ROUNDING: ClassVar[Interval] = ROUNDS_DOWN
    SCALE: ClassVar[Interval] = UNSCALED
    """The real tick over the one that the driver reckons with."""
    PERIOD_CHANGE: ClassVar[PeriodChange] = PeriodChange.LATCHED
    INVERTS: ClassVar[bool] = True
    SWAPS_TO_INVERT: ClassVar[bool] = False
    """Some version of the driver inverts by rounding the rest of the period instead."""
    HOLDS_LOW: ClassVar[bool] = True
    HOLDS_HIGH: ClassVar[bool] = True
    SHARES_PERIOD: ClassVar[bool] = False
    HOLDS_PERIOD_WHILE_EXPORTED: ClassVar[bool] = False
    """A channel keeps the others from changing the shared period even while it is disabled."""
    HAS_REAL_TIMES: ClassVar[bool] = True
    GLITCH: ClassVar[str] = ""
    """What every write does to the running cycle, where no write is safe."""

    @abstractmethod
    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        """Returns the counts for each form of the driver and the hardware, Linux 6.12's first.

        It is empty if one of them refuses the write.
        """

    @property
    def holds_low(self) -> bool:
        return self.HOLDS_LOW

    def ticks_ns(self, period_ns: int) -> Interval:
        """Returns the tick's bounds. With a prescaler, a period fills over half the counter."""
        finest, coarsest = SECOND / self.CLOCKS_HZ.most, SECOND / self.CLOCKS_HZ.least
        if not self.COUNTER_TICKS:
            return Interval(finest, coarsest)
        return Interval(
            max(finest, period_ns / (self.COUNTER_TICKS + 1)),
            max(coarsest, 2 * period_ns / (self.COUNTER_TICKS - 1)),
        )

    def ticks_by_prescalers(self, period_ns: int) -> Interval:
        """Returns the tick's bounds for a driver whose prescalers are more than twice apart."""
        slowest_hz, fastest_hz = self.CLOCKS_HZ
        least, most = (max(self.prescalers(period_ns, hz), default=1) for hz in self.CLOCKS_HZ)
        return Interval(least * SECOND / fastest_hz, most * SECOND / slowest_hz)

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        """Returns the rounding errors of the period and of the high time, in ticks."""
        return self.ROUNDING, self.ROUNDING

    def with_polarity(self, inversed: bool) -> Self:
        return replace(self, inversed=inversed)

    def nearest_period(self, period_ns: int) -> int:
        return period_ns

    def nominal(self, written: Waveform) -> Bounds | None:
        clock_hz = self.clock_hz or self.USUAL_CLOCK_HZ
        forms = self.counts(written, clock_hz)
        return at_clock(forms[0], clock_hz) if forms and forms[0].period else None

    def bounds(self, written: Waveform) -> Bounds | None:
        bounds = self._bounds(written)
        if bounds and self.inversed and self.SWAPS_TO_INVERT:
            swapped = self._bounds(written.inverted())
            return swapped and bounds.including(swapped.inverted())
        return bounds

    def _bounds(self, written: Waveform) -> Bounds | None:
        if not self.clock_hz:
            refused = any(not self.counts(written, int(clock_hz)) for clock_hz in self.CLOCKS_HZ)
            return None if refused else self.at_any_clock(written)
        return self.at_clocks(written, self.clock_hz)

    def at_clocks(self, written: Waveform, *clocks_hz: int) -> Bounds | None:
        bounds = None
        for clock_hz in clocks_hz:
            for counts in self.counts(written, clock_hz):
                if not counts.period:
                    return None
                exact = at_clock(counts, clock_hz)
                bounds = bounds.including(exact) if bounds else exact
        return bounds

    def at_any_clock(self, written: Waveform) -> Bounds | None:
        period_ns, duty_ns = written
        finest, coarsest = self.ticks_ns(period_ns)
        coarsest = max(coarsest, self.resolution_ns or 0)

        def real(time_ns: int, error: Interval) -> Interval:
            # Bounded by the error of a coarse tick, and by being a whole number of ticks.
            fewest = max(ceil(time_ns / coarsest + error.least), 0)
            most = floor(time_ns / finest + error.most)
            least_ns = max(time_ns + min(error.least, 0) * coarsest, fewest * finest)
            most_ns = min(time_ns + max(error.most, 0) * coarsest, most * coarsest)
            return Interval(least_ns * self.SCALE.least, most_ns * self.SCALE.most)

        period_error, high_error = self.errors(written)
        low_error = Interval(
            period_error.least - high_error.most, period_error.most - high_error.least
        )
        period, high = real(period_ns, period_error), real(duty_ns, high_error)
        low = real(period_ns - duty_ns, low_error)
        if not period.least:
            return None
        if duty_ns == 0 and self.holds_low:
            return Bounds(period, Interval(0, 0), period, Interval(0, 0))
        if duty_ns == period_ns and self.HOLDS_HIGH:
            return Bounds(period, period, Interval(0, 0), Interval(1, 1))
        # A scaled tick moves all the times alike.
        drift = self.SCALE.most / self.SCALE.least
        light = Interval(high.least / period.most * drift, high.most / period.least / drift)
        return Bounds(period, high, low, light)

    def prescalers(self, period_ns: int, clock_hz: float) -> list[float]:
        """Returns the prescaler of each form."""
        return [form.prescaler for form in self.counts(Waveform(period_ns, 0), int(clock_hz))]

    def rescaling(self, old_ns: int, new_ns: int) -> Interval | None:
        if old_ns == new_ns:
            return UNSCALED
        if self.shared or self.PERIOD_CHANGE is PeriodChange.STOPS:
            return None
        if self.PERIOD_CHANGE is PeriodChange.LATCHED:
            return UNSCALED
        shorter_ns, longer_ns = sorted((old_ns, new_ns))
        # A prescaler never falls as the period or the clock grows.
        slowest_hz, fastest_hz = (self.clock_hz,) * 2 if self.clock_hz else self.CLOCKS_HZ
        least, most = (
            self.prescalers(shorter_ns, slowest_hz),
            self.prescalers(longer_ns, fastest_hz),
        )
        if not least or not most:
            return None
        if least == most:
            return UNSCALED
        # Twice the cycles need at most twice the prescaler, whatever the clock.
        within_double = longer_ns <= 2 * (shorter_ns - SECOND / slowest_hz)
        if self.PERIOD_CHANGE is PeriodChange.KEEPS_PRESCALER or not within_double:
            return None
        factor = max(map(truediv, most, least)) if self.clock_hz else 2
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
            return Interval(span.least * factor.least, span.most * factor.most)

        # The old high count runs, in the old period's count or in the new one's.
        high = scaled(old.high)
        rest = Interval(new.period.least - high.most, new.period.most - high.least)
        period = scaled(old.period).including(new.period)
        return Bounds(period, high, scaled(old.low).including(rest), old.light.including(new.light))
