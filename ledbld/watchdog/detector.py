"""Reads the fault pins and the VOUT measurement while the chip is running."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from ledbld.backend.port_set import PortSet
from ledbld.backend.ports import Board, DeviceError
from ledbld.backend.sampler import Sample, Sampler
from ledbld.base.clock import MS, Action, Clock, Timer
from ledbld.chips.chip import Chip
from ledbld.config.constants import Role
from ledbld.watchdog.on_time_timer import OnTimeTimer

Reading = Mapping[str, str]
"""The faults that the inputs show, each with its likely causes. It is empty for a healthy chip."""

NO_OUTPUT = "no-output"
# A line that keeps toggling for this many debounce periods counts as asserted.
CHATTER_PERIODS = 25
# The number of consecutive out-of-range samples that make a fault.
VOUT_SAMPLES = 2


class FaultDetector:
    """Debounces the fault inputs, and calls `on_reading` whenever `reading` has changed.

    `reading` is None while the inputs are not valid: the chip is in reset or still starting, or an
    input cannot be read. `on_event` runs the handler of an ADC sample inside a reconcile.
    """

    def __init__(
        self,
        chip: Chip,
        board: Board,
        clock: Clock,
        on_event: Callable[[Action], None],
        on_reading: Action,
    ) -> None:
        self.reading: Reading | None = None
        self._chip = chip
        self._timing = chip.config.timing
        self._on_reading = on_reading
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
        self._connected = self._running = False
        self._clear()

    def _clear(self) -> None:
        self.startup_done = False
        self._asserted: set[Role] | None = None
        self._bouncing: set[Role] = set()
        self._bouncing_periods = self._bad_vout_samples = 0
        self._vout_known = not self._sampler
        self._vout_detail = ""

    def connect(self) -> None:
        """Stops detection, and opens every line that is not open or no longer works."""
        self.stop()
        errors = self._lines.reopen()
        self._connected = not errors
        if errors:
            raise errors[0]

    def check(self) -> None:
        """Raises DeviceError if a line's device has been removed."""
        with self._disconnecting_on_error():
            self._lines.check()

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
            self._startup.cancel()
            self._clear()
            self._stop_reading()

    def close(self) -> None:
        self.stop()
        self._lines.close()
        if self._sampler:
            self._sampler.close()

    def _stop_reading(self) -> None:
        self._debounce.cancel()
        self._poll.cancel()
        if self._sampler:
            self._sampler.stop()
        self._set_reading(None)

    @contextmanager
    def _disconnecting_on_error(self) -> Iterator[None]:
        try:
            yield
        except DeviceError:
            self._connected = False
            self._stop_reading()
            raise

    def _on_startup_done(self) -> None:
        self.startup_done = True
        if not self._connected:
            return
        if self._sampler:
            self._sampler.start()
        # A pin that is asserted already produces no edge.
        self._poll_pins()

    def _poll_pins(self) -> None:
        if not all(line.has_edges for line in self._lines.ports.values()):
            self._poll.start(self._timing.poll_ms * MS)
        asserted = self._read_asserted()
        if not asserted and self._asserted is None:
            self._asserted = asserted
            self._evaluate()
        elif asserted != self._asserted and not self._debounce.pending:
            self._debounce.start(self._timing.debounce_ms * MS)

    def _on_edge(self, role: Role) -> None:
        if not self.startup_done or not self._connected:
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
        self._asserted = self._read_asserted() | bouncing
        self._evaluate()

    def _read_asserted(self) -> set[Role]:
        with self._disconnecting_on_error():
            lines = self._lines.ports.items()
            return {role for role, line in lines if line.read() != self._active_low[role]}

    def _on_vout(self, sample: Sample) -> None:
        vout = self._chip.config.vout
        assert vout
        with self._disconnecting_on_error():
            if isinstance(sample, DeviceError):
                raise sample
        output_v = sample * vout.divider_ratio
        if vout.min_v <= output_v <= vout.max_v:
            self._bad_vout_samples, self._vout_known, self._vout_detail = 0, True, ""
        else:
            self._bad_vout_samples += 1
        if self._bad_vout_samples == VOUT_SAMPLES:
            self._vout_known = True
            self._vout_detail = (
                f"VOUT is {output_v:.1f} V, outside {vout.min_v:g} to {vout.max_v:g} V: "
                + self._chip.explain_vout(too_high=output_v > vout.max_v)
            )
        self._evaluate()

    def _evaluate(self) -> None:
        """Combines the inputs. The chip counts as healthy only once each of them has been read."""
        faults = {self._chip.FAULT_PINS[role].fault for role in self._asserted or ()}
        reading = {fault: self._chip.explain(fault, faults) for fault in sorted(faults)}
        if self._vout_detail:
            reading[NO_OUTPUT] = self._vout_detail
        if reading or (self._asserted is not None and self._vout_known):
            self._set_reading(reading)

    def _set_reading(self, reading: Reading | None) -> None:
        if reading != self.reading:
            self.reading = reading
            self._on_reading()
