"""Finds the two logic levels in an oscilloscope's samples, and the threshold between them."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from itertools import accumulate, pairwise
from math import inf, sqrt
from typing import NamedTuple

# A smaller swing is noise on a steady wire. A 3.3 V signal measured with a wrongly set 10× probe
# still exceeds it.
MIN_SWING_V = 0.25
# A low level must be under this voltage, so a shallow dip on a high wire is not a second level.
MAX_LOW_V = 1.5
# Higher values must be in a different unit from the one in the heading.
MAX_HIGH_V = 60
MAX_OUTLIERS = 3
# Without a unit, noise is assumed to stay within this many ADC quantisation steps.
NOISE_LSBS = 4
# Fractions of the swing: the band on each side of the threshold, and on each side of a level.
HYSTERESIS = LEVEL_WIDTH = 0.1
# The threshold for a steady wire: above every chip's input-low voltage, and below its input-high.
STEADY_THRESHOLD_V = 1.0


class WireLevels(NamedTuple):
    """The low and high values of one wire, and the threshold between them.

    On a steady wire, `low` equals `high`. `in_volts` is false if the unit is unknown.
    """

    low: float
    high: float
    threshold: float
    in_volts: bool

    @property
    def hysteresis(self) -> float:
        """How far a sample must pass the threshold to change the level."""
        if not self.low < self.threshold < self.high:
            return HYSTERESIS * abs(self.threshold)
        nearest = min(self.threshold - self.low, self.high - self.threshold)
        return min(HYSTERESIS * (self.high - self.low), nearest / 2)

    @property
    def is_ever_high(self) -> bool:
        return self.high > self.threshold


class _Histogram:
    """Sample counts by value, with cumulative totals for fast range queries."""

    def __init__(self, counts: Mapping[float, int]) -> None:
        self.values = sorted(counts)
        self._totals = [0, *accumulate(counts[value] for value in self.values)]

    def count(self, minimum: float, maximum: float) -> int:
        first, last = bisect_left(self.values, minimum), bisect_right(self.values, maximum)
        return self._totals[last] - self._totals[first]

    def median(self, minimum: float = -inf, maximum: float = inf) -> float:
        below = self._totals[bisect_left(self.values, minimum)]
        return self._at(below + self.count(minimum, maximum) / 2)

    def densest(self) -> float:
        """Returns the median of the narrowest range that contains a third of the samples."""
        third = self._totals[-1] / 3
        ranges = [
            (value, self._at(below + third))
            for value, below in zip(self.values, self._totals, strict=False)
            if below + third <= self._totals[-1]
        ]
        return self.median(*min(ranges, key=lambda ends: ends[1] - ends[0]))

    def _at(self, count: float) -> float:
        """Returns the value at which the cumulative sample count reaches `count`."""
        return self.values[max(bisect_left(self._totals, count), 1) - 1]


def find_levels(counts: Mapping[float, int], in_volts: bool, threshold: float | None) -> WireLevels:
    """Returns a wire's levels, given the number of samples with each value.

    The levels are the values around which the samples cluster, so ringing and outliers do not
    affect them. `threshold` overrides the automatic threshold.
    """
    samples = _Histogram(counts)
    # A wrong unit affects many samples, so a few outliers are tolerated.
    in_volts = in_volts and samples.count(MAX_HIGH_V, inf) <= MAX_OUTLIERS
    middle = _middle(samples, in_volts) if threshold is None else threshold
    if middle is not None and samples.values[0] <= middle < samples.values[-1]:
        low, high = samples.median(maximum=middle), samples.median(minimum=middle + 1e-9)
        found = (low + high) / 2
    else:
        low = high = samples.median()
        found = STEADY_THRESHOLD_V
    return WireLevels(low, high, found if threshold is None else threshold, in_volts)


def _middle(samples: _Histogram, in_volts: bool) -> float | None:
    """Returns a value between the two clusters of samples, or None for a steady wire."""
    values, dominant = samples.values, samples.densest()
    lsb = min((higher - lower for lower, higher in pairwise(values)), default=0)
    spans_many_lsbs = values[-1] - values[0] >= 3 * NOISE_LSBS * lsb
    min_swing = MIN_SWING_V if in_volts else NOISE_LSBS * lsb * spans_many_lsbs

    def weight(other: float) -> float:
        low, high = sorted((dominant, other))
        is_logic = low < min(high / 2, MAX_LOW_V) and high >= MIN_SWING_V
        if high - low < min_swing or (in_volts and not is_logic):
            return 0
        swing, middle = high - low, (low + high) / 2
        # Wide enough not to fall between two ADC quantisation steps.
        width = max(LEVEL_WIDTH * swing, min(lsb, swing / 4))
        near, halfway = (samples.count(each - width, each + width) for each in (other, middle))
        # Noise and ringing get steadily rarer with distance from the dominant level, whereas a
        # real second level has few samples halfway to it. Weighting by the square root of the
        # swing lets a short pulse beat its smaller ringing, but does not let one outlier win.
        return max(near - 2 * halfway, 0) * sqrt(swing)

    best = max(values, key=weight)
    return (dominant + best) / 2 if weight(best) else None
