"""The user's settings for a panel, and the target level that results from them."""

from typing import NamedTuple

from ledbld.policy.ambient import CurveCorrections, knot_position, percent_for
from ledbld.policy.curve import Points, level_at_percent
from ledbld.policy.idle import IdleTimes
from ledbld.policy.night_level import NightLevel

# Readings this many knots apart (about a third more or less lux) count as the same ambient light.
SAME_LIGHT_KNOTS = 1.5


class AutoScale(NamedTuple):
    """The automatic brightness curve and its limits, in levels.

    No automatic level is below `min_level`, and no correction lowers one below `readable`.
    """

    curve: Points
    max_level: int
    min_level: int
    readable: int

    def base_level(self, lux: float) -> int:
        """Returns the curve's level for `lux`, without the user's corrections."""
        return max(level_at_percent(percent_for(lux, self.curve), self.max_level), 1)


class Setting(NamedTuple):
    """The user's settings and the ambient light. Each `with_` method returns a changed copy.

    While an adjustable night mode is active, a change of level only updates `night`, so the day
    settings are preserved. The exception is a day level of 0, which any request for light ends.
    """

    level: int
    last_on_level: int
    """The last level that was not 0."""
    power: bool = True
    auto: bool = False
    lux: float | None = None
    corrections: CurveCorrections = CurveCorrections()
    manual: tuple[float, int] | None = None
    """The lux and the level of the last correction. Cleared when the ambient light changes."""
    level_pending: bool = False
    """Whether `level` was set without a sensor reading. The next reading makes it a correction."""
    pending_steps: int = 0
    """The sum of the steps made without a reading, in levels. It becomes a correction likewise.

    The whole-curve offset that release 0.1 saved is loaded into this field.
    """
    last_auto_level: int = 0
    """The level when the sensor stopped reporting. It is the minimum until readings resume."""
    night: NightLevel | None = None
    """None unless night mode is adjustable."""
    idle_times: IdleTimes = IdleTimes()
    """The user's idle timeouts. 0 means never, and None means the configuration file's value."""

    @property
    def by_sensor(self) -> bool:
        """Whether the light sensor determines the level. Level 0 is off in any ambient light."""
        return bool(self.level and self.auto)

    @property
    def night_ceiling(self) -> int | None:
        return self.night.ceiling if self.night else None

    def target(self, scale: AutoScale | None) -> int:
        """Returns the level before any ceiling applies. `scale` is None without a light sensor."""
        day = self._day_target(scale)
        level = self.night.shifted(day) if self.night else day
        return min(level, scale.max_level) if scale else level

    @property
    def day_limit(self) -> int | None:
        """The day level if it limits the night level, or None. An unreadable one sets no limit."""
        night = self._active_night
        limits = night and not self.by_sensor and self.level > night.readable
        return self.level if limits else None

    def with_level(self, level: int, scale: AutoScale | None) -> "Setting":
        """Returns a copy after the user has set `level`."""
        if not (night := self._active_night):
            return self._with_day_level(level, scale)
        if level and not self.level:
            # The night is never brighter than the day, so the day level must allow the request.
            day = self.last_on_level if self.auto else max(self.last_on_level, level)
            return self.turned_on()._replace(level=day, last_on_level=day).with_level(level, scale)
        moved = night.with_level(level, self._day_target(scale))
        # A level above the day level is stored, and takes effect when the day level is raised.
        return self._replace(night=moved._replace(shift=0) if self.day_limit else moved)

    def with_step_to(self, level: int, scale: AutoScale | None) -> "Setting":
        """Returns a copy after the user has stepped to `level`."""
        night, by_sensor = self._active_night, self.by_sensor
        # In automatic mode, the first step up from off would become a large downward correction.
        if self.auto and (not self.level or (night and night.off)):
            return self.turned_on()
        if not night:
            return self._with_day_step_to(level, scale)
        if not self.level:
            return self.with_level(level, scale)
        max_level = scale.max_level if scale else level
        moved = night.with_step_to(level, self._day_target(scale), max_level, by_sensor)
        return self._replace(night=moved)

    def with_room_for(self, level: int, scale: AutoScale | None) -> "Setting":
        """Returns a copy in which the light sensor does not hold the night below `level`."""
        if not (night := self._active_night) or self.day_limit or not self.level:
            return self
        return self._replace(night=night.with_room_for(level, self._day_target(scale)))

    def with_night(self, active: bool) -> "Setting":
        """Returns a copy after night mode has begun or ended."""
        if not self.night or self.night.active == active:
            return self
        # Without the sensor, a shift only served to raise an unreadable day level, so drop it.
        shift = self.night.shift if self.by_sensor else 0
        return self._replace(night=self.night._replace(active=active, off=False, shift=shift))

    def turned_on(self) -> "Setting":
        """Returns a copy in which level 0 is replaced by the last nonzero level."""
        night = self.night and self.night._replace(off=False)
        if night and night.active and not self.level:
            night = night._replace(shift=0)
        return self._replace(level=self.level or self.last_on_level, night=night)

    @property
    def _active_night(self) -> NightLevel | None:
        return self.night if self.night and self.night.active else None

    def _day_target(self, scale: AutoScale | None) -> int:
        if not (self.by_sensor and scale):
            return self.level
        if self.lux is None:
            return max(self.level, self.last_auto_level)
        floor = max(scale.min_level, min(scale.readable, scale.base_level(self.lux)))
        if self.manual:
            floor = min(floor, self.manual[1])
        return min(max(round(self._corrected(self.lux, scale)), floor), scale.max_level)

    def _with_day_level(self, level: int, scale: AutoScale | None) -> "Setting":
        """Sets the day level. In automatic mode, that also corrects the curve."""
        changed = self._replace(
            level=level, last_on_level=level or self.last_on_level, last_auto_level=0
        )
        if not (changed.by_sensor and scale):
            return changed
        if self.lux is None:
            return changed._replace(level_pending=True, pending_steps=0)
        requested = level - self._replace(level=1)._day_target(scale)
        needed = level - self._corrected(self.lux, scale)
        # If the curve is clamped at the floor or the maximum, reaching the level may need an offset
        # in the opposite direction to the user's request. Apply none in that case.
        offset = needed if needed * requested > 0 else 0
        return changed._with_correction(self.lux, offset, scale)._replace(manual=(self.lux, level))

    def _with_day_step_to(self, level: int, scale: AutoScale | None) -> "Setting":
        changed = self._with_day_level(level, scale)
        if not (scale and changed.level_pending) or self.level_pending:
            return changed
        pending_steps = self.pending_steps + level - self._day_target(scale)
        max_level = scale.max_level
        return changed._replace(
            level_pending=False, pending_steps=min(max(pending_steps, -max_level), max_level)
        )

    def with_lux(self, lux: float | None, scale: AutoScale | None) -> "Setting":
        """Returns a copy with a new reading, and applies any pending correction.

        `lux` is None if the sensor has stopped reporting.
        """
        if lux is None:
            return self._replace(
                lux=None, last_auto_level=self._day_target(scale) if self.auto else 0
            )
        updated = self._replace(lux=lux, last_auto_level=0)
        if (
            self.manual
            and abs(knot_position(self.manual[0]) - knot_position(lux)) > SAME_LIGHT_KNOTS
        ):
            updated = updated._replace(manual=None)
        if not (self.auto and scale):
            return updated
        if self.pending_steps:
            updated = updated._with_correction(lux, self.pending_steps, scale)
            updated = updated._replace(pending_steps=0)
            if scale.base_level(lux) + self.pending_steps == self.level:
                updated = updated._replace(manual=(lux, self.level))
        if self.level_pending:
            updated = updated._replace(level_pending=False)._with_day_level(self.level, scale)
        return updated

    def with_auto(self, auto: bool) -> "Setting":
        """Returns a copy with automatic brightness on or off. Enabling it clears corrections."""
        if auto == self.auto:
            return self
        changed = self._replace(auto=auto, night=self.night and self.night._replace(shift=0))
        if not auto:
            return changed
        kept = self.level, self.last_on_level, self.power, auto, self.lux
        return Setting(*kept, night=changed.night, idle_times=self.idle_times)

    def with_corrections(self, corrections: CurveCorrections, scale: AutoScale | None) -> "Setting":
        """Returns a copy with other corrections, keeping a level set in this ambient light."""
        changed = self._replace(corrections=corrections)
        return changed._with_day_level(self._day_target(scale), scale) if self.manual else changed

    def _corrected(self, lux: float, scale: AutoScale) -> float:
        """Returns the curve's level for `lux` with the user's corrections, before clamping."""
        if not self.corrections.anchors:
            return scale.base_level(lux)
        return self.corrections.percent_at(lux, scale.curve) * scale.max_level / 100

    def _with_correction(self, lux: float, levels: float, scale: AutoScale) -> "Setting":
        """Returns a copy with the curve offset by `levels` at `lux`."""
        if not levels:
            return self
        percent = 100 * levels / scale.max_level
        return self._replace(corrections=self.corrections.with_offset(lux, percent, scale.curve))
