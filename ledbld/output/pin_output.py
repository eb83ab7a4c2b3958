"""The start and stop sequences, which all the chips share."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from ledbld.backend.ports import DeviceError, OutputBoard, PwmUser
from ledbld.base.clock import MS, Clock, Timer
from ledbld.chips.chip import Chip
from ledbld.config.constants import Role
from ledbld.config.schema import Brightness
from ledbld.output.output import Output, OutputEvents, TimedSequence
from ledbld.output.pins import Pins
from ledbld.output.pwm_channel import PwmChannelOutput
from ledbld.policy.dimmer import Dimmer, Drive
from ledbld.policy.waveform import Waveform

log = logging.getLogger(__name__)

START_TRIES = 3


class PinOutput(Output):
    """Drives the chip's pins. While it is not `connected`, it still puts the chip into reset when
    the panel should be dark.
    """

    def __init__(
        self, name: str, chip: Chip, board: OutputBoard, clock: Clock, events: OutputEvents
    ) -> None:
        super().__init__(clock, events)
        self._name = name
        self._chip = chip
        self._pins = Pins(name, chip, board, clock)
        self._brightness = chip.config.brightness
        self._dimmer = Dimmer(self._pins.mixer, self._brightness)
        self._level: float = 0
        self._asked: Drive | None = None
        self._measured: tuple[Waveform | None, float] = None, 1
        self._reset_began_ns = self._supply_rose_ns = 0
        self._parked = False
        self._pwm_users = board.pwm_users(chip.config.pwm) if chip.config.pwm else []
        self._pwm_users.append(self)
        self._rejoin = Timer(clock, partial(events.reconcile, self._start_at_new_period))

    @property
    def period_ns(self) -> int:
        pwm = self._pins.pwm
        return pwm.written.period_ns if pwm and not self._rejoin.pending else 0

    @property
    def in_reset(self) -> bool:
        return self._pins.level(self._chip.RESET_PIN) is False

    @property
    def duty(self) -> float:
        """The duty after the controller's rounding, which is what the chip's own timers count."""
        waveform, modulator = self._pins.drive.waveform, self._pins.mixer.modulator
        if waveform != self._measured[0] and waveform and modulator:
            self._measured = waveform, modulator.light(waveform).fraction or waveform.fraction
        return self._measured[1]

    @property
    def waveform(self) -> Waveform:
        return self._pins.drive.waveform or Waveform(0, 0)

    @property
    def levels(self) -> Dimmer:
        if self._dimmer.mixer is not self._pins.mixer:
            self.rescale(self._brightness)
        return self._dimmer

    def rescale(self, brightness: Brightness) -> None:
        self._brightness = brightness
        self._dimmer = Dimmer(self._pins.mixer, brightness)

    def check(self) -> None:
        if self.connected:
            try:
                self._pins.check()
            except Exception:
                self._disconnect()
                raise

    def connect(self, likely_level: int) -> None:
        """Takes over a lit chip as it is. Any other goes into reset."""
        if not self.connected:
            # Nobody knows how long the pins have been as they are.
            self._reset_began_ns = self._supply_rose_ns = self._clock.now_ns()
            try:
                self._pins.open()
            except DeviceError:
                # The lines alone may tell that the chip is not running.
                if not self._lines_let_it_run():
                    with suppress(DeviceError):
                        self._take_over_dark()
                raise
            if self._found_running():
                self._pins.hold()
                self.is_on, self._asked = True, self._pins.drive
                self._level = self.read_level(likely_level)
            else:
                self._level = 0
                self._take_over_dark()
                if (pwm := self._pins.pwm) and pwm.controller.HOLDS_PERIOD_WHILE_EXPORTED:
                    # The driver may refuse a first period once the next panel has its channel.
                    self._halt()
            self.connected, self._parked = True, False

    def read_level(self, likely: int) -> int:
        return self.levels.level_of(self._pins.drive, likely) if self.is_on else 0

    def set_level(self, level: float, user_level: float) -> None:
        """Sets the light. 0 is dark. The first call after `connect` completes the take-over."""
        if not self.connected:
            if not level:
                with suppress(DeviceError):
                    self._enter_reset()
            return
        was_level, self._level = self._level, level
        if not level:
            if not self._parked:
                self._run(self._stop())
        elif not self.is_on:
            if not was_level:
                self._run(self._start())
        elif (drive := self.levels.drive(level)) != self._asked:
            try:
                shown = self._show(drive)
            except Exception:
                self._disconnect()
                raise
            if not shown:
                self.restart()

    def restart(self) -> bool:
        """Resets a chip that should be lit, with its supply left on."""
        if self.connected and self._level:
            self._run(self._start())
        return self.connected

    def close(self) -> None:
        self._timer.cancel()
        self._rejoin.cancel()
        self._pins.close()
        self.connected = False
        if self in self._pwm_users:
            self._pwm_users.remove(self)

    @contextmanager
    def paused_for_period_change(self) -> Iterator[None]:
        assert self._pins.pwm
        self._timer.cancel()
        self._sequence = None
        self._rejoin.start(0)
        self._enter_reset()
        with self._pins.pwm.released():
            yield

    def _start_at_new_period(self) -> None:
        self.check()
        if self.connected:
            self._run(self._start() if self._level else self._stop())

    def _sharers(self) -> list[PwmUser]:
        """Returns the other panels whose channels hold the period that this one shares."""
        if not (self._pins.pwm and self._pins.pwm.controller.SHARES_PERIOD):
            return []
        return [user for user in self._pwm_users if user is not self and user.period_ns]

    def _park(self, pwm: PwmChannelOutput, waveform: Waveform) -> None:
        """Gives the channel its period for a start, along with any that have to share it."""
        modulator, sharers = self._pins.mixer.modulator, self._sharers()
        # A panel that is lit keeps its period, for as long as that can give this level too.
        for lit_ns in (user.period_ns for user in sharers if user.is_on):
            dark = Waveform(lit_ns, 0).inverted(pwm.inverted)
            if modulator and modulator.plan_writes(dark, waveform) is not None:
                pwm.park(lit_ns)
                return
        with ExitStack() as others:
            if any(user.period_ns != waveform.period_ns for user in sharers):
                for user in sharers:
                    others.enter_context(user.paused_for_period_change())
            pwm.park(waveform.period_ns)

    def _start(self, tries: int = START_TRIES) -> TimedSequence:
        pins, timing = self._pins, self._chip.config.timing
        self._parked = False
        self._halt()
        if pins.set(Role.SUPPLY, True):
            self._supply_rose_ns = self._clock.now_ns()
        if pins.level(Role.SUPPLY):
            yield self._supply_rose_ns + timing.supply_on_ms * MS
        yield self._reset_began_ns + self._chip.reset_ns

        drive = self.levels.drive(self._level)
        pins.set_current(drive.dac_code)
        if pins.pwm and drive.waveform:
            self._park(pins.pwm, drive.waveform)
            yield pins.pwm.latched_ns
        if pins.sync and (sync := self._chip.sync_waveform):
            pins.sync.park(sync.period_ns)
            pins.sync.apply([sync.inverted(pins.sync.inverted)])
        for role, high in self._chip.straps.items():
            pins.set(role, high)
        released_ns = self._clock.now_ns()
        pins.set(self._chip.RESET_PIN, True)
        yield self._clock.now_ns() + timing.pwm_delay_ms * MS

        self._show(self.levels.drive(self._level))
        self.is_on = True
        yield from self._restart_if_pulse_was_late(self._clock.now_ns() - released_ns, tries - 1)

    def _restart_if_pulse_was_late(self, low_ns: int, tries: int) -> TimedSequence:
        """Starts the chip again if its first pulse came late enough to latch it off.

        The fault watch cannot do this: a board may have none, and its resets are for real faults.
        """
        if low_ns <= self._chip.latches_after_low_ns:
            return
        if tries:
            yield from self._start(tries)
        else:
            log.warning(
                "%s: the first pulse came %d ms after the reset, so the chip may have latched off. "
                "If the panel is dark, run `ledblctl reset`.",
                self._name,
                low_ns / MS,
            )

    def _show(self, drive: Drive) -> bool:
        self._asked = drive
        return self._pins.apply(drive)

    def _stop(self) -> TimedSequence:
        pins = self._pins
        self._parked = True
        self._halt()
        for role in self._chip.STRAP_PINS:
            pins.set(role, False)
        if pins.level(Role.SUPPLY):
            # Some controllers finish the running period, and no pin may be high with no supply.
            wait_ns = max(self._chip.config.timing.supply_off_ms * MS, self.waveform.period_ns)
            yield max(self._clock.now_ns() + wait_ns, pins.pwm.latched_ns if pins.pwm else 0)
            pins.set(Role.SUPPLY, False)

    def _halt(self) -> None:
        # Reset first. Only that arms the soft start again, a PWMPOW held low can trip the
        # latch, and SYNC must outlast the converter.
        self._enter_reset()
        self._pins.hold_pwms_low(next((user.period_ns for user in self._sharers()), None))

    def _take_over_dark(self) -> None:
        """Drives the lines of a chip that was found dark.

        A line that is only pulled up must not stay high on a chip with no supply.
        """
        self._enter_reset()
        if self._pins.level(Role.SUPPLY) is False:
            for role in (*self._chip.STRAP_PINS, Role.SUPPLY):
                self._pins.set(role, False)

    def _enter_reset(self) -> None:
        if self._pins.set(self._chip.RESET_PIN, False):
            self._reset_began_ns = self._clock.now_ns()
        self.is_on = False
        self._events.on_off()

    def _lines_let_it_run(self) -> bool:
        levels = {Role.SUPPLY: True, self._chip.RESET_PIN: True, **self._chip.straps}
        return all(self._pins.level(role) in (None, high) for role, high in levels.items())

    def _found_running(self) -> bool:
        pins = self._pins
        return (
            self._lines_let_it_run()
            and pins.drive.duty > 0
            and (not pins.sync or pins.sync.waveform == self._chip.sync_waveform)
        )

    def _disconnect(self) -> None:
        self._timer.cancel()
        # A lit panel is left lit. A chip caught half started must not stay out of reset.
        if self._sequence or (self.is_on and not self._pins.drive.duty):
            with suppress(DeviceError):
                self._leave_half_start()
        self._sequence = None
        self.connected = False

    def _leave_half_start(self) -> None:
        try:
            self._enter_reset()
        except DeviceError:
            # Then the only legal way out is forward: no chip may run on with its PWM low.
            if not self._pins.drive.duty:
                self._show(self.levels.drive(self._level or 1))
                self.is_on = True
