"""From a duty fraction to a waveform that the chip allows."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor
from typing import NamedTuple

from ledbld.clock import SECOND


class Waveform(NamedTuple):
    """As the chip's pin sees it."""

    period_ns: int
    duty_ns: int

    @property
    def fraction(self) -> float:
        return self.duty_ns / self.period_ns if self.period_ns else 0.0

    @property
    def steady(self) -> bool:
        return self.duty_ns in (0, self.period_ns)


@dataclass(frozen=True)
class PulseLimits:
    min_frequency_hz: int
    max_frequency_hz: int
    min_pulse_ns: int

    def allow(self, waveform: Waveform) -> bool:
        period_ns, duty_ns = waveform
        return waveform.steady or (
            self.min_pulse_ns <= duty_ns <= period_ns - self.min_pulse_ns
            and period_ns * self.min_frequency_hz <= SECOND <= period_ns * self.max_frequency_hz
        )


class Counter:
    """A PWM counter. Whole ticks survive a driver's rounding; other times may come out short."""

    def __init__(self, resolution_ns: float) -> None:
        self._tick_ns = Fraction(str(resolution_ns))
        self._numerator, self._denominator = self._tick_ns.as_integer_ratio()

    def ticks(self, time_ns: Fraction | int) -> Fraction:
        return time_ns / self._tick_ns

    def period_ticks(self, frequency_hz: float) -> Fraction:
        return self.ticks(SECOND / Fraction(frequency_hz))

    def ns(self, ticks: int) -> int:
        return -(-ticks * self._numerator // self._denominator)

    def rounded(self, time_ns: int) -> int:
        """What a driver that rounds down makes of a time."""
        return self.ns(time_ns * self._denominator // self._numerator)

    def nearest(self, time_ns: int) -> int:
        return self.ns(round(time_ns * self._denominator / self._numerator))


class Modulator:
    """Gives each duty the shortest period in the configured range that can make it legally."""

    def __init__(
        self,
        limits: PulseLimits,
        frequency_hz: float,
        min_frequency_hz: float | None,
        resolution_ns: float,
    ) -> None:
        self.limits = limits
        self.counter = counter = Counter(resolution_ns)
        self._pulse = ceil(counter.ticks(limits.min_pulse_ns))
        fastest = ceil(counter.period_ticks(limits.max_frequency_hz))
        slowest = floor(counter.period_ticks(limits.min_frequency_hz))
        nominal = floor(counter.period_ticks(frequency_hz))
        self._shortest = max(fastest, nominal, 2 * self._pulse)
        self._longest = self._shortest
        if min_frequency_hz:
            self._longest = max(self._shortest, floor(counter.period_ticks(min_frequency_hz)))
        self.feasible = self._longest <= slowest
        self.dimmest = self._waveform(self._longest, self._pulse)
        self.brightest_pulsed = self._waveform(self._longest, self._longest - self._pulse)
        self.full = self._waveform(self._shortest, self._shortest)

    @property
    def stretches(self) -> bool:
        return self._longest > self._shortest

    def waveform(self, fraction: float) -> Waveform:
        """The nearest legal waveform that is not dark."""
        pulse, shortest, longest = self._pulse, self._shortest, self._longest
        if fraction * longest <= pulse:
            return self.dimmest
        if fraction * shortest < pulse:
            return self._waveform(round(pulse / fraction), pulse)
        dark = 1 - fraction
        if dark * shortest >= pulse:
            return self._waveform(shortest, round(fraction * shortest))
        if dark * longest >= pulse:
            period = round(pulse / dark)
            return self._waveform(period, period - pulse)
        return self.brightest_pulsed if 2 * dark * longest >= pulse else self.full

    def _waveform(self, period_ticks: int, duty_ticks: int) -> Waveform:
        return Waveform(self.counter.ns(period_ticks), self.counter.ns(duty_ticks))
