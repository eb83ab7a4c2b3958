"""One panel's state, and every request and input that changes it."""

import logging
from contextlib import AbstractContextManager
from enum import StrEnum
from functools import partial
from typing import NamedTuple

from ledbld.backend.ports import Board, SuspendCounters
from ledbld.base.clock import MS, Clock
from ledbld.base.dbus_api import InvalidArgsError, IoError, NotSupportedError
from ledbld.chips.chip import Chip
from ledbld.config.constants import WEEK_S
from ledbld.config.schema import PanelConfig
from ledbld.output.output import ExternalOff
from ledbld.panel.changes import Cause
from ledbld.panel.controller import Controller, PanelEvents, State
from ledbld.panel.idle_timer import IdleTimer
from ledbld.panel.suspend_tracker import Announcer, SuspendTracker
from ledbld.panel.user_level import UserLevel
from ledbld.policy.ceilings import Ceiling
from ledbld.policy.curve import level_at_percent
from ledbld.policy.fade import MAX_FADE_MS, Fade
from ledbld.policy.idle import IdleState, IdleTimes
from ledbld.policy.setting import Setting
from ledbld.policy.waveform import Waveform
from ledbld.watchdog.heat import HeatLog
from ledbld.watchdog.recovery import RecoveryState

log = logging.getLogger(__name__)

STEP_PERCENT = 5
# ACPI's video driver changes the brightness itself, 100 ms after it has reported the key.
SAME_PRESS_NS = 250 * MS


class OtherLimit(StrEnum):
    """The values of the D-Bus property `LimitedBy` that do not name a ceiling."""

    NONE = ""
    AMBIENT = "ambient"
    EXTERNAL = "external"


LimitedBy = Ceiling | OtherLimit


class Hold(NamedTuple):
    """A client's request for a minimum level.

    `owner` is the client's unique name on the bus whose GUID is `bus`. A new bus reuses names.
    """

    bus: str
    owner: str
    cookie: int
    level: int
    reason: str


class Snapshot(NamedTuple):
    """Everything that decides a panel's brightness. After a boot, only `setting` is known."""

    setting: Setting
    fade: Fade | None = None
    ceilings: tuple[tuple[Ceiling, Fade], ...] = ()
    active_ns: int | None = None
    """The time of the last input. It is stored only while idle, since it changes too often."""
    asleep: bool = False
    idle_state_unknown: bool = False
    external_zero: bool = False
    """Whether another program has turned the kernel backlight device off by writing 0."""
    holds: tuple[Hold, ...] = ()
    suspends: SuspendCounters | None = None


class DuplicateKeyFilter:
    """Detects a key press that two input devices report, or that the firmware also acts on."""

    def __init__(self) -> None:
        self._source: object = None
        self._key = ""
        self._until_ns = 0

    def accept(self, source: object, key: str, now_ns: int) -> bool:
        """Returns False if another source has just reported the same key: up, down or toggle."""
        if source != self._source and key == self._key and now_ns < self._until_ns:
            return False
        self._source, self._key, self._until_ns = source, key, now_ns + SAME_PRESS_NS
        return True


class Panel:
    """A panel as the rest of the daemon sees it.

    Each method changes the user's level or a ceiling inside `reconcile`, which then updates the
    output and calls the `listeners`.
    """

    def __init__(
        self, name: str, chip: Chip, board: Board, clock: Clock, snapshot: Snapshot
    ) -> None:
        self.name = name
        self.fault_monitoring = chip.monitored
        self.readings: dict[str, float] = {}
        """The sensors' latest values, for GetReadings."""
        self._clock = clock
        setting, ceilings = snapshot.setting, dict(snapshot.ceilings)
        self._user = UserLevel(chip.config, clock, setting, snapshot.fade, ceilings)
        self._rule = self._user.rule
        self._key_filter = DuplicateKeyFilter()
        self._suspends = SuspendTracker(board.read_suspend_counters, clock, snapshot.suspends)
        events = PanelEvents(
            self._on_first_connect, self._on_external_level, lambda: self.idle.recently_used()
        )
        self._controller = controller = Controller(name, chip, board, clock, self._rule, events)
        self._output, self._supervisor = controller.output, controller.supervisor
        self.faults, self.listeners = self._supervisor.faults, controller.listeners
        self.heat = HeatLog(self.faults, clock)
        self.listeners.append(
            lambda: self.heat.set_derating(self.ceiling(Ceiling.THERMAL) is not None)
        )
        self.changes = controller.change_log.changes
        self.holds = snapshot.holds
        self._rule.hold = _highest(self.holds)
        self._output.set_floor(self._rule.hold)
        if snapshot.external_zero:
            self._output.restore_external_zero()
        self.idle: IdleTimer = IdleTimer(name, controller, clock)
        self.idle.restore(self.ceiling(Ceiling.IDLE), snapshot.asleep, snapshot.active_ns)
        self._idle_state_unknown = snapshot.idle_state_unknown
        self._stopping = self._waiting_for_display = False
        controller.set_ceiling(Ceiling.POWER, None if setting.power else 0, 0)
        self._update_idle_times()

    def reconcile(self, cause: Cause, source: str = "") -> AbstractContextManager[None]:
        """Makes one event of several reads and changes. See `Controller.reconcile`."""
        return self._controller.reconcile(cause, source)

    # Status

    @property
    def config(self) -> PanelConfig:
        return self._controller.chip.config

    @property
    def setting(self) -> Setting:
        return self._user.setting

    @property
    def state(self) -> State:
        return self._controller.state

    @property
    def max_level(self) -> int:
        return self.config.brightness.max

    @property
    def step_levels(self) -> int:
        """The number of levels in one key press."""
        return level_at_percent(STEP_PERCENT, self.max_level)

    @property
    def user_level(self) -> int:
        """The level that was last set. Another program's 0 shows here, but is not saved."""
        return 0 if self._external_zero else self.setting.level

    @property
    def target_level(self) -> int:
        """The level after the light sensor and a preview, but before any fade or ceiling."""
        return 0 if self._external_zero else self._user.target

    @property
    def adjustable_level(self) -> int:
        """The level that a key press moves: `target_level`, or an adjustable night's if lower."""
        return 0 if self._external_zero else self._user.adjustable

    @property
    def held_level(self) -> int:
        """The highest hold, or 0."""
        return self._rule.hold

    @property
    def actual_level(self) -> int:
        """The level that the output is driving now."""
        return self._controller.actual_level

    @property
    def waveform(self) -> Waveform:
        return self._output.waveform

    @property
    def fading(self) -> bool:
        return self._controller.fading

    @property
    def output_settled(self) -> bool:
        """Whether no start or stop sequence is in progress."""
        return self._output.settled

    @property
    def settled(self) -> bool:
        return self.output_settled and not self.fading

    @property
    def limited_by(self) -> LimitedBy:
        """The reason why the brightness is below the user's level, or below a hold."""
        output, rule, now_ns = self._output, self._rule, self._clock.now_ns()
        if self._controller.externally_off and (self.setting.power or rule.hold):
            blanked = ExternalOff.BLANK in output.external_off
            return Ceiling.DISPLAY if blanked else OtherLimit.EXTERNAL
        running = output.is_on and output.connected and not self._supervisor.backlight_off
        if not running and self._supervisor.has_fault and self.actual_level < rule.target:
            return Ceiling.FAULT
        # A ceiling is named only if it changes the output, now or at the end of the fades.
        if (ceiling := rule.limited_by(now_ns)) and not (
            output.same_output(rule.level(now_ns), rule.wanted(now_ns))
            and output.same_output(rule.target, rule.wanted_target)
        ):
            return ceiling
        by_sensor = self._user.preview is None and rule.wanted_target < self.setting.level
        return OtherLimit.AMBIENT if by_sensor else OtherLimit.NONE

    @property
    def screen_unreadable(self) -> bool:
        return self._controller.screen_unreadable

    @property
    def may_stay_on(self) -> bool:
        """Whether the backlight may stay on although ledbld turns it off."""
        return self._output.may_stay_on

    @property
    def dimmed_by_idle(self) -> bool:
        rule = self._rule
        return not self._output.same_output(rule.target, rule.target_without(Ceiling.IDLE))

    @property
    def io_error(self) -> str | None:
        """The error that is being retried, even if it is not a fault yet."""
        return self._supervisor.io.error

    @property
    def vout_v(self) -> float | None:
        """The converter's output voltage, while the chip is running and its ADC works."""
        return self._supervisor.detector.vout_v

    @property
    def recovery_state(self) -> RecoveryState:
        return self._supervisor.recovery.state

    @property
    def idle_times(self) -> IdleTimes:
        """The idle times by day: the user's, or else those of the configuration file."""
        return self.setting.idle_times.with_defaults(self.config.idle_times)

    @property
    def night(self) -> bool:
        return self.ceiling(Ceiling.NIGHT) is not None

    @property
    def snapshot(self) -> Snapshot:
        ceilings = tuple(self._rule.ceilings.items())
        active_ns = None if self.ceiling(Ceiling.IDLE) is None else self.idle.active_ns
        asleep = self.idle.state is IdleState.ASLEEP
        fade, zero = self._rule.fade, self._external_zero
        return Snapshot(
            self.setting,
            fade,
            ceilings,
            active_ns,
            asleep,
            external_zero=zero,
            holds=self.holds,
            suspends=self._suspends.seen,
        )

    def ceiling(self, ceiling: Ceiling) -> int | None:
        return self._rule.ceiling(ceiling)

    def is_switched_off(self) -> bool:
        """Returns whether the backlight is off in a way that input alone does not end."""
        with self.reconcile(Cause.POLL):
            external_off = self._output.external_off
            by_program = bool(external_off) and ExternalOff.BLANK not in external_off
            return by_program or not (self.setting.power and self.adjustable_level)

    # Requests from users and applications

    def set_level(self, level: int, fade_ms: int | None = None) -> None:
        self._check_request(level, fade_ms)
        with self.reconcile(Cause.REQUEST):
            if level:
                self._output.cancel_external_off()
            self._apply_level(level, fade_ms)

    def preview(self, level: int | None, fade_ms: int | None = None) -> None:
        """Shows a level without changing the user's. None ends the preview."""
        self._check_request(level or 0, fade_ms)
        with self.reconcile(Cause.REQUEST):
            if level:
                self._output.cancel_external_off()
            self._apply_preview(level, fade_ms)

    def set_holds(self, holds: tuple[Hold, ...], source: str = "") -> None:
        """Replaces the holds, with no fade. `source` is the client that has changed them."""
        with self.reconcile(Cause.HOLD):
            self._controller.set_cause(Cause.HOLD, source)
            self.holds = holds
            self._rule.hold = 0 if self._stopping else _highest(holds)
            self._controller.on_rule_changed()

    def adjust(self, levels: int, fade_ms: int | None = None) -> int:
        """Moves `adjustable_level`, even under another ceiling, and returns its new value."""
        self._check_request(0, fade_ms)
        with self.reconcile(Cause.REQUEST):
            was_off = self._output.external_off & (ExternalOff.ZERO | ExternalOff.POWER_DOWN)
            if levels > 0:
                self._output.cancel_external_off()
            if self._user.preview is not None:
                self._apply_preview(None)
            # After another program has turned the backlight off, Up only restores the level.
            if levels and not (was_off and self._user.adjustable):
                self._user.step(levels, fade_ms, self._output.levels)
            self._controller.on_rule_changed()
        return self.adjustable_level

    def set_power(self, power: bool) -> None:
        """Switches the panel.

        On also ends a level of 0, idling and another program's off, and retries after a fault.
        """
        with self.reconcile(Cause.REQUEST):
            if power:
                self._output.cancel_external_off()
                self._apply(self.setting._replace(power=True).turned_on())
                self.idle.report_activity()
                self._supervisor.guard(self._supervisor.retry_now)
            else:
                self._apply(self.setting._replace(power=False))

    def set_auto(self, auto: bool) -> None:
        if auto and not self.config.ambient:
            raise NotSupportedError(
                f"no light sensor is configured; add [panel.{self.name}.ambient]"
            )
        with self.reconcile(Cause.REQUEST):
            self._apply(self.setting.with_auto(auto))

    def set_idle_time(self, key: str, seconds: int) -> None:
        """Overrides the configured `dim_s` or `off_s`. 0 means never."""
        if seconds > WEEK_S:
            raise InvalidArgsError(
                f"{seconds} seconds is too long; use 0 for never, or 1 to {WEEK_S}"
            )
        with self.reconcile(Cause.REQUEST):
            self.idle.restart_count()
            times = self.setting.idle_times._replace(**{key: seconds})
            self._apply(self.setting._replace(idle_times=times))
            self._update_idle_times()

    def reset(self) -> None:
        """Resets the chip. Raises IoError if its devices cannot be opened."""
        self.check_devices()
        if not self._output.connected:
            raise IoError(self.io_error)
        self._controller.on_event(Cause.REQUEST, self._supervisor.recovery.reset_now)

    def accept_key(self, source: object, key: str) -> bool:
        """Returns False for the second report of one key press."""
        return self._key_filter.accept(source, key, self._clock.now_ns())

    # Inputs

    def set_lux(self, lux: float | None) -> None:
        """Sets the ambient light, or None while it is not known."""
        if lux != self.setting.lux:
            with self.reconcile(Cause.AMBIENT):
                self._apply(self.setting.with_lux(lux, self._user.scale), self._ambient_fade_ms)

    def set_night(self, night: bool) -> None:
        table = self.config.night
        night = bool(night and table and not self._stopping)
        with self.reconcile(Cause.NIGHT):
            setting = self.setting.with_night(night)
            level = setting.night_ceiling
            if table and night and not setting.night:
                level = level_at_percent(table.ceiling_percent, self.max_level)
            fade_ms = self._input_fade_ms(table.fade_ms) if table else None
            self._controller.set_ceiling(Ceiling.NIGHT, level, fade_ms)
            self._apply(setting, self._ambient_fade_ms)
            self._update_idle_times()

    def set_blanked(self, blanked: bool) -> None:
        """Follows the display. A blank has no fade, because the display loses power next."""
        self._waiting_for_display = False
        with self.reconcile(Cause.DISPLAY):
            # The kernel turns its own backlight device off and on with the display, with no delay.
            by_kernel = ExternalOff.BLANK in self._output.external_off
            if blanked and not (self._stopping or by_kernel):
                self._controller.set_ceiling(Ceiling.DISPLAY, 0, 0)
            elif self._controller.blanked:
                self._controller.set_ceiling(Ceiling.DISPLAY, None)
                self.idle.report_activity()

    def wait_for_display(self) -> None:
        """Keeps the backlight on or off, as it was found, until `set_blanked` is called."""
        self._waiting_for_display = True
        if self._controller.has_connected and not self.actual_level:
            self.set_ceiling(Cause.DISPLAY, Ceiling.DISPLAY, 0, 0)

    def set_ceiling(self, cause: Cause, ceiling: Ceiling, level: int | None, fade_ms: int) -> None:
        """Sets an input's ceiling, or lifts it for None."""
        if level != self.ceiling(ceiling):
            with self.reconcile(cause):
                self._controller.set_ceiling(ceiling, level, self._input_fade_ms(fade_ms))

    def set_thermal_fault(self, fault: str, detail: str | None) -> None:
        """Raises one of the `THERMAL_FAULTS` with this detail, or clears it for None."""
        if bool(detail) != (fault in self.faults.active):
            change = partial(self.faults.set_condition, fault, detail)
            self._controller.on_event(Cause.THERMAL, change)

    def set_temperature(self, celsius: float | None) -> None:
        """Records a reading of the temperature sensor, or None while there is none."""
        if self.heat.set_temperature(celsius):
            with self.reconcile(Cause.THERMAL):
                self._controller.request_notify()

    def on_inputs_ready(self) -> None:
        """Ends the wait at the start: every input has delivered its first value."""
        self._controller.on_inputs_ready()

    def poll(self) -> None:
        """Checks for what nothing announces: lost outputs, `bl_power`, grabs and a suspend."""
        with self.reconcile(Cause.POLL):
            self._supervisor.check_devices()
        self.idle.check_for_grab()
        seen = self._suspends.seen
        missed = self._suspends.missed_one()
        # Even a count that needs no restart must reach the runtime record.
        if self._suspends.seen != seen:
            self._controller.on_event(
                Cause.SUSPEND, self._restart_after_suspend if missed else None
            )

    # The daemon's life cycle

    def open(self) -> None:
        """Opens the devices and reads their state. The backlight stays as it is until `start`."""
        self._supervisor.open()

    def start(self) -> None:
        self._controller.on_event(Cause.START, self._controller.start)

    def check_devices(self) -> None:
        """Detects removed devices, and opens the ones that have appeared."""
        self._controller.on_event(Cause.HOTPLUG, self._supervisor.check_devices)
        if self.io_error:
            self._controller.on_event(Cause.HOTPLUG, self._supervisor.io.retry)

    def restore_recovery(self, state: RecoveryState) -> None:
        """Carries on with an earlier daemon's recovery. Call it before `open`."""
        self._supervisor.recovery.restore(state)

    def restore_setting(self, saved: Setting, keep_level: bool) -> None:
        """Applies a saved setting that was loaded late. What the user has set meanwhile stays."""
        with self.reconcile(Cause.START):
            present, scale = self.setting, self._user.scale
            if keep_level:
                setting = present.with_corrections(saved.corrections, scale)
            else:
                setting = saved._replace(power=present.power).with_lux(present.lux, scale)
            night_moved = present.night and present.night.was_moved_from(self.config.night_level)
            setting = setting._replace(
                night=present.night if night_moved else saved.night,
                idle_times=present.idle_times.with_defaults(saved.idle_times),
            )
            self._apply(setting.with_night(self.night))
            self._update_idle_times()

    def reconfigure(self, config: PanelConfig) -> None:
        """Applies a configuration that differs only in keys that can change at run time."""
        with self.reconcile(Cause.RELOAD):
            setting = _after_edit(self.setting, self.config, config).with_night(self.night)
            if config.idle and not self.config.idle:
                self.idle.restart_count()
            self._user.reconfigure(config)
            self._controller.reconfigure(config)
            self._apply(setting.with_lux(setting.lux if config.ambient else None, self._user.scale))
            self._update_idle_times()

    def suspend(self, announcer: Announcer) -> None:
        """Turns the backlight off for a system suspend, unless the kernel's driver does that."""
        self._suspends.begin(announcer)
        if self._output.MUST_BE_OFF_FOR_SUSPEND:
            self.set_ceiling(Cause.SUSPEND, Ceiling.SUSPEND, 0, 0)

    def resume(self, announcer: Announcer) -> None:
        if not self._suspends.end(announcer):
            return
        self.check_devices()
        with self.reconcile(Cause.SUSPEND):
            self.idle.report_activity()
            self._controller.set_ceiling(Ceiling.SUSPEND, None)

    def stop(self) -> None:
        """Turns the backlight off, or else leaves the user's level with only a thermal ceiling."""
        with self.reconcile(Cause.STOP):
            self._stopping, self._rule.hold = True, 0
            if self.config.off_at_stop:
                self._apply_preview(None)
                return
            self.idle.set_inhibited(True)
            self.idle.report_activity()
            readable = level_at_percent(self.config.brightness.restore_min_percent, self.max_level)
            self._apply_preview(self.setting.level or max(self.setting.last_on_level, readable))
            self.set_night(False)
            for ceiling in (Ceiling.DISPLAY, Ceiling.SUSPEND):
                self._controller.set_ceiling(ceiling, None)

    def finish_fades(self, cause: Cause) -> None:
        """Jumps to the end of every fade, and stops waiting for the inputs."""
        self.on_inputs_ready()
        with self.reconcile(cause):
            self._user.finish_fades()
            self._controller.on_rule_changed()

    def close(self) -> None:
        """Releases the devices, and leaves the pins at their present levels."""
        self._controller.close()
        self.heat.close()

    @property
    def _external_zero(self) -> bool:
        return ExternalOff.ZERO in self._output.external_off

    @property
    def _ambient_fade_ms(self) -> int | None:
        return self._input_fade_ms(self.config.ambient.fade_ms) if self.config.ambient else None

    def _input_fade_ms(self, fade_ms: int) -> int:
        """Returns the fade time for an input's change. Its first value is applied at once."""
        return fade_ms if self._controller.in_control else 0

    def _check_request(self, level: int, fade_ms: int | None) -> None:
        if level > self.max_level:
            raise InvalidArgsError(f"level {level} is too high; use 0 to {self.max_level}")
        if fade_ms is not None and fade_ms > MAX_FADE_MS:
            raise InvalidArgsError(f"a fade of {fade_ms} ms is too long; use 0 to {MAX_FADE_MS}")

    def _apply_level(self, level: int, fade_ms: int | None) -> None:
        self._user.preview = None
        self._apply(self.setting.with_level(level, self._user.scale), fade_ms, restart=True)

    def _apply_preview(self, level: int | None, fade_ms: int | None = None) -> None:
        self._user.preview = level
        self._apply(self.setting, fade_ms, restart=level is not None)

    def _apply(
        self, setting: Setting, fade_ms: int | None = None, *, restart: bool = False
    ) -> None:
        self._user.apply(setting, fade_ms, restart=restart)
        power = not self.config.off_at_stop if self._stopping else setting.power
        self._controller.set_ceiling(Ceiling.POWER, None if power else 0)
        self._controller.on_rule_changed()

    def _update_idle_times(self) -> None:
        table = self.config.night
        self.idle.set_times(self.idle_times, table.off_s if table and self.night else None)

    def _restart_after_suspend(self) -> None:
        """Restarts a chip that was left enabled while the kernel had its PWM stopped."""
        log.info("%s: resumed from a suspend that was not announced", self.name)
        self.idle.report_activity()
        if self._output.MUST_BE_OFF_FOR_SUSPEND:
            self._output.restart(power_cycle=False)

    def _on_external_level(self, level: int) -> bool:
        """Adopts a level that another program has written, unless it repeats a key press."""
        key = "up" if level > self.actual_level else "down" if level < self.actual_level else ""
        if accepted := self.accept_key(self._output, key):
            self._controller.set_cause(Cause.EXTERNAL)
            self._apply_level(level, 0)
        return accepted

    def _on_first_connect(self) -> None:
        """Sets the ceilings that depend on the state in which the backlight was found."""
        set_ceiling, output = self._controller.set_ceiling, self._output
        log.debug("%s: found the backlight at level %d", self.name, self.actual_level)
        if self._waiting_for_display and not self.actual_level:
            set_ceiling(Ceiling.DISPLAY, 0, 0)
        # The runtime record of release 0.1 has no idle state, so it is inferred from the pins.
        if not (self._idle_state_unknown and (idle := self.config.idle) and self._rule.target):
            return
        dim_level = level_at_percent(idle.dim_percent, self.max_level)
        if idle.off_s and not self.actual_level and output.waveform.period_ns:
            set_ceiling(Ceiling.IDLE, 0, 0)
        elif idle.dim_s and output.read_level(dim_level) == dim_level < self._user.target:
            set_ceiling(Ceiling.IDLE, dim_level, 0)
        self.idle.restore(self.ceiling(Ceiling.IDLE), False, None)


def _highest(holds: tuple[Hold, ...]) -> int:
    return max((hold.level for hold in holds), default=0)


def _after_edit(setting: Setting, old: PanelConfig, new: PanelConfig) -> Setting:
    """Returns the setting after a reload. An edited key overrides the user's earlier choice."""
    if (old.ambient and old.ambient.auto) != (new.ambient and new.ambient.auto):
        night = setting.night and setting.night._replace(shift=0)
        setting = setting._replace(auto=bool(new.ambient and new.ambient.auto), night=night)
    night = new.night_level
    if night and setting.night and new.adjustable_night_percent == old.adjustable_night_percent:
        night = setting.night._replace(readable=night.readable)
    times = zip(setting.idle_times, old.idle_times, new.idle_times, strict=True)
    kept = IdleTimes(*(own if before == now else None for own, before, now in times))
    return setting._replace(night=night, idle_times=kept)
