"""Applies the user's setting and key presses to the brightness rule, by day and at night."""

from collections import deque
from typing import NamedTuple

from ledbld.base.clock import MS, SECOND, Clock
from ledbld.config.schema import PanelConfig
from ledbld.policy.ceilings import BrightnessRule, Ceiling
from ledbld.policy.curve import level_at_percent
from ledbld.policy.fade import Fade
from ledbld.policy.levels import Levels
from ledbld.policy.setting import AutoScale, Setting

# While a dusk or dawn fade has longer than this to run, a step moves the present level and leaves
# the end of the fade alone.
TWILIGHT_NS = 10 * SECOND
MAX_UNDO_STEPS = 64


def auto_scale(config: PanelConfig) -> AutoScale | None:
    if not (ambient := config.ambient):
        return None
    highest = config.brightness.max
    floors = (ambient.min_percent, config.brightness.restore_min_percent)
    return AutoScale(ambient.curve, highest, *(level_at_percent(each, highest) for each in floors))


class _Step(NamedTuple):
    """A step, with the state before it, so that the opposite step can undo it."""

    levels: int
    at_ns: int
    setting: Setting
    long_fade: Fade | None
    long_night_fade: Fade | None


class UserLevel:
    """Holds the user's setting and the rule. The caller updates the output after each change."""

    def __init__(
        self,
        config: PanelConfig,
        clock: Clock,
        setting: Setting,
        fade: Fade | None,
        ceilings: dict[Ceiling, Fade],
    ) -> None:
        self._clock = clock
        self.reconfigure(config)
        self.setting = setting
        self.preview: int | None = None
        self.target = target = setting.target(self.scale)
        """The level before any ceiling is applied."""
        fade = fade if fade and fade.target == target else Fade(target, target)
        self.rule = BrightnessRule(fade, ceilings)
        self.rule.night_is_adjustable = bool(setting.night)
        self._steps: deque[_Step] = deque(maxlen=MAX_UNDO_STEPS)

    def reconfigure(self, config: PanelConfig) -> None:
        self.scale, self._brightness = auto_scale(config), config.brightness

    @property
    def adjustable(self) -> int:
        """The level that a step moves: `target`, or an adjustable night's if that is lower."""
        ceiling = self.setting.night_ceiling
        return self.target if ceiling is None else min(self.target, ceiling)

    def apply(self, setting: Setting, fade_ms: int | None = None, *, restart: bool = False) -> None:
        """Applies a setting. A long fade keeps its end time, unless `restart` is set."""
        if restart or setting != self.setting:
            self._steps.clear()
        self._set_targets(setting, fade_ms, restart)

    def step(self, levels: int, fade_ms: int | None, scale: Levels) -> None:
        """Moves the present level by `levels`, or further if the output would not change."""
        now_ns, rule, before = self._clock.now_ns(), self.rule, self.setting
        if self._undoes_last_step(levels, now_ns):
            self._undo(self._steps.pop(), fade_ms)
            return
        shown, end = round(rule.adjustable_level(now_ns)), self.adjustable
        highest = before.day_limit or self._brightness.max
        new_shown, new_end = (
            min(scale.level_after_step(at, levels), max(highest, at)) for at in (shown, end)
        )
        long_fade, night_fade = (self._if_long(each, fade_ms) for each in rule.adjustable_fades)
        if night_fade and night_fade.ends_ns - now_ns > TWILIGHT_NS and shown != end:
            # The end of the dusk or dawn fade stays, unless the step goes past it.
            new_end = end if (new_shown - end) * (shown - end) > 0 else new_shown
        setting = before if new_end == end else before.with_step_to(new_end, self.scale)
        if night_fade:
            setting = setting.with_room_for(new_shown, self.scale)
            rule.ceilings[Ceiling.NIGHT] = night_fade.restarted_from(new_shown, now_ns)
        if long_fade:
            rule.move_fade_to(new_shown, shown, now_ns)
        if {new_shown, new_end} & {1, highest} or not end:
            # A step that reaches an end of the range is cut short, so it cannot be undone.
            self._steps.clear()
        else:
            self._steps.append(_Step(levels, now_ns, before, long_fade, night_fade))
        self._set_targets(setting, fade_ms, restart=False)

    def finish_fades(self) -> None:
        # Undoing a step would restore its fade too.
        self._steps.clear()
        self.rule.finish()

    def _undoes_last_step(self, levels: int, now_ns: int) -> bool:
        if not self._steps or (last := self._steps[-1]).levels != -levels:
            return False
        # A dusk or dawn fade slowly cancels a step, so a much later undo would have no effect.
        return not last.long_night_fade or now_ns - last.at_ns < TWILIGHT_NS

    def _undo(self, step: _Step, fade_ms: int | None) -> None:
        """Restores the exact state before a step, whatever rounding or correction it made."""
        now_ns = self._clock.now_ns()
        self._set_targets(step.setting, fade_ms, restart=False)
        if step.long_fade and not step.long_fade.done(now_ns):
            self.rule.fade = step.long_fade
        if step.long_night_fade and not step.long_night_fade.done(now_ns):
            self.rule.ceilings[Ceiling.NIGHT] = step.long_night_fade

    def _set_targets(self, setting: Setting, fade_ms: int | None, restart: bool) -> None:
        now_ns, rule, before = self._clock.now_ns(), self.rule, self.target
        self.setting, rule.night_is_adjustable = setting, bool(setting.night)
        self.target = setting.target(self.scale) if self.preview is None else self.preview

        def duration_ns(running: Fade | None) -> int:
            kept = None if restart else self._if_long(running, fade_ms)
            return MS * (kept.remaining_ms(now_ns) if kept else self._asked_ms(fade_ms))

        fade, night_fade = rule.adjustable_fades
        if setting.night and (restart or setting.night_ceiling != rule.ceiling(Ceiling.NIGHT)):
            rule.set_ceiling(Ceiling.NIGHT, setting.night_ceiling, now_ns, duration_ns(night_fade))
        if restart or self.target != before:
            rule.set_target(self.target, now_ns, duration_ns(fade))

    def _asked_ms(self, fade_ms: int | None) -> int:
        return self._brightness.fade_ms if fade_ms is None else fade_ms

    def _if_long(self, fade: Fade | None, fade_ms: int | None) -> Fade | None:
        """Returns the fade if it has longer to run than both the default and `fade_ms`."""
        longer_than_ms = max(self._asked_ms(fade_ms), self._brightness.fade_ms)
        return fade if fade and fade.remaining_ms(self._clock.now_ns()) > longer_than_ms else None
