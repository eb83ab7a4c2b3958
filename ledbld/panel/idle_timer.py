"""Runs one panel's idle state machine, and sets the `idle` ceiling from its state.

The transitions are in policy/idle.py. inputs/activity.py decides which input devices are grabbed.
"""

import logging
from typing import NamedTuple, Protocol

from ledbld.base.clock import SECOND, Action, Clock, Timer
from ledbld.base.dbus_api import NotSupportedError
from ledbld.config import schema
from ledbld.output.output import ExternalOff
from ledbld.panel.changes import Cause
from ledbld.panel.controller import Controller
from ledbld.policy.ceilings import Ceiling
from ledbld.policy.curve import level_at_percent
from ledbld.policy.idle import IdleInputs, IdleState, IdleTimes, after_activity, next_state

log = logging.getLogger(__name__)

# A program that turns its screen on at a touch has written the brightness within this time.
WAKE_WRITE_NS = 5 * SECOND


class WakeDevices(Protocol):
    """The input devices that wake a panel."""

    def open(self) -> None:
        """Opens them, if the panel has not needed them so far."""

    def on_sleep(self) -> None: ...

    def missing(self) -> bool:
        """Returns whether no device is present that could wake the panel."""

    def held(self) -> bool:
        """Returns whether a key or a finger is down."""

    def grabbed_by_another(self) -> bool: ...

    def all_grabbed(self) -> bool:
        """Returns whether ledbld has grabbed every device that it may grab."""

    def update_grabs(self) -> bool:
        """Grabs or releases each device to match the state. Returns False if a grab has failed."""


class _BacklightStatus(NamedTuple):
    """The last three fields of `IdleInputs`."""

    blanked: bool = False
    externally_off: bool = False
    waiting_for_chip: bool = False


class IdleTimer:
    """Dims a panel and turns it off when there has been no input, and wakes it again."""

    def __init__(self, name: str, controller: Controller, clock: Clock) -> None:
        self.state = IdleState.AWAKE
        self.inhibited = False
        self.paused = False
        """Whether the idle time has stopped counting. A panel that is idle stays so."""
        self.active_ns = clock.now_ns()
        """The time of the last input."""
        self.devices: WakeDevices | None = None
        """None until the inputs have started. The state does not change before that."""
        self.times = IdleTimes()
        self.off_at_night = False
        self.before_sleep: list[Action] = []
        """Callbacks that read a polled display."""
        self._name = name
        self._controller = controller
        self._clock = clock
        self._timer = Timer(clock, self.update)
        self._kept_awake = self._grab_failed = False
        self._external_zero_doubtful = False
        """The kernel also announces a write that it has rejected. While idling has the device at 0,
        that cannot be told from another program writing 0."""
        self._doubt_timer = Timer(clock, self._cancel_doubtful_zero)
        self._last_input_while_externally_off_ns = -WAKE_WRITE_NS
        self._backlight = _BacklightStatus()
        controller.listeners.append(self._on_panel_updated)

    @property
    def turns_off(self) -> bool:
        """Whether idling keeps the backlight off. If input cannot be grabbed, it only dims it."""
        return self.state in (IdleState.OFF, IdleState.ASLEEP) and not self._grab_failed

    @property
    def dims(self) -> bool:
        return self.state is IdleState.DIMMED or self._grab_failed

    def recently_used(self) -> bool:
        """Returns whether there has just been input while another program's 0 was in force."""
        return self._clock.now_ns() - self._last_input_while_externally_off_ns < WAKE_WRITE_NS

    def restore(self, ceiling: int | None, asleep: bool, active_ns: int | None) -> None:
        """Restores the state of an earlier daemon."""
        by_ceiling = {None: IdleState.AWAKE, 0: IdleState.OFF}.get(ceiling, IdleState.DIMMED)
        self.state = IdleState.ASLEEP if asleep else by_ceiling
        self.active_ns = self.active_ns if active_ns is None else active_ns

    def report_activity(self, source: str = "") -> None:
        """Restarts the idle time, and wakes the panel. `source` is the input device, if any."""
        self.active_ns = self._clock.now_ns()
        if ExternalOff.ZERO in self._controller.output.external_off:
            self._last_input_while_externally_off_ns = self.active_ns
        if self._external_zero_doubtful and not self._doubt_timer.pending:
            self._doubt_timer.start(WAKE_WRITE_NS)
        # A moving finger sends hundreds of events a second. So on a panel that is awake, an event
        # only moves `active_ns`, which the timer reads when it expires.
        if self.state is not IdleState.AWAKE or self._kept_awake:
            self.state = after_activity(self.state)
            self.update(Cause.ACTIVITY, source)

    def sleep(self) -> None:
        """Turns the backlight off until the next input, even if idling is inhibited."""
        with self._controller.reconcile(Cause.REQUEST):
            # An unblank ends a sleep. One that came before this request must not be seen after it.
            for read_display in self.before_sleep:
                read_display()
            if self.devices:
                self.devices.open()
                if self.devices.grabbed_by_another():
                    raise NotSupportedError(
                        "another program has grabbed an input device, so no touch could wake the "
                        "panel; end that grab, or use `ledblctl off`"
                    )
                self.devices.on_sleep()
            self.state = IdleState.ASLEEP
            self.update()

    def set_times(self, day: IdleTimes, night_off_s: float | None) -> None:
        """Sets the idle times. `night_off_s` is None by day."""
        dawn = self.off_at_night and not night_off_s
        off_s = min(filter(None, (day.off_s, night_off_s)), default=None)
        before, self.times = self.times, IdleTimes(day.dim_s, off_s)
        self.off_at_night = bool(night_off_s)
        if dawn and self.state is IdleState.OFF:
            # From now on, only the day's times decide whether the backlight stays off.
            self.state = after_activity(self.state)
        if self.devices and any(self.times) and not self._controller.chip.config.idle:
            self.devices.open()
        if dawn or self.times != before:
            self.update()

    def set_inhibited(self, inhibited: bool) -> None:
        self.inhibited = inhibited
        self.update()

    def restart_count(self, idle_s: float = 0) -> None:
        """Restarts the idle time at `idle_s`, without waking the panel."""
        with self._controller.reconcile(Cause.IDLE):
            self.active_ns = self._clock.now_ns() - round(idle_s * SECOND)
            self._controller.request_notify()

    def close(self) -> None:
        self.devices = None
        self._timer.cancel()
        self._doubt_timer.cancel()

    def update(self, cause: Cause = Cause.IDLE, source: str = "") -> None:
        """Advances the state machine, and updates the grabs and the ceiling."""
        controller, config = self._controller, self._controller.chip.config
        with controller.reconcile(cause, source):
            self._timer.cancel()
            if devices := self.devices:
                self._advance(devices)
                self._grab_failed = False
                if not devices.update_grabs() and self.turns_off:
                    self._grab_failed = True
                    devices.update_grabs()
            dim_percent = (config.idle or schema.Idle).dim_percent
            dim_level = level_at_percent(dim_percent, config.brightness.max) if self.dims else None
            controller.set_ceiling(Ceiling.IDLE, 0 if self.turns_off else dim_level)
            controller.request_notify()

    def check_for_grab(self) -> None:
        """Wakes an idle panel if another program has grabbed a device that ledbld has not."""
        if self.devices and (self.dims or (self.turns_off and not self.devices.all_grabbed())):
            self.update()

    def _cancel_doubtful_zero(self) -> None:
        """Turns the backlight on, since no program has done so after the input."""
        with self._controller.reconcile(Cause.IDLE):
            if self._external_zero_doubtful:
                self._controller.output.cancel_external_off()
                self._controller.on_rule_changed()

    def _advance(self, devices: WakeDevices) -> None:
        now_ns = self._clock.now_ns()
        dim_s, off_s = self.times
        stages_s = [stage_s for stage_s in (dim_s, off_s) if stage_s]
        external_off = self._controller.output.external_off
        was_off_by_idle = self._external_zero_doubtful or self.turns_off
        self._external_zero_doubtful = was_off_by_idle and external_off == ExternalOff.ZERO
        turned_on_again = self._backlight.externally_off and not external_off
        if self._kept_awake or self.paused or turned_on_again or (stages_s and devices.held()):
            self.active_ns = now_ns
        idle_s = (now_ns - self.active_ns) / SECOND
        kept_awake = self.inhibited or devices.missing()
        self._backlight = self._read_backlight()
        inputs = IdleInputs(idle_s, dim_s, off_s, kept_awake, False, *self._backlight)
        state = next_state(self.state, inputs)
        # The only way to test for another program's grab is to grab briefly, so do it seldom.
        idle_states = IdleState.DIMMED, IdleState.OFF, IdleState.ASLEEP
        if state in idle_states and devices.grabbed_by_another():
            self.active_ns, idle_s = now_ns, 0
            state = next_state(self.state, inputs._replace(grab_failed=True))
        if state is not self.state:
            log.debug("%s: idle state %s, after %.0f s with no input", self._name, state, idle_s)
        self.state, self._kept_awake = state, kept_awake

        waits_s = [stage_s - idle_s for stage_s in stages_s if stage_s > idle_s]
        if waits_s and not kept_awake and state not in (IdleState.OFF, IdleState.ASLEEP):
            self._timer.start(min(waits_s) * SECOND)

    def _read_backlight(self) -> _BacklightStatus:
        controller = self._controller
        externally_off = bool(controller.output.external_off)
        return _BacklightStatus(controller.blanked, externally_off, controller.waiting_for_chip)

    def _on_panel_updated(self) -> None:
        if self.devices and self._backlight != self._read_backlight():
            self.update()
