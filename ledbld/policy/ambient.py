"""From noisy light readings to the few changes that deserve an answer."""

from math import exp, expm1, log1p

from ledbld.policy.curve import Points, interpolate


def percent_for(lux: float, curve: Points) -> float:
    """Interpolates on a logarithmic scale, as the eye judges light."""
    return interpolate([(log1p(x), percent) for x, percent in curve], log1p(lux))


class LuxFilter:
    """A change must exceed both bands. In the dark one count of noise is a great ratio."""

    def __init__(
        self,
        smoothing_ns: float,
        hysteresis: float,
        hysteresis_lux: float,
        dwell_ns: float,
        accepted_lux: float | None,
    ) -> None:
        self._smoothing_ns = smoothing_ns
        self._band = log1p(hysteresis)
        self._dwell_ns = dwell_ns
        self._band_lux = hysteresis_lux
        self._accepted_lux = accepted_lux
        self._smoothed = 0.0
        self._sampled_ns: int | None = None
        self._side = 0
        self._side_since_ns = 0

    def update(self, lux: float, now_ns: int) -> float:
        """Takes a reading, and returns the light to act on."""
        reading = log1p(max(lux, 0))
        if self._accepted_lux is None:
            self._accepted_lux = max(lux, 0)
        if self._sampled_ns is None:
            self._smoothed, self._sampled_ns = reading, now_ns
        kept = exp((self._sampled_ns - now_ns) / self._smoothing_ns) if self._smoothing_ns else 0
        self._smoothed = reading + kept * (self._smoothed - reading)
        self._sampled_ns = now_ns

        # The reading must agree with the average, which stays low long after a deep shadow.
        side = self._side_of(self._smoothed, self._accepted_lux)
        if side != self._side_of(reading, self._accepted_lux):
            side = 0
        if side != self._side:
            self._side, self._side_since_ns = side, now_ns
        if side and now_ns - self._side_since_ns >= self._dwell_ns:
            self._accepted_lux, self._side = expm1(self._smoothed), 0
        return self._accepted_lux

    def _side_of(self, reading: float, accepted_lux: float) -> int:
        if abs(expm1(reading) - accepted_lux) <= self._band_lux:
            return 0
        difference = reading - log1p(accepted_lux)
        return (difference > self._band) - (difference < -self._band)
