"""Reads the fault pins and the VOUT measurement while the chip is running."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from ledbld.backend.port_set import PortSet
from ledbld.backend.ports import Board, DeviceError
from ledbld.backend.sampler import Sample, Sampler
from ledbld.base.clock import MS, Action, Clock, Timer
from ledbld.chips.chip import Chip
from ledbld.config.constants import Role
from ledbld.watchdog.io_retry import IoRetry
from ledbld.watchdog.on_time_timer import OnTimeTimer

NO_OUTPUT = "no-output"
# A line that keeps toggling for this many debounce periods counts as asserted.
CHATTER_PERIODS = 25
# The number of consecutive out-of-range samples that make a fault.
VOUT_SAMPLES = 2


class Reading(NamedTuple):
    """What the fault inputs show."""

    faults: Mapping[str, str]
    """Each fault with its likely causes. It is empty for a healthy chip."""
    unreadable: frozenset[str]
    """The faults that cannot be detected at present, because their inputs have failed."""
    not_read_yet: frozenset[str]
    """The faults whose inputs have given no result since the chip started."""
    backlight_off: bool
    """Whether the faults are known to turn every string off."""


class FaultDetector:
    """Debounces the fault inputs, and calls `on_reading` whenever `reading` has changed.

    `reading` is None while the inputs are not valid, because the chip is off or still starting. An
    input that fails is reported to `io`, and the others keep working. `on_event` runs the
    handler of an ADC sample inside a reconcile.
    """

    def __init__(
        self,
        chip: Chip,
        board: Board,
        clock: Clock,
        on_event: Callable[[Action], None],
        on_reading: Action,
        io: IoRetry,
    ) -> None:
        self.reading: Reading | None = None
        self._chip = chip
        self._timing = chip.config.timing
        self._on_reading, self._io = on_reading, io
        pins = {Role(key): pin for key, pin in chip.config.pins.items() if key in chip.FAULT_PINS}
        self._active_low = {
            role: chip.FAULT_PINS[role].active_low if pin.active_low is None else pin.active_low
            for role, pin in pins.items()
        }
        self._lines = PortSet(
            {
                role: partial(board.open_input, role, pin, partial(self._on_edge, role))
                for role, pin in pins.items()
            }
        )
        self._startup = OnTimeTimer(clock, self._on_startup_done)
        self._debounce = Timer(clock, self._on_debounced)
        self._poll = Timer(clock, self._poll_pins)
        vout = chip.config.vout
        self._sampler = vout and Sampler(
            board.open_sensor(vout),
            clock,
            vout.interval_ms,
            lambda sample: on_event(partial(self._on_vout, sample)),
        )
        self._failed_pins = set(pins)
        self._running = False
        self._clear()

    def _clear(self) -> None:
        self.startup_done = False
        self.vout_v: float | None = None
        self._asserted: set[Role] | None = None
        self._bouncing: set[Role] = set()
        self._bouncing_periods = self._bad_vout_samples = 0
        self._vout_known = not self._sampler
        self._vout_detail, self._vout_low = "", False
        self._vout_error: DeviceError | None = None

    @property
    def has_failed_input(self) -> bool:
        return bool(self._failed_pins or self._vout_error)

    def connect(self) -> None:
        """Reopens the lines that have failed, and reports each input that is still failing."""
        errors = self._lines.reopen()
        self._failed_pins = self._active_low.keys() - self._lines.ports.keys()
        for error in filter(None, (*errors, self._vout_error)):
            self._io.on_error(error)
        self.check()

    def check(self) -> None:
        """Reads the lines, to detect one that has failed or whose edge has been lost."""
        if self.startup_done:
            self._poll_pins()
        else:
            self._read_asserted()

    def start(self, duty: float) -> None:
        """Starts detection after the chip's start-up time. A repeated call updates the duty."""
        self._startup.set_duty(duty)
        if not self._running:
            self._running = True
            self._startup.start(self._chip.startup)

    def stop(self) -> None:
        """Stops detection. The fault inputs mean nothing while the chip is off or in reset."""
        if self._running:
            self._running = False
            for timer in (self._startup, self._debounce, self._poll):
                timer.cancel()
            if self._sampler:
                self._sampler.stop()
            self._clear()
            self._set_reading(None)

    def close(self) -> None:
        self.stop()
        self._lines.close()
        if self._sampler:
            self._sampler.close()

    def _on_startup_done(self) -> None:
        self.startup_done = True
        if self._sampler:
            self._sampler.start()
        # A pin that is asserted already produces no edge.
        self._poll_pins()

    def _poll_pins(self) -> None:
        if not all(line.has_edges for line in self._lines.ports.values()):
            self._poll.start(self._timing.poll_ms * MS)
        asserted = self._read_asserted()
        if self._debounce.pending:
            return
        if asserted == (self._asserted or set()):
            self._asserted = asserted
            self._evaluate()
        else:
            self._debounce.start(self._timing.debounce_ms * MS)

    def _on_edge(self, role: Role) -> None:
        if not self.startup_done:
            return
        if self._debounce.pending:
            self._bouncing.add(role)
        else:
            self._debounce.start(self._timing.debounce_ms * MS)

    def _on_debounced(self) -> None:
        bouncing, self._bouncing = self._bouncing, set()
        if bouncing:
            self._debounce.start(max(self._timing.debounce_ms, 1) * MS)
            self._bouncing_periods += 1
            if self._bouncing_periods < CHATTER_PERIODS:
                return
        else:
            self._bouncing_periods = 0
        # The levels are read, not derived from the edges: the kernel's event queue can overflow.
        self._asserted = self._read_asserted() | (bouncing - self._failed_pins)
        self._evaluate()

    def _read_asserted(self) -> set[Role]:
        asserted = set()
        for role, line in self._lines.ports.items():
            try:
                if role not in self._failed_pins and line.read() != self._active_low[role]:
                    asserted.add(role)
            except DeviceError as error:
                self._failed_pins.add(role)
                self._io.on_error(error)
        return asserted

    def _on_vout(self, sample: Sample) -> None:
        had_failed = bool(self._vout_error)
        if isinstance(sample, DeviceError):
            if not had_failed:
                self._io.on_error(sample)
            self._vout_error, self._vout_known, self.vout_v = sample, False, None
            self._bad_vout_samples, self._vout_detail, self._vout_low = 0, "", False
        else:
            self._check_vout(sample)
        self._evaluate()
        if had_failed and not self._vout_error:
            self._io.retry()

    def _check_vout(self, adc_v: float) -> None:
        vout = self._chip.config.vout
        assert vout
        self.vout_v = output_v = adc_v * vout.divider_ratio
        in_range = vout.min_v <= output_v <= vout.max_v
        self._bad_vout_samples = 0 if in_range else self._bad_vout_samples + 1
        if in_range:
            self._vout_detail = ""
        elif self._bad_vout_samples == VOUT_SAMPLES:
            self._vout_detail = (
                f"VOUT is {output_v:.1f} V, outside {vout.min_v:g} to {vout.max_v:g} V: "
                + self._chip.explain_vout(too_high=output_v > vout.max_v)
            )
        else:
            return
        self._vout_known, self._vout_error, self._vout_low = True, None, output_v < vout.min_v

    def _evaluate(self) -> None:
        """Combines the inputs. The chip is healthy only once each has been read, or has failed."""
        chip, pins = self._chip, self._chip.FAULT_PINS
        names = {pins[role].fault for role in self._asserted or ()}
        faults = {fault: chip.explain(fault, names) for fault in sorted(names)}
        if self._vout_detail:
            faults[NO_OUTPUT] = self._vout_detail
        not_read_yet = {pin.fault for pin in pins.values()} if self._asserted is None else set()
        if not (self._vout_known or self._vout_error):
            not_read_yet.add(NO_OUTPUT)
        if not_read_yet and not faults:
            return
        inputs = [(pins[role].fault, role not in self._failed_pins) for role in self._active_low]
        if self._sampler:
            inputs.append((NO_OUTPUT, not self._vout_error))
        unreadable = frozenset(fault for fault, _ in inputs if (fault, True) not in inputs)
        backlight_off = bool(faults) and chip.is_off_in_fault(self._vout_low)
        self._set_reading(Reading(faults, unreadable, frozenset(not_read_yet), backlight_off))

    def _set_reading(self, reading: Reading | None) -> None:
        if reading != self.reading:
            self.reading = reading
            self._on_reading()
