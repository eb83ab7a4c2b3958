"""From a level to a step of a kernel's backlight device: the value of its `brightness` file."""

from math import ceil, floor
from typing import NamedTuple

from ledbld.policy.curve import Curve
from ledbld.policy.levels import Levels, Scale


class UsableSteps(NamedTuple):
    """The device's steps from `lowest` to `highest`, apart from those in `skipped`.

    `skipped` lies between the two. `linear` says that the light is in proportion to the step.
    """

    lowest: int
    highest: int
    max_step: int
    linear: bool
    skipped: range = range(0)

    def nearest(self, step: float) -> int:
        """Returns the usable step that is nearest to this one."""
        skipped = self.skipped
        if (whole := min(max(round(step), self.lowest), self.highest)) not in skipped:
            return whole
        return skipped.start - 1 if 2 * step < skipped.start - 1 + skipped.stop else skipped.stop


class StepLevels(Levels):
    def __init__(self, usable: UsableSteps, scale: Scale) -> None:
        super().__init__(scale.max)
        self._usable = usable
        self._lowest = usable.nearest(ceil(scale.floor_percent * usable.max_step / 100))
        highest = usable.nearest(floor(scale.ceiling_percent * usable.max_step / 100))
        self._highest = max(highest, self._lowest)
        # A device that is not linear has a perceptual curve of its own, and two would add up.
        shape = "linear" if scale.curve == "cie1931" and not usable.linear else scale.curve
        self._curve = Curve(shape, scale.max, self._lowest, self._highest)

    def step(self, level: float) -> int:
        return self._usable.nearest(self._curve.fraction(level))

    def light(self, level: float) -> float:
        return self.step(level) / self._usable.max_step

    def allows(self, step: int) -> bool:
        """Returns whether the step is usable, and between the floor and the ceiling."""
        return self._lowest <= step <= self._highest and step not in self._usable.skipped

    def level_of(self, step: int) -> int:
        """Returns the level that stands for a step. Of several, it is the one in the middle."""
        if not step:
            return 0
        if step >= self._highest:
            return self.max_level
        share = self._usable.nearest(step) / self._usable.max_step
        return max((self.level_from(share) + self.level_within(share)) // 2, 1)
