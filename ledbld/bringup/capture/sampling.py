"""Finds how exact a capture's times are."""

from collections.abc import Iterator
from itertools import chain, islice, pairwise
from math import ceil, gcd, inf
from typing import NamedTuple

from ledbld.base.clock import SECOND, US
from ledbld.bringup.capture.source import END, CaptureError, Change, Reader

# Of logic analysers. Saleae's files do not state theirs.
USUAL_RATES_MHZ = [1, 2, 2.5, 3, 4, 5, 6, 6.25, 8, 10, 12, 12.5, 16, 20, 24, 25, 40, 50, 100, 125]
USUAL_RATES_MHZ += [250, 500]
FIRST_EDGES = 10_000
FEWEST_EDGES_FOR_A_SLOW_RATE = 20
LONGEST_USUAL_SAMPLE_NS = 100 * US


class Sampling(NamedTuple):
    rate_hz: float
    inferred: bool
    """Whether the rate comes from the edges, since neither the file nor the user states it."""

    @property
    def sample_ns(self) -> int:
        """The sample period, with 1 ns more where the times had to be rounded."""
        period_ns = round(SECOND / self.rate_hz, 6)
        return ceil(period_ns) + (not period_ns.is_integer())

    def no_finer_than(self, step_ns: int) -> "Sampling":
        return Sampling(SECOND / step_ns, inferred=False) if step_ns > self.sample_ns else self


def hertz(rate_hz: float) -> str:
    """Returns a rate in words, such as "24 MHz"."""
    for unit, size in ("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3):
        if rate_hz >= size:
            return f"{rate_hz / size:.4g} {unit}"
    return f"{rate_hz:.4g} Hz"


def find_sampling(
    changes: Iterator[Change], reader: Reader, given_hz: float | None
) -> tuple[Iterator[Change], Sampling]:
    """Returns the same changes, and the slower of the file's rate and the user's."""
    head = list(islice(changes, FIRST_EDGES))
    levels: dict[str, bool | None] = {}
    edges_ns = set()
    for time_ns, pin, level in head:
        # A wire's first level is no edge, and need not be on the clock.
        if pin != END and levels.setdefault(pin, level) is not level:
            edges_ns.add(time_ns)
        levels[pin] = level
    times_ns = sorted(edges_ns)
    closest_ns = min((later - earlier for earlier, later in pairwise(times_ns)), default=inf)
    if given_hz and closest_ns + 1 < SECOND / given_hz / 2:
        raise CaptureError(
            f"it has edges {closest_ns} ns apart, so it was not sampled at {hertz(given_hz)}; "
            "give --sample-rate in hertz, as in 24e6 for 24 MHz"
        )
    known_hz = [rate_hz for rate_hz in (reader.rate_hz, given_hz) if rate_hz]
    rate_hz = min(known_hz) if known_hz else _inferred_rate_hz(times_ns)
    sampling = Sampling(rate_hz, inferred=not known_hz)
    return chain(head, changes), sampling.no_finer_than(reader.step_ns)


def _inferred_rate_hz(times_ns: list[int]) -> float:
    """Returns the slowest usual rate on whose clock all the edges lie."""
    step_ns = gcd(*(time_ns - times_ns[0] for time_ns in times_ns))
    cycles_ns = {later - earlier for earlier, later in zip(times_ns, times_ns[2:], strict=False)}
    # Round times alone do not show a slow rate. Cycles that differ by one such step do.
    jitters = any(cycle_ns + step_ns in cycles_ns for cycle_ns in cycles_ns)
    enough = len(times_ns) >= FEWEST_EDGES_FOR_A_SLOW_RATE
    if US < step_ns <= LONGEST_USUAL_SAMPLE_NS and jitters and enough:
        return SECOND / step_ns
    rates_hz = (10**6 * rate_mhz for rate_mhz in USUAL_RATES_MHZ)
    return next((each for each in rates_hz if _on_clock(times_ns, SECOND / each)), SECOND)


def _on_clock(times_ns: list[int], period_ns: float) -> bool:
    slack_ns = 0 if period_ns.is_integer() else 1
    return all(
        (time_ns - times_ns[0] + slack_ns) % period_ns <= 2 * slack_ns for time_ns in times_ns
    )
