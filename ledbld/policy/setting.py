"""What the user has asked of a panel, and the level in force that follows from it."""

from typing import NamedTuple

from ledbld.policy.ambient import percent_for
from ledbld.policy.corrections import Corrections, position
from ledbld.policy.curve import Points, level_at_percent

# In knots of a correction: about a third more or less light.
SAME_LIGHT = 1.5


class AutoScale(NamedTuple):
    """No automatic level is under `min_level`, and no correction takes one under `readable`."""

    curve: Points
    max_level: int
    min_level: int
    readable: int

    def plain(self, lux: float) -> int:
        return max(level_at_percent(percent_for(lux, self.curve), self.max_level), 1)


class Setting(NamedTuple):
    """`last_lit` is the last level but 0. `by_hand` is the light and the level of the last change.

    What was asked with no reading waits for one: a level in `unplaced`, and steps in `shift`, where
    the first release kept its move of the whole curve. `held` is the last level of a lost sensor.
    """

    level: int
    last_lit: int
    power: bool = True
    auto: bool = False
    lux: float | None = None
    corrections: Corrections = Corrections()
    by_hand: tuple[float, int] | None = None
    unplaced: bool = False
    shift: int = 0
    held: int = 0
    night_level: int | None = None

    def target(self, scale: AutoScale | None) -> int:
        if not (self.level and self.auto and scale):
            return self.level
        if self.lux is None:
            return max(self.level, self.held)
        floor = max(scale.min_level, min(scale.readable, scale.plain(self.lux)))
        if self.by_hand:
            floor = min(floor, self.by_hand[1])
        return min(max(round(self._corrected(self.lux, scale)), floor), scale.max_level)

    def with_level(self, level: int, scale: AutoScale | None) -> "Setting":
        changed = self._replace(level=level, last_lit=level or self.last_lit, held=0)
        if not (level and self.auto and scale):
            return changed
        if self.lux is None:
            return changed._replace(unplaced=True, shift=0)
        asked = level - self._replace(level=1).target(scale)
        needed = level - self._corrected(self.lux, scale)
        # Past a floor or the top, the curve may have to move against the user to meet the level.
        moved = needed if needed * asked > 0 else 0
        return changed._moved(self.lux, moved, scale)._replace(by_hand=(self.lux, level))

    def with_step_to(self, level: int, scale: AutoScale | None) -> "Setting":
        changed = self.with_level(level, scale)
        if not (scale and changed.unplaced) or self.unplaced:
            return changed
        shift = self.shift + level - self.target(scale)
        highest = scale.max_level
        return changed._replace(unplaced=False, shift=min(max(shift, -highest), highest))

    def with_lux(self, lux: float | None, scale: AutoScale | None) -> "Setting":
        if lux is None:
            return self._replace(lux=None, held=self.target(scale) if self.auto else 0)
        seen = self._replace(lux=lux, held=0)
        if self.by_hand and abs(position(self.by_hand[0]) - position(lux)) > SAME_LIGHT:
            seen = seen._replace(by_hand=None)
        if not (self.auto and scale):
            return seen
        if self.shift:
            seen = seen._moved(lux, self.shift, scale)._replace(shift=0)
            if scale.plain(lux) + self.shift == self.level:
                seen = seen._replace(by_hand=(lux, self.level))
        if self.unplaced:
            seen = seen._replace(unplaced=False).with_level(self.level, scale)
        return seen

    def with_auto(self, auto: bool) -> "Setting":
        """Turning it on starts from the plain curve."""
        if auto and not self.auto:
            kept = self.level, self.last_lit, self.power
            return Setting(*kept, auto, self.lux, night_level=self.night_level)
        return self._replace(auto=auto)

    def _corrected(self, lux: float, scale: AutoScale) -> float:
        if not self.corrections.anchors:
            return scale.plain(lux)
        return self.corrections.percent_at(lux, scale.curve) * scale.max_level / 100

    def _moved(self, lux: float, levels: float, scale: AutoScale) -> "Setting":
        if not levels:
            return self
        percent = 100 * levels / scale.max_level
        return self._replace(corrections=self.corrections.added(lux, percent, scale.curve))
