"""From a temperature to a ceiling on the level."""

from ledbld.policy.curve import interpolate, level_at_percent


class ThermalRamp:
    """Follows a rise at once, and a fall only by what exceeds the hysteresis."""

    def __init__(
        self, start_c: float, end_c: float, min_percent: float, hysteresis_c: float, max_level: int
    ) -> None:
        self._ramp = ((start_c, 100.0), (end_c, min_percent))
        self._hysteresis_c = hysteresis_c
        self._max_level = max_level

    def ceiling(self, temperature_c: float, present: int | None) -> int | None:
        """Returns the new ceiling. It has no other state than the present one."""
        least, most = (
            level_at_percent(interpolate(self._ramp, each_c), self._max_level)
            for each_c in (temperature_c + self._hysteresis_c, temperature_c)
        )
        ceiling = min(max(present or most, least), most)
        return ceiling if ceiling < self._max_level else None
