"""From a level to a step of a kernel's backlight device: the value of its `brightness` file."""

from math import ceil, floor
from typing import NamedTuple

from ledbld.policy.curve import Curve
from ledbld.policy.levels import Levels, Scale


class RawRange(NamedTuple):
    """The device's steps from `lowest` to `highest`, apart from those in `skipped`.

    `skipped` lies between the two. `linear` says that the light is in proportion to the step.
    With `limited`, the other steps break a limit. Otherwise they are only of no use to ledbld.
    """

    lowest: int
    highest: int
    max_raw: int
    linear: bool
    skipped: range = range(0)
    limited: bool = False

    def nearest(self, step: float) -> int:
        """Returns the usable step that is nearest to this one."""
        skipped = self.skipped
        if (whole := min(max(round(step), self.lowest), self.highest)) not in skipped:
            return whole
        return skipped.start - 1 if 2 * step < skipped.start - 1 + skipped.stop else skipped.stop


class RawLevels(Levels):
    def __init__(self, usable: RawRange, scale: Scale) -> None:
        super().__init__(scale.max)
        self._usable = usable
        self._lowest = usable.nearest(ceil(scale.floor_percent * usable.max_raw / 100))
        highest = usable.nearest(floor(scale.ceiling_percent * usable.max_raw / 100))
        self._highest = max(highest, self._lowest)
        self._least_allowed = self._lowest if usable.limited or scale.floor_percent else 1
        # A device that is not linear may have a perceptual curve of its own, and two would add up.
        shape = scale.curve or ("cie1931" if usable.linear else "linear")
        self._curve = Curve(shape, scale.max, self._lowest, self._highest)

    def step(self, level: float) -> int:
        return self._usable.nearest(self._curve.fraction(level))

    def light(self, level: float) -> float:
        return self.step(level) / self._usable.max_raw

    def raw_for(self, level: float, chosen: tuple[int, int] | None) -> int:
        """Returns the step for a level, or 0 for dark.

        A device can have more steps than there are levels. So the step that another program has
        `chosen` for a level stays, if the limits, the floor and the ceiling allow it.
        """
        if not level:
            return 0
        if chosen and chosen[0] == level and self._allows(chosen[1]):
            return chosen[1]
        return self.step(level)

    def _allows(self, step: int) -> bool:
        return self._least_allowed <= step <= self._highest and step not in self._usable.skipped

    def level_of(self, step: int) -> int:
        """Returns the level that stands for a step. Of several, it is the one in the middle."""
        if not step:
            return 0
        if step >= self._highest:
            return self.max_level
        share = self._usable.nearest(step) / self._usable.max_raw
        return max((self.level_from(share) + self.level_within(share)) // 2, 1)
