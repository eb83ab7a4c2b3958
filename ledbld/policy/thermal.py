"""From a temperature to a ceiling on the level."""

from math import inf

from ledbld.policy.curve import interpolate


class ThermalRamp:
    """Follows a rise at once, and a fall only by what exceeds the hysteresis."""

    def __init__(
        self, start_c: float, end_c: float, min_percent: float, hysteresis_c: float
    ) -> None:
        self._ramp = ((start_c, 100.0), (end_c, min_percent))
        self._hysteresis_c = hysteresis_c
        self._held_c = -inf

    def ceiling_percent(self, temperature_c: float) -> float:
        self._held_c = min(max(self._held_c, temperature_c), temperature_c + self._hysteresis_c)
        return interpolate(self._ramp, self._held_c)
