"""PWM waveforms, a chip's limits on them, and the interface to a PWM controller's rounding."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ledbld.base.clock import SECOND


class Waveform(NamedTuple):
    """A period and a duty (the high time), as seen at the chip's pin.

    A variable named `written` holds the values in sysfs instead, which may be inverted.
    """

    period_ns: int
    duty_ns: int

    @property
    def fraction(self) -> float:
        """The duty cycle, from 0 to 1."""
        return self.duty_ns / self.period_ns if self.period_ns else 0.0

    @property
    def steady(self) -> bool:
        """Whether the signal is constantly low or constantly high."""
        return self.duty_ns in (0, self.period_ns)

    def inverted(self, invert: bool = True) -> "Waveform":
        """Returns the waveform with its high and low times swapped, if `invert` is true."""
        return Waveform(self.period_ns, self.period_ns - self.duty_ns) if invert else self


@dataclass(frozen=True)
class PulseLimits:
    """The limits of a dimming pin. `min_pulse_ns` applies to the high and the low time.

    A waveform is called legal if it is steady or within these limits.
    """

    min_frequency_hz: float
    max_frequency_hz: float
    min_pulse_ns: int


class NoWaveformError(Exception):
    """The PWM controller cannot generate any pulses that are within the chip's limits."""


class Light(NamedTuple):
    """The actual light output, as a fraction of the maximum. `frequency_hz` is None if steady."""

    fraction: float
    frequency_hz: float | None


class Interval(NamedTuple):
    """A closed interval."""

    min: float
    max: float

    def including(self, other: "Interval") -> "Interval":
        """Returns the smallest interval that contains both intervals."""
        return Interval(min(self.min, other.min), max(self.max, other.max))


class Bounds(NamedTuple):
    """The ranges of a waveform's actual times in nanoseconds, and of its duty cycle (`light`)."""

    period: Interval
    high: Interval
    low: Interval
    light: Interval

    @property
    def steady(self) -> bool:
        return not (self.high.max and self.low.max)

    def including(self, other: "Bounds") -> "Bounds":
        return Bounds(*map(Interval.including, self, other))

    def inverted(self) -> "Bounds":
        light = Interval(1 - self.light.max, 1 - self.light.min)
        return Bounds(self.period, self.low, self.high, light)

    def period_within(self, limits: PulseLimits) -> bool:
        min_ns, max_ns = self.period
        return max_ns * limits.min_frequency_hz <= SECOND <= min_ns * limits.max_frequency_hz

    def within(self, limits: PulseLimits) -> bool:
        """Returns whether every waveform within these bounds is legal."""
        long_enough = min(self.high.min, self.low.min) >= limits.min_pulse_ns
        return self.steady or (long_enough and self.period_within(limits))


class Hardware(Protocol):
    """A PWM controller and its driver. Waveforms are as written to sysfs."""

    def bounds(self, written: Waveform) -> Bounds | None:
        """Returns the bounds over every possible clock, or None if the driver may reject it."""

    def nominal(self, written: Waveform) -> Bounds | None:
        """Returns the exact result at the configured clock, or else at the most common one."""

    def nearest_period(self, period_ns: int) -> int:
        """Returns the nearest supported period. Some controllers support only a few."""

    def rescaling(self, old_ns: int, new_ns: int) -> Interval | None:
        """Returns the factor by which a period change may scale the running cycle.

        Returns None if the driver rejects the change, or if the change truncates the cycle.
        """

    def transition(self, before_change: Waveform, period_ns: int) -> Bounds | None:
        """Returns the bounds of the cycle in which the period changes, or None as `rescaling`."""
