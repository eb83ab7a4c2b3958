"""One panel. Events record facts; `run` then brings the pins into line with them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ledbld.backend.ports import Board
from ledbld.base.clock import MS, Action, Clock, Timer
from ledbld.base.errors import InvalidArgsError, IoError, NotSupportedError
from ledbld.chips.chip import Chip
from ledbld.config.schema import PanelConfig
from ledbld.driver.sequences import Driver
from ledbld.policy.fade import MAX_FADE_MS, Fade
from ledbld.policy.limits import Facts, derive, level_at_percent, lit_level
from ledbld.policy.waveform import Waveform
from ledbld.watchdog.host import HostWatch
from ledbld.watchdog.log import IO_ERROR, FaultLog
from ledbld.watchdog.recovery import Recovery
from ledbld.watchdog.sense import Sense

STEP_PERCENT = 5


class _RunningClock(NamedTuple):
    """A clock whose timers all enter the panel through `run`."""

    clock: Clock
    run: Callable[[Action], None]

    def now_ns(self) -> int:
        return self.clock.now_ns()

    def sleep(self, delay_ns: int) -> None:
        self.clock.sleep(delay_ns)

    def call_later(self, delay_ns: int, action: Action) -> Action:
        return self.clock.call_later(delay_ns, partial(self.run, action))


class Panel:
    def __init__(self, name: str, chip: Chip, board: Board, clock: Clock, facts: Facts) -> None:
        self.name = name
        self.config = config = chip.config
        self.facts = facts
        self.faults = FaultLog(name)
        self.listeners: list[Action] = []
        self.actual_level = 0
        self._clock = clock
        timers = _RunningClock(clock, self.run)
        self._chip = chip
        self._driver = Driver(name, chip, board, timers)
        self._sense = Sense(chip, board, timers, self.run)
        self._recovery = Recovery(chip, timers, self.faults, self._restart_chip)
        self._host = HostWatch(
            timers, self.faults, config.timing.device_wait_ms * MS, self._connect, self._working
        )
        self._tick = Timer(timers, lambda: None)
        self._output = derive(facts, self.max_level)
        self._fade = Fade(self._output.level, self._output.level)
        self._faded_level: float = 0
        self._taken_over = self._closed = False

    @property
    def max_level(self) -> int:
        return self.config.brightness.max

    @property
    def step_levels(self) -> int:
        return level_at_percent(STEP_PERCENT, self.max_level)

    @property
    def monitored(self) -> bool:
        return self._chip.monitored

    @property
    def reset_count(self) -> int:
        return self._recovery.reset_count

    @property
    def fading(self) -> bool:
        return self._tick.pending

    @property
    def at_rest(self) -> bool:
        """No fade, and no start or stop sequence, is under way."""
        return self._driver.settled and not self.fading

    @property
    def waveform(self) -> Waveform:
        return self._driver.waveform

    @property
    def state(self) -> str:
        dark = not self._output.level and not self._driver.lit
        if IO_ERROR in self.faults.active:
            return "recovering"
        if self._recovery.holds_reset or (self._recovery.gave_up and not dark):
            return "faulted"
        if dark:
            return "off"
        if self.faults.active:
            return "recovering"
        return "on" if self._sense.started else "starting"

    @property
    def limited_by(self) -> str:
        level, cause = self._output
        held_back = not self._driver.lit or not self._driver.connected
        if held_back and self.faults.active and self.actual_level < level:
            return "fault"
        return cause

    def start(self) -> None:
        self.run(self._connect)

    def close(self) -> None:
        """Lets go of the pins as they are."""
        self._closed = True
        self._sense.close()
        self._driver.close()

    def set_level(self, level: int, fade_ms: int | None = None) -> None:
        if level > self.max_level:
            raise InvalidArgsError(f"level {level} is too high; use 0 to {self.max_level}")
        self._check_fade(fade_ms)
        facts = self.facts
        facts.level = level
        if level and facts.auto and facts.ambient_level is not None:
            facts.ambient_shift = level - facts.ambient_level
        self.run(partial(self._fade_to_output, fade_ms))

    def adjust(self, levels: int, fade_ms: int | None = None, start: int | None = None) -> int:
        """Moves from `start`, or else from the level in force. Returns the new level."""
        self._check_fade(fade_ms)
        if start is None:
            start, cause = lit_level(self.facts, self.max_level)
            # Asking for more while heat holds the panel back must not lower the user's level.
            if cause == "thermal" and levels > 0:
                start = max(start, self.facts.level)
        if levels:
            self.set_level(self._driver.dimmer.moved(start, levels), fade_ms)
        return self.facts.level

    def set_power(self, power: bool) -> None:
        self.facts.power = power
        self.update()

    def set_auto(self, auto: bool) -> None:
        if auto and not self.config.ambient:
            raise NotSupportedError(
                f"no light sensor is configured; add [panel.{self.name}.ambient]"
            )
        if auto and not self.facts.auto:
            self.facts.ambient_shift = 0
        self.facts.auto = auto
        self.update()

    def update(self, fade_ms: int | None = None) -> None:
        """Follows a change of facts. A fade that still has the right target runs on."""
        output = derive(self.facts, self.max_level)
        if output.level != self._output.level or fade_ms == 0:
            self.run(partial(self._fade_to_output, fade_ms))
        else:
            self._output = output
            self._notify()

    def reset(self) -> None:
        self.devices_changed()
        if not self._driver.connected:
            raise IoError(self._host.error)
        self.run(self._recovery.start_afresh)

    def devices_changed(self) -> None:
        self.run(self._check_devices)
        if self._host.error:
            self.run(self._host.retry)

    def reconfigure(self, config: PanelConfig) -> None:
        """`config` differs only in what can change while the chip runs."""
        if not (config.ambient and self.config.ambient):
            self.facts.auto = bool(config.ambient and config.ambient.auto)
        self.config = config
        self._driver.rescale(config.brightness)
        self._recovery.reconfigure(config.recovery)
        self.run(lambda: None)
        self.update()

    def run(self, event: Action) -> None:
        """Every event ends here. An exception in any step is published, and the rest go on."""
        if self._closed:
            return
        self._guard(event)
        while True:
            self._guard(self._show)
            self._guard(self._follow_chip)
            if self._sense.reading == self._recovery.reading:
                break
            self._guard(lambda: self._recovery.observe(self._sense.reading))
        self._notify()

    def _guard(self, step: Action) -> None:
        try:
            step()
        except Exception as error:
            self._host.failed(error)

    def _notify(self) -> None:
        for listener in self.listeners:
            listener()

    @staticmethod
    def _check_fade(fade_ms: int | None) -> None:
        if fade_ms is not None and fade_ms > MAX_FADE_MS:
            raise InvalidArgsError(f"a fade of {fade_ms} ms is too long; use 0 to {MAX_FADE_MS}")

    def _fade_to_output(self, fade_ms: int | None) -> None:
        if fade_ms is None:
            fade_ms = self.config.brightness.fade_ms
        self._output = derive(self.facts, self.max_level)
        self._fade = self._fade.toward(self._output.level, self._clock.now_ns(), fade_ms * MS)
        self._tick.cancel()

    def _show(self) -> None:
        now_ns = self._clock.now_ns()
        # What is left of a fade to dark is no reason to light a chip again.
        if not self._fade.target and not self._driver.lit:
            self._fade = Fade(0, 0)
        if self._fade.done(now_ns):
            self._tick.cancel()
        # A write can block, so a fade moves at its ticks only, and not on the way to a reset.
        moving = not self._tick.pending
        if moving:
            self._faded_level = self._fade.level(now_ns)
        level = 0 if self._recovery.holds_reset else self._faded_level
        try:
            self._driver.show(level)
        finally:
            if moving and not self._fade.done(now_ns):
                self._tick.start(self._fade.rest_ns(now_ns, self._clock.now_ns()))
        if self._driver.connected and self._driver.lit:
            self.actual_level = round(level)

    def _follow_chip(self) -> None:
        driver = self._driver
        if not driver.lit:
            self.actual_level = 0
        duty = driver.duty if driver.connected and driver.lit else None
        self._sense.follow(duty)
        if duty:
            self._recovery.set_duty(duty)

    def _restart_chip(self) -> bool:
        if not self._output.level:
            self._fade = Fade(0, 0)
            return False
        self._guard(self._driver.restart)
        return True

    def _connect(self) -> None:
        self._guard(self._connect_driver)
        self._guard(self._sense.connect)
        if not self._host.error:
            self._host.end_device_wait()

    def _connect_driver(self) -> None:
        level = self._driver.connect(self._output.level)
        if not self._taken_over:
            self._taken_over = True
            self._fade = Fade(level, round(level))
            self._fade_to_output(None)

    def _check_devices(self) -> None:
        self._guard(self._driver.check)
        self._sense.check()

    def _working(self) -> bool:
        return self._driver.settled and (not self._driver.lit or self._sense.reading is not None)
