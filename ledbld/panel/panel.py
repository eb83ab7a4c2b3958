"""One panel's facts. Each has one method that writes it, and the light follows from them all."""

from functools import partial
from typing import NamedTuple

from ledbld.backend.ports import Board
from ledbld.base.clock import MS, Clock
from ledbld.base.dbus_api import InvalidArgsError, NotSupportedError
from ledbld.chips.chip import Chip
from ledbld.config.constants import WEEK_S
from ledbld.config.schema import PanelConfig
from ledbld.output.output import ExternalOff
from ledbld.panel.controller import LightControl
from ledbld.panel.devices import DeviceEvents
from ledbld.panel.idle_timer import IdleTimer
from ledbld.panel.status import State
from ledbld.panel.user_level import UserLevel
from ledbld.policy.ceilings import Ceiling
from ledbld.policy.curve import level_at_percent
from ledbld.policy.fade import MAX_FADE_MS, Fade
from ledbld.policy.idle import IdleState, IdleTimes
from ledbld.policy.setting import Setting
from ledbld.watchdog.faults import THERMAL_SENSOR, Outcome

STEP_PERCENT = 5

# ACPI's video driver takes its own step 100 ms after it has reported the key.
SAME_PRESS_NS = 250 * MS


class DuplicateKeyFilter:
    def __init__(self) -> None:
        self._source: object = None
        self._key = ""
        self._until_ns = 0

    def counts(self, source: object, key: str, now_ns: int) -> bool:
        """Returns False if another source has just done what `key` does: up, down or toggle."""
        if source != self._source and key == self._key and now_ns < self._until_ns:
            return False
        self._source, self._key, self._until_ns = source, key, now_ns + SAME_PRESS_NS
        return True


class Snapshot(NamedTuple):
    """Everything that decides a panel's light at one time. A boot has only the setting."""

    setting: Setting
    fade: Fade | None = None
    ceilings: tuple[tuple[str, Fade], ...] = ()
    active_ns: int | None = None
    """Only for a panel that is idle: no record keeps up with one that is in use."""
    asleep: bool = False
    idle_state_unknown: bool = False
    darkened: bool = False
    """Whether another program has written a dark step to the kernel's device."""


class Panel:
    """Holds the facts, and tells the rule of them. `control` makes the light follow that rule.

    `listeners` are called after every event.
    """

    def __init__(
        self, name: str, chip: Chip, board: Board, clock: Clock, snapshot: Snapshot
    ) -> None:
        self.name = name
        self._clock = clock
        setting, ceilings = snapshot.setting, dict(snapshot.ceilings)
        self._user = UserLevel(chip.config, clock, setting, snapshot.fade, ceilings)
        self._rule = self._user.rule
        self._one_step = DuplicateKeyFilter()
        events = DeviceEvents(
            self._on_found, self._rule_level, self._on_other_write, lambda: self.idle.is_in_use()
        )
        self.control = LightControl(name, chip, board, clock, self._rule, events)
        self.output, self.status = self.control.output, self.control.status
        self.faults, self.listeners = self.control.devices.faults, self.control.listeners
        if snapshot.darkened:
            self.output.restore_external_zero()
        self.idle: IdleTimer = IdleTimer(
            self.control, clock, partial(self.set_ceiling, Ceiling.IDLE)
        )
        self.idle.restore(self.ceiling(Ceiling.IDLE), snapshot.asleep, snapshot.active_ns)
        self._idling_unknown = snapshot.idle_state_unknown
        self._stopping = self._awaits_display = False
        self.readings: dict[str, float] = {}
        """The sensors' values, for GetReadings. They do not affect the light."""
        self._change_ceiling(Ceiling.POWER, None if setting.power else 0, 0)
        self._follow_idle_times()

    @property
    def config(self) -> PanelConfig:
        return self.control.chip.config

    @property
    def state(self) -> State:
        return self.status.state

    @property
    def actual_level(self) -> int:
        """The level that is driven now."""
        return self.control.actual_level

    @property
    def snapshot(self) -> Snapshot:
        ceilings = tuple(self._rule.ceilings.items())
        active_ns = None if self.ceiling(Ceiling.IDLE) is None else self.idle.active_ns
        asleep = self.idle.state is IdleState.ASLEEP
        fade, darkened = self._rule.fade, self._darkened
        return Snapshot(self.setting, fade, ceilings, active_ns, asleep, darkened=darkened)

    @property
    def setting(self) -> Setting:
        return self._user.setting

    @property
    def _darkened(self) -> bool:
        return ExternalOff.ZERO in self.output.external_off

    @property
    def user_level(self) -> int:
        """The level that was last set. Another program's 0 shows here, and is not saved."""
        return 0 if self._darkened else self.setting.level

    @property
    def target_level(self) -> int:
        """The level in force, before any fade or ceiling."""
        return 0 if self._darkened else self._user.target

    @property
    def adjustable_level(self) -> int:
        """The level that a step moves: `target_level`, or a lower one of an adjustable night."""
        return 0 if self._darkened else self._user.adjustable

    @property
    def idle_times(self) -> IdleTimes:
        """The usual times, which are the user's or else the file's."""
        return self.setting.idle_times.over(self.config.idle_times)

    @property
    def night(self) -> bool:
        return self.ceiling(Ceiling.NIGHT) is not None

    @property
    def max_level(self) -> int:
        return self.config.brightness.max

    @property
    def step_levels(self) -> int:
        return level_at_percent(STEP_PERCENT, self.max_level)

    @property
    def limited_by(self) -> str:
        if (external_off := self.output.external_off) and self.setting.power:
            return Ceiling.DISPLAY if ExternalOff.BLANK in external_off else "external"
        if self.status.stopped_by_fault and self.actual_level < self._rule.target:
            return Ceiling.FAULT
        by_sensor = (
            "ambient"
            if self._user.preview is None and self._user.target < self.setting.level
            else ""
        )
        ceiling = self._rule.limited_by(now_ns := self._clock.now_ns())
        return ceiling if ceiling and self.status.ceilings_show(now_ns) else by_sensor

    def ceiling(self, name: str) -> int | None:
        return self._rule.ceiling(name)

    def set_level(self, level: int, fade_ms: int | None = None) -> None:
        self._check_request(level, fade_ms)
        self._on_request(for_light=level > 0)
        self._set_level(level, fade_ms)

    def _on_request(self, for_light: bool) -> ExternalOff:
        """Returns any darkness that is not ledbld's own. A request for light ends it."""
        self.control.look()
        external_off = self.output.external_off
        if for_light:
            self.output.on_explicit_request()
        return external_off

    def _on_other_write(self, level: int) -> bool:
        """Takes the level that another program has written, unless a key press has caused that."""
        shown = self.actual_level
        key = "up" if level > shown else "down" if level < shown else ""
        if counts := self.accept_key("the kernel's device", key):
            self._set_level(level, 0)
        return counts

    def accept_key(self, source: object, key: str) -> bool:
        """Returns False for the second report of one key press."""
        return self._one_step.counts(source, key, self._clock.now_ns())

    def _rule_level(self) -> int:
        return round(self._rule.level(self._clock.now_ns()))

    def _set_level(self, level: int, fade_ms: int | None) -> None:
        self._user.preview = None
        self._take(self.setting.with_level(level, self._user.scale), fade_ms, again=True)

    def preview(self, level: int | None, fade_ms: int | None = None) -> None:
        """Shows a level in place of the user's, which stays as it is. None ends that."""
        self._check_request(level or 0, fade_ms)
        self._on_request(for_light=bool(level))
        self._show_preview(level, fade_ms)

    def _show_preview(self, level: int | None, fade_ms: int | None = None) -> None:
        self._user.preview = level
        self._take(self.setting, fade_ms, again=level is not None)

    def adjust(self, levels: int, fade_ms: int | None = None) -> int:
        """Moves `adjustable_level`, whatever other ceiling holds. Returns the new one."""
        self._check_request(0, fade_ms)
        left_dark = self._on_request(for_light=levels > 0) & (
            ExternalOff.ZERO | ExternalOff.POWER_DOWN
        )
        if self._user.preview is not None:
            self._show_preview(None)
        # After another program's darkness, Up only brings the level back.
        if levels and not (left_dark and self._user.adjustable):
            self._user.step(levels, fade_ms, self.output.levels)
        self.control.follow_rule()
        return self.adjustable_level

    def set_power(self, power: bool) -> None:
        """Switches the panel. On also ends a level of 0, idling and another program's darkness."""
        self._on_request(for_light=power)
        setting = self.setting._replace(power=power)
        self._take(setting.turned_on() if power else setting)
        if power:
            self.idle.report_activity()

    def set_auto(self, auto: bool) -> None:
        if auto and not self.config.ambient:
            raise NotSupportedError(
                f"no light sensor is configured; add [panel.{self.name}.ambient]"
            )
        self._take(self.setting.with_auto(auto))

    def set_idle_time(self, key: str, seconds: int) -> None:
        """Sets `dim_s` or `off_s` in place of the file's. 0 is never."""
        if seconds > WEEK_S:
            raise InvalidArgsError(
                f"{seconds} seconds is too long; use 0 for never, or 1 to {WEEK_S}"
            )
        self.idle.restart_count()
        times = self.setting.idle_times._replace(**{key: seconds})
        self._take(self.setting._replace(idle_times=times))

    def set_lux(self, lux: float | None) -> None:
        """Takes the ambient light, or None while that is not known."""
        if lux != self.setting.lux:
            self._take(self.setting.with_lux(lux, self._user.scale), self._ambient_fade_ms)

    def set_night(self, night: bool) -> None:
        table = self.config.night
        night = bool(night and table and not self._stopping)
        setting = self.setting.with_night(night)
        level = setting.night_ceiling
        if table and night and not setting.night:
            level = level_at_percent(table.ceiling_percent, self.max_level)
        self._change_ceiling(
            Ceiling.NIGHT, level, self.input_fade_ms(table.fade_ms) if table else None
        )
        self._take(setting, self._ambient_fade_ms)

    def set_blanked(self, blanked: bool) -> None:
        """Follows the display's blanking. A blank has no fade: the display loses power next."""
        self._awaits_display = False
        self.control.look()
        # The kernel has darkened its own device already, and lights it again without a delay.
        by_kernel = ExternalOff.BLANK in self.output.external_off
        if blanked and not (self._stopping or by_kernel):
            self.set_ceiling(Ceiling.DISPLAY, 0, 0)
        elif self.ceiling(Ceiling.DISPLAY) is not None:
            self.idle.report_activity()
            self.set_ceiling(Ceiling.DISPLAY, None)

    def wait_for_display(self) -> None:
        """Keeps the chip as it is found, lit or dark, until `set_blanked` tells its state."""
        self._awaits_display = True
        if self.control.devices.found and not self.actual_level:
            self.set_ceiling(Ceiling.DISPLAY, 0, 0)

    def set_thermal_sensor_fault(self, detail: str | None) -> None:
        """Raises `thermal-sensor` with this detail. None clears it."""
        if detail:
            self.control.run(lambda: self.faults.raise_(THERMAL_SENSOR, detail))
        elif THERMAL_SENSOR in self.faults.active:
            self.control.run(lambda: self.faults.clear(THERMAL_SENSOR, Outcome.CLEARED))

    def restore(self, saved: Setting, keep_level: bool) -> None:
        """Takes a saved setting that has come late. What the user has set meanwhile stays."""
        present, scale = self.setting, self._user.scale
        if keep_level:
            setting = present.with_corrections(saved.corrections, scale)
        else:
            setting = saved._replace(power=present.power).with_lux(present.lux, scale)
        night_was_moved = present.night and present.night.was_moved_from(self.config.night_level)
        setting = setting._replace(
            night=present.night if night_was_moved else saved.night,
            idle_times=present.idle_times.over(saved.idle_times),
        )
        self._take(setting.with_night(self.night))

    def set_ceiling(self, name: str, level: int | None, fade_ms: int | None = None) -> None:
        """Sets a ceiling. None lifts it."""
        if self._change_ceiling(name, level, fade_ms):
            self.control.follow_rule()

    def finish_fades(self) -> None:
        self.control.inputs_answered()
        self._user.finish_fades()
        self.control.follow_rule()

    def stop(self) -> None:
        """Turns the light off, or else leaves the user's level, with no ceiling but for heat."""
        self.control.look()
        self._stopping = True
        if self.config.off_at_stop:
            self._show_preview(None)
            return
        self.idle.set_inhibited(True)
        self.idle.report_activity()
        readable = level_at_percent(self.config.brightness.restore_min_percent, self.max_level)
        self._show_preview(self.setting.level or max(self.setting.last_on_level, readable))
        self.set_night(False)
        for name in (Ceiling.DISPLAY, Ceiling.SUSPEND):
            self.set_ceiling(name, None)

    def reconfigure(self, config: PanelConfig) -> None:
        """Takes a configuration that differs only in what can change while the chip runs."""
        setting, old, new = self.setting, self.config.ambient, config.ambient
        if (old and old.auto) != (new and new.auto):
            night = setting.night and setting.night._replace(shift=0)
            setting = setting._replace(auto=bool(new and new.auto), night=night)
        # An edit of the file wins over the user's earlier choice.
        night, moved = config.night_level, setting.night
        if (
            night
            and moved
            and config.adjustable_night_percent == self.config.adjustable_night_percent
        ):
            night = moved._replace(readable=night.readable)
        times = zip(setting.idle_times, self.config.idle_times, config.idle_times, strict=True)
        kept = IdleTimes(*(own if before == now else None for own, before, now in times))
        setting = setting._replace(night=night, idle_times=kept).with_night(self.night)
        if config.idle and not self.config.idle:
            self.idle.restart_count()
        self._user.reconfigure(config)
        self.control.reconfigure(config)
        self._take(setting.with_lux(setting.lux if new else None, self._user.scale))

    def _take(self, setting: Setting, fade_ms: int | None = None, *, again: bool = False) -> None:
        self._user.take(setting, fade_ms, again=again)
        power = not self.config.off_at_stop if self._stopping else setting.power
        self._change_ceiling(Ceiling.POWER, None if power else 0, None)
        self._follow_idle_times()
        self.control.follow_rule()

    def _follow_idle_times(self) -> None:
        table = self.config.night
        self.idle.set_times(self.idle_times, table.off_s if table and self.night else None)

    def _change_ceiling(self, name: str, level: int | None, fade_ms: int | None) -> bool:
        """Returns whether that changed it."""
        if changes := level != self._rule.ceiling(name):
            self._rule.set_ceiling(name, level, self._clock.now_ns(), self.control.fade_ns(fade_ms))
        return changes

    def input_fade_ms(self, fade_ms: int) -> int:
        """Returns the fade for an input's change. Its first value needs none."""
        return fade_ms if self.control.devices.taken_over else 0

    @property
    def _ambient_fade_ms(self) -> int | None:
        return self.input_fade_ms(self.config.ambient.fade_ms) if self.config.ambient else None

    def _on_found(self) -> None:
        if self._awaits_display and not self.actual_level:
            self._change_ceiling(Ceiling.DISPLAY, 0, 0)
        # Release 0.1 left no record of whether the panel is idle, so the pins have to tell.
        if not (self._idling_unknown and (idle := self.config.idle) and self._rule.target):
            return
        dim_level = level_at_percent(idle.dim_percent, self.max_level)
        if idle.off_s and not self.actual_level and self.output.waveform.period_ns:
            self._change_ceiling(Ceiling.IDLE, 0, 0)
        elif idle.dim_s and self.output.read_level(dim_level) == dim_level < self._user.target:
            self._change_ceiling(Ceiling.IDLE, dim_level, 0)
        self.idle.restore(self.ceiling(Ceiling.IDLE), False, None)

    def _check_request(self, level: int, fade_ms: int | None) -> None:
        if level > self.max_level:
            raise InvalidArgsError(f"level {level} is too high; use 0 to {self.max_level}")
        if fade_ms is not None and fade_ms > MAX_FADE_MS:
            raise InvalidArgsError(f"a fade of {fade_ms} ms is too long; use 0 to {MAX_FADE_MS}")
