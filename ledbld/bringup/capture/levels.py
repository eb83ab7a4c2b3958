"""Finds the two logic levels in an oscilloscope's samples, and the threshold between them."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from itertools import accumulate, pairwise
from math import inf, sqrt
from typing import NamedTuple

# Less than this is noise on a steady wire. A 3.3 V signal through a wrongly set 10× probe is more.
LEAST_SWING_V = 0.25
# No chip takes more for a low. So a spike on a high is not a second level.
HIGHEST_LOW_V = 1.5
# More than this is in some other unit than the heading says.
HIGHEST_HIGH_V = 60
MOST_STRAY_SAMPLES = 3
# Without a unit, the noise is taken to be within so many of the converter's steps.
NOISE_STEPS = 4
# Of the swing: on each side of the threshold, and on each side of a level.
HYSTERESIS = LEVEL_WIDTH = 0.1
# For a steady wire. It is above each chip's low, and below each chip's high.
STEADY_THRESHOLD_V = 1.0


class WireLevels(NamedTuple):
    """One wire's levels. On a steady wire, `low` and `high` are the same."""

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
    def __init__(self, counts: Mapping[float, int]) -> None:
        self.values = sorted(counts)
        self._totals = [0, *accumulate(counts[value] for value in self.values)]

    def count(self, least: float, most: float) -> int:
        first, last = bisect_left(self.values, least), bisect_right(self.values, most)
        return self._totals[last] - self._totals[first]

    def median(self, least: float = -inf, most: float = inf) -> float:
        below = self._totals[bisect_left(self.values, least)]
        return self._at(below + self.count(least, most) / 2)

    def densest(self) -> float:
        """Returns the middle of the narrowest range that holds a third of the samples."""
        third = self._totals[-1] / 3
        ranges = [
            (value, self._at(below + third))
            for value, below in zip(self.values, self._totals, strict=False)
            if below + third <= self._totals[-1]
        ]
        return self.median(*min(ranges, key=lambda ends: ends[1] - ends[0]))

    def _at(self, count: float) -> float:
        """Returns the value with which the samples reach this count."""
        return self.values[max(bisect_left(self._totals, count), 1) - 1]


def find_levels(counts: Mapping[float, int], in_volts: bool, threshold: float | None) -> WireLevels:
    """Returns the levels, given how many samples have each value.

    The levels are where the samples mostly are, so that ringing and stray samples do not count.
    """
    samples = _Histogram(counts)
    # A wrong unit shows in many samples, and a stray sample does not.
    in_volts = in_volts and samples.count(HIGHEST_HIGH_V, inf) <= MOST_STRAY_SAMPLES
    middle = _middle(samples, in_volts) if threshold is None else threshold
    if middle is not None and samples.values[0] <= middle < samples.values[-1]:
        low, high = samples.median(most=middle), samples.median(least=middle + 1e-9)
        found = (low + high) / 2
    else:
        low = high = samples.median()
        found = STEADY_THRESHOLD_V
    return WireLevels(low, high, found if threshold is None else threshold, in_volts)


def _middle(samples: _Histogram, in_volts: bool) -> float | None:
    """Returns a value between the two at which the samples gather, or None on a steady wire."""
    values, usual = samples.values, samples.densest()
    step = min((higher - lower for lower, higher in pairwise(values)), default=0)
    is_fine = values[-1] - values[0] >= 3 * NOISE_STEPS * step
    least_swing = LEAST_SWING_V if in_volts else NOISE_STEPS * step * is_fine

    def weight(other: float) -> float:
        low, high = sorted((usual, other))
        is_logic = low < min(high / 2, HIGHEST_LOW_V) and high >= LEAST_SWING_V
        if high - low < least_swing or (in_volts and not is_logic):
            return 0
        swing, middle = high - low, (low + high) / 2
        # Wide enough not to fall between two of the converter's steps.
        width = max(LEVEL_WIDTH * swing, min(step, swing / 4))
        near, before = (samples.count(each - width, each + width) for each in (other, middle))
        # Noise and ringing only get rarer with the distance. A level has few samples before it.
        # The root favours a short pulse over the ringing after it, and not a single stray sample.
        return max(near - 2 * before, 0) * sqrt(swing)

    best = max(values, key=weight)
    return (usual + best) / 2 if weight(best) else None
