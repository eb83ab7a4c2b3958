"""Determines the sample rate of a capture, and so the resolution of its times."""

from collections.abc import Iterator
from itertools import chain, islice, pairwise
from math import ceil, gcd, inf
from typing import NamedTuple

from ledbld.base.clock import SECOND, US
from ledbld.bringup.capture.reader import END, CaptureError, Change, Reader
from ledbld.config.constants import Role

# Common sample rates of logic analysers. Saleae's files do not state the rate.
COMMON_RATES_MHZ = [1, 2, 2.5, 3, 4, 5, 6, 6.25, 8, 10, 12, 12.5, 16, 20, 24, 25, 40, 50, 100, 125]
COMMON_RATES_MHZ += [250, 500]
CHANGES_TO_INSPECT = 10_000
MIN_EDGES_FOR_LOW_RATE = 20
MAX_INFERRED_PERIOD_NS = 100 * US


class Sampling(NamedTuple):
    """The effective sample rate of a capture."""

    rate_hz: float
    inferred: bool
    """True if the rate was inferred from the edges, since neither file nor user states it."""

    @property
    def sample_ns(self) -> int:
        """The sample period, rounded up, plus 1 ns if the times had to be rounded."""
        period_ns = round(SECOND / self.rate_hz, 6)
        return ceil(period_ns) + (not period_ns.is_integer())

    def no_finer_than(self, step_ns: int) -> "Sampling":
        """Returns this sampling, with its period raised to `step_ns` if that is longer."""
        return Sampling(SECOND / step_ns, inferred=False) if step_ns > self.sample_ns else self


def format_hz(rate_hz: float) -> str:
    """Formats a frequency with its unit, as in "24 MHz"."""
    for unit, size in ("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3):
        if rate_hz >= size:
            return f"{rate_hz / size:.4g} {unit}"
    return f"{rate_hz:.4g} Hz"


def find_sampling(
    changes: Iterator[Change], reader: Reader, given_hz: float | None
) -> tuple[Iterator[Change], Sampling]:
    """Returns the unconsumed `changes`, and the lower of the file's rate and `given_hz`.

    If neither is known, the rate is inferred from the first edges.
    """
    head = list(islice(changes, CHANGES_TO_INSPECT))
    levels: dict[Role, bool | None] = {}
    edges_ns = set()
    for time_ns, pin, level in head:
        # A wire's initial level is not an edge, and need not be aligned to the sample clock.
        if pin != END and levels.setdefault(pin, level) is not level:
            edges_ns.add(time_ns)
        levels[pin] = level
    times_ns = sorted(edges_ns)
    closest_ns = min((later - earlier for earlier, later in pairwise(times_ns)), default=inf)
    if given_hz and closest_ns + 1 < SECOND / given_hz / 2:
        raise CaptureError(
            f"it has edges {closest_ns} ns apart, so it was not sampled at {format_hz(given_hz)}; "
            "give --sample-rate in hertz, as in 24e6 for 24 MHz"
        )
    known_hz = [rate_hz for rate_hz in (reader.rate_hz, given_hz) if rate_hz]
    rate_hz = min(known_hz) if known_hz else _inferred_rate_hz(times_ns)
    sampling = Sampling(rate_hz, inferred=not known_hz)
    return chain(head, changes), sampling.no_finer_than(reader.resolution_ns)


def _inferred_rate_hz(times_ns: list[int]) -> float:
    """Returns the lowest common sample rate that is consistent with all the edge times."""
    step_ns = gcd(*(time_ns - times_ns[0] for time_ns in times_ns))
    cycles_ns = {later - earlier for earlier, later in zip(times_ns, times_ns[2:], strict=False)}
    # Round times alone do not indicate a low rate. Cycles that differ by exactly `step_ns` do.
    jitters = any(cycle_ns + step_ns in cycles_ns for cycle_ns in cycles_ns)
    enough = len(times_ns) >= MIN_EDGES_FOR_LOW_RATE
    if US < step_ns <= MAX_INFERRED_PERIOD_NS and jitters and enough:
        return SECOND / step_ns
    rates_hz = (10**6 * rate_mhz for rate_mhz in COMMON_RATES_MHZ)
    return next((each for each in rates_hz if _on_clock(times_ns, SECOND / each)), SECOND)


def _on_clock(times_ns: list[int], period_ns: float) -> bool:
    """Returns whether all the times are whole periods apart, allowing for rounding."""
    slack_ns = 0 if period_ns.is_integer() else 1
    return all(
        (time_ns - times_ns[0] + slack_ns) % period_ns <= 2 * slack_ns for time_ns in times_ns
    )
