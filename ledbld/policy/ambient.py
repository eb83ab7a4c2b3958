"""Automatic brightness: filtering of ambient light readings, and the user's curve corrections.

`LuxFilter` reduces noisy readings to the few changes that the backlight should follow.
`CurveCorrections` stores the user's adjustments to the curve that maps lux to brightness.
"""

from collections import deque
from functools import lru_cache
from itertools import accumulate, islice
from math import ceil, exp, expm1, inf, log1p, log10
from typing import NamedTuple

from ledbld.policy.curve import Points, interpolate

BRIGHTER, DARKER = 1, -1
# Readings from a faster sensor are combined into groups, which bounds the CPU time.
MAX_READINGS_PER_DWELL = 32

# Each knot is at 21% more lux than the previous one, which is about the default hysteresis.
KNOTS_PER_DECADE = 12
# The knots cover 0 to 1,000,000 lux.
KNOTS = 6 * KNOTS_PER_DECADE + 1
# A correction falls off to zero at about 30 times more or less lux.
FALLOFF_KNOTS = 17


def percent_for(lux: float, curve: Points) -> float:
    """Returns the curve's brightness in percent. Lux is interpolated logarithmically.

    That matches the response of the eye.
    """
    return interpolate([(log1p(x), percent) for x, percent in curve], log1p(lux))


class _Vote(NamedTuple):
    """Detects a change of ambient light: `needed` of the last `window` readings are on `side`."""

    side: int
    needed: int
    window: int


def _votes_for(count: int) -> list[_Vote]:
    """Returns the three votes that can detect a change. `count` readings span `dwell_s`."""
    twice = 2 * count - 1
    return [
        # A majority is enough to brighten, so that passing shadows cannot keep the panel dim.
        _Vote(BRIGHTER, count, twice),
        # Dimming waits twice as long, and needs nearly every reading, as in a tunnel.
        _Vote(DARKER, twice, twice + twice // 6),
        # Two readings in three over a long time also dim, as when driving under street lamps.
        _Vote(DARKER, 6 * count, 9 * count),
    ]


class LuxFilter:
    """Tracks the prevailing ambient light. Readings are stored as log(1 + lux).

    A reading counts as brighter or darker only if it is outside both hysteresis bands. `hysteresis`
    is relative. `hysteresis_lux` is absolute, for low light, where one count of noise is a large
    ratio.

    `interval_s` is the time between readings, `smoothing_s` the time constant of the low-pass
    filter, and `dwell_s` the time for which brighter light must last. `accepted_lux` is the initial
    output; if it is None, the first reading is used.
    """

    def __init__(
        self,
        *,
        interval_s: float,
        smoothing_s: float,
        dwell_s: float,
        hysteresis: float,
        hysteresis_lux: float,
        accepted_lux: float | None,
    ) -> None:
        self._stride = max(ceil(dwell_s / interval_s / MAX_READINGS_PER_DWELL), 1)
        self._sample_s = interval_s * self._stride
        self._votes = _votes_for(ceil(round(dwell_s / self._sample_s, 6)) + 1)
        self._readings: deque[float] = deque(maxlen=max(vote.window for vote in self._votes))
        self._group: list[float] = []
        self._smoothing_s = smoothing_s
        self._band = log1p(hysteresis)
        self._band_lux = hysteresis_lux
        self._accepted_lux = accepted_lux
        self._smoothed = log1p(accepted_lux or 0)

    def update(self, lux: float) -> float:
        """Adds a reading, and returns the filtered value in lux."""
        reading = log1p(max(lux, 0))
        if self._accepted_lux is None:
            self._accepted_lux, self._smoothed = max(lux, 0), reading
        self._group.append(reading)
        if len(self._group) < self._stride:
            return self._accepted_lux
        # Use the median, because every nth reading could alias with a flickering light source.
        reading, self._group = sorted(self._group)[self._stride // 2], []
        self._readings.appendleft(reading)
        if not (side := self._side_of(reading)):
            self._smooth_toward(log1p(self._accepted_lux), 1)
        for vote in self._votes:
            if vote.side == side and (new := self._outcome(vote)) is not None:
                self._readings.clear()
                self._smooth_toward(new, vote.needed)
                if self._side_of(self._smoothed):
                    self._accepted_lux = expm1(self._smoothed)
        return self._accepted_lux

    def _outcome(self, vote: _Vote) -> float | None:
        """Returns the new log(1 + lux) if the vote passes, or else None."""
        recent = list(islice(self._readings, vote.window))
        agreeing = [reading for reading in recent if self._side_of(reading) == vote.side]
        if len(agreeing) < vote.needed:
            return None
        if vote.side == DARKER:
            # Use the brightest reading that the vote needed: weaker sunlight also counts as darker.
            return sorted(recent)[vote.needed - 1]
        # Noise at the edge of the band can win a majority, but it does not move the mean.
        mean = log1p(sum(map(expm1, recent)) / len(recent))
        return sorted(agreeing)[len(agreeing) // 2] if self._side_of(mean) == BRIGHTER else None

    def _smooth_toward(self, value: float, readings: int) -> None:
        """Advances the low-pass filter by this many readings of `value`."""
        kept = exp(-readings * self._sample_s / self._smoothing_s) if self._smoothing_s else 0
        self._smoothed = value + kept * (self._smoothed - value)

    def _side_of(self, reading: float) -> int:
        """Returns BRIGHTER, DARKER, or 0 for a reading within the hysteresis."""
        accepted_lux = self._accepted_lux or 0
        if abs(expm1(reading) - accepted_lux) <= self._band_lux:
            return 0
        difference = reading - log1p(accepted_lux)
        return (difference > self._band) - (difference < -self._band)


def knot_position(lux: float) -> float:
    """Returns the fractional knot index for `lux`. The scale is logarithmic, like the eye's."""
    return min(log10(1 + max(lux, 0)) * KNOTS_PER_DECADE, KNOTS - 1.001)


class CurveCorrections(NamedTuple):
    """The user's corrections to the curve that maps lux to brightness.

    They are stored at fixed lux values, called knots, so their size does not grow with use.
    `percents` has the offset that is added to the curve at each knot. `anchors` lists the knots at
    which the user has chosen a level, oldest first.
    """

    percents: tuple[float, ...] = (0.0,) * KNOTS
    anchors: tuple[int, ...] = ()

    @classmethod
    def from_coarser(cls, percents: list[float], anchors: list[int]) -> "CurveCorrections":
        """Resamples corrections that were stored with fewer knots over the same range."""
        factor = (KNOTS - 1) // (len(percents) - 1)

        def at(knot: int) -> float:
            below, remainder = divmod(knot, factor)
            above = min(below + 1, len(percents) - 1)
            return percents[below] + (percents[above] - percents[below]) * remainder / factor

        return cls(tuple(map(at, range(KNOTS))), tuple(factor * knot for knot in anchors))

    def percent_at(self, lux: float, curve: Points) -> float:
        """Returns the corrected brightness in percent. It never falls as `lux` rises."""
        base, corrected = _at_knots(self, tuple(curve))
        whole, fraction = divmod(knot_position(lux), 1)
        below, above = int(whole), int(whole) + 1
        if rise := base[above] - base[below]:
            # Between two knots, follow the shape of the configured curve.
            fraction = min((percent_for(lux, curve) - base[below]) / rise, 1)
        return corrected[below] + (corrected[above] - corrected[below]) * fraction

    def with_offset(self, lux: float, percent: float, curve: Points) -> "CurveCorrections":
        """Returns the corrections with `percent` added at `lux`.

        The offset applies in full at the four nearest knots, and falls off to zero by the next
        anchor on each side. All knots move in the same direction, so a step up never lowers the
        brightness at any lux value.
        """
        base, corrected = _at_knots(self, tuple(curve))
        low, high = int(knot_position(lux)) - 1, int(knot_position(lux)) + 2
        nearest = range(max(low, 0), min(high + 1, KNOTS))
        first = max([low - FALLOFF_KNOTS, *(knot for knot in self.anchors if knot < low)])
        last = min([high + FALLOFF_KNOTS, *(knot for knot in self.anchors if knot > high)])

        def new_percent(knot: int) -> float:
            if knot in nearest:
                return corrected[knot] - base[knot] + percent
            weight = min((knot - first) / (low - first), (last - knot) / (last - high))
            return self.percents[knot] + percent * max(weight, 0)

        earlier = (knot for knot in self.anchors if knot not in nearest)
        return CurveCorrections(tuple(map(new_percent, range(KNOTS))), (*earlier, *nearest))


@lru_cache(maxsize=32)
def _at_knots(corrections: CurveCorrections, curve: Points) -> tuple[list[float], list[float]]:
    """Returns the uncorrected and the corrected brightness at each knot, in percent.

    If two anchors conflict, the newer one wins. The result is not stored, so the older anchor
    applies again when the user reverts the newer correction.
    """
    base = [percent_for(10 ** (knot / KNOTS_PER_DECADE) - 1, curve) for knot in range(KNOTS)]
    requested = [level + offset for level, offset in zip(base, corrections.percents, strict=True)]
    resolved: dict[int, float] = {}

    def between_anchors(knot: int) -> float:
        lower = max((level for at, level in resolved.items() if at <= knot), default=-inf)
        upper = min((level for at, level in resolved.items() if at >= knot), default=inf)
        return min(max(requested[knot], lower), upper)

    for anchor in reversed(corrections.anchors):
        resolved[anchor] = between_anchors(anchor)
    return base, list(accumulate(map(between_anchors, range(KNOTS)), max))
