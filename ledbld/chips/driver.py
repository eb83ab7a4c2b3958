"""The start and stop sequences, which all the chips share."""

from collections.abc import Iterator
from contextlib import suppress

from ledbld.backend.ports import Board, DeviceError
from ledbld.chips.chip import Chip
from ledbld.chips.outputs import Outputs
from ledbld.clock import MS, Clock, Timer
from ledbld.policy.dimmer import Drive
from ledbld.policy.waveform import Waveform

Sequence = Iterator[float]
"""Yields the time that must have come before its next step."""


class Driver:
    """After any exception it is no longer `connected`, and does nothing more until `connect`
    succeeds, except to put the chip into reset when the panel should be dark.
    """

    def __init__(self, chip: Chip, board: Board, clock: Clock) -> None:
        self._chip = chip
        self._clock = clock
        self._outputs = Outputs(chip, board)
        self._timer = Timer(clock, self._advance)
        self._sequence: Sequence | None = None
        self._wanted: Drive | None = None
        self._reset_began_ns = self._supply_rose_ns = 0
        self._parked = False
        self.connected = False
        self.lit = False

    @property
    def settled(self) -> bool:
        return self._sequence is None

    @property
    def duty(self) -> float:
        return self._outputs.drive.duty

    @property
    def waveform(self) -> Waveform:
        return self._outputs.drive.waveform or Waveform(0, 0)

    def check(self) -> None:
        if self.connected:
            try:
                self._outputs.check()
            except Exception:
                self._disconnect()
                raise

    def connect(self) -> Drive | None:
        """Takes over a lit chip as it is and returns what it shows. Any other goes into reset."""
        if not self.connected:
            self._outputs.open()
            # Nobody knows how long the pins have been as they are.
            self._reset_began_ns = self._supply_rose_ns = self._clock.now_ns()
            if self._found_running():
                self.lit, self._wanted = True, self._outputs.drive
            else:
                self._wanted = None
                self._enter_reset()
            self.connected, self._parked = True, False
        return self._wanted

    def show(self, drive: Drive | None) -> None:
        """None is dark. The first call after `connect` completes the take-over."""
        if not self.connected:
            if drive is None:
                with suppress(DeviceError):
                    self._enter_reset()
            return
        was_wanted, self._wanted = self._wanted, drive
        if drive is None:
            if not self._parked:
                self._run(self._stop())
        elif not self.lit:
            if not was_wanted:
                self._run(self._start())
        elif drive != was_wanted:
            try:
                self._outputs.show(drive)
            except Exception:
                self._disconnect()
                raise

    def restart(self) -> None:
        """Resets a chip that should be lit, with its supply left on."""
        if self.connected and self._wanted:
            self._run(self._start())

    def close(self) -> None:
        self._timer.cancel()
        self._outputs.close()
        self.connected = False

    def _start(self) -> Sequence:
        outputs, timing = self._outputs, self._chip.config.timing
        self._parked = False
        self._halt()
        if outputs.set("supply", True):
            self._supply_rose_ns = self._clock.now_ns()
        if outputs.level("supply"):
            yield self._supply_rose_ns + timing.supply_on_ms * MS
        yield self._reset_began_ns + self._chip.reset_ns

        assert self._wanted
        outputs.set_current(self._wanted.dac_code)
        if outputs.pwm and self._wanted.waveform:
            outputs.pwm.park(self._wanted.waveform.period_ns)
        if outputs.sync and (sync := self._chip.sync_waveform):
            outputs.sync.park(sync.period_ns)
            outputs.sync.show(sync)
        for role, high in self._chip.straps.items():
            outputs.set(role, high)
        outputs.set(self._chip.RESET_PIN, True)
        yield self._clock.now_ns() + timing.pwm_delay_ms * MS

        outputs.show(self._wanted)
        self.lit = True

    def _stop(self) -> Sequence:
        outputs = self._outputs
        self._parked = True
        self._halt()
        for role in self._chip.STRAP_PINS:
            outputs.set(role, False)
        if outputs.level("supply"):
            # Some controllers finish the running period, and no pin may be high with no supply.
            wait_ns = max(self._chip.config.timing.supply_off_ms * MS, self.waveform.period_ns)
            yield self._clock.now_ns() + wait_ns
            outputs.set("supply", False)

    def _halt(self) -> None:
        # Reset first. Only that arms the soft start again, a PWMPOW held low can trip the
        # latch, and SYNC must outlast the converter.
        self._enter_reset()
        for output in (self._outputs.pwm, self._outputs.sync):
            if output:
                output.darken()
        # A disabled PWM has no defined level.
        pwm = self._outputs.pwm
        if pwm and not pwm.waveform and (modulator := self._chip.mixer().modulator):
            pwm.park(modulator.full.period_ns)

    def _enter_reset(self) -> None:
        if self._outputs.set(self._chip.RESET_PIN, False):
            self._reset_began_ns = self._clock.now_ns()
        self.lit = False

    def _found_running(self) -> bool:
        outputs = self._outputs
        levels = {"supply": True, self._chip.RESET_PIN: True, **self._chip.straps}
        return (
            all(outputs.level(role) in (None, high) for role, high in levels.items())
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
                self._outputs.show(self._wanted or self._chip.mixer().drive(0))
                self.lit = True
