"""The order of sysfs writes from one waveform to another.

sysfs takes the period and the duty one at a time, and applies each at once. So the chip sees
every state on the way, and each must be legal.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise

from ledbld.policy.waveform import Waveform

DutiesForChange = Callable[[Waveform, int], list[int]]
"""The duties that may stand while a state changes to a period."""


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
