"""Runs one panel's idle state machine, and sets the `idle` ceiling from its state.

`ActivityDevices.hides` in inputs/activity.py decides which input is kept from applications.
"""

from collections.abc import Callable
from typing import Protocol

from ledbld.base.clock import SECOND, Clock, Timer
from ledbld.base.dbus_api import NotSupportedError
from ledbld.config import schema
from ledbld.output.output import ExternalOff
from ledbld.panel.controller import LightControl
from ledbld.policy.curve import level_at_percent
from ledbld.policy.idle import IdleInputs, IdleState, IdleTimes, after_activity, next_state

# Nothing announces another program's grab. A dimmed panel looks for one at this interval.
GRAB_CHECK_S = 5
# A program that wakes its screen at a touch has written to the device by then.
IN_USE_NS = 5 * SECOND


class WakingDevices(Protocol):
    """The input devices that wake a panel."""

    def open(self) -> None:
        """Opens them, if the panel has not needed them so far."""

    def on_sleep(self) -> None: ...

    def missing(self) -> bool: ...

    def held(self) -> bool:
        """Returns whether a key or a finger is down."""

    def grabbed_by_another(self) -> bool: ...

    def all_grabbed(self) -> bool:
        """Returns whether ledbld has grabbed each one that it may."""

    def guard(self) -> bool:
        """Grabs or releases each, as the state asks. Returns False if a grab has failed."""


class IdleTimer:
    """One panel's idle state.

    `set_ceiling` takes the level of the `idle` ceiling, or None to lift it.
    """

    def __init__(
        self, control: LightControl, clock: Clock, set_ceiling: Callable[[int | None], None]
    ) -> None:
        self.state = IdleState.AWAKE
        self.inhibited = False
        self.active_ns = clock.now_ns()
        """The time of the last use."""
        self.devices: WakingDevices | None = None
        """None until the inputs have started. The state does not change before that."""
        self.times = IdleTimes()
        self.off_at_night = False
        self._control = control
        self._clock = clock
        self._set_ceiling = set_ceiling
        self._timer = Timer(clock, self._look_and_review)
        self._kept_awake = self._grab_failed = False
        self._doubts_darkness = False
        """The kernel announces a write that it has refused, too. On a device that idling has
        darkened, that looks like a program's 0."""
        self._used_under_a_0_ns = -IN_USE_NS
        self._programs_turn = Timer(clock, self._end_doubtful_darkness)
        self._light_facts = False, False, False
        control.listeners.append(self._follow_light)

    @property
    def darkens(self) -> bool:
        """Whether idling holds the panel dark. If input cannot be grabbed, it only dims it."""
        return self.state in (IdleState.OFF, IdleState.ASLEEP) and not self._grab_failed

    @property
    def dims(self) -> bool:
        return self.state is IdleState.DIMMED or self._grab_failed

    def is_in_use(self) -> bool:
        """Returns whether there has just been input, while another program's 0 was in force."""
        return self._clock.now_ns() - self._used_under_a_0_ns < IN_USE_NS

    def restore(self, ceiling: int | None, asleep: bool, active_ns: int | None) -> None:
        """Carries on from where an earlier daemon was."""
        by_ceiling = {None: IdleState.AWAKE, 0: IdleState.OFF}.get(ceiling, IdleState.DIMMED)
        self.state = IdleState.ASLEEP if asleep else by_ceiling
        self.active_ns = self.active_ns if active_ns is None else active_ns

    def report_activity(self) -> None:
        self.active_ns = self._clock.now_ns()
        if ExternalOff.ZERO in self._control.output.external_off:
            self._used_under_a_0_ns = self.active_ns
        if self._doubts_darkness and not self._programs_turn.pending:
            self._programs_turn.start(IN_USE_NS)
        # A moving finger sends hundreds of events a second. So the timer is not restarted for
        # each: it reads `active_ns` when it fires.
        if self.state is not IdleState.AWAKE or self._kept_awake:
            self.state = after_activity(self.state)
            self._look_and_review()

    def sleep(self) -> None:
        """Darkens the panel until the next activity, whatever inhibits idling."""
        if self.devices:
            self.devices.open()
            if self.devices.grabbed_by_another():
                raise NotSupportedError(
                    "another program has grabbed an input device, so no touch could wake the "
                    "panel; end that grab, or use `ledblctl off`"
                )
            self.devices.on_sleep()
        self.state = IdleState.ASLEEP
        self._look_and_review()

    def set_times(self, usual: IdleTimes, night_off_s: float | None) -> None:
        """Takes the usual times, and the night's time while that is in force."""
        dawn = self.off_at_night and not night_off_s
        off_s = min(filter(None, (usual.off_s, night_off_s)), default=None)
        before, self.times = self.times, usual._replace(off_s=off_s)
        self.off_at_night = bool(night_off_s)
        if dawn and self.state is IdleState.OFF:
            # The usual times alone now say whether it stays dark.
            self.state = after_activity(self.state)
        if self.devices and any(self.times) and not self._control.chip.config.idle:
            self.devices.open()
        if dawn or self.times != before:
            self._look_and_review()

    def set_inhibited(self, inhibited: bool) -> None:
        self.inhibited = inhibited
        self.review()

    def restart_count(self, unused_s: float = 0) -> None:
        """Puts off the next stage, and does not wake the panel."""
        self.active_ns = self._clock.now_ns() - round(unused_s * SECOND)
        self._control.notify()

    def close(self) -> None:
        self.devices = None
        self._timer.cancel()
        self._programs_turn.cancel()

    def review(self) -> None:
        """Takes the next state from the present facts."""
        table, devices = self._control.chip.config.idle, self.devices
        self._timer.cancel()
        if devices:
            self._advance(devices)
            self._grab_failed = False
            if not devices.guard() and self.darkens:
                self._grab_failed = True
                devices.guard()
        dim_percent = table.dim_percent if table else schema.Idle.dim_percent
        dim_level = level_at_percent(dim_percent, self._control.chip.config.brightness.max)
        self._set_ceiling(0 if self.darkens else dim_level if self.dims else None)
        self.watch_for_a_grab()
        self._control.notify()

    def watch_for_a_grab(self) -> None:
        """Plans a look for another program's grab of a device that ledbld has not grabbed."""
        if not self.devices or self._timer.pending:
            return
        if self.dims or (self.darkens and not self.devices.all_grabbed()):
            self._timer.start(GRAB_CHECK_S * SECOND)

    def _end_doubtful_darkness(self) -> None:
        self._control.look()
        if self._doubts_darkness:
            self._control.output.on_explicit_request()
            self._control.follow_rule()

    def _look_and_review(self) -> None:
        self._control.look()
        self.review()

    def _advance(self, devices: WakingDevices) -> None:
        now_ns = self._clock.now_ns()
        dim_s, off_s = self.times
        stages_s = [stage_s for stage_s in (dim_s, off_s) if stage_s]
        (_, was_left_dark, _), light_facts = self._light_facts, self._read_light_facts()
        external_off = self._control.output.external_off
        was_own_dark = self._doubts_darkness or self.darkens
        self._doubts_darkness = was_own_dark and external_off == ExternalOff.ZERO
        lit_again = was_left_dark and not external_off
        if self._kept_awake or lit_again or (stages_s and devices.held()):
            self.active_ns = now_ns
        unused_s = (now_ns - self.active_ns) / SECOND
        stopped = self.inhibited or devices.missing()
        self._light_facts = light_facts
        facts = IdleInputs(unused_s, dim_s, off_s, stopped, False, *light_facts)
        state = next_state(self.state, facts)
        # The only test for another program's grab is a short grab. So test as seldom as possible.
        idle_states = IdleState.DIMMED, IdleState.OFF, IdleState.ASLEEP
        if state in idle_states and devices.grabbed_by_another():
            self.active_ns, unused_s = now_ns, 0
            state = next_state(self.state, facts._replace(deaf=True))
        self.state, self._kept_awake = state, stopped

        waits_s = [stage_s - unused_s for stage_s in stages_s if stage_s > unused_s]
        if waits_s and not stopped and state not in (IdleState.OFF, IdleState.ASLEEP):
            self._timer.start(min(waits_s + [GRAB_CHECK_S] * (state is IdleState.DIMMED)) * SECOND)

    def _read_light_facts(self) -> tuple[bool, bool, bool]:
        control = self._control
        return (
            control.status.blanked,
            bool(control.output.external_off),
            control.status.awaits_light,
        )

    def _follow_light(self) -> None:
        if self.devices and self._light_facts != self._read_light_facts():
            self.review()
