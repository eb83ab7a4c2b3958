"""From a temperature to a ceiling on the level."""

from ledbld.policy.curve import Points, interpolate, level_at_percent


def thermal_ceiling(
    temperature_c: float, present: int | None, ramp: Points, hysteresis_c: float, max_level: int
) -> int | None:
    """Returns the new ceiling. It follows a rise at once, and a fall only past the hysteresis."""
    least, most = (
        level_at_percent(interpolate(ramp, each_c), max_level)
        for each_c in (temperature_c + hysteresis_c, temperature_c)
    )
    ceiling = min(max(present or most, least), most)
    return ceiling if ceiling < max_level else None
