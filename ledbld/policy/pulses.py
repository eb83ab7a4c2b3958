"""Which writes give one chip legal pulses on one controller."""

from collections.abc import Callable
from functools import cache

from ledbld.policy.spread import Hardware, Span, Spread
from ledbld.policy.waveform import PulseLimits, Waveform


def first_where(holds: Callable[[int], bool], start: int, stop: int) -> int:
    """The first number from `start` for which `holds` has become true, or else `stop`.

    It takes the fewest steps for an answer near `start`.
    """
    low, high, stride = start, start, 256
    while high < stop and not holds(high):
        low, high, stride = high + 1, min(high + stride, stop), 4 * stride
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle + 1, high)
    return high


class Pulses:
    """With `inverted`, the pin is high for the part of the period that is not written as duty."""

    def __init__(self, hardware: Hardware, limits: PulseLimits, inverted: bool) -> None:
        self.hardware = hardware
        self.limits = limits
        self.inverted = inverted
        self.duties = cache(self._duties)
        self.standing_extremes = cache(self._standing_extremes)

    def spread(self, waveform: Waveform) -> Spread | None:
        return self._at_pin(self.hardware.spread(waveform.inverted(self.inverted)))

    def usual(self, waveform: Waveform) -> Spread | None:
        return self._at_pin(self.hardware.usual(waveform.inverted(self.inverted)))

    def shares(self, period_ns: int, duty_ns: int) -> Span:
        """The light of a waveform that the driver takes."""
        spread = self.spread(Waveform(period_ns, duty_ns))
        assert spread
        return spread.light

    def holds_high(self, period_ns: int) -> bool:
        spread = self.spread(Waveform(period_ns, period_ns))
        return bool(spread and not spread.low.most)

    def seamless(self, old_ns: int, new_ns: int) -> bool:
        """Whether a change of period leaves the running cycle alone."""
        return self.hardware.rescaling(old_ns, new_ns) == (1, 1)

    def shortest_duty(self, period_ns: int) -> int:
        return self._least_margin(period_ns, self.spread, high=True)

    def may_stand(self, here: Waveform, period_ns: int, duty_ns: int) -> bool:
        """Whether a written state may take a duty, and then a period. It need not be legal."""
        if duty_ns > min(here.period_ns, period_ns):
            return False
        standing, hardware = Waveform(here.period_ns, duty_ns), self.hardware
        spreads = [hardware.spread(Waveform(period_ns, duty_ns))]
        if duty_ns != here.duty_ns:
            spreads.append(hardware.spread(standing))
        spreads.append(hardware.passing(standing, period_ns))
        # A duty that comes to no tick would be a dark cycle.
        return all(
            spread and spread.within(self.limits) and (spread.high.most or not duty_ns)
            for spread in spreads
        )

    def _at_pin(self, spread: Spread | None) -> Spread | None:
        return spread.inverted() if spread and self.inverted else spread

    def _duties(self, period_ns: int) -> range:
        """All that are legal and pulsed, and none at a period that is not legal."""
        middle = self.spread(Waveform(period_ns, period_ns // 2))
        if not middle or middle.steady or not middle.period_within(self.limits):
            return range(0)
        shortest_low_ns = self._least_margin(period_ns, self.spread, high=False)
        return range(self.shortest_duty(period_ns), period_ns - shortest_low_ns + 1)

    def _standing_extremes(self, old_ns: int, new_ns: int) -> list[int]:
        """The least and the most written duty that may stand through a change of period."""
        shorter_ns = min(old_ns, new_ns)
        if not self.hardware.rescaling(old_ns, new_ns):
            return []

        def all_the_way(state: Waveform) -> Spread | None:
            standing = Waveform(old_ns, state.duty_ns)
            before, passing = (
                self.hardware.spread(standing),
                self.hardware.passing(standing, new_ns),
            )
            after = self.hardware.spread(Waveform(new_ns, state.duty_ns))
            return before and passing and after and before.including(passing).including(after)

        least = self._least_margin(shorter_ns, all_the_way, high=True)
        most = shorter_ns - self._least_margin(shorter_ns, all_the_way, high=False)
        here = Waveform(old_ns, -1)
        return [duty_ns for duty_ns in (least, most) if self.may_stand(here, new_ns, duty_ns)]

    def _least_margin(
        self, period_ns: int, spread_of: Callable[[Waveform], Spread | None], high: bool
    ) -> int:
        """The least high time, or low time, that is sure to come out long enough."""

        def long_enough(time_ns: int) -> bool:
            spread = spread_of(Waveform(period_ns, time_ns).inverted(not high))
            if not spread:
                # Some drivers refuse a time that comes to no tick.
                return 2 * time_ns >= period_ns
            return (spread.high if high else spread.low).least >= self.limits.min_pulse_ns

        return first_where(long_enough, self.limits.min_pulse_ns // 4, period_ns)
