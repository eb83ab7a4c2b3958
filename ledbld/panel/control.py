"""Keeps a panel's output at the level that the rule gives, and watches it for faults."""

from collections.abc import Callable
from enum import StrEnum
from functools import partial
from typing import NamedTuple

from ledbld.backend.ports import Board
from ledbld.base.clock import MS, SECOND, Action, Clock, Timer
from ledbld.base.errors import IoError
from ledbld.chips.chip import Chip
from ledbld.config.schema import PanelConfig
from ledbld.driver.catalog import output_for
from ledbld.driver.output import Darkness, OutputEvents
from ledbld.policy.levels import Levels
from ledbld.policy.rule import Limit, Rule
from ledbld.policy.waveform import Waveform
from ledbld.watchdog.host import HostWatch
from ledbld.watchdog.log import IO_ERROR, OVERRIDDEN, FaultLog, Outcome
from ledbld.watchdog.ontime import OnTimeTimer
from ledbld.watchdog.recovery import Budget, Recovery
from ledbld.watchdog.sense import Sense

SENSOR_WAIT_NS = 1 * SECOND
OVERRIDDEN_DETAIL = (
    "another program keeps undoing a ceiling or a limit, so ledbld corrects it less and less "
    "often; stop that program from writing the brightness"
)


class State(StrEnum):
    OFF = "off"
    STARTING = "starting"
    ON = "on"
    RECOVERING = "recovering"
    FAULTED = "faulted"


class _RunningClock(NamedTuple):
    """A clock whose timers all enter the control through `run`."""

    clock: Clock
    run: Callable[[Action], None]

    def now_ns(self) -> int:
        return self.clock.now_ns()

    def sleep(self, delay_ns: int) -> None:
        self.clock.sleep(delay_ns)

    def call_later(self, delay_ns: int, action: Action) -> Action:
        return self.clock.call_later(delay_ns, partial(self.run, action))


class ControlEvents(NamedTuple):
    """What the control tells the panel.

    `found` is called once, when the output first opens. The others are those of `OutputEvents`.
    """

    found: Action
    request: Callable[[int], bool]
    in_use: Callable[[], bool]


class LightControl:
    """Drives one panel's output.

    `listeners` are called after every event. `found` turns true when the output first opens, and
    `taken_over` when the light begins to follow the rule.
    """

    def __init__(
        self, name: str, chip: Chip, board: Board, clock: Clock, rule: Rule, events: ControlEvents
    ) -> None:
        self._on_found = events.found
        self.faults = FaultLog(name, clock)
        self.listeners: list[Action] = []
        self.actual_level = 0
        self.fading = False
        self._clock = clock
        self._rule = rule
        self._chip = chip
        timers = _RunningClock(clock, self._run)
        self._sense = Sense(chip, board, timers, self._run)
        output_events = OutputEvents(
            partial(self._sense.follow, None), events.request, events.in_use
        )
        self._output = output_for(name, chip, board, timers, output_events)
        self._recovery = Recovery(chip, timers, self.faults, self._restart_chip)
        device_wait_ns = chip.config.timing.device_wait_ms * MS
        self._host = HostWatch(
            timers, self.faults, device_wait_ns, board.udev_is_busy, self._connect, self._working
        )
        self._tick = Timer(timers, self._make_step_due)
        self._step_due = True
        self._level: float = 0
        self._unlimited_level: float = 0
        self._in_event = False
        self._sensor_timeout = Timer(timers, self._end_sensor_wait)
        self._waits_for_sensors = False
        self._soft_start = OnTimeTimer(timers, self._on_light)
        self._gives_light = False
        self.found = self.taken_over = self._started = self._closed = False

    @property
    def config(self) -> PanelConfig:
        return self._chip.config

    @property
    def monitored(self) -> bool:
        return self._chip.monitored

    @property
    def device_error(self) -> str | None:
        """Why a device does not work now. It may only be late."""
        return self._host.error

    @property
    def levels(self) -> Levels:
        return self._output.levels

    def shown_level(self, likely: int) -> int:
        return self._output.shown_level(likely)

    @property
    def at_rest(self) -> bool:
        """Whether no fade, and no start or stop sequence, is under way."""
        return self._output.settled and not self.fading

    @property
    def waveform(self) -> Waveform:
        return self._output.waveform

    @property
    def state(self) -> State:
        dark = not self._output.lit and (not self._rule.target or bool(self.darkness))
        if IO_ERROR in self.faults.active:
            return State.RECOVERING
        if self._recovery.holds_reset or (self._recovery.gave_up and not dark):
            return State.FAULTED
        if dark:
            return State.OFF
        if self.faults.chip_faults:
            return State.RECOVERING
        return State.ON if self._sense.started else State.STARTING

    @property
    def darkness(self) -> Darkness:
        return self._output.darkness

    @property
    def stays_lit(self) -> bool:
        return self._output.stays_lit

    @property
    def needs_dark_for_suspend(self) -> bool:
        return self._output.NEEDS_DARK_FOR_SUSPEND

    @property
    def ceilings_show(self) -> bool:
        """Whether the ceilings change the light, now or in the end. A coarse output may not."""
        rule, now_ns, same_light = self._rule, self._clock.now_ns(), self._output.same_light
        now = same_light(rule.level(now_ns), rule.fade.level(now_ns))
        return not (now and same_light(rule.target, rule.fade.target))

    @property
    def dimmed_by_idling(self) -> bool:
        return not self._output.same_light(self._rule.target, self._rule.target_without(Limit.IDLE))

    @property
    def held_back_by_fault(self) -> bool:
        working = self._output.lit and self._output.connected
        return not working and self._has_fault and self.actual_level < self._rule.target

    @property
    def shows_nothing(self) -> bool:
        """Whether the panel is known to be dark, or a ceiling is fading it to dark.

        A lost device may leave a panel lit. A blanked display alone does not count, and neither
        does another program's darkness: only input brings those back.
        """
        if self.blanked or self.darkness:
            return not self._rule.target_without(Limit.DISPLAY)
        if not self._rule.target:
            return not self.stays_lit and (not self._output.lit or bool(self._rule.fade.target))
        chip = self._chip
        latched = self._sense.reading and chip.DARK_WHEN_LATCHED and not chip.restarts_itself
        starting = not self._gives_light and self._output.connected
        return bool(latched) or starting or (self._has_fault and self._output.in_reset)

    @property
    def blanked(self) -> bool:
        return self._rule.ceiling(Limit.DISPLAY) == 0

    @property
    def awaits_light(self) -> bool:
        """Whether there is no light yet, only because of idling or the chip's start."""
        wanted = self._rule.target_without(Limit.IDLE) and self._output.connected
        return bool(wanted) and not self._gives_light and not self._recovery.holds_reset

    @property
    def _has_fault(self) -> bool:
        return IO_ERROR in self.faults.active or bool(self.faults.chip_faults)

    @property
    def budget(self) -> Budget:
        return self._recovery.budget

    def resume(self, budget: Budget) -> None:
        """Takes over the recovery of an earlier daemon. Call it before `open`."""
        self._recovery.resume(budget)

    def resume_darkness(self) -> None:
        self._output.resume_darkness()

    def open(self) -> None:
        """Opens the devices, and reads their state. The light stays as it is until `start`."""
        self._guard(self._host.start)

    def start(self) -> None:
        """Lets the light follow the rule.

        If an input may lower the light, the light stays as it is found until `sensors_answered`, or
        for one second.
        """
        config = self.config
        if any(
            (config.ambient, config.thermal, config.own_backlight, config.display, config.night)
        ):
            self._waits_for_sensors = True
            self._sensor_timeout.start(SENSOR_WAIT_NS)
        self._started = True
        self.follow_rule()

    def sensors_answered(self) -> None:
        if self._waits_for_sensors:
            self._run(self._end_sensor_wait)

    def _end_sensor_wait(self) -> None:
        self._waits_for_sensors = False
        self._sensor_timeout.cancel()

    def close(self) -> None:
        """Releases the pins, and leaves their levels as they are."""
        self._closed = True
        self._sense.close()
        self._output.close()

    def reset(self) -> None:
        self.devices_changed()
        if not self._output.connected:
            raise IoError(self._host.error)
        self._run(self._recovery.start_afresh)

    def devices_changed(self) -> None:
        self._run(self._check_devices)
        if self._host.error:
            self._run(self._host.retry)

    def finish_fades(self) -> None:
        self.sensors_answered()
        self._rule.finish()
        self.follow_rule()

    def reconfigure(self, config: PanelConfig) -> None:
        self._chip.config = config
        self._output.rescale(config.brightness)
        self._recovery.reconfigure(config.recovery)

    def report(self, change: Action) -> None:
        """Makes a change to the faults, and tells the listeners."""
        self._run(change)

    def look(self) -> None:
        """Brings all up to date with what the kernel does not announce, such as a power-down."""
        if self._output.has_news():
            self._run(lambda: None)

    def on_explicit_request(self) -> None:
        """Makes the next change of the rule end another program's darkness."""
        self._output.on_explicit_request()

    def follow_rule(self) -> None:
        """Applies a change of the rule now, and not at the next tick of a fade."""
        self._run(self._make_step_due)

    def _make_step_due(self) -> None:
        """Makes the next `_show` take a new level from the rule."""
        self._step_due = True
        self._tick.cancel()

    def _run(self, event: Action) -> None:
        """Handles an event, and then updates the output and the fault watch.

        An exception in any step is published as `io-error`, and the other steps go on.
        """
        if self._closed:
            return
        if self._in_event:
            # The output is updated once, when the outer event is over.
            self._guard(event)
            return
        self._in_event = True
        self._guard(event)
        self._guard(self._output.look)
        self._in_event = False
        while True:
            self._guard(self._show)
            self._guard(self._follow_chip)
            if self._sense.reading == self._recovery.reading:
                break
            self._guard(lambda: self._recovery.observe(self._sense.reading))
        self._follow_override()
        self.notify()

    def _guard(self, step: Action) -> None:
        try:
            step()
        except Exception as error:
            self._host.failed(error)

    def notify(self) -> None:
        for listener in self.listeners:
            listener()

    def _show(self) -> None:
        now_ns, rule = self._clock.now_ns(), self._rule
        self._limit_for_fault(now_ns)
        if not self.taken_over and self._output.connected:
            waits = self._waits_for_sensors and rule.target and not self._recovery.holds_reset
            if waits or not self._started:
                return
            self._take_over(now_ns)
        # The chip is dark already, so end each fade to 0. Its remaining steps would light the chip.
        if not self._output.lit and not rule.target:
            rule.finish(only_to_dark=True)
            self._make_step_due()
        # A write can block. So take a new level only when a step is due: other events, such as a
        # fault, must not wait for a fade's write.
        ticks = self._step_due
        if ticks:
            rule.drop_lifted(now_ns)
            self._level, self.fading = rule.level(now_ns), rule.moving(now_ns)
            self._unlimited_level = rule.unlimited_level(now_ns)
        level = 0 if self._recovery.holds_reset else self._level
        try:
            self._output.show(level, self._unlimited_level)
        finally:
            if ticks:
                self._plan_tick(now_ns)
        # A ceiling that makes no difference to a coarse output is not reported.
        if level and self._output.same_light(level, self._unlimited_level):
            level = self._unlimited_level
        if self._output.lit and (shown := self._output.level_now(round(level))) is not None:
            self.actual_level = shown

    def _follow_override(self) -> None:
        if self._output.overridden:
            self.faults.raise_(OVERRIDDEN, OVERRIDDEN_DETAIL)
        elif OVERRIDDEN in self.faults.active:
            self.faults.clear(OVERRIDDEN, Outcome.CLEARED)

    def _limit_for_fault(self, now_ns: int) -> None:
        """Sets the `fault` ceiling to the highest level whose heat the package can dissipate."""
        level = None
        if (
            self.faults.active
            and self.faults.chip_faults
            and (share := self._chip.bearable_share) < 1
        ):
            level = self._output.levels.level_within(share)
        if level != self._rule.ceiling(Limit.FAULT):
            self._rule.limit(Limit.FAULT, level, now_ns, 0 if level else self.fade_ns())
            self._make_step_due()

    def _take_over(self, now_ns: int) -> None:
        self.taken_over = True
        found = self._output.shown_level(round(self._rule.level(now_ns)))
        self._rule.resume_from(found, now_ns, self.fade_ns())
        self._make_step_due()

    def fade_ns(self, fade_ms: int | None = None) -> int:
        return (self.config.brightness.fade_ms if fade_ms is None else fade_ms) * MS

    def _plan_tick(self, began_ns: int) -> None:
        if not (fades := self._rule.running_fades(began_ns)):
            return
        due_ns = min(fade.ends_ns for fade in fades)
        if self.fading:
            tick_ns = max(min(fade.tick_ns for fade in fades), self._output.least_tick_ns)
            due_ns = min(due_ns, began_ns + tick_ns)
        # Writes that block get no more than half of the time.
        now_ns = self._clock.now_ns()
        self._step_due = False
        self._tick.start(max(due_ns - now_ns, now_ns - began_ns))

    def _follow_chip(self) -> None:
        output = self._output
        if not output.lit:
            self.actual_level = 0
        self.faults.set_lit(output.lit)
        duty = output.duty if output.connected and output.lit else None
        self._sense.follow(duty)
        if self._sense.reading is not None:
            self._host.end_device_wait()
        if duty:
            self._recovery.set_duty(duty)
            self._soft_start.set_duty(duty)
        if not output.lit:
            # After another program's darkness, there is no start of ledbld's to wait for.
            self._gives_light = bool(output.darkness)
            self._soft_start.cancel()
        elif not (self._gives_light or self._soft_start.pending):
            self._soft_start.start(self._chip.time_to_light)

    def _on_light(self) -> None:
        self._gives_light = True

    def _restart_chip(self) -> bool:
        if not self._rule.target:
            self._rule.finish(only_to_dark=True)
            self._make_step_due()
            return False
        try:
            return self._chip.can_be_reset and self._output.restart()
        except Exception as error:
            self._host.failed(error)
            # A reset counts only if it has reached the chip.
            return self._output.in_reset

    def _connect(self) -> None:
        self._guard(self._connect_output)
        self._guard(self._sense.connect)
        # The ADC for VOUT is only looked for at its first reading.
        if not (self._host.error or self.config.vout):
            self._host.end_device_wait()

    def _connect_output(self) -> None:
        likely = round(self._rule.level(self._clock.now_ns()))
        self._output.connect(likely)
        if not self.found:
            self.found, self._gives_light = True, self._output.lit
            self.actual_level = self._output.shown_level(likely)
            self._on_found()

    def _check_devices(self) -> None:
        self._guard(self._output.check)
        self._sense.check()

    def _working(self) -> bool:
        output = self._output
        watched = not output.lit or self._sense.reading is not None
        return self.taken_over and output.settled and watched
