"""What the user has asked of a panel, and the level in force that follows from it."""

from typing import NamedTuple

from ledbld.policy.ambient import CurveCorrections, percent_for, position
from ledbld.policy.curve import Points, level_at_percent
from ledbld.policy.idle import IdleTimes
from ledbld.policy.night_level import NightLevel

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


class Setting(NamedTuple):
    """The user's requests, and the ambient light. Each `with_` method returns a changed copy.

    At an adjustable night, a change of level goes to `night`, and all else stays for the day.
    """

    level: int
    last_on_level: int
    """The last level that was not 0."""
    power: bool = True
    auto: bool = False
    lux: float | None = None
    corrections: CurveCorrections = CurveCorrections()
    manual: tuple[float, int] | None = None
    """The lux and the level of the last correction, until the ambient light changes."""
    level_pending: bool = False
    """Whether `level` was set with no reading. It becomes a correction at the next one."""
    pending_steps: int = 0
    """The same for steps, in levels. Release 0.1's shift of the whole curve is read as this."""
    last_auto_level: int = 0
    """The level in force when the sensor fell silent. The panel does not go under it."""
    night: NightLevel | None = None
    """None unless the night is adjustable."""
    idle_times: IdleTimes = IdleTimes()
    """Those that the user has set. 0 is never, and None leaves it to the file."""

    @property
    def by_sensor(self) -> bool:
        """Whether the light sensor decides. A level of 0 is dark in any light."""
        return bool(self.level and self.auto)

    @property
    def night_ceiling(self) -> int | None:
        return self.night.ceiling if self.night else None

    def target(self, scale: AutoScale | None) -> int:
        """Returns the level under every ceiling. `scale` is None with no light sensor."""
        day = self._day_target(scale)
        level = self.night.shifted(day) if self.night else day
        return min(level, scale.max_level) if scale else level

    @property
    def day_limit(self) -> int | None:
        """The day's level, while the night must stay under it. An unreadable day sets no limit."""
        night = self._present_night
        limits = night and not self.by_sensor and self.level > night.readable
        return self.level if limits else None

    def with_level(self, level: int, scale: AutoScale | None) -> "Setting":
        if not (night := self._present_night):
            return self._with_day_level(level, scale)
        moved = night.with_level(level, self._day_target(scale))
        # A level above the day's is kept, and shows when the day's has been raised.
        return self._replace(night=moved._replace(shift=0) if self.day_limit else moved)

    def with_step_to(self, level: int, scale: AutoScale | None) -> "Setting":
        night, by_sensor = self._present_night, self.by_sensor
        # With the light sensor, a first step from dark would be taken for a deep correction.
        if self.auto and (night.dark and by_sensor if night else not self.level):
            return self.turned_on()
        if not night:
            return self._with_day_step_to(level, scale)
        highest = scale.max_level if scale else level
        moved = night.with_step_to(level, self._day_target(scale), highest, by_sensor)
        return self._replace(night=moved)

    def with_room_for(self, level: int, scale: AutoScale | None) -> "Setting":
        """Returns it so that the light sensor does not hide this level at night."""
        if not (night := self._present_night) or self.day_limit:
            return self
        return self._replace(night=night.with_room_for(level, self._day_target(scale)))

    def with_night(self, active: bool) -> "Setting":
        if not self.night or self.night.active == active:
            return self
        # With no sensor to correct, a shift has only served to get out of an unreadable day.
        shift = self.night.shift if self.by_sensor else 0
        return self._replace(night=self.night._replace(active=active, dark=False, shift=shift))

    def turned_on(self) -> "Setting":
        """Returns it with the last lit level in place of a 0."""
        night = self.night and self.night._replace(dark=False)
        if night and night.active and not self.level:
            night = night._replace(shift=0)
        return self._replace(level=self.level or self.last_on_level, night=night)

    @property
    def _present_night(self) -> NightLevel | None:
        return self.night if self.night and self.night.active else None

    def _day_target(self, scale: AutoScale | None) -> int:
        if not (self.by_sensor and scale):
            return self.level
        if self.lux is None:
            return max(self.level, self.last_auto_level)
        floor = max(scale.min_level, min(scale.readable, scale.plain(self.lux)))
        if self.manual:
            floor = min(floor, self.manual[1])
        return min(max(round(self._corrected(self.lux, scale)), floor), scale.max_level)

    def _with_day_level(self, level: int, scale: AutoScale | None) -> "Setting":
        changed = self._replace(
            level=level, last_on_level=level or self.last_on_level, last_auto_level=0
        )
        if not (changed.by_sensor and scale):
            return changed
        if self.lux is None:
            return changed._replace(level_pending=True, pending_steps=0)
        asked = level - self._replace(level=1)._day_target(scale)
        needed = level - self._corrected(self.lux, scale)
        # Past a floor or the top, the curve may have to move against the user to meet the level.
        moved = needed if needed * asked > 0 else 0
        return changed._moved(self.lux, moved, scale)._replace(manual=(self.lux, level))

    def _with_day_step_to(self, level: int, scale: AutoScale | None) -> "Setting":
        changed = self._with_day_level(level, scale)
        if not (scale and changed.level_pending) or self.level_pending:
            return changed
        pending_steps = self.pending_steps + level - self._day_target(scale)
        highest = scale.max_level
        return changed._replace(
            level_pending=False, pending_steps=min(max(pending_steps, -highest), highest)
        )

    def with_lux(self, lux: float | None, scale: AutoScale | None) -> "Setting":
        if lux is None:
            return self._replace(
                lux=None, last_auto_level=self._day_target(scale) if self.auto else 0
            )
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
            seen = seen._replace(level_pending=False)._with_day_level(self.level, scale)
        return seen

    def with_auto(self, auto: bool) -> "Setting":
        """Returns it with automatic brightness on or off. Turning it on removes all corrections."""
        if auto == self.auto:
            return self
        changed = self._replace(auto=auto, night=self.night and self.night._replace(shift=0))
        if not auto:
            return changed
        kept = self.level, self.last_on_level, self.power, auto, self.lux
        return Setting(*kept, night=changed.night, idle_times=self.idle_times)

    def with_corrections(self, corrections: CurveCorrections, scale: AutoScale | None) -> "Setting":
        """Returns it with other corrections. A level that was set in this light stays."""
        changed = self._replace(corrections=corrections)
        return changed._with_day_level(self._day_target(scale), scale) if self.manual else changed

    def _corrected(self, lux: float, scale: AutoScale) -> float:
        if not self.corrections.anchors:
            return scale.plain(lux)
        return self.corrections.percent_at(lux, scale.curve) * scale.max_level / 100

    def _moved(self, lux: float, levels: float, scale: AutoScale) -> "Setting":
        if not levels:
            return self
        percent = 100 * levels / scale.max_level
        return self._replace(corrections=self.corrections.added(lux, percent, scale.curve))
