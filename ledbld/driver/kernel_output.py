"""A panel's light through the kernel's own backlight device, which other programs write too."""

import logging
from functools import partial

from ledbld.backend.claims import Claims
from ledbld.backend.ports import Board, DeviceError, KernelDevice
from ledbld.base.clock import SECOND, Action, Backoff, Clock, Timer
from ledbld.chips.chip import Chip
from ledbld.config.schema import Brightness
from ledbld.driver.output import Output, OutputEvents, Sequence
from ledbld.policy.steps import StepLevels, UsableSteps
from ledbld.policy.waveform import Waveform
from ledbld.review.device_steps import review_steps

log = logging.getLogger(__name__)

# A write that comes this soon after ledbld has undone another program's may be its answer.
ANSWER_NS = 10 * SECOND
FREE_CORRECTIONS = 3


class Corrections:
    """Paces ledbld when it undoes another program's writes, so that the two cannot fight.

    The first few are undone at once. After those, each waits twice as long as the one before.
    """

    def __init__(self, name: str, clock: Clock, correct: Action) -> None:
        self._name = name
        self._clock = clock
        self._timer = Timer(clock, correct)
        self._delays = Backoff(1 * SECOND, 3600 * SECOND)
        self._in_a_row = 0
        self._last_ns = -ANSWER_NS

    @property
    def waiting(self) -> bool:
        return self._timer.pending

    def on_other_write(self) -> None:
        if self.waiting:
            return
        if self._clock.now_ns() - self._last_ns >= ANSWER_NS:
            self._in_a_row = 0
            self._delays.reset()
        if self._in_a_row == FREE_CORRECTIONS:
            log.warning(
                "%s: another program keeps undoing a ceiling or a limit, so ledbld corrects it "
                "less and less often. Stop that program from writing the brightness.",
                self._name,
            )
        if self._in_a_row >= FREE_CORRECTIONS:
            self._timer.start(self._delays.next_ns())

    def on_correction(self) -> None:
        self._in_a_row += 1
        self._last_ns = self._clock.now_ns()

    def cancel(self) -> None:
        self._timer.cancel()


class KernelOutput(Output):
    """Shows levels on the kernel's backlight device.

    `clock` has to run the panel's rule after each of its timers.
    """

    def __init__(
        self, name: str, chip: Chip, board: Board, clock: Clock, events: OutputEvents
    ) -> None:
        super().__init__(clock, events)
        self._name = name
        self._chip = chip
        self._brightness = chip.config.brightness
        self._look = Timer(clock, self._take_other_write)
        self._claims = Claims(
            {
                "device": partial(
                    board.open_device, chip.config.device_name, partial(self._look.start, 0)
                )
            }
        )
        highest = self._brightness.max
        self._use(UsableSteps(1, highest, highest, linear=True))
        self._corrections = Corrections(name, clock, self._take_other_write)
        self._warned: set[str] = set()
        # The device's step as last written or read, and the one that the rule last asked for.
        self._step = self._wanted = 0
        # The level and the step of another program's last write.
        self._request: tuple[int, int] | None = None
        self._unanswered = False

    @property
    def _device(self) -> KernelDevice:
        return self._claims.ports["device"]

    @property
    def in_reset(self) -> bool:
        return self.connected and not self._step

    @property
    def duty(self) -> float:
        return self.waveform.fraction or 1

    @property
    def waveform(self) -> Waveform:
        if not (self.connected and (table := self._device.facts.table)):
            return Waveform(0, 0)
        return Waveform(table.period_ns, table.high_ns(self._step) if self._step else 0)

    @property
    def levels(self) -> StepLevels:
        return self._levels

    @property
    def least_tick_ns(self) -> int:
        return self._device.write_interval_ns if self.connected else 0

    def rescale(self, brightness: Brightness) -> None:
        self._brightness, self._request = brightness, None
        self._use(self._usable)

    def _use(self, usable: UsableSteps) -> None:
        self._usable = usable
        self._levels = StepLevels(usable, self._brightness)

    def connect(self, likely_level: int) -> None:
        if self.connected:
            return
        if errors := self._claims.renew():
            raise errors[0]
        usable, warnings = review_steps(self._chip, self._device.facts)
        self._use(usable)
        for warning in warnings:
            self._warn(warning)
        self._step = self._device.read()
        self.connected, self.lit = True, bool(self._step)
        self._adopt(likely_level)

    def _adopt(self, likely_level: int) -> None:
        """Keeps a step that another program chose for this level before a restart."""
        if self._levels.level_of(self._step) == likely_level:
            self._request = likely_level, self._step

    def check(self) -> None:
        if self.connected:
            try:
                self._claims.check()
            except DeviceError:
                self._disconnect()
                raise

    def shown_level(self, likely: int) -> int:
        return likely if self._step_for(likely) == self._step else self._levels.level_of(self._step)

    def _step_for(self, level: float) -> int:
        if not level:
            return 0
        # A device can have more steps than there are levels. What was written then stays.
        if self._request and self._request[0] == level and self._levels.allows(self._request[1]):
            return self._request[1]
        return self._levels.step(level)

    def show(self, level: float) -> None:
        was_wanted, self._wanted = self._wanted, self._step_for(level)
        if self._wanted != was_wanted and not self._unanswered:
            self._corrections.cancel()
        correcting, self._unanswered = self._unanswered or self._wanted == was_wanted, False
        if not (self.connected and self.settled) or self._corrections.waiting:
            return
        if self._wanted != self._step:
            if correcting and self._request:
                self._corrections.on_correction()
            self._run(self._write_wanted())

    def restart(self) -> None:
        # Another program can have lit the device while the rule wants it dark.
        if self.connected and (self._wanted or self._step):
            self._run(self._switch_off_and_on())

    def close(self) -> None:
        for timer in (self._timer, self._look, self._corrections):
            timer.cancel()
        self._claims.close()
        self.connected = False

    def _write_wanted(self) -> Sequence:
        if self._device.read() == self._step:
            self._write(self._wanted)
        else:
            # Another program has just written, and the news has yet to come.
            self._look.start(0)
        yield from ()

    def _switch_off_and_on(self) -> Sequence:
        self._write(0)
        yield self._clock.now_ns() + self._chip.reset_ns
        self._write(self._wanted)

    def _write(self, step: int) -> None:
        if doubt := self._device.write(step):
            self._warn(doubt)
        self._follow(step)

    def _follow(self, step: int) -> None:
        self._step, self.lit = step, bool(step)
        if not step:
            self._events.reset()

    def _take_other_write(self) -> None:
        if not self.connected:
            return
        try:
            step = self._device.read()
        except DeviceError:
            self._disconnect()
            raise
        if step != self._step:
            self._follow(step)
            self._request, self._unanswered = (self._levels.level_of(step), step), True
            self._corrections.on_other_write()
            self._events.request(self._request[0])

    def _warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            log.warning("%s: %s", self._name, warning)

    def _disconnect(self) -> None:
        self._timer.cancel()
        self._sequence = None
        self.connected = False
