"""Turns noisy light readings into the few changes that the panel should follow."""

from collections import deque
from itertools import islice
from math import ceil, exp, expm1, log1p
from typing import NamedTuple

from ledbld.policy.curve import Points, interpolate

BRIGHTER, DARKER = 1, -1
# A faster sensor's readings count in groups, which bounds the work.
MOST_READINGS_IN_A_DWELL = 32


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
