"""Converts a brightness to a legal PWM waveform, and plans the sysfs writes that reach it.

For example, take a BD6581GU, whose minimum pulse width is 50 µs, at 1250 Hz with
`min_frequency_hz = 100`.

1. `Curve` maps level 3 of 1000 to 0.52% of full brightness.
2. At 1250 Hz the period is 800 µs, and 0.52% of that is under 5 µs, which is too short.
3. So `ledbld.output.modulation` has chosen a list of longer periods, up to 10 ms. Each gets a
   `DutyRange`, from its shortest legal pulse up to where the next shorter period takes over.
4. `Modulator.waveform` finds the range for 0.52%: the period of 10 ms, with a duty of 52 µs.
5. sysfs applies the period and the duty one at a time, so `plan_writes` orders the writes. From
   level 600 (228 µs in 800 µs), it writes the period first, and then the duty.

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

# Keeps floating-point error from moving the minimum brightness up to the next tick.
_TOLERANCE = 1 + 1e-9

DutiesForChange = Callable[[Waveform, int], list[int]]
"""Given the state in sysfs and a new period, returns duties at which that change is legal."""


def plan_writes(
    start: Waveform,
    end: Waveform,
    inverted: bool,
    duties_for_change: DutiesForChange,
    via_periods: Iterable[int] = (),
) -> list[Waveform] | None:
    """Returns the state in sysfs after each write from `start` to `end`, or None if impossible.

    sysfs accepts the period and the duty one at a time and applies each immediately, so the chip
    sees every intermediate state, and each one must be legal.

    The plan avoids a flash first, a dip in brightness second, and extra writes third. A period
    change that is too large to make at once may pass through `via_periods`.
    """
    if start.period_ns == end.period_ns:
        return [] if start == end else [end]

    def light(state: Waveform) -> float:
        return state.inverted(inverted).fraction

    dimmer, brighter = sorted((light(start), light(end)))

    def cost(current: Waveform, period_ns: int, duty_ns: int) -> tuple[float, ...]:
        lights = light(Waveform(current.period_ns, duty_ns)), light(Waveform(period_ns, duty_ns))
        writes = (duty_ns != current.duty_ns) + (duty_ns != end.duty_ns)
        return max(brighter, *lights), -min(dimmer, *lights), writes

    candidates = sorted(
        {end.period_ns, *via_periods} - {start.period_ns}, key=lambda ns: abs(ns - end.period_ns)
    )
    states = [start]
    while (current := states[-1]).period_ns != end.period_ns:
        for next_ns in candidates:
            if duties := duties_for_change(current, next_ns):
                break
        else:
            return None
        candidates.remove(next_ns)
        duty_ns = min(duties, key=partial(cost, current, next_ns))
        states += Waveform(current.period_ns, duty_ns), Waveform(next_ns, duty_ns)
    return [state for before, state in pairwise([*states, end]) if state != before]


class DutyRange(NamedTuple):
    """The range of duties that is used at one period."""

    period_ns: int
    min_ns: int
    max_ns: int


class Modulator:
    """Maps brightness to waveforms for one chip, using a list of duty ranges from dim to bright.

    The middle levels use the shortest period, and both ends use longer ones. At any controller
    clock, the maximum brightness of a range does not exceed the minimum of the next, so brightness
    never falls as the level rises.

    `full` is the waveform for full brightness. It equals `brightest_pulsed` if the controller
    cannot hold its output high. `max_pulsed_fraction` is the highest duty cycle that
    `brightest_pulsed` can produce. `stretches` is true if more than one period is used.
    """

    def __init__(self, pulses: Pulses, periods: list[int]) -> None:
        self._pulses = pulses
        self._periods = periods
        shortest_ns = periods[0]
        duties = pulses.duties(shortest_ns)
        middle = DutyRange(shortest_ns, duties[0], duties[-1])
        bright = [middle, *self._bright_ranges(middle)]
        self._ranges = [*self._dim_ranges(), *bright]
        self._range_starts = [each.min_ns / each.period_ns for each in self._ranges[1:]]
        self._steady_periods = {
            duty_range.period_ns for duty_range in bright if pulses.holds_high(duty_range.period_ns)
        }

        first, last = self._ranges[0], self._ranges[-1]
        self.dimmest = Waveform(first.period_ns, first.min_ns)
        self.brightest_pulsed = self.full = Waveform(last.period_ns, last.max_ns)
        self.max_pulsed_fraction = pulses.fraction_bounds(*self.brightest_pulsed).max
        self.stretches = len(self._ranges) > 1
        self._dimmest_up_to = self.light(self.dimmest).fraction * _TOLERANCE
        self._full_from = self.light(self.full).fraction
        if shortest_ns in self._steady_periods:
            self.full = Waveform(shortest_ns, shortest_ns)
            self._full_from = (1 + self._full_from) / 2

    @property
    def periods_ns(self) -> list[int]:
        """The periods in use, shortest first."""
        return self._periods

    def period_changes(self) -> list[tuple[Waveform, Waveform]]:
        """Returns the two waveforms on either side of each period change, the dimmer first."""
        return [
            (Waveform(below.period_ns, below.max_ns), Waveform(above.period_ns, above.min_ns))
            for below, above in pairwise(self._ranges)
        ]

    def waveform(self, fraction: float) -> Waveform:
        """Returns the legal waveform nearest to a fraction of full brightness, but never off.

        A larger fraction never gives less light.
        """
        if fraction <= self._dimmest_up_to:
            return self.dimmest
        if fraction >= self._full_from:
            return self.full
        period_ns, min_ns, max_ns = self._ranges[bisect_right(self._range_starts, fraction)]
        return Waveform(period_ns, min(max(round(fraction * period_ns), min_ns), max_ns))

    def light(self, waveform: Waveform) -> Light:
        """Returns a waveform's light output after the controller's rounding."""
        if not (nominal := self._pulses.nominal(waveform)):
            return Light(waveform.fraction, None)
        return Light(nominal.light.min, None if nominal.steady else SECOND / nominal.period.min)

    def plan_writes(self, start: Waveform, waveform: Waveform) -> list[Waveform] | None:
        """Returns the state after each write that leads to `waveform`, or None if impossible.

        `start` and the returned states are as written to sysfs. `waveform` is as seen at the pin.
        """
        pulses = self._pulses
        if waveform.steady and start.period_ns in self._steady_periods:
            # The period of a steady signal does not matter, and keeping it needs only one write.
            waveform = Waveform(start.period_ns, start.period_ns)
        end = waveform.inverted(pulses.inverted)

        def duties_for_change(current: Waveform, period_ns: int) -> list[int]:
            def safe(*duties: int) -> list[int]:
                return [
                    duty_ns
                    for duty_ns in duties
                    if pulses.may_change_period(current, period_ns, duty_ns)
                ]

            seamless = pulses.seamless(current.period_ns, period_ns)
            # Use duty 0 only for a seamless change. Otherwise the pin could stay low for too long.
            usable = safe(*(ns for ns in (current.duty_ns, end.duty_ns) if ns or seamless))
            if seamless and usable:
                return usable
            return usable + pulses.duty_limits_for_change(current.period_ns, period_ns) or (
                safe(0) if seamless else []
            )

        states = plan_writes(start, end, pulses.inverted, duties_for_change, self._periods)
        return self._plan_at_running_period(start, waveform) if states is None else states

    def _plan_at_running_period(self, start: Waveform, waveform: Waveform) -> list[Waveform] | None:
        """Approximates `waveform` at the running period, for when that cannot be changed.

        That happens with a period set by the bootloader. Returns None if the level is too low for
        that period.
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
        """Returns the ranges for the lowest levels, which use longer periods, dimmest first."""
        pulses = self._pulses

        def floor(period_ns: int) -> Interval:
            return pulses.fraction_bounds(period_ns, pulses.duties(period_ns)[0])

        def below(longer_ns: int, shorter_ns: int) -> bool:
            return floor(longer_ns).max <= floor(shorter_ns).min

        shortest_ns, *longer = self._periods
        kept: list[int] = []
        for period_ns in reversed(longer):
            if below(period_ns, shortest_ns) and (not kept or below(kept[-1], period_ns)):
                kept.append(period_ns)

        def duty_range(period_ns: int, next_ns: int) -> DutyRange:
            duties, limit = pulses.duties(period_ns), floor(next_ns).min
            first_too_bright = first_where(
                lambda duty_ns: pulses.fraction_bounds(period_ns, duty_ns).max > limit,
                duties.start,
                duties.stop,
            )
            return DutyRange(period_ns, duties.start, first_too_bright - 1)

        return [duty_range(*pair) for pair in pairwise([*kept, shortest_ns])]

    def _bright_ranges(self, middle: DutyRange) -> list[DutyRange]:
        """Returns the ranges for the highest levels, which use longer periods.

        Periods with a different prescaler are skipped. Changing to one needs a low duty, which
        would be visible as a blink.
        """
        pulses, ranges = self._pulses, [middle]

        def above(below: DutyRange, period_ns: int) -> list[DutyRange]:
            duties = pulses.duties(period_ns)
            limit = pulses.fraction_bounds(below.period_ns, below.max_ns).max
            count = first_where(
                lambda back: pulses.fraction_bounds(period_ns, duties[-1] - back).min < limit,
                0,
                len(duties),
            )
            return [DutyRange(period_ns, duties.stop - count, duties[-1])] if count else []

        for period_ns in self._periods[1:]:
            if pulses.seamless(middle.period_ns, period_ns):
                ranges += above(ranges[-1], period_ns)
        return ranges[1:]
