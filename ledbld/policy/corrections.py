"""The user's corrections of the light sensor's curve.

They are kept at fixed lights, called knots, so that years of corrections take no more room than
one. A knot at which the user has chosen a level is an anchor.
"""

from functools import lru_cache
from itertools import accumulate
from math import inf, log10
from typing import NamedTuple

from ledbld.policy.ambient import percent_for
from ledbld.policy.curve import Points

# One knot is 21% more light than the last, which is about the sensor's default hysteresis.
KNOTS_IN_A_DECADE = 12
# From 0 to a million lux.
KNOTS = 6 * KNOTS_IN_A_DECADE + 1
# A correction has faded away in light that is about 30 times brighter or darker.
REACH_KNOTS = 17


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
