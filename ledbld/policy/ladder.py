"""Waveforms for a controller: a ladder of periods, each with its own range of duties."""

from bisect import bisect_right
from itertools import pairwise
from typing import NamedTuple

from ledbld.base.clock import SECOND
from ledbld.policy.pulses import Pulses, first_where
from ledbld.policy.route import route
from ledbld.policy.spread import Span
from ledbld.policy.waveform import Light, Waveform

# Keeps the lowest share from slipping to the next tick through rounding error.
_SLACK = 1 + 1e-9


class Rung(NamedTuple):
    period_ns: int
    least_ns: int
    most_ns: int


class Ladder:
    """The shortest period serves the middle, and the longer ones both ends.

    At one period, more duty is never less light. Between two, each rung ends where its most light
    at any clock is no more than the next one's least.

    `full` is the same as `brightest_pulsed` where 100% is not steady. `most_pulsed_share` is the
    most light that `brightest_pulsed` can give.
    """

    def __init__(self, pulses: Pulses, periods: list[int]) -> None:
        self._pulses = pulses
        self._periods = periods
        shortest_ns = periods[0]
        duties = pulses.duties(shortest_ns)
        middle = Rung(shortest_ns, duties[0], duties[-1])
        bright = [middle, *self._bright_rungs(middle)]
        self._rungs = [*self._dim_rungs(), *bright]
        self._beginnings = [rung.least_ns / rung.period_ns for rung in self._rungs[1:]]
        self._steady_periods = {
            rung.period_ns for rung in bright if pulses.holds_high(rung.period_ns)
        }

        first, last = self._rungs[0], self._rungs[-1]
        self.dimmest = Waveform(first.period_ns, first.least_ns)
        self.brightest_pulsed = self.full = Waveform(last.period_ns, last.most_ns)
        self.most_pulsed_share = pulses.shares(*self.brightest_pulsed).most
        self.stretches = len(self._rungs) > 1
        self._dimmest_up_to = self.light(self.dimmest).share * _SLACK
        self._full_from = self.light(self.full).share
        if shortest_ns in self._steady_periods:
            self.full = Waveform(shortest_ns, shortest_ns)
            self._full_from = (1 + self._full_from) / 2

    @property
    def periods_ns(self) -> list[int]:
        """From the shortest up."""
        return self._periods

    def period_changes(self) -> list[tuple[Waveform, Waveform]]:
        """Returns the two waveforms on either side of each change of period, the dimmer first."""
        return [
            (Waveform(below.period_ns, below.most_ns), Waveform(above.period_ns, above.least_ns))
            for below, above in pairwise(self._rungs)
        ]

    def waveform(self, share: float) -> Waveform:
        """Returns the nearest that is not dark. A greater share never gives less light."""
        if share <= self._dimmest_up_to:
            return self.dimmest
        if share >= self._full_from:
            return self.full
        period_ns, least_ns, most_ns = self._rungs[bisect_right(self._beginnings, share)]
        return Waveform(period_ns, min(max(round(share * period_ns), least_ns), most_ns))

    def light(self, waveform: Waveform) -> Light:
        if not (usual := self._pulses.usual(waveform)):
            return Light(waveform.fraction, None)
        return Light(usual.light.least, None if usual.steady else SECOND / usual.period.least)

    def route(self, start: Waveform, waveform: Waveform) -> list[Waveform] | None:
        """Returns the state after each write on the way, or None if the PWM cannot get there.

        The states and `start` are as written to sysfs.
        """
        pulses = self._pulses
        if waveform.steady and start.period_ns in self._steady_periods:
            # A steady level has no frequency. Keeping the period gets there in one write.
            waveform = Waveform(start.period_ns, start.period_ns)
        end = waveform.inverted(pulses.inverted)

        def standing_duties(here: Waveform, period_ns: int) -> list[int]:
            def safe(*duties: int) -> list[int]:
                return [duty_ns for duty_ns in duties if pulses.may_stand(here, period_ns, duty_ns)]

            seamless = pulses.seamless(here.period_ns, period_ns)
            # A wait in the dark could last for longer than the chip allows.
            own = safe(*(duty_ns for duty_ns in (here.duty_ns, end.duty_ns) if duty_ns or seamless))
            if seamless and own:
                return own
            return own + pulses.standing_extremes(here.period_ns, period_ns) or (
                safe(0) if seamless else []
            )

        states = route(start, end, pulses.inverted, standing_duties, self._periods)
        return self._staying(start, waveform) if states is None else states

    def _staying(self, start: Waveform, waveform: Waveform) -> list[Waveform] | None:
        """A period that was found running, and cannot be left, serves for as long as it can."""
        pulses, period_ns = self._pulses, start.period_ns
        duty_ns = round(waveform.fraction * period_ns)
        if not (pulses.holds_high(period_ns) and waveform.steady):
            duties = pulses.duties(period_ns)
            if not duties or duty_ns < duties[0]:
                return None
            duty_ns = min(duty_ns, duties[-1])
        end = Waveform(period_ns, duty_ns).inverted(pulses.inverted)
        return [] if end == start else [end]

    def _dim_rungs(self) -> list[Rung]:
        pulses = self._pulses

        def floor(period_ns: int) -> Span:
            return pulses.shares(period_ns, pulses.duties(period_ns)[0])

        def below(longer_ns: int, shorter_ns: int) -> bool:
            return floor(longer_ns).most <= floor(shorter_ns).least

        shortest_ns, *longer = self._periods
        kept: list[int] = []
        for period_ns in reversed(longer):
            if below(period_ns, shortest_ns) and (not kept or below(kept[-1], period_ns)):
                kept.append(period_ns)

        def rung(period_ns: int, next_ns: int) -> Rung:
            duties, limit = pulses.duties(period_ns), floor(next_ns).least
            too_much = first_where(
                lambda duty_ns: pulses.shares(period_ns, duty_ns).most > limit,
                duties.start,
                duties.stop,
            )
            return Rung(period_ns, duties.start, too_much - 1)

        return [rung(*pair) for pair in pairwise([*kept, shortest_ns])]

    def _bright_rungs(self, middle: Rung) -> list[Rung]:
        """A change of prescaler takes a low duty, which up here would be a blink."""
        pulses, rungs = self._pulses, [middle]

        def above(below: Rung, period_ns: int) -> list[Rung]:
            duties = pulses.duties(period_ns)
            limit = pulses.shares(below.period_ns, below.most_ns).most
            too_little = first_where(
                lambda back: pulses.shares(period_ns, duties[-1] - back).least < limit,
                0,
                len(duties),
            )
            return [Rung(period_ns, duties.stop - too_little, duties[-1])] if too_little else []

        for period_ns in self._periods[1:]:
            if pulses.seamless(middle.period_ns, period_ns):
                rungs += above(rungs[-1], period_ns)
        return rungs[1:]
