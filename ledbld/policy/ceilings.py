"""The brightness rule: a panel shows the lowest of the user's level and all the ceilings.

A hold raises the user's level, and each ceiling that is only a preference, to the held level.
"""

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


# These protect the hardware or follow its state, so they apply to a hold too.
HARD_CEILINGS = frozenset((Ceiling.SUSPEND, Ceiling.DISPLAY, Ceiling.FAULT, Ceiling.THERMAL))


def _ceiling_at(ceiling: Fade, now_ns: int, wanted: float) -> float:
    """Returns a ceiling's present level.

    A rising ceiling fades only up to the user's level, so that the visible change takes the full
    fade time.
    """
    if ceiling.done(now_ns):
        return ceiling.target
    return ceiling._replace(target=min(ceiling.target, wanted)).level(now_ns)


def _finished(fade: Fade) -> Fade:
    return Fade(fade.target, fade.target)


class BrightnessRule:
    """The user's level and the ceilings, each of which is an independent fade, and the hold.

    The hold never changes the fades of the other terms, so they are intact when it is released.
    """

    def __init__(self, fade: Fade, ceilings: dict[Ceiling, Fade]) -> None:
        self.fade = fade
        self.ceilings = ceilings
        self.night_is_adjustable = False
        self.hold = 0
        """The highest held level, or 0."""

    def level(self, now_ns: int) -> float:
        level = self.level_without_hold(now_ns)
        return max(level, self.floor(now_ns)) if self.hold else level

    def level_without_hold(self, now_ns: int) -> float:
        level = wanted = self.fade.level(now_ns)
        for ceiling in self.ceilings.values():
            level = min(level, _ceiling_at(ceiling, now_ns, wanted))
        return level

    def floor(self, now_ns: int) -> float:
        """Returns the level that the hold alone gives, under the hard ceilings."""
        if not self.hold:
            return 0
        wanted = self.wanted(now_ns)
        return min([self.hold, *(_ceiling_at(fade, now_ns, wanted) for fade in self._hard_fades)])

    def wanted(self, now_ns: int) -> float:
        """Returns the level before any ceiling."""
        return max(self.fade.level(now_ns), self.hold)

    @property
    def wanted_target(self) -> float:
        return max(self.fade.target, self.hold)

    @property
    def _hard_fades(self) -> list[Fade]:
        return [fade for name, fade in self.ceilings.items() if name in HARD_CEILINGS]

    def _with_hold(self, name: Ceiling, level: float) -> float:
        """Returns a level of a ceiling, raised to the hold if that overrides the ceiling."""
        return level if name in HARD_CEILINGS else max(level, self.hold)

    def _wanted_under(self, name: Ceiling, now_ns: int) -> float:
        """Returns the level up to which this ceiling fades when it rises."""
        return self.wanted(now_ns) if name in HARD_CEILINGS else self.fade.level(now_ns)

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
        return self.target_without(None)

    @property
    def floor_target(self) -> int:
        """What `floor` is when all fades have ended."""
        return round(min([self.hold, *(fade.target for fade in self._hard_fades)]))

    def ceiling(self, name: Ceiling) -> int | None:
        ceiling = self.ceilings.get(name)
        return round(ceiling.target) if ceiling and ceiling.target != LIFTED else None

    def target_without(self, ignored: Ceiling | None) -> int:
        """Returns what `target` would be without one of the ceilings."""
        target = self.wanted_target
        for name, fade in self.ceilings.items():
            if name != ignored:
                target = min(target, self._with_hold(name, fade.target))
        return round(target)

    def limited_by(self, now_ns: int) -> Ceiling | None:
        """Returns the ceiling that limits the level now, or else the lowest one that will."""
        wanted, levels, targets = self.wanted(now_ns), {}, {}
        for name in filter(self.ceilings.__contains__, Ceiling):
            level = _ceiling_at(self.ceilings[name], now_ns, self._wanted_under(name, now_ns))
            levels[name] = self._with_hold(name, level)
            targets[name] = self._with_hold(name, self.ceilings[name].target)
        if limiting := [name for name in levels if levels[name] < wanted]:
            return min(limiting, key=lambda name: (levels[name], targets[name]))
        coming = [name for name in targets if targets[name] < max(wanted, self.fade.target)]
        return min(coming, key=targets.__getitem__, default=None)

    def moving(self, now_ns: int) -> bool:
        """Returns whether the level may be changing. A ceiling or a hold can hide a whole fade."""
        if self.hold and self.hold >= max(self.fade.level(now_ns), self.fade.target):
            return not all(ceiling.done(now_ns) for ceiling in self._hard_fades)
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
        target, wanted = LIFTED if level is None else level, self._wanted_under(name, now_ns)
        old = self.ceilings.get(name)
        start = _ceiling_at(old, now_ns, wanted) if old else LIFTED
        if target < start:
            # A falling ceiling starts at the present level, so that its fade shows at once.
            present = self.level if name in HARD_CEILINGS else self.level_without_hold
            start = max(present(now_ns), target)
        elif start >= wanted:
            start = target
        self.ceilings[name] = fade_from(start, target, now_ns, duration_ns)

    def resume_from(self, found: int, now_ns: int, duration_ns: int) -> None:
        """Restarts the fades from the level at which the chip was found.

        A running fade keeps its end time. If the backlight was off, it fades in through a `power`
        ceiling that rises from 0.
        """
        if found == round(self.level(now_ns)) or 0 < found <= self.hold:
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

    def finish(self) -> None:
        """Jumps to the end of every fade."""
        self.fade = _finished(self.fade)
        self.ceilings = {name: _finished(fade) for name, fade in self.ceilings.items()}

    def finish_fades_to_off(self) -> bool:
        """Jumps to the end of each fade to level 0. Returns whether any term is at 0."""
        to_off = {name: _finished(fade) for name, fade in self.ceilings.items() if not fade.target}
        self.ceilings |= to_off
        if not self.fade.target:
            self.fade = _finished(self.fade)
        return bool(to_off) or not self.fade.target
