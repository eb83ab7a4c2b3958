"""What a written waveform can come out as, and what the policy asks of a PWM controller."""

from typing import NamedTuple, Protocol

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import PulseLimits, Waveform


class Span(NamedTuple):
    least: float
    most: float

    def including(self, other: "Span") -> "Span":
        return Span(min(self.least, other.least), max(self.most, other.most))


class Spread(NamedTuple):
    """The real times in nanoseconds, and the share of each period that is high."""

    period: Span
    high: Span
    low: Span
    light: Span

    @property
    def steady(self) -> bool:
        return not (self.high.most and self.low.most)

    def including(self, other: "Spread") -> "Spread":
        return Spread(*map(Span.including, self, other))

    def inverted(self) -> "Spread":
        light = Span(1 - self.light.most, 1 - self.light.least)
        return Spread(self.period, self.low, self.high, light)

    def period_within(self, limits: PulseLimits) -> bool:
        least_ns, most_ns = self.period
        return most_ns * limits.min_frequency_hz <= SECOND <= least_ns * limits.max_frequency_hz

    def within(self, limits: PulseLimits) -> bool:
        long_enough = min(self.high.least, self.low.least) >= limits.min_pulse_ns
        return self.steady or (long_enough and self.period_within(limits))


class Hardware(Protocol):
    """A PWM controller and its driver. Waveforms are as written to sysfs."""

    def spread(self, written: Waveform) -> Spread | None:
        """At any clock that the controller may have. None if the driver may refuse it."""

    def usual(self, written: Waveform) -> Spread | None:
        """At the stated clock, or else at the commonest."""

    def nearest_period(self, period_ns: int) -> int:
        """For a controller that makes only a few periods, the nearest of them."""

    def rescaling(self, old_ns: int, new_ns: int) -> Span | None:
        """The factor by which a change of period may scale the running cycle.

        None where the change is refused, or breaks the cycle off.
        """

    def passing(self, standing: Waveform, period_ns: int) -> Spread | None:
        """The cycle during which the period changes. None as for `rescaling`."""
