"""The order of sysfs writes from one waveform to another.

sysfs takes the period and the duty one at a time, and applies each at once. So the chip sees
every state on the way, and each must be legal.
"""

from collections.abc import Callable
from itertools import pairwise

from ledbld.policy.waveform import Waveform


def as_written(waveform: Waveform, inverted: bool) -> Waveform:
    """Between the pin's waveform and the one in sysfs, in either direction."""
    period_ns, duty_ns = waveform
    return Waveform(period_ns, period_ns - duty_ns) if inverted else waveform


def route(
    start: Waveform,
    end: Waveform,
    legal: Callable[[Waveform], bool],
    longest_duty_ns: int,
    inverted: bool,
) -> list[Waveform]:
    """The states after each write, all as written to sysfs. Prefers no flash, then no dip.

    `longest_duty_ns` is the longest pulse that is legal in the shorter of the two periods.
    """
    if start.period_ns == end.period_ns:
        return [] if start == end else [end]

    def light(state: Waveform) -> float:
        return as_written(state, inverted).fraction

    def changing_period_at(duty_ns: int) -> list[Waveform]:
        states = (start, Waveform(start.period_ns, duty_ns), Waveform(end.period_ns, duty_ns), end)
        return [state for before, state in pairwise(states) if state != before]

    def passable(state: Waveform) -> bool:
        return 0 <= state.duty_ns <= state.period_ns and legal(state)

    dimmer, brighter = sorted((light(start), light(end)))

    def flash_dip_and_length(states: list[Waveform]) -> tuple[float, float, int]:
        lights = [light(state) for state in states]
        return max(brighter, *lights), -min(dimmer, *lights), len(states)

    # The period changes once, while some duty stands. The third serves a start from a steady
    # level, where either order can leave a sliver of a pulse. The last is always legal.
    duties = (start.duty_ns, end.duty_ns, longest_duty_ns, 0)
    routes = (changing_period_at(duty_ns) for duty_ns in duties)
    return min(
        (states for states in routes if all(map(passable, states[:-1]))), key=flash_dip_and_length
    )
