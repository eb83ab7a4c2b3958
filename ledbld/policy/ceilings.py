"""The brightness rule: a panel shows the lowest of the user's level and all the ceilings."""

from enum import StrEnum

from ledbld.policy.fade import Fade, fade_from

# The target of a ceiling that has been lifted. It is above any level.
LIFTED = 1 << 32


class Ceiling(StrEnum):
    """The upper limits on the level. Of two at the same level, `LimitedBy` names the first."""

    POWER = "power"
    SUSPEND = "suspend"
    DISPLAY = "display"
    FAULT = "fault"
    THERMAL = "thermal"
    NIGHT = "night"
    IDLE = "idle"


def _ceiling_at(ceiling: Fade, now_ns: int, wanted: float) -> float:
    """Returns a ceiling's present level.

    A rising ceiling fades only up to the user's level, so that the visible change takes the full
    fade time.
    """
    if ceiling.done(now_ns):
        return ceiling.target
    return ceiling._replace(target=min(ceiling.target, wanted)).level(now_ns)


class BrightnessRule:
    """The user's level and the ceilings, each of which is an independent fade."""

    def __init__(self, fade: Fade, ceilings: dict[Ceiling, Fade]) -> None:
        self.fade = fade
        self.ceilings = ceilings
        self.night_is_adjustable = False

    def level(self, now_ns: int) -> float:
        level = wanted = self.fade.level(now_ns)
        for ceiling in self.ceilings.values():
            level = min(level, _ceiling_at(ceiling, now_ns, wanted))
        return level

    @property
    def adjustable_fades(self) -> tuple[Fade, Fade | None]:
        """The fades that a key press moves: the user's level, and an adjustable night ceiling."""
        return self.fade, self.ceilings.get(Ceiling.NIGHT) if self.night_is_adjustable else None

    def adjustable_level(self, now_ns: int) -> float:
        """Returns the level, ignoring every ceiling that the user cannot adjust."""
        fade, night = self.adjustable_fades
        level = fade.level(now_ns)
        return min(level, _ceiling_at(night, now_ns, level)) if night else level

    def unlimited_level(self, now_ns: int) -> float:
        """Returns `adjustable_level`, limited by the fade that follows a switch-on."""
        level, power = self.adjustable_level(now_ns), self.ceilings.get(Ceiling.POWER)
        if not (power and power.target):
            return level
        return min(level, _ceiling_at(power, now_ns, self.fade.level(now_ns)))

    @property
    def target(self) -> int:
        """The level when all fades have ended."""
        target = self.fade.target
        for ceiling in self.ceilings.values():
            target = min(target, ceiling.target)
        return round(target)

    def ceiling(self, name: Ceiling) -> int | None:
        ceiling = self.ceilings.get(name)
        return round(ceiling.target) if ceiling and ceiling.target != LIFTED else None

    def target_without(self, ignored: Ceiling) -> int:
        """Returns what `target` would be without one of the ceilings."""
        others = [fade.target for name, fade in self.ceilings.items() if name != ignored]
        return round(min([self.fade.target, *others]))

    def limited_by(self, now_ns: int) -> Ceiling | None:
        """Returns the ceiling that limits the level now, or else the lowest one that will."""
        wanted = self.fade.level(now_ns)
        present = {name: self.ceilings[name] for name in Ceiling if name in self.ceilings}
        levels = {name: _ceiling_at(fade, now_ns, wanted) for name, fade in present.items()}
        if holding := [name for name in present if levels[name] < wanted]:
            return min(holding, key=lambda name: (levels[name], present[name].target))
        highest = max(wanted, self.fade.target)
        coming = [name for name in present if present[name].target < highest]
        return min(coming, key=lambda name: present[name].target, default=None)

    def moving(self, now_ns: int) -> bool:
        """Returns whether the level may be changing. A steady ceiling can hide a whole fade."""
        if not all(ceiling.done(now_ns) for ceiling in self.ceilings.values()):
            return True
        if self.fade.done(now_ns):
            return False
        lowest = min(self.fade.level(now_ns), self.fade.target)
        return all(ceiling.target > lowest for ceiling in self.ceilings.values())

    def running_fades(self, now_ns: int) -> list[Fade]:
        return [fade for fade in (self.fade, *self.ceilings.values()) if not fade.done(now_ns)]

    def set_target(self, target: int, now_ns: int, duration_ns: int) -> None:
        self.fade = fade_from(self.fade.level(now_ns), target, now_ns, duration_ns)

    def move_fade_to(self, level: int, shown: int, now_ns: int) -> None:
        """Makes the user's fade jump to `level`, unless it is above both that and `shown`."""
        if round(self.fade.level(now_ns)) <= max(level, shown):
            self.fade = self.fade.restarted_from(level, now_ns)

    def set_ceiling(self, name: Ceiling, level: int | None, now_ns: int, duration_ns: int) -> None:
        target, wanted = LIFTED if level is None else level, self.fade.level(now_ns)
        old = self.ceilings.get(name)
        start = _ceiling_at(old, now_ns, wanted) if old else LIFTED
        if target < start:
            # A falling ceiling starts at the present level, so that its fade shows at once.
            start = max(self.level(now_ns), target)
        elif start >= wanted:
            start = target
        self.ceilings[name] = fade_from(start, target, now_ns, duration_ns)

    def resume_from(self, found: int, now_ns: int, duration_ns: int) -> None:
        """Restarts the fades from the level at which the chip was found.

        A running fade keeps its end time. If the backlight was off, it fades in through a `power`
        ceiling that rises from 0.
        """
        if found == round(self.level(now_ns)):
            return
        if not found:
            if self.ceiling(Ceiling.POWER) is None:
                self.ceilings[Ceiling.POWER] = fade_from(0, LIFTED, now_ns, duration_ns)
            return

        def resumed(fade: Fade, start: float) -> Fade:
            if fade.done(now_ns):
                return fade_from(start, fade.target, now_ns, duration_ns)
            return fade.restarted_from(start, now_ns)

        self.fade = resumed(self.fade, found)
        for name, ceiling in self.ceilings.items():
            if not ceiling.done(now_ns) or ceiling.target < found:
                self.ceilings[name] = resumed(ceiling, found)

    def drop_lifted(self, now_ns: int) -> None:
        """Removes the lifted ceilings whose fades have ended."""
        for name, ceiling in list(self.ceilings.items()):
            if ceiling.target == LIFTED and ceiling.done(now_ns):
                del self.ceilings[name]

    def finish(self, *, only_to_off: bool = False) -> None:
        """Jumps to the end of every fade, or only of those that end at level 0."""

        def finished(fade: Fade) -> Fade:
            return fade if only_to_off and fade.target else Fade(fade.target, fade.target)

        self.fade = finished(self.fade)
        self.ceilings = {name: finished(fade) for name, fade in self.ceilings.items()}
