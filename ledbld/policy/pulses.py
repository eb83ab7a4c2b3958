"""Which writes give one chip legal pulses on one controller."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache

from ledbld.policy.waveform import Bounds, Hardware, Interval, PulseLimits, Waveform


def first_where(holds: Callable[[int], bool], start: int, stop: int) -> int:
    """Returns the first number from `start` for which `holds` is true, or else `stop`.

    The answer is mostly near `start`, and `holds` is slow, so it looks there first.
    """
    low, high, stride = start, start, 256
    while high < stop and not holds(high):
        low, high, stride = high + 1, min(high + stride, stop), 4 * stride
    return bisect_left(range(high), True, low, high, key=holds) if low < high else high


class Pulses:
    """Tells which waveforms are legal for a chip's limits on a controller.

    With `inverted`, the pin is high for the part of the period that is not written as duty.
    """

    def __init__(self, hardware: Hardware, limits: PulseLimits, inverted: bool) -> None:
        self.hardware = hardware
        self.limits = limits
        self.inverted = inverted
        self.duties = cache(self._duties)
        self.duty_limits_for_change = cache(self._duty_limits_for_change)

    def bounds(self, waveform: Waveform) -> Bounds | None:
        return self._at_pin(self.hardware.bounds(waveform.inverted(self.inverted)))

    def nominal(self, waveform: Waveform) -> Bounds | None:
        return self._at_pin(self.hardware.nominal(waveform.inverted(self.inverted)))

    def shares(self, period_ns: int, duty_ns: int) -> Interval:
        """Returns the bounds of a waveform's light. The driver must take that waveform."""
        bounds = self.bounds(Waveform(period_ns, duty_ns))
        assert bounds
        return bounds.light

    def holds_high(self, period_ns: int) -> bool:
        bounds = self.bounds(Waveform(period_ns, period_ns))
        return bool(bounds and not bounds.low.most)

    def seamless(self, old_ns: int, new_ns: int) -> bool:
        """Returns whether a change of period leaves the running cycle as it is."""
        return self.hardware.rescaling(old_ns, new_ns) == (1, 1)

    def shortest_duty(self, period_ns: int) -> int:
        return self._least_margin(period_ns, self.bounds, high=True)

    def may_change_period(self, here: Waveform, period_ns: int, duty_ns: int) -> bool:
        """Returns whether writing the duty and then the period is legal at every moment.

        `here` is the state in sysfs before that. It need not be legal itself.
        """
        if duty_ns > min(here.period_ns, period_ns):
            return False
        before_change, hardware = Waveform(here.period_ns, duty_ns), self.hardware
        cycles = [hardware.bounds(Waveform(period_ns, duty_ns))]
        if duty_ns != here.duty_ns:
            cycles.append(hardware.bounds(before_change))
        cycles.append(hardware.transition(before_change, period_ns))
        # A duty that comes to no tick would be a dark cycle.
        return all(
            bounds and bounds.within(self.limits) and (bounds.high.most or not duty_ns)
            for bounds in cycles
        )

    def _at_pin(self, bounds: Bounds | None) -> Bounds | None:
        return bounds.inverted() if bounds and self.inverted else bounds

    def _duties(self, period_ns: int) -> range:
        """Returns the legal duties with pulses. There are none at a period that is not legal."""
        middle = self.bounds(Waveform(period_ns, period_ns // 2))
        if not middle or middle.steady or not middle.period_within(self.limits):
            return range(0)
        shortest_low_ns = self._least_margin(period_ns, self.bounds, high=False)
        return range(self.shortest_duty(period_ns), period_ns - shortest_low_ns + 1)

    def _duty_limits_for_change(self, old_ns: int, new_ns: int) -> list[int]:
        """Returns the least and the most duty at which the period can be changed."""
        shorter_ns = min(old_ns, new_ns)
        if not self.hardware.rescaling(old_ns, new_ns):
            return []

        def throughout(state: Waveform) -> Bounds | None:
            before_change = Waveform(old_ns, state.duty_ns)
            before, transition = (
                self.hardware.bounds(before_change),
                self.hardware.transition(before_change, new_ns),
            )
            after = self.hardware.bounds(Waveform(new_ns, state.duty_ns))
            return before and transition and after and before.including(transition).including(after)

        least = self._least_margin(shorter_ns, throughout, high=True)
        most = shorter_ns - self._least_margin(shorter_ns, throughout, high=False)
        here = Waveform(old_ns, -1)
        return [
            duty_ns for duty_ns in (least, most) if self.may_change_period(here, new_ns, duty_ns)
        ]

    def _least_margin(
        self, period_ns: int, bounds_of: Callable[[Waveform], Bounds | None], high: bool
    ) -> int:
        """Returns the least high or low time to write, so that the real one is long enough."""

        def long_enough(time_ns: int) -> bool:
            bounds = bounds_of(Waveform(period_ns, time_ns).inverted(not high))
            if not bounds:
                # Some drivers refuse a time that comes to no tick.
                return 2 * time_ns >= period_ns
            return (bounds.high if high else bounds.low).least >= self.limits.min_pulse_ns

        return first_where(long_enough, self.limits.min_pulse_ns // 4, period_ns)
