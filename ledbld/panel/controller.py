"""Keeps a panel's output at the level that the rule gives, after each event."""

from ledbld.backend.ports import Board
from ledbld.base.clock import MS, SECOND, Action, Clock, Timer
from ledbld.base.dbus_api import IoError
from ledbld.chips.chip import Chip
from ledbld.config.schema import PanelConfig
from ledbld.panel.chip_watch import ChipWatch
from ledbld.panel.devices import DeviceEvents, Devices, EventClock
from ledbld.panel.fade_ticker import FadeTicker
from ledbld.panel.status import LightStatus
from ledbld.policy.ceilings import BrightnessRule, Ceiling

INPUT_WAIT_NS = 1 * SECOND


class LightControl:
    """Handles one panel's events. `listeners` are called after each."""

    def __init__(
        self,
        name: str,
        chip: Chip,
        board: Board,
        clock: Clock,
        rule: BrightnessRule,
        events: DeviceEvents,
    ) -> None:
        self.chip = chip
        self.listeners: list[Action] = []
        self.actual_level = 0
        self._clock, self._rule, self._events = clock, rule, events
        timers = EventClock(clock, self.run)
        self.devices = Devices(name, chip, board, timers, events._replace(found=self._on_found))
        self.output = self.devices.output
        self.ticker = FadeTicker(rule, timers)
        self.watch = ChipWatch(chip, timers, self.devices, rule, self.ticker)
        self.status = LightStatus(chip, self.devices, self.watch, rule)
        self._input_wait = Timer(timers, lambda: None)
        self._in_event = self._started = self._closed = False

    @property
    def at_rest(self) -> bool:
        """Whether no fade, and no start or stop sequence, is under way."""
        return self.output.settled and not self.ticker.fading

    def open(self) -> None:
        """Opens the devices, and reads their state. The light stays as it is until `start`."""
        self.devices.guard(self.devices.host.start)

    def start(self) -> None:
        """Lets the light follow the rule.

        If an input may lower the light, the light stays as it is found until `inputs_answered`, or
        for one second.
        """
        if self.chip.config.inputs_may_limit_level:
            self._input_wait.start(INPUT_WAIT_NS)
        self._started = True
        self.follow_rule()

    def inputs_answered(self) -> None:
        if self._input_wait.pending:
            self.run(self._input_wait.cancel)

    def close(self) -> None:
        """Releases the pins, and leaves their levels as they are."""
        self._closed = True
        self.devices.close()

    def reset(self) -> None:
        self.devices_changed()
        if not self.output.connected:
            raise IoError(self.devices.host.error)
        self.run(self.watch.recovery.reset_now)

    def devices_changed(self) -> None:
        self.run(self.devices.check)
        if self.devices.host.error:
            self.run(self.devices.host.retry)

    def reconfigure(self, config: PanelConfig) -> None:
        self.chip.config = config
        self.output.rescale(config.brightness)
        self.watch.recovery.reconfigure(config.recovery)

    def look(self) -> None:
        """Brings all up to date with what the kernel does not announce, such as a power-down."""
        if self.output.has_unseen_changes():
            self.run(lambda: None)

    def follow_rule(self) -> None:
        """Applies a change of the rule now, and not at the next tick of a fade."""
        self.run(self.ticker.make_due)

    def fade_ns(self, fade_ms: int | None = None) -> int:
        return (self.chip.config.brightness.fade_ms if fade_ms is None else fade_ms) * MS

    def run(self, event: Action) -> None:
        """Handles an event, and then updates the output and the fault watch.

        An exception in any step is published as `io-error`, and the other steps go on.
        """
        guard, sense, recovery = self.devices.guard, self.devices.sense, self.watch.recovery
        if self._closed:
            return
        if self._in_event:
            # The output is updated once, when the outer event is over.
            guard(event)
            return
        self._in_event = True
        guard(event)
        guard(self.output.look)
        self._in_event = False
        while True:
            guard(self._show)
            if not self.output.is_on:
                self.actual_level = 0
            guard(self.watch.follow_output)
            if sense.reading == recovery.reading:
                break
            guard(lambda: recovery.observe(sense.reading))
        self.watch.follow_override()
        self.notify()

    def notify(self) -> None:
        for listener in self.listeners:
            listener()

    def _show(self) -> None:
        now_ns, rule, output, ticker = self._clock.now_ns(), self._rule, self.output, self.ticker
        holds_reset = self.watch.recovery.holds_reset
        if (bearable := self.watch.bearable_level) != rule.ceiling(Ceiling.FAULT):
            rule.set_ceiling(Ceiling.FAULT, bearable, now_ns, 0 if bearable else self.fade_ns())
            ticker.make_due()
        if not self.devices.taken_over and output.connected:
            if not self._started or (self._input_wait.pending and rule.target and not holds_reset):
                return
            self.devices.taken_over = True
            rule.resume_from(output.read_level(round(rule.level(now_ns))), now_ns, self.fade_ns())
            ticker.make_due()
        if not output.is_on and not rule.target:
            ticker.end_fades_to_dark()
        if ticks := ticker.due:
            ticker.tick(now_ns)
        level = 0 if holds_reset else ticker.level
        try:
            output.show(level, ticker.unlimited_level)
        finally:
            if ticks:
                ticker.plan_next(now_ns, output.min_tick_ns)
        # A ceiling that makes no difference to a coarse output is not reported.
        if level and output.same_output(level, ticker.unlimited_level):
            level = ticker.unlimited_level
        if output.is_on and (shown := output.actual_level(round(level))) is not None:
            self.actual_level = shown

    def _on_found(self) -> None:
        self.watch.gives_light = self.output.is_on
        self.actual_level = self.output.read_level(self._events.likely_level())
        self._events.found()
