"""Keeps a panel's output at the level that the brightness rule gives.

`Controller.reconcile` is the only entry point. Every D-Bus call, input and timer that affects the
panel runs inside it.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from functools import partial
from typing import NamedTuple

from ledbld.backend.ports import Board
from ledbld.base.clock import MS, SECOND, Action, Clock, Timer
from ledbld.chips.chip import Chip
from ledbld.chips.generic import Kernel
from ledbld.config.schema import PanelConfig
from ledbld.output.kernel_output import KernelOutput
from ledbld.output.output import ExternalOff, Output, OutputEvents
from ledbld.output.pin_output import PinOutput
from ledbld.panel.changes import Cause, ChangeLog
from ledbld.policy.ceilings import BrightnessRule, Ceiling
from ledbld.watchdog.faults import IO_ERROR
from ledbld.watchdog.supervisor import Supervisor

log = logging.getLogger(__name__)

INPUT_WAIT_NS = 1 * SECOND


class State(StrEnum):
    """The values of the D-Bus property `State`."""

    OFF = "off"
    STARTING = "starting"
    ON = "on"
    RECOVERING = "recovering"
    FAULTED = "faulted"


class PanelEvents(NamedTuple):
    """Callbacks into the panel. `OutputEvents` describes the last two."""

    on_first_connect: Action
    on_external_level: Callable[[int], bool]
    recently_used: Callable[[], bool]


class Controller:
    """Drives one panel's output from its brightness rule, under the watch of a `Supervisor`.

    `listeners` are called after each update of the output.
    """

    def __init__(
        self,
        name: str,
        chip: Chip,
        board: Board,
        clock: Clock,
        rule: BrightnessRule,
        events: PanelEvents,
    ) -> None:
        self.chip = chip
        self.listeners: list[Action] = []
        self.change_log = ChangeLog(name)
        self.actual_level = 0
        self.fading = False
        self.has_connected = False
        self.in_control = False
        """False until ledbld first changes the output from the state that it was found in."""
        self._name, self._clock, self._rule, self._events = name, clock, rule, events
        output_events = OutputEvents(
            partial(self.on_event, Cause.OUTPUT),
            lambda: self.supervisor.detector.stop(),
            events.on_external_level,
            events.recently_used,
        )
        output_class = KernelOutput if isinstance(chip, Kernel) else PinOutput
        self.output: Output = output_class(name, chip, board, clock, output_events)
        self.supervisor: Supervisor = Supervisor(name, chip, board, clock, self)
        self._input_wait = Timer(clock, partial(self.on_event, Cause.START))
        self._fade_timer = Timer(clock, partial(self.on_event, Cause.FADE, self.on_rule_changed))
        # A PWM write can block, and an event such as a fault must not wait for one. So these
        # levels are taken from the rule only at a fade's tick, or when the rule has changed.
        self._tick_due = True
        self._level: float = 0
        self._unlimited_level: float = 0
        self._floor: float = 0
        self._cause, self._source = Cause.START, ""
        self._update_needed = self._notify_needed = False
        self._reconciling = self._started = self._closed = False

    @contextmanager
    def reconcile(
        self, cause: Cause, source: str = "", *, poll_first: bool = True
    ) -> Iterator[None]:
        """Handles one event: `with reconcile(cause): <read or change the panel's state>`.

        Before the block, it picks up changes that the kernel does not announce, such as a write to
        `bl_power`, so that the block sees the true state. After the block, it updates the output
        and calls the listeners if anything has changed. A nested call is part of the outer event.

        `source` is the client or the device, unless the configuration names it for this cause.
        """
        if self._reconciling:
            yield
            return
        self._reconciling = True
        try:
            if poll_first and self.output.has_unseen_changes():
                self.set_cause(Cause.EXTERNAL)
                self.request_update()
                self._update()
            self.set_cause(cause, source)
            try:
                yield
            finally:
                self._update()
        finally:
            self._reconciling = False

    def set_cause(self, cause: Cause, source: str = "") -> None:
        """Replaces the cause of the present event with a more exact one."""
        self._cause, self._source = cause, source

    def on_event(self, cause: Cause, action: Action | None = None) -> None:
        """Reconciles for a timer or a device event. An exception in `action` is an `io-error`."""
        if not self._closed:
            # Polling first could cancel the very timer that has expired. The update polls instead.
            with self.reconcile(cause, poll_first=False):
                self.request_update()
                if action:
                    self.supervisor.guard(action)

    def request_update(self) -> None:
        """Makes the present reconcile update the output and call the listeners."""
        self._update_needed = self._notify_needed = True

    def request_notify(self) -> None:
        """Makes the present reconcile call the listeners, for a change that the output ignores."""
        self._notify_needed = True

    def on_rule_changed(self) -> None:
        """Makes the present reconcile apply the rule's level, without waiting for a fade's tick."""
        self._tick_due = True
        self.request_update()
        self._fade_timer.cancel()

    def set_ceiling(self, ceiling: Ceiling, level: int | None, fade_ms: int | None = None) -> None:
        """Sets a ceiling, or lifts it for None. The default fade is the configured one."""
        if level != self._rule.ceiling(ceiling):
            self._rule.set_ceiling(ceiling, level, self._clock.now_ns(), self._fade_ns(fade_ms))
            self.on_rule_changed()

    def start(self) -> None:
        """Takes control of the output.

        If an input may limit the level, the output stays as it was found until `on_inputs_ready`,
        or for one second at most.
        """
        if self.chip.config.inputs_may_limit_level:
            self._input_wait.start(INPUT_WAIT_NS)
        self._started = True
        self.on_rule_changed()

    def on_inputs_ready(self) -> None:
        if self._input_wait.pending:
            self.on_event(Cause.START, self._input_wait.cancel)

    def reconfigure(self, config: PanelConfig) -> None:
        self.chip.config = config
        self.output.rescale(config.brightness)
        self.supervisor.recovery.reconfigure(config.recovery)

    def close(self) -> None:
        """Releases the devices, and leaves the pins at their present levels."""
        self._closed = True
        self.supervisor.detector.close()
        self.output.close()

    def connect_output(self) -> None:
        """Opens the output's devices, without changing a backlight that is on."""
        self.output.connect(self._rule_level())
        if not self.has_connected:
            self.has_connected = True
            self.supervisor.soft_start_done = self.output.is_on
            self.actual_level = self.output.read_level(self._rule_level())
            self._events.on_first_connect()

    def finish_turning_off(self) -> bool:
        """If the backlight is off or fading to off, skips the rest of the fade and returns True."""
        if turning_off := not self._rule.target:
            self._rule.finish_fades_to_off()
            self.on_rule_changed()
        return turning_off

    def on_watchdog_event(self, action: Action) -> None:
        self.on_event(Cause.FAULT, action)

    @property
    def state(self) -> State:
        output, supervisor, recovery = self.output, self.supervisor, self.supervisor.recovery
        off = not output.is_on and (not self._rule.target or self.externally_off)
        if IO_ERROR in supervisor.faults.active:
            return State.RECOVERING
        if recovery.holds_reset or (recovery.gave_up and not off):
            return State.FAULTED
        if off:
            return State.OFF
        if supervisor.faults.chip_faults:
            return State.RECOVERING
        return State.ON if supervisor.detector.startup_done else State.STARTING

    @property
    def externally_off(self) -> bool:
        """Whether another program or a blanked display keeps the kernel backlight device off."""
        output = self.output
        if self._rule.hold and ExternalOff.BLANK not in output.external_off:
            return bool(output.external_off) and output.overridden and not output.is_on
        return bool(output.external_off)

    @property
    def blanked(self) -> bool:
        return self._rule.ceiling(Ceiling.DISPLAY) == 0

    @property
    def screen_unreadable(self) -> bool:
        """Whether the backlight is known to be off, or a ceiling is fading it to off.

        A blanked display does not count, nor does a backlight that another program has turned off,
        because that program needs input events to turn it on again.
        """
        output, supervisor, rule = self.output, self.supervisor, self._rule
        if self.blanked or self.externally_off:
            return not rule.target_without(Ceiling.DISPLAY)
        if not rule.target:
            faded_out = not (output.is_on and rule.level(self._clock.now_ns()))
            return not output.may_stay_on and (faded_out or bool(rule.fade.target))
        starting = not supervisor.soft_start_done and output.connected
        return supervisor.backlight_off or starting or (supervisor.has_fault and output.in_reset)

    @property
    def waiting_for_chip(self) -> bool:
        """Whether the backlight is off only because of idling, or because the chip is starting."""
        supervisor = self.supervisor
        wanted = self._rule.target_without(Ceiling.IDLE) and self.output.connected
        return bool(wanted) and not (supervisor.soft_start_done or supervisor.recovery.holds_reset)

    def _update(self) -> None:
        """Updates the output, and then the supervisor and the listeners, until nothing changes."""
        guard, updated = self.supervisor.guard, False
        while self._notify_needed and self._started and not self._closed:
            if self._update_needed:
                log.debug("%s: update after %s", self._name, self._cause)
                updated = True
                guard(self._poll_output)
                self._update_needed = False
                guard(self._drive_output)
                if not self.output.is_on or self.supervisor.backlight_off:
                    self.actual_level = 0
                guard(self.supervisor.on_output_updated)
            self._notify_needed = self._update_needed
            for listener in self.listeners:
                # A listener may change the state. The others must not see it half applied.
                if not self._notify_needed:
                    listener()
        if updated and self.in_control:
            self.change_log.record(self._target, self._cause, self._source, self.chip.config)

    @property
    def _target(self) -> int:
        """The level that the panel is heading for, whatever keeps it there."""
        rule, supervisor = self._rule, self.supervisor
        if supervisor.backlight_off or supervisor.recovery.holds_reset or self.externally_off:
            return 0
        return rule.floor_target if self.output.external_off else rule.target

    def _poll_output(self) -> None:
        before = self.output.external_off
        self.output.poll()
        if changed := before ^ self.output.external_off:
            self.set_cause(Cause.DISPLAY if ExternalOff.BLANK in changed else Cause.EXTERNAL)

    def _drive_output(self) -> None:
        now_ns, rule, output = self._clock.now_ns(), self._rule, self.output
        holds_reset = self.supervisor.recovery.holds_reset
        if (ceiling := self.supervisor.fault_ceiling) != rule.ceiling(Ceiling.FAULT):
            rule.set_ceiling(Ceiling.FAULT, ceiling, now_ns, 0 if ceiling else self._fade_ns())
            self._tick_due = True
        if not self.in_control and output.connected:
            if self._input_wait.pending and rule.target and not holds_reset:
                self.actual_level = output.read_level(self.actual_level)
                return
            self.in_control = self._tick_due = True
            rule.resume_from(output.read_level(round(rule.level(now_ns))), now_ns, self._fade_ns())
        if not output.is_on or (rule.hold and not rule.level_without_hold(now_ns)):
            # The rest of a fade to off would turn on a backlight that is off already.
            self._tick_due |= rule.finish_fades_to_off()
        if tick := self._tick_due:
            self._fade_timer.cancel()
            rule.drop_lifted(now_ns)
            self._level, self._unlimited_level = rule.level(now_ns), rule.unlimited_level(now_ns)
            self._floor, self.fading = rule.floor(now_ns), rule.moving(now_ns)
        level, floor = (0, 0) if holds_reset else (self._level, self._floor)
        try:
            output.set_floor(floor)
            output.set_level(level, self._unlimited_level)
        finally:
            if tick:
                self._schedule_tick(now_ns)
        # A ceiling that makes no difference to a coarse output is not reported.
        if level and output.same_output(level, self._unlimited_level):
            level = max(level, self._unlimited_level)
        if floor and output.external_off:
            level = floor
        if output.is_on and (actual := output.actual_level(level)) is not None:
            self.actual_level = actual

    def _schedule_tick(self, began_ns: int) -> None:
        """Schedules a fade's next tick, after the writes of the tick that began at `began_ns`."""
        if not (fades := self._rule.running_fades(began_ns)):
            return
        due_ns = min(fade.ends_ns for fade in fades)
        if self.fading:
            tick_ns = max(min(fade.tick_ns for fade in fades), self.output.min_tick_ns)
            due_ns = min(due_ns, began_ns + tick_ns)
        # Writes that block get no more than half of the time.
        now_ns = self._clock.now_ns()
        self._tick_due = False
        self._fade_timer.start(max(due_ns - now_ns, now_ns - began_ns))

    def _rule_level(self) -> int:
        return round(self._rule.level(self._clock.now_ns()))

    def _fade_ns(self, fade_ms: int | None = None) -> int:
        return (self.chip.config.brightness.fade_ms if fade_ms is None else fade_ms) * MS
