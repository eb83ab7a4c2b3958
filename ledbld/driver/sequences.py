"""The start and stop sequences, which all the chips share."""

import logging
from collections.abc import Iterator
from contextlib import suppress

from ledbld.backend.ports import DeviceError, OutputBoard
from ledbld.base.clock import MS, Action, Clock, Timer
from ledbld.chips.chip import Chip
from ledbld.config.schema import Brightness
from ledbld.driver.outputs import Outputs
from ledbld.policy.dimmer import Dimmer, Drive
from ledbld.policy.waveform import Waveform

log = logging.getLogger(__name__)

START_TRIES = 3

Sequence = Iterator[float]
"""Yields the time that must have come before its next step."""


class Driver:
    """After any exception it is no longer `connected`, and does nothing more until `connect`
    succeeds, except to put the chip into reset when the panel should be dark.

    `lit` alone does not show each reset: on a busy host, or where writes block, every wait of a
    sequence can be over as it begins. So `on_reset` is called whenever the chip has been stopped.
    """

    def __init__(
        self, name: str, chip: Chip, board: OutputBoard, clock: Clock, on_reset: Action
    ) -> None:
        self._name = name
        self._chip = chip
        self._clock = clock
        self._on_reset = on_reset
        self._outputs = Outputs(name, chip, board, clock)
        self._brightness = chip.config.brightness
        self._dimmer = Dimmer(self._outputs.mixer, self._brightness)
        self._timer = Timer(clock, self._advance)
        self._sequence: Sequence | None = None
        self._level: float = 0
        self._asked: Drive | None = None
        self._measured: tuple[Waveform | None, float] = None, 1
        self._reset_began_ns = self._supply_rose_ns = 0
        self._parked = False
        self.connected = False
        self.lit = False

    @property
    def settled(self) -> bool:
        return self._sequence is None

    @property
    def in_reset(self) -> bool:
        return self._outputs.level(self._chip.RESET_PIN) is False

    @property
    def duty(self) -> float:
        """As the controller rounds it, since that is what the chip's own timers count."""
        waveform, modulator = self._outputs.drive.waveform, self._outputs.mixer.modulator
        if waveform != self._measured[0] and waveform and modulator:
            self._measured = waveform, modulator.light(waveform).share or waveform.fraction
        return self._measured[1]

    @property
    def waveform(self) -> Waveform:
        return self._outputs.drive.waveform or Waveform(0, 0)

    @property
    def dimmer(self) -> Dimmer:
        if self._dimmer.mixer is not self._outputs.mixer:
            self.rescale(self._brightness)
        return self._dimmer

    def rescale(self, brightness: Brightness) -> None:
        self._brightness = brightness
        self._dimmer = Dimmer(self._outputs.mixer, brightness)

    def check(self) -> None:
        if self.connected:
            try:
                self._outputs.check()
            except Exception:
                self._disconnect()
                raise

    def connect(self, likely_level: int) -> None:
        """Takes over a lit chip as it is. Any other goes into reset."""
        if not self.connected:
            # Nobody knows how long the pins have been as they are.
            self._reset_began_ns = self._supply_rose_ns = self._clock.now_ns()
            try:
                self._outputs.open()
            except DeviceError:
                # The lines alone may tell that the chip is not running.
                if not self._lines_let_it_run():
                    with suppress(DeviceError):
                        self._take_over_dark()
                raise
            if self._found_running():
                self._outputs.hold()
                self.lit, self._asked = True, self._outputs.drive
                self._level = self.shown_level(likely_level)
            else:
                self._level = 0
                self._take_over_dark()
            self.connected, self._parked = True, False

    def shown_level(self, likely: int) -> int:
        return self.dimmer.level_of(self._outputs.drive, likely) if self.lit else 0

    def show(self, level: float) -> None:
        """0 is dark. The first call after `connect` completes the take-over."""
        if not self.connected:
            if not level:
                with suppress(DeviceError):
                    self._enter_reset()
            return
        was_level, self._level = self._level, level
        if not level:
            if not self._parked:
                self._run(self._stop())
        elif not self.lit:
            if not was_level:
                self._run(self._start())
        elif (drive := self.dimmer.drive(level)) != self._asked:
            try:
                shown = self._show(drive)
            except Exception:
                self._disconnect()
                raise
            if not shown:
                self.restart()

    def restart(self) -> None:
        """Resets a chip that should be lit, with its supply left on."""
        if self.connected and self._level:
            self._run(self._start())

    def close(self) -> None:
        self._timer.cancel()
        self._outputs.close()
        self.connected = False

    def _start(self, tries: int = START_TRIES) -> Sequence:
        outputs, timing = self._outputs, self._chip.config.timing
        self._parked = False
        self._halt()
        if outputs.set("supply", True):
            self._supply_rose_ns = self._clock.now_ns()
        if outputs.level("supply"):
            yield self._supply_rose_ns + timing.supply_on_ms * MS
        yield self._reset_began_ns + self._chip.reset_ns

        drive = self.dimmer.drive(self._level)
        outputs.set_current(drive.dac_code)
        if outputs.pwm and drive.waveform:
            outputs.pwm.park(drive.waveform.period_ns)
            yield outputs.pwm.latched_ns
        if outputs.sync and (sync := self._chip.sync_waveform):
            outputs.sync.park(sync.period_ns)
            outputs.sync.follow([sync.inverted(outputs.sync.inverted)])
        for role, high in self._chip.straps.items():
            outputs.set(role, high)
        released_ns = self._clock.now_ns()
        outputs.set(self._chip.RESET_PIN, True)
        yield self._clock.now_ns() + timing.pwm_delay_ms * MS

        self._show(self.dimmer.drive(self._level))
        self.lit = True
        yield from self._mend_late_pulse(self._clock.now_ns() - released_ns, tries - 1)

    def _mend_late_pulse(self, low_ns: int, tries: int) -> Sequence:
        """Not left to the fault watch: a board may have none, and its budget is for real faults."""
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
        return self._outputs.show(drive)

    def _stop(self) -> Sequence:
        outputs = self._outputs
        self._parked = True
        self._halt()
        for role in self._chip.STRAP_PINS:
            outputs.set(role, False)
        if outputs.level("supply"):
            # Some controllers finish the running period, and no pin may be high with no supply.
            wait_ns = max(self._chip.config.timing.supply_off_ms * MS, self.waveform.period_ns)
            yield max(self._clock.now_ns() + wait_ns, outputs.pwm.latched_ns if outputs.pwm else 0)
            outputs.set("supply", False)

    def _halt(self) -> None:
        # Reset first. Only that arms the soft start again, a PWMPOW held low can trip the
        # latch, and SYNC must outlast the converter.
        self._enter_reset()
        self._outputs.rest()

    def _take_over_dark(self) -> None:
        """A line that is only pulled up must not stay high on a chip with no supply."""
        self._enter_reset()
        if self._outputs.level("supply") is False:
            for role in (*self._chip.STRAP_PINS, "supply"):
                self._outputs.set(role, False)

    def _enter_reset(self) -> None:
        if self._outputs.set(self._chip.RESET_PIN, False):
            self._reset_began_ns = self._clock.now_ns()
        self.lit = False
        self._on_reset()

    def _lines_let_it_run(self) -> bool:
        levels = {"supply": True, self._chip.RESET_PIN: True, **self._chip.straps}
        return all(self._outputs.level(role) in (None, high) for role, high in levels.items())

    def _found_running(self) -> bool:
        outputs = self._outputs
        return (
            self._lines_let_it_run()
            and outputs.drive.duty > 0
            and (not outputs.sync or outputs.sync.waveform == self._chip.sync_waveform)
        )

    def _run(self, sequence: Sequence) -> None:
        self._timer.cancel()
        self._sequence = sequence
        self._advance()

    def _advance(self) -> None:
        try:
            for due_ns in self._sequence or ():
                if (wait_ns := due_ns - self._clock.now_ns()) > 0:
                    self._timer.start(wait_ns)
                    return
        except Exception:
            self._disconnect()
            raise
        self._sequence = None

    def _disconnect(self) -> None:
        self._timer.cancel()
        # A lit panel is left lit. A chip caught half started must not stay out of reset.
        if self._sequence or (self.lit and not self._outputs.drive.duty):
            with suppress(DeviceError):
                self._leave_half_start()
        self._sequence = None
        self.connected = False

    def _leave_half_start(self) -> None:
        try:
            self._enter_reset()
        except DeviceError:
            # Then the only legal way out is forward: no chip may run on with its PWM low.
            if not self._outputs.drive.duty:
                self._show(self.dimmer.drive(self._level or 1))
                self.lit = True
