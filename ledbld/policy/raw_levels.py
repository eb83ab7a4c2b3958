"""Converts between levels and raw values, as in a kernel backlight device's `brightness` file."""

from math import ceil, floor
from typing import NamedTuple

from ledbld.policy.curve import Curve
from ledbld.policy.levels import Levels, Scale


class RawRange(NamedTuple):
    """The usable raw values: `lowest` to `highest`, except for `skipped`, which lies in between.

    `linear` is true if the light output is proportional to the raw value. `limited` is true if the
    excluded values violate `[limits]`; otherwise they are merely of no use to ledbld.
    `default_floor_percent` applies if the configuration sets no floor.
    """

    lowest: int
    highest: int
    max_raw: int
    linear: bool
    default_floor_percent: float = 0
    skipped: range = range(0)
    limited: bool = False

    def nearest(self, raw: float) -> int:
        """Returns the usable raw value that is nearest to `raw`."""
        skipped = self.skipped
        if (rounded := min(max(round(raw), self.lowest), self.highest)) not in skipped:
            return rounded
        return skipped.start - 1 if 2 * raw < skipped.start - 1 + skipped.stop else skipped.stop


def _floor_percent(usable: RawRange, scale: Scale) -> float:
    """Returns the configured floor, or else the device's default if the ceiling is above that."""
    if scale.floor_percent is not None:
        return scale.floor_percent
    default = usable.default_floor_percent
    return default if default < scale.ceiling_percent else 0


class RawLevels(Levels):
    """The brightness levels of a kernel backlight device."""

    def __init__(self, usable: RawRange, scale: Scale) -> None:
        super().__init__(scale.max)
        self._usable = usable
        self._lowest = usable.nearest(ceil(_floor_percent(usable, scale) * usable.max_raw / 100))
        highest = usable.nearest(floor(scale.ceiling_percent * usable.max_raw / 100))
        self._highest = max(highest, self._lowest)
        self._min_allowed = self._lowest if usable.limited or scale.floor_percent else 1
        # A non-linear device may already apply a perceptual curve, which must not be applied twice.
        shape = scale.curve or ("cie1931" if usable.linear else "linear")
        self._curve = Curve(shape, scale.max, self._lowest, self._highest)

    def raw_value(self, level: float) -> int:
        """Returns the raw value that the brightness curve gives for a nonzero level."""
        return self._usable.nearest(self._curve.fraction(level))

    def light(self, level: float) -> float:
        return self.raw_value(level) / self._usable.max_raw

    def raw_for(self, level: float, chosen: tuple[int, int] | None) -> int:
        """Returns the raw value to write for a level, or 0 for off.

        `chosen` is a level and the raw value that another program wrote for it. A device can have
        more raw values than there are levels, so that value is kept if the configured limits,
        floor and ceiling allow it. A default floor is only an estimate, so it does not apply.
        """
        if not level:
            return 0
        if chosen and chosen[0] == level and self._allows(chosen[1]):
            return chosen[1]
        return self.raw_value(level)

    def _allows(self, raw: int) -> bool:
        return self._min_allowed <= raw <= self._highest and raw not in self._usable.skipped

    def level_of(self, raw: int) -> int:
        """Returns the level for a raw value, or the middle one if several levels map to it."""
        if not raw:
            return 0
        if raw >= self._highest:
            return self.max_level
        fraction = self._usable.nearest(raw) / self._usable.max_raw
        return max((self.level_at_least(fraction) + self.level_at_most(fraction)) // 2, 1)
