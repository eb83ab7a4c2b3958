"""Turns noisy light readings into the few changes that the panel should follow."""

from collections import deque
from functools import lru_cache
from itertools import accumulate, islice
from math import ceil, exp, expm1, inf, log1p, log10
from typing import NamedTuple

from ledbld.policy.curve import Points, interpolate

BRIGHTER, DARKER = 1, -1
# A faster sensor's readings count in groups, which bounds the work.
MOST_READINGS_IN_A_DWELL = 32

# One knot is 21% more light than the last, which is about the sensor's default hysteresis.
KNOTS_IN_A_DECADE = 12
# From 0 to a million lux.
KNOTS = 6 * KNOTS_IN_A_DECADE + 1
# A correction has faded away in light that is about 30 times brighter or darker.
REACH_KNOTS = 17


def percent_for(lux: float, curve: Points) -> float:
    """Returns the curve's level. It interpolates on a logarithmic scale, as the eye does."""
    return interpolate([(log1p(x), percent) for x, percent in curve], log1p(lux))


class Vote(NamedTuple):
    """The light has changed if `needed` of the last `window` readings are on this `side`."""

    side: int
    needed: int
    window: int


def votes_for(count: int) -> list[Vote]:
    """Returns the three ways to a change. `count` readings in a row span `dwell_s`."""
    twice = 2 * count - 1
    return [
        # A majority brightens, so that the shadows of trees cannot keep the panel dim.
        Vote(BRIGHTER, count, twice),
        # Dimming waits twice as long, and needs nearly every reading, as in a tunnel.
        Vote(DARKER, twice, twice + twice // 6),
        # Or two in three over a long time, as under street lamps.
        Vote(DARKER, 6 * count, 9 * count),
    ]


class LuxFilter:
    """Follows what the light mostly is. It holds each reading as log(1 + lux).

    A reading counts as brighter or darker only if it is outside both hysteresis bands. The second
    band, in lux, is for the dark, where one count of noise is a large ratio.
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
        self._stride = max(ceil(dwell_s / interval_s / MOST_READINGS_IN_A_DWELL), 1)
        self._step_s = interval_s * self._stride
        self._votes = votes_for(ceil(round(dwell_s / self._step_s, 6)) + 1)
        self._readings: deque[float] = deque(maxlen=max(vote.window for vote in self._votes))
        self._group: list[float] = []
        self._smoothing_s = smoothing_s
        self._band = log1p(hysteresis)
        self._band_lux = hysteresis_lux
        self._accepted_lux = accepted_lux
        self._smoothed = log1p(accepted_lux or 0)

    def update(self, lux: float) -> float:
        """Takes a reading, and returns the light to act on."""
        reading = log1p(max(lux, 0))
        if self._accepted_lux is None:
            self._accepted_lux, self._smoothed = max(lux, 0), reading
        self._group.append(reading)
        if len(self._group) < self._stride:
            return self._accepted_lux
        # Every nth reading alone could be in step with a flicker.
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

    def _outcome(self, vote: Vote) -> float | None:
        """Returns the new light if the vote passes."""
        recent = list(islice(self._readings, vote.window))
        agreeing = [reading for reading in recent if self._side_of(reading) == vote.side]
        if len(agreeing) < vote.needed:
            return None
        if vote.side == DARKER:
            # The brightest that was needed, since weaker sunlight also counts as darker.
            return sorted(recent)[vote.needed - 1]
        # Noise at the edge of the band can win a majority, but it does not move the mean.
        mean = log1p(sum(map(expm1, recent)) / len(recent))
        return sorted(agreeing)[len(agreeing) // 2] if self._side_of(mean) == BRIGHTER else None

    def _smooth_toward(self, value: float, readings: int) -> None:
        kept = exp(-readings * self._step_s / self._smoothing_s) if self._smoothing_s else 0
        self._smoothed = value + kept * (self._smoothed - value)

    def _side_of(self, reading: float) -> int:
        """Returns BRIGHTER, DARKER, or 0 for a reading within the hysteresis."""
        accepted_lux = self._accepted_lux or 0
        if abs(expm1(reading) - accepted_lux) <= self._band_lux:
            return 0
        difference = reading - log1p(accepted_lux)
        return (difference > self._band) - (difference < -self._band)


# The user's corrections of the light sensor's curve.
#
# They are kept at fixed lights, called knots, so that years of corrections take no more room than
# one. A knot at which the user has chosen a level is an anchor.
def position(lux: float) -> float:
    """Returns a light's place among the knots. The scale is logarithmic, as the eye's is."""
    return min(log10(1 + max(lux, 0)) * KNOTS_IN_A_DECADE, KNOTS - 1.001)


class CurveCorrections(NamedTuple):
    """The user's corrections.

    `percents` are added to the curve at each knot. The latest of the `anchors` is the last.
    """

    percents: tuple[float, ...] = (0.0,) * KNOTS
    anchors: tuple[int, ...] = ()

    @classmethod
    def from_coarser(cls, percents: list[float], anchors: list[int]) -> "CurveCorrections":
        """Returns the same corrections, given at fewer knots over the same range."""
        factor = (KNOTS - 1) // (len(percents) - 1)

        def at(knot: int) -> float:
            below, steps = divmod(knot, factor)
            above = min(below + 1, len(percents) - 1)
            return percents[below] + (percents[above] - percents[below]) * steps / factor

        return cls(tuple(map(at, range(KNOTS))), tuple(factor * knot for knot in anchors))

    def percent_at(self, lux: float, curve: Points) -> float:
        """Returns the corrected level. More light never gives a lower one."""
        plain, corrected = _at_knots(self, tuple(curve))
        whole, share = divmod(position(lux), 1)
        below, above = int(whole), int(whole) + 1
        if rise := plain[above] - plain[below]:
            # Between two knots it keeps the curve's own shape.
            share = min((percent_for(lux, curve) - plain[below]) / rise, 1)
        return corrected[below] + (corrected[above] - corrected[below]) * share

    def added(self, lux: float, percent: float, curve: Points) -> "CurveCorrections":
        """Returns the corrections with `percent` more in this light.

        It counts in full at the four nearest knots, and fades out by the next anchor on each side.
        Every knot moves the same way, so a step up lowers the level in no light at all.
        """
        plain, corrected = _at_knots(self, tuple(curve))
        low, high = int(position(lux)) - 1, int(position(lux)) + 2
        nearest = range(max(low, 0), min(high + 1, KNOTS))
        first = max([low - REACH_KNOTS, *(knot for knot in self.anchors if knot < low)])
        last = min([high + REACH_KNOTS, *(knot for knot in self.anchors if knot > high)])

        def new_percent(knot: int) -> float:
            if knot in nearest:
                return corrected[knot] - plain[knot] + percent
            weight = min((knot - first) / (low - first), (last - knot) / (last - high))
            return self.percents[knot] + percent * max(weight, 0)

        earlier = (knot for knot in self.anchors if knot not in nearest)
        return CurveCorrections(tuple(map(new_percent, range(KNOTS))), (*earlier, *nearest))


@lru_cache(maxsize=32)
def _at_knots(corrections: CurveCorrections, curve: Points) -> tuple[list[float], list[float]]:
    """Returns the plain and the corrected level at each knot.

    Where two anchors contradict each other, the later one wins. That is not stored, so the earlier
    one comes back when the user takes the later one back.
    """
    plain = [percent_for(10 ** (knot / KNOTS_IN_A_DECADE) - 1, curve) for knot in range(KNOTS)]
    asked = [level + added for level, added in zip(plain, corrections.percents, strict=True)]
    settled: dict[int, float] = {}

    def between_anchors(knot: int) -> float:
        least = max((level for at, level in settled.items() if at <= knot), default=-inf)
        most = min((level for at, level in settled.items() if at >= knot), default=inf)
        return min(max(asked[knot], least), most)

    for anchor in reversed(corrections.anchors):
        settled[anchor] = between_anchors(anchor)
    return plain, list(accumulate(map(between_anchors, range(KNOTS)), max))
