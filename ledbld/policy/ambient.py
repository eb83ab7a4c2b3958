"""From noisy light readings to the few changes that deserve an answer."""

from math import exp, expm1, log1p

from ledbld.policy.curve import Points, interpolate


def percent_for(lux: float, curve: Points) -> float:
    """Interpolates on a logarithmic scale, as the eye judges light."""
    return interpolate([(log1p(x), percent) for x, percent in curve], log1p(lux))


class LuxFilter:
    def __init__(self, smoothing_ns: float, hysteresis: float, dwell_ns: float) -> None:
        self._smoothing_ns = smoothing_ns
        self._band = log1p(hysteresis)
        self._dwell_ns = dwell_ns
        self._accepted: float | None = None
        self._smoothed = 0.0
        self._sampled_ns = 0
        self._side = 0
        self._side_since_ns = 0

    def update(self, lux: float, now_ns: int) -> float:
        """Takes a reading, and returns the light to act on."""
        reading = log1p(max(lux, 0))
        if self._accepted is None:
            self._accepted = self._smoothed = reading
        kept = exp((self._sampled_ns - now_ns) / self._smoothing_ns) if self._smoothing_ns else 0
        self._smoothed = reading + kept * (self._smoothed - reading)
        self._sampled_ns = now_ns

        # The reading must agree with the average, which stays low long after a deep shadow.
        side = self._side_of(self._smoothed - self._accepted)
        if side != self._side_of(reading - self._accepted):
            side = 0
        if side != self._side:
            self._side, self._side_since_ns = side, now_ns
        if side and now_ns - self._side_since_ns >= self._dwell_ns:
            self._accepted, self._side = self._smoothed, 0
        return expm1(self._accepted)

    def _side_of(self, difference: float) -> int:
        return (difference > self._band) - (difference < -self._band)
