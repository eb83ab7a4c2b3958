"""The user's choice for an adjustable night. Nothing in it counts by day."""

from typing import NamedTuple


class NightLevel(NamedTuple):
    """The night's own level.

    `level` is the night's ceiling. `shift` is added to the day's level in force, so that a change
    shows where the light sensor asks for less than that ceiling. `readable` is the level that
    `brightness.restore_min_percent` gives.
    """

    level: int
    readable: int
    shift: int = 0
    active: bool = False
    dark: bool = False
    """Whether the user has set 0. That lasts until dawn, and `level` is the last lit one."""

    @property
    def ceiling(self) -> int | None:
        return (0 if self.dark else self.level) if self.active else None

    def was_moved_from(self, configured: "NightLevel | None") -> bool:
        return bool(configured and (self.level != configured.level or self.shift))

    def shifted(self, day: int) -> int:
        """Returns the level under the ceiling. A shift down never makes it unreadable."""
        return max(day + self.shift, min(day, self.readable)) if self.active else day

    def with_room_for(self, level: int, day: int) -> "NightLevel":
        return self._replace(shift=level - day) if level > self.shifted(day) else self

    def with_level(self, level: int, day: int) -> "NightLevel":
        if not level:
            return self._replace(dark=True)
        return self.with_room_for(level, day)._replace(level=level, dark=False)

    def with_step_to(self, level: int, day: int, highest: int, by_sensor: bool) -> "NightLevel":
        """Returns it after a step. A step back to the level before gives the same as before."""
        asked = self.shifted(day)
        if self.dark:
            return self.with_level(level, day)
        if asked < self.level and by_sensor and level >= self.readable:
            return self._replace(level=min(self.level + level - asked, highest), shift=level - day)
        if asked < self.level and level >= asked:
            return self.with_room_for(level, day)._replace(level=max(level, self.level))
        if asked == self.level and self.shift > 0:
            return self._replace(level=level, shift=max(level - day, 0))
        return self.with_level(level, day)
