"""The brightness that the user has chosen for an adjustable night mode."""

from typing import NamedTuple


class NightLevel(NamedTuple):
    """The user's night-time brightness, which has no effect during the day.

    In the methods, `day` is the level that would apply if it were day. The field names are keys in
    the settings file.
    """

    level: int
    """The night ceiling."""
    readable: int
    """The lowest level that counts as readable, from `brightness.restore_min_percent`."""
    shift: int = 0
    """Added to the day level, so that a change is visible when that is below the ceiling."""
    active: bool = False
    """Whether it is night."""
    off: bool = False
    """Whether the user has set level 0. That lasts until dawn; `level` keeps the last on level."""

    @property
    def ceiling(self) -> int | None:
        """The ceiling that applies now, or None during the day."""
        return (0 if self.off else self.level) if self.active else None

    def was_moved_from(self, configured: "NightLevel | None") -> bool:
        """Returns whether the user has changed the night level from its configured value."""
        return bool(configured and (self.level != configured.level or self.shift))

    def shifted(self, day: int) -> int:
        """Returns the level before the ceiling applies. A shift never makes it unreadable."""
        return max(day + self.shift, min(day, self.readable)) if self.active else day

    def with_room_for(self, level: int, day: int) -> "NightLevel":
        """Returns a copy whose shift is raised, if necessary, so that `level` is reached."""
        return self._replace(shift=level - day) if level > self.shifted(day) else self

    def with_level(self, level: int, day: int) -> "NightLevel":
        """Returns a copy after the user has set `level`."""
        if not level:
            return self._replace(off=True)
        return self.with_room_for(level, day)._replace(level=level, off=False)

    def with_step_to(self, level: int, day: int, max_level: int, by_sensor: bool) -> "NightLevel":
        """Returns a copy after a step to `level`. The opposite step restores the previous state.

        `by_sensor` is true if the ambient light sensor determines the day level.
        """
        current = self.shifted(day)
        if self.off:
            return self.with_level(level, day)
        if current < self.level and by_sensor and level >= self.readable:
            return self._replace(
                level=min(self.level + level - current, max_level), shift=level - day
            )
        if current < self.level and level >= current:
            return self.with_room_for(level, day)._replace(level=max(level, self.level))
        if current == self.level and self.shift > 0:
            return self._replace(level=level, shift=max(level - day, 0))
        return self.with_level(level, day)
