"""Supervises one panel: detects its faults, records them, and recovers from them.

A chip fault takes this path:

    FaultDetector._on_edge -> (debounce) -> FaultDetector._set_reading -> Supervisor._on_reading
    -> Recovery.on_reading -> Supervisor._reset_chip -> Output.restart

`PinOutput.restart` pulls the reset pin low first, and then runs the start sequence.

An I/O error takes this one:

    Supervisor.guard -> IoRetry.on_error -> (back-off) -> Supervisor._connect -> Output.connect
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

from ledbld.backend.ports import Board
from ledbld.base.clock import MS, Action, Clock
from ledbld.chips.chip import Chip
from ledbld.output.output import Output
from ledbld.watchdog.detector import FaultDetector
from ledbld.watchdog.faults import IO_ERROR, OVERRIDDEN, FaultLog
from ledbld.watchdog.io_retry import IoRetry
from ledbld.watchdog.on_time_timer import OnTimeTimer
from ledbld.watchdog.recovery import Recovery

OVERRIDDEN_DETAIL = (
    "another program keeps undoing a ceiling, a hold or a limit, so ledbld corrects it less and "
    "less often; stop that program from writing the brightness"
)


class Supervised(Protocol):
    """What the supervisor needs from the panel's controller."""

    output: Output
    in_control: bool

    def connect_output(self) -> None: ...
    def finish_turning_off(self) -> bool: ...
    def on_watchdog_event(self, action: Action) -> None: ...
    def request_update(self) -> None: ...


class _WatchdogClock(NamedTuple):
    """A clock that passes each expired timer to `on_event`, so that it ends in a reconcile."""

    clock: Clock
    on_event: Callable[[Action], None]

    def now_ns(self) -> int:
        return self.clock.now_ns()

    def sleep(self, delay_ns: int) -> None:
        self.clock.sleep(delay_ns)

    def call_later(self, delay_ns: int, action: Action) -> Action:
        return self.clock.call_later(delay_ns, partial(self.on_event, action))


class Supervisor:
    """Owns one panel's fault detector, fault log, chip recovery and I/O retries."""

    def __init__(
        self, name: str, chip: Chip, board: Board, clock: Clock, controller: Supervised
    ) -> None:
        self._chip, self._controller, self._output = chip, controller, controller.output
        timers = _WatchdogClock(clock, controller.on_watchdog_event)
        self.faults = FaultLog(name, clock)
        self.recovery = Recovery(chip, timers, self.faults, self._reset_chip)
        self.io = IoRetry(timers, self.faults, board.udev_is_busy, self._connect, self._is_working)
        self.detector = FaultDetector(
            chip, board, timers, timers.on_event, self._on_reading, self.io
        )
        self.backlight_off = False
        """Whether a fault is known to keep every string off. It stays true through a reset."""
        self.soft_start_done = False
        """Whether the chip has been running for long enough to light the LEDs."""
        self._soft_start = OnTimeTimer(timers, self._on_soft_start_done)

    @property
    def has_fault(self) -> bool:
        """Whether a chip fault or an I/O error is active."""
        return IO_ERROR in self.faults.active or bool(self.faults.chip_faults)

    @property
    def fault_ceiling(self) -> int | None:
        """During a chip fault, the highest level whose heat the package can dissipate."""
        in_fault = self.faults.active and self.faults.chip_faults
        if in_fault and (fraction := self._chip.safe_fraction_in_fault) < 1:
            return self._output.levels.level_at_most(fraction)
        return None

    def open(self) -> None:
        """Opens the output and the fault inputs. A missing device is retried until it appears."""
        self.guard(partial(self.io.start, self._chip.config.timing.device_wait_ms * MS))

    def guard(self, action: Action) -> None:
        """Runs `action`, and turns any exception into an `io-error` that is retried."""
        try:
            action()
        except Exception as error:
            self.io.on_error(error)

    def check_devices(self) -> None:
        """Raises `io-error` if a device has been removed, or an output is not as it was set."""
        self.guard(self._output.check)
        self.guard(self.detector.check)
        if self.io.error:
            self._controller.request_update()

    def retry_now(self) -> None:
        """Brings the next retry forward, for a chip fault and for an I/O error."""
        if self.io.error:
            self.io.retry()
        self.recovery.retry_now()

    def on_output_updated(self) -> None:
        """Passes the output's state and duty cycle on to everything that is timed by them."""
        output = self._output
        self.faults.set_on(output.is_on and not self.backlight_off)
        # After an I/O error the chip may still be running, and its faults must still be seen.
        if output.is_on:
            duty = output.duty
            self.detector.start(duty)
            self.recovery.set_duty(duty)
            self._soft_start.set_duty(duty)
            if not (self.soft_start_done or self._soft_start.pending):
                self._soft_start.start(self._chip.soft_start_time)
        else:
            self.detector.stop()
            # If another program turned the backlight off, ledbld does not time the next start.
            self.soft_start_done = bool(output.external_off)
            self._soft_start.cancel()
        self.faults.set_condition(OVERRIDDEN, OVERRIDDEN_DETAIL if output.overridden else None)

    def _on_soft_start_done(self) -> None:
        self.soft_start_done = True

    def _on_reading(self) -> None:
        """Passes a changed reading of the fault inputs on to recovery."""
        if self.detector.reading is not None:
            # The kernel may have turned the backlight off without announcing it. The fault inputs
            # mean nothing then, and the detector withdraws its reading when it is stopped.
            self.guard(self._output.poll)
        if reading := self.detector.reading:
            self.backlight_off = reading.backlight_off
            if not self.detector.has_failed_input:
                self.io.end_device_wait()
        self.recovery.on_reading(reading)
        self._controller.request_update()

    def _reset_chip(self, power_cycle: bool) -> bool:
        """Returns whether the reset has reached the chip."""
        if self._controller.finish_turning_off():
            return False
        try:
            return self._output.restart(power_cycle)
        except Exception as error:
            self.io.on_error(error)
            return self._output.in_reset

    def _connect(self) -> None:
        self.guard(self._controller.connect_output)
        self.guard(self.detector.connect)
        if self._output.connected:
            self.recovery.on_output_connected()
        # The ADC for VOUT is not looked up until its first reading, so it may still be late.
        if not (self.io.error or self._chip.config.vout):
            self.io.end_device_wait()

    def _is_working(self) -> bool:
        """Returns whether the output and the fault inputs have all been seen to work."""
        monitored = not self._output.is_on or self.detector.reading is not None
        return self._controller.in_control and self._output.settled and monitored
