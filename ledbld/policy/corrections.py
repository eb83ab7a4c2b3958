"""What a user has added to the light sensor's curve, by the light in which they did it."""

from math import log10
from typing import NamedTuple

KNOTS_IN_A_DECADE = 4
# From 0 to a million lux.
KNOTS = 6 * KNOTS_IN_A_DECADE + 1
# A correction has faded away in light that is some 30 times brighter or darker.
REACH_KNOTS = 6


def position(lux: float) -> float:
    """On the scale of the knots, which is logarithmic as the eye's is."""
    return min(log10(1 + max(lux, 0)) * KNOTS_IN_A_DECADE, KNOTS - 1.001)


class Corrections(NamedTuple):
    """`percents` of the levels at fixed knots, so years of corrections take no more room than one.

    `anchors` are the knots at which a correction was made.
    """

    percents: tuple[float, ...] = (0.0,) * KNOTS
    anchors: tuple[int, ...] = ()

    def percent_at(self, lux: float) -> float:
        below, share = divmod(position(lux), 1)
        low, high = self.percents[int(below) : int(below) + 2]
        return low + (high - low) * share

    def added(self, lux: float, percent: float) -> "Corrections":
        """In full around this light, and fading out by the next correction on either side.

        Every knot moves the same way, so a step up lowers the level in no light at all.
        """
        below = int(position(lux))
        above = below + 1
        first = max([below - REACH_KNOTS, *(knot for knot in self.anchors if knot < below)])
        last = min([above + REACH_KNOTS, *(knot for knot in self.anchors if knot > above)])

        def weight(knot: int) -> float:
            rising, falling = (knot - first) / (below - first), (last - knot) / (last - above)
            return max(min(rising, falling, 1), 0)

        percents = (old + percent * weight(knot) for knot, old in enumerate(self.percents))
        return Corrections(tuple(percents), tuple(sorted({*self.anchors, below, above})))
