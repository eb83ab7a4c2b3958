"""What the user has asked of a panel, and the level in force that follows from it."""

from enum import Enum, auto
from typing import NamedTuple

from ledbld.policy.ambient import percent_for
from ledbld.policy.corrections import Corrections, position
from ledbld.policy.curve import Points, level_at_percent

# A third more or less ambient light, on the scale of `corrections.position`.
SAME_LIGHT = 1.5


class AutoScale(NamedTuple):
    """The light sensor's curve, in levels.

    No automatic level is under `min_level`, and no correction takes one under `readable`.
    """

    curve: Points
    max_level: int
    min_level: int
    readable: int

    def plain(self, lux: float) -> int:
        return max(level_at_percent(percent_for(lux, self.curve), self.max_level), 1)


class Mode(Enum):
    """Where the level in force comes from."""

    MANUAL = auto()
    """From the user: automatic brightness is off, or the user's level is 0."""
    NO_READING = auto()
    """From the user, or from the sensor's last level if that is higher. The sensor is silent."""
    AUTOMATIC = auto()
    """From the sensor's curve, with the user's corrections."""


class Setting(NamedTuple):
    """The user's requests, and the ambient light. Each `with_` method returns a changed copy."""

    level: int
    last_lit: int
    """The last level that was not 0."""
    power: bool = True
    auto: bool = False
    lux: float | None = None
    corrections: Corrections = Corrections()
    manual: tuple[float, int] | None = None
    """The lux and the level of the last correction, until the ambient light changes."""
    level_pending: bool = False
    """Whether `level` was set in NO_READING. It becomes a correction at the next reading."""
    pending_steps: int = 0
    """The same for steps, in levels. Release 0.1's shift of the whole curve is read as this."""
    last_auto_level: int = 0
    """The level in force when NO_READING began."""
    night_level: int | None = None
    """The night's ceiling, if the user has moved it."""

    @property
    def mode(self) -> Mode:
        if not (self.level and self.auto):
            return Mode.MANUAL
        return Mode.NO_READING if self.lux is None else Mode.AUTOMATIC

    def target(self, scale: AutoScale | None) -> int:
        """Returns the level in force. `scale` is None for a panel with no light sensor."""
        if self.mode is Mode.MANUAL or not scale:
            return self.level
        if self.lux is None:
            return max(self.level, self.last_auto_level)
        floor = max(scale.min_level, min(scale.readable, scale.plain(self.lux)))
        if self.manual:
            floor = min(floor, self.manual[1])
        return min(max(round(self._corrected(self.lux, scale)), floor), scale.max_level)

    def with_level(self, level: int, scale: AutoScale | None) -> "Setting":
        changed = self._replace(level=level, last_lit=level or self.last_lit, last_auto_level=0)
        if changed.mode is Mode.MANUAL or not scale:
            return changed
        if self.lux is None:
            return changed._replace(level_pending=True, pending_steps=0)
        asked = level - self._replace(level=1).target(scale)
        needed = level - self._corrected(self.lux, scale)
        # Past a floor or the top, the curve may have to move against the user to meet the level.
        moved = needed if needed * asked > 0 else 0
        return changed._moved(self.lux, moved, scale)._replace(manual=(self.lux, level))

    def with_step_to(self, level: int, scale: AutoScale | None) -> "Setting":
        changed = self.with_level(level, scale)
        if not (scale and changed.level_pending) or self.level_pending:
            return changed
        pending_steps = self.pending_steps + level - self.target(scale)
        highest = scale.max_level
        return changed._replace(
            level_pending=False, pending_steps=min(max(pending_steps, -highest), highest)
        )

    def with_lux(self, lux: float | None, scale: AutoScale | None) -> "Setting":
        if lux is None:
            return self._replace(lux=None, last_auto_level=self.target(scale) if self.auto else 0)
        seen = self._replace(lux=lux, last_auto_level=0)
        if self.manual and abs(position(self.manual[0]) - position(lux)) > SAME_LIGHT:
            seen = seen._replace(manual=None)
        if not (self.auto and scale):
            return seen
        if self.pending_steps:
            seen = seen._moved(lux, self.pending_steps, scale)._replace(pending_steps=0)
            if scale.plain(lux) + self.pending_steps == self.level:
                seen = seen._replace(manual=(lux, self.level))
        if self.level_pending:
            seen = seen._replace(level_pending=False).with_level(self.level, scale)
        return seen

    def with_auto(self, auto: bool) -> "Setting":
        """Returns it with automatic brightness on or off. Turning it on removes all corrections."""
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
