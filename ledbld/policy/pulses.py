"""Determines which sysfs writes give a chip legal pulses on a given PWM controller."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache

from ledbld.policy.waveform import Bounds, Hardware, Interval, PulseLimits, Waveform


def first_where(predicate: Callable[[int], bool], start: int, stop: int) -> int:
    """Returns the first integer from `start` that satisfies `predicate`, or else `stop`.

    `predicate` must be monotonic. It is slow, and the result is usually near `start`, so this uses
    an exponential search.
    """
    low, high, stride = start, start, 256
    while high < stop and not predicate(high):
        low, high, stride = high + 1, min(high + stride, stop), 4 * stride
    return bisect_left(range(high), True, low, high, key=predicate) if low < high else high


class Pulses:
    """Checks waveforms against a chip's limits, allowing for the controller's rounding.

    If `inverted` is true, the duty written to sysfs is the time for which the chip's pin is low.
    """

    def __init__(self, hardware: Hardware, limits: PulseLimits, inverted: bool) -> None:
        self.hardware = hardware
        self.limits = limits
        self.inverted = inverted
        self.duties = cache(self._duties)
        self.duty_limits_for_change = cache(self._duty_limits_for_change)

    def bounds(self, waveform: Waveform) -> Bounds | None:
        """Like `Hardware.bounds`, but the argument and the result are as seen at the pin."""
        return self._at_pin(self.hardware.bounds(waveform.inverted(self.inverted)))

    def nominal(self, waveform: Waveform) -> Bounds | None:
        """Like `Hardware.nominal`, but the argument and the result are as seen at the pin."""
        return self._at_pin(self.hardware.nominal(waveform.inverted(self.inverted)))

    def fraction_bounds(self, period_ns: int, duty_ns: int) -> Interval:
        """Returns the bounds of the actual duty cycle. The driver must accept the waveform."""
        bounds = self.bounds(Waveform(period_ns, duty_ns))
        assert bounds
        return bounds.light

    def holds_high(self, period_ns: int) -> bool:
        """Returns whether a 100% duty cycle at this period keeps the pin constantly high."""
        bounds = self.bounds(Waveform(period_ns, period_ns))
        return bool(bounds and not bounds.low.max)

    def seamless(self, old_ns: int, new_ns: int) -> bool:
        """Returns whether a period change leaves the running cycle undisturbed."""
        return self.hardware.rescaling(old_ns, new_ns) == (1, 1)

    def shortest_duty(self, period_ns: int) -> int:
        """Returns the shortest duty whose actual high time meets the minimum pulse width."""
        return self._min_written_time(period_ns, self.bounds, high=True)

    def may_change_period(self, current: Waveform, period_ns: int, duty_ns: int) -> bool:
        """Returns whether writing the duty and then the period is legal at every moment.

        `current` is the state in sysfs before the writes. It need not be legal itself.
        """
        if duty_ns > min(current.period_ns, period_ns):
            return False
        before_change, hardware = Waveform(current.period_ns, duty_ns), self.hardware
        cycles = [hardware.bounds(Waveform(period_ns, duty_ns))]
        if duty_ns != current.duty_ns:
            cycles.append(hardware.bounds(before_change))
        cycles.append(hardware.transition(before_change, period_ns))
        # A nonzero duty that rounds to zero ticks would turn the backlight off for a cycle.
        return all(
            bounds and bounds.within(self.limits) and (bounds.high.max or not duty_ns)
            for bounds in cycles
        )

    def _at_pin(self, bounds: Bounds | None) -> Bounds | None:
        return bounds.inverted() if bounds and self.inverted else bounds

    def _duties(self, period_ns: int) -> range:
        """Returns the legal duties other than 0 and 100%. An illegal period has none."""
        middle = self.bounds(Waveform(period_ns, period_ns // 2))
        if not middle or middle.steady or not middle.period_within(self.limits):
            return range(0)
        shortest_low_ns = self._min_written_time(period_ns, self.bounds, high=False)
        return range(self.shortest_duty(period_ns), period_ns - shortest_low_ns + 1)

    def _duty_limits_for_change(self, old_ns: int, new_ns: int) -> list[int]:
        """Returns the minimum and maximum duty at which the period can be changed."""
        shorter_ns = min(old_ns, new_ns)
        if not self.hardware.rescaling(old_ns, new_ns):
            return []

        def bounds_during_change(state: Waveform) -> Bounds | None:
            before_change = Waveform(old_ns, state.duty_ns)
            before, transition = (
                self.hardware.bounds(before_change),
                self.hardware.transition(before_change, new_ns),
            )
            after = self.hardware.bounds(Waveform(new_ns, state.duty_ns))
            return before and transition and after and before.including(transition).including(after)

        min_ns = self._min_written_time(shorter_ns, bounds_during_change, high=True)
        max_ns = shorter_ns - self._min_written_time(shorter_ns, bounds_during_change, high=False)
        current = Waveform(old_ns, -1)
        return [
            duty_ns
            for duty_ns in (min_ns, max_ns)
            if self.may_change_period(current, new_ns, duty_ns)
        ]

    def _min_written_time(
        self, period_ns: int, bounds_of: Callable[[Waveform], Bounds | None], high: bool
    ) -> int:
        """Returns the shortest high or low time to write for the actual one to be long enough."""

        def long_enough(time_ns: int) -> bool:
            bounds = bounds_of(Waveform(period_ns, time_ns).inverted(not high))
            if not bounds:
                # Some drivers reject a time that rounds to zero ticks.
                return 2 * time_ns >= period_ns
            return (bounds.high if high else bounds.low).min >= self.limits.min_pulse_ns

        return first_where(long_enough, self.limits.min_pulse_ns // 4, period_ns)
