"""Waveforms, and a chip's limits on them."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ledbld.base.clock import SECOND


class Waveform(NamedTuple):
    """A period and a duty. They are the pin's, unless a name says "written" for sysfs."""

    period_ns: int
    duty_ns: int

    @property
    def fraction(self) -> float:
        return self.duty_ns / self.period_ns if self.period_ns else 0.0

    @property
    def steady(self) -> bool:
        return self.duty_ns in (0, self.period_ns)

    def inverted(self, really: bool = True) -> "Waveform":
        return Waveform(self.period_ns, self.period_ns - self.duty_ns) if really else self


@dataclass(frozen=True)
class PulseLimits:
    min_frequency_hz: float
    max_frequency_hz: float
    min_pulse_ns: int


class NoWaveformError(Exception):
    """The PWM makes no pulses that the chip allows."""


class Light(NamedTuple):
    """What a waveform really gives. `frequency_hz` is None for steady light."""

    share: float
    frequency_hz: float | None


class Interval(NamedTuple):
    least: float
    most: float

    def including(self, other: "Interval") -> "Interval":
        return Interval(min(self.least, other.least), max(self.most, other.most))


class Bounds(NamedTuple):
    """The real times in nanoseconds, and the share of each period that is high."""

    period: Interval
    high: Interval
    low: Interval
    light: Interval

    @property
    def steady(self) -> bool:
        return not (self.high.most and self.low.most)

    def including(self, other: "Bounds") -> "Bounds":
        return Bounds(*map(Interval.including, self, other))

    def inverted(self) -> "Bounds":
        light = Interval(1 - self.light.most, 1 - self.light.least)
        return Bounds(self.period, self.low, self.high, light)

    def period_within(self, limits: PulseLimits) -> bool:
        least_ns, most_ns = self.period
        return most_ns * limits.min_frequency_hz <= SECOND <= least_ns * limits.max_frequency_hz

    def within(self, limits: PulseLimits) -> bool:
        long_enough = min(self.high.least, self.low.least) >= limits.min_pulse_ns
        return self.steady or (long_enough and self.period_within(limits))


class Hardware(Protocol):
    """A PWM controller and its driver. Waveforms are as written to sysfs."""

    def bounds(self, written: Waveform) -> Bounds | None:
        """Returns the bounds for every possible clock, or None if the driver may refuse it."""

    def nominal(self, written: Waveform) -> Bounds | None:
        """Returns the exact result at the stated clock, or else at the commonest."""

    def nearest_period(self, period_ns: int) -> int:
        """Returns the nearest period that it has, for a controller that has only a few."""

    def rescaling(self, old_ns: int, new_ns: int) -> Interval | None:
        """Returns the factor by which a change of period may scale the running cycle.

        It is None where the change is refused, or cuts the cycle short.
        """

    def transition(self, before_change: Waveform, period_ns: int) -> Bounds | None:
        """Returns the bounds of the cycle in which the period changes. None as for `rescaling`."""
