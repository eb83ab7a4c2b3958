"""Waveforms for an ideal counter, which stands in where no controller is known."""

from fractions import Fraction
from math import ceil, floor

from ledbld.base.clock import SECOND
from ledbld.policy.route import route
from ledbld.policy.waveform import Light, NoWaveformError, PulseLimits, Waveform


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

    def whole_ticks(self, time_ns: int) -> int:
        """What a driver that rounds down makes of a time."""
        return time_ns * self._denominator // self._numerator

    def nearest(self, time_ns: int) -> int:
        return self.ns(round(time_ns * self._denominator / self._numerator))


class IdealModulator:
    """Gives each duty the shortest period in the configured range that can make it legally."""

    def __init__(
        self,
        limits: PulseLimits,
        frequency_hz: float,
        min_frequency_hz: float | None,
        resolution_ns: float,
        inverted: bool,
    ) -> None:
        self._inverted = inverted
        self._counter = counter = Counter(resolution_ns)
        self._pulse = ceil(counter.ticks(limits.min_pulse_ns))
        fastest = ceil(counter.period_ticks(limits.max_frequency_hz))
        slowest = floor(counter.period_ticks(limits.min_frequency_hz))
        self._legal_periods = range(fastest, slowest + 1)
        nominal = floor(counter.period_ticks(frequency_hz))
        self._shortest = max(fastest, nominal, 2 * self._pulse)
        self._longest = self._shortest
        if min_frequency_hz:
            self._longest = max(self._shortest, floor(counter.period_ticks(min_frequency_hz)))
        if self._longest > slowest:
            raise NoWaveformError
        self.stretches = self._longest > self._shortest
        self.dimmest = self._waveform(self._longest, self._pulse)
        self.brightest_pulsed = self._waveform(self._longest, self._longest - self._pulse)
        self.most_pulsed_share = self.brightest_pulsed.fraction
        self.full = self._waveform(self._shortest, self._shortest)

    def waveform(self, share: float) -> Waveform:
        pulse, shortest, longest = self._pulse, self._shortest, self._longest
        if share * longest <= pulse:
            return self.dimmest
        if share * shortest < pulse:
            return self._waveform(round(pulse / share), pulse)
        dark = 1 - share
        if dark * shortest >= pulse:
            return self._waveform(shortest, round(share * shortest))
        if dark * longest >= pulse:
            period = round(pulse / dark)
            return self._waveform(period, period - pulse)
        return self.brightest_pulsed if 2 * dark * longest >= pulse else self.full

    def light(self, waveform: Waveform) -> Light:
        return Light(waveform.fraction, None if waveform.steady else SECOND / waveform.period_ns)

    def route(self, start: Waveform, waveform: Waveform) -> list[Waveform] | None:
        counter = self._counter
        if waveform.steady:
            # A steady level has no frequency. Keeping the period gets there in one write.
            end = Waveform(start.period_ns, start.period_ns).inverted(self._inverted)
        else:
            # Where a tick is no whole number of nanoseconds, a difference can fall short of one.
            period_ns, duty_ns = waveform.inverted(self._inverted)
            end = Waveform(period_ns, counter.nearest(duty_ns))

        def standing_duties(here: Waveform, period_ns: int) -> list[int]:
            # The third serves a start from a steady level, where either order can leave a
            # sliver of a pulse. The last is always legal.
            longest_ns = counter.nearest(min(here.period_ns, period_ns) - self.dimmest.duty_ns)
            return [
                duty_ns
                for duty_ns in (here.duty_ns, end.duty_ns, longest_ns, 0)
                if (duty_ns == here.duty_ns or self._legal(here.period_ns, duty_ns))
                and self._legal(period_ns, duty_ns)
            ]

        return route(start, end, self._inverted, standing_duties)

    def _legal(self, period_ns: int, duty_ns: int) -> bool:
        """The limits are the same for on and off times, so inversion does not matter."""
        period, duty = map(self._counter.whole_ticks, (period_ns, duty_ns))
        # In ticks, since the difference of two rounded times can gain a nanosecond.
        pulsed = self._pulse <= duty <= period - self._pulse and period in self._legal_periods
        return 0 <= duty_ns <= period_ns and (duty in (0, period) or pulsed)

    def _waveform(self, period_ticks: int, duty_ticks: int) -> Waveform:
        return Waveform(self._counter.ns(period_ticks), self._counter.ns(duty_ticks))
