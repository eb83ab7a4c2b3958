"""Turns a share of the full light into a legal waveform, and into the writes that lead there.

An example: a BD6581GU, whose shortest pulse is 50 µs, at 1250 Hz with `min_frequency_hz = 100`.

1. `Curve` turns level 3 of 1000 into a share of the full light, 0.52%.
2. At 1250 Hz the period is 800 µs, and 0.52% of that is under 5 µs. That is too short.
3. So `choose_periods` has made a list of longer periods, up to 10 ms. Each gets a `DutyRange`,
   which begins at its shortest legal pulse and ends where the next shorter period begins.
4. `waveform` finds the range for 0.52%: the period of 10 ms, with a duty of 52 µs.
5. sysfs applies the period and the duty one at a time, so `route` orders the writes. From level 600
   (228 µs in 800 µs), it writes the period first, and then the duty.

docs/dimming.md has the same example with exact figures.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from ledbld.base.clock import SECOND
from ledbld.policy.pulses import Pulses, first_where
from ledbld.policy.waveform import Interval, Light, Waveform

# Keeps the lowest share from slipping to the next tick through rounding error.
_SLACK = 1 + 1e-9

DutiesForChange = Callable[[Waveform, int], list[int]]
"""The duties that may stand while a state changes to a period."""


# The order of sysfs writes from one waveform to another.
#
# sysfs takes the period and the duty one at a time, and applies each at once. So the chip sees
# every state on the way, and each must be legal.
def route(
    start: Waveform,
    end: Waveform,
    inverted: bool,
    duties_for_change: DutiesForChange,
    by_way_of: Iterable[int] = (),
) -> list[Waveform] | None:
    """Returns the state in sysfs after each write, or None if there is no legal way.

    It avoids a flash first, and a dip second. A change that is too great for one step may go
    through the periods in `by_way_of`.
    """
    if start.period_ns == end.period_ns:
        return [] if start == end else [end]

    def light(state: Waveform) -> float:
        return state.inverted(inverted).fraction

    dimmer, brighter = sorted((light(start), light(end)))

    def flash_dip_and_writes(here: Waveform, period_ns: int, duty_ns: int) -> tuple[float, ...]:
        lights = light(Waveform(here.period_ns, duty_ns)), light(Waveform(period_ns, duty_ns))
        writes = (duty_ns != here.duty_ns) + (duty_ns != end.duty_ns)
        return max(brighter, *lights), -min(dimmer, *lights), writes

    stops = sorted(
        {end.period_ns, *by_way_of} - {start.period_ns}, key=lambda stop: abs(stop - end.period_ns)
    )
    states = [start]
    while (here := states[-1]).period_ns != end.period_ns:
        for stop in stops:
            if duties := duties_for_change(here, stop):
                break
        else:
            return None
        stops.remove(stop)
        duty_ns = min(duties, key=partial(flash_dip_and_writes, here, stop))
        states += Waveform(here.period_ns, duty_ns), Waveform(stop, duty_ns)
    return [state for before, state in pairwise([*states, end]) if state != before]


class DutyRange(NamedTuple):
    """The duties that are used at one period."""

    period_ns: int
    least_ns: int
    most_ns: int


class Modulator:
    """The duty ranges of one chip, from the dimmest to the brightest.

    The shortest period serves the middle levels, and the longer ones both ends. A range ends where
    its most light, at any clock, is no more than the least of the next range. So a higher level
    never gives less light.

    `full` is the same as `brightest_pulsed` where 100% is not steady. `most_pulsed_share` is the
    most light that `brightest_pulsed` can give.
    """

    def __init__(self, pulses: Pulses, periods: list[int]) -> None:
        self._pulses = pulses
        self._periods = periods
        shortest_ns = periods[0]
        duties = pulses.duties(shortest_ns)
        middle = DutyRange(shortest_ns, duties[0], duties[-1])
        bright = [middle, *self._bright_ranges(middle)]
        self._ranges = [*self._dim_ranges(), *bright]
        self._lowest_shares = [
            duty_range.least_ns / duty_range.period_ns for duty_range in self._ranges[1:]
        ]
        self._steady_periods = {
            duty_range.period_ns for duty_range in bright if pulses.holds_high(duty_range.period_ns)
        }

        first, last = self._ranges[0], self._ranges[-1]
        self.dimmest = Waveform(first.period_ns, first.least_ns)
        self.brightest_pulsed = self.full = Waveform(last.period_ns, last.most_ns)
        self.most_pulsed_share = pulses.shares(*self.brightest_pulsed).most
        self.stretches = len(self._ranges) > 1
        self._dimmest_up_to = self.light(self.dimmest).share * _SLACK
        self._full_from = self.light(self.full).share
        if shortest_ns in self._steady_periods:
            self.full = Waveform(shortest_ns, shortest_ns)
            self._full_from = (1 + self._full_from) / 2

    @property
    def periods_ns(self) -> list[int]:
        """The periods that it uses, from the shortest up."""
        return self._periods

    def period_changes(self) -> list[tuple[Waveform, Waveform]]:
        """Returns the two waveforms on either side of each change of period, the dimmer first."""
        return [
            (Waveform(below.period_ns, below.most_ns), Waveform(above.period_ns, above.least_ns))
            for below, above in pairwise(self._ranges)
        ]

    def waveform(self, share: float) -> Waveform:
        """Returns the nearest lit waveform. A greater share never gives less light."""
        if share <= self._dimmest_up_to:
            return self.dimmest
        if share >= self._full_from:
            return self.full
        period_ns, least_ns, most_ns = self._ranges[bisect_right(self._lowest_shares, share)]
        return Waveform(period_ns, min(max(round(share * period_ns), least_ns), most_ns))

    def light(self, waveform: Waveform) -> Light:
        if not (nominal := self._pulses.nominal(waveform)):
            return Light(waveform.fraction, None)
        return Light(nominal.light.least, None if nominal.steady else SECOND / nominal.period.least)

    def route(self, start: Waveform, waveform: Waveform) -> list[Waveform] | None:
        """Returns the state after each write on the way, or None if the PWM cannot get there.

        The states and `start` are as written to sysfs.
        """
        pulses = self._pulses
        if waveform.steady and start.period_ns in self._steady_periods:
            # A steady level has no frequency. Keeping the period gets there in one write.
            waveform = Waveform(start.period_ns, start.period_ns)
        end = waveform.inverted(pulses.inverted)

        def duties_for_change(here: Waveform, period_ns: int) -> list[int]:
            def safe(*duties: int) -> list[int]:
                return [
                    duty_ns
                    for duty_ns in duties
                    if pulses.may_change_period(here, period_ns, duty_ns)
                ]

            seamless = pulses.seamless(here.period_ns, period_ns)
            # Use duty 0 only for a seamless change. Otherwise the pin could stay low for too long.
            own = safe(*(duty_ns for duty_ns in (here.duty_ns, end.duty_ns) if duty_ns or seamless))
            if seamless and own:
                return own
            return own + pulses.duty_limits_for_change(here.period_ns, period_ns) or (
                safe(0) if seamless else []
            )

        states = route(start, end, pulses.inverted, duties_for_change, self._periods)
        return self._route_at_running_period(start, waveform) if states is None else states

    def _route_at_running_period(
        self, start: Waveform, waveform: Waveform
    ) -> list[Waveform] | None:
        """Returns the writes at the running period, where that period cannot be changed.

        That happens with a bootloader's period. It returns None if the level is too low for it.
        """
        pulses, period_ns = self._pulses, start.period_ns
        duty_ns = round(waveform.fraction * period_ns)
        if not (pulses.holds_high(period_ns) and waveform.steady):
            duties = pulses.duties(period_ns)
            if not duties or duty_ns < duties[0]:
                return None
            duty_ns = min(duty_ns, duties[-1])
        end = Waveform(period_ns, duty_ns).inverted(pulses.inverted)
        return [] if end == start else [end]

    def _dim_ranges(self) -> list[DutyRange]:
        pulses = self._pulses

        def floor(period_ns: int) -> Interval:
            return pulses.shares(period_ns, pulses.duties(period_ns)[0])

        def below(longer_ns: int, shorter_ns: int) -> bool:
            return floor(longer_ns).most <= floor(shorter_ns).least

        shortest_ns, *longer = self._periods
        kept: list[int] = []
        for period_ns in reversed(longer):
            if below(period_ns, shortest_ns) and (not kept or below(kept[-1], period_ns)):
                kept.append(period_ns)

        def duty_range(period_ns: int, next_ns: int) -> DutyRange:
            duties, limit = pulses.duties(period_ns), floor(next_ns).least
            too_much = first_where(
                lambda duty_ns: pulses.shares(period_ns, duty_ns).most > limit,
                duties.start,
                duties.stop,
            )
            return DutyRange(period_ns, duties.start, too_much - 1)

        return [duty_range(*pair) for pair in pairwise([*kept, shortest_ns])]

    def _bright_ranges(self, middle: DutyRange) -> list[DutyRange]:
        """Returns the ranges for the top levels, at longer periods.

        It leaves out a period with another prescaler. That change needs a low duty, which would be
        a blink.
        """
        pulses, ranges = self._pulses, [middle]

        def above(below: DutyRange, period_ns: int) -> list[DutyRange]:
            duties = pulses.duties(period_ns)
            limit = pulses.shares(below.period_ns, below.most_ns).most
            too_little = first_where(
                lambda back: pulses.shares(period_ns, duties[-1] - back).least < limit,
                0,
                len(duties),
            )
            return (
                [DutyRange(period_ns, duties.stop - too_little, duties[-1])] if too_little else []
            )

        for period_ns in self._periods[1:]:
            if pulses.seamless(middle.period_ns, period_ns):
                ranges += above(ranges[-1], period_ns)
        return ranges[1:]
