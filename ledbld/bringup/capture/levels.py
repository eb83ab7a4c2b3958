"""Finds the two logic levels in an oscilloscope's samples, and the threshold between them."""

from collections.abc import Mapping
from itertools import accumulate
from typing import NamedTuple

# Less than this is noise on a steady wire. A 3.3 V signal through a wrongly set 10× probe is more.
LEAST_SWING_V = 0.25
# Of the swing, on each side of the threshold.
HYSTERESIS = 0.1
# For a steady wire. It is above each chip's low, and below each chip's high.
STEADY_THRESHOLD_V = 1.0


class Voltages(NamedTuple):
    """One wire's levels. On a steady wire, `low_v` and `high_v` are the same."""

    low_v: float
    high_v: float
    threshold_v: float

    @property
    def hysteresis_v(self) -> float:
        """How far a sample must pass the threshold to change the level."""
        if not self.low_v < self.threshold_v < self.high_v:
            return HYSTERESIS * abs(self.threshold_v)
        nearest_v = min(self.threshold_v - self.low_v, self.high_v - self.threshold_v)
        return min(HYSTERESIS * (self.high_v - self.low_v), nearest_v / 2)

    @property
    def is_ever_high(self) -> bool:
        return self.high_v > self.threshold_v


def find_voltages(counts: Mapping[float, int], threshold_v: float | None) -> Voltages:
    """Returns the levels, given how many samples have each voltage.

    Each level is the median of its half of the range, so that overshoot and noise do not count.
    """
    middle_v = (min(counts) + max(counts)) / 2
    low_v = _median({volts: count for volts, count in counts.items() if volts <= middle_v})
    high_v = _median({volts: count for volts, count in counts.items() if volts >= middle_v})
    if high_v - low_v >= LEAST_SWING_V and low_v < high_v / 2 and high_v >= LEAST_SWING_V:
        found_v = (low_v + high_v) / 2
    else:
        low_v = high_v = _median(counts)
        found_v = STEADY_THRESHOLD_V
    return Voltages(low_v, high_v, found_v if threshold_v is None else threshold_v)


def _median(counts: Mapping[float, int]) -> float:
    voltages = sorted(counts)
    totals = list(accumulate(counts[volts] for volts in voltages))
    pairs = zip(voltages, totals, strict=True)
    return next(volts for volts, total in pairs if 2 * total >= totals[-1])
