"""What the fault pins and the VOUT sense say, at the times when they can be believed."""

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
"""The faults seen, each with its likely causes."""

NO_OUTPUT = "no-output"
# A line that has not been still for this many debounce periods is at fault itself.
CHATTER_PERIODS = 25
VOUT_SAMPLES = 2


class FaultDetector:
    """Reads the fault pins and VOUT. `run` hands the panel an event that comes from a device."""

    def __init__(
        self, chip: Chip, board: Board, clock: Clock, run: Callable[[Action], None]
    ) -> None:
        self._chip = chip
        self._timing = chip.config.timing
        pins = {
            Role(role): pin for role, pin in chip.config.pins.items() if role in chip.FAULT_PINS
        }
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
        self._startup = OnTimeTimer(clock, self._begin)
        self._debounce = Timer(clock, self._accept_levels)
        self._poll = Timer(clock, self._poll_levels)
        vout = chip.config.vout
        self._sampler = vout and Sampler(
            board.open_sensor(vout),
            clock,
            vout.interval_ms,
            lambda sample: run(partial(self._on_vout, sample)),
        )
        self._connected = self._running = False
        self._forget()

    def _forget(self) -> None:
        self.started = False
        self.reading: Reading | None = None
        self._asserted: set[Role] | None = None
        self._disturbed: set[Role] = set()
        self._restless_periods = self._bad_vout_samples = 0
        self._vout_known = not self._sampler
        self._vout_detail = ""

    def connect(self) -> None:
        """Starts afresh, whatever has gone wrong before."""
        self.follow(None)
        errors = self._lines.reopen()
        self._connected = not errors
        if errors:
            raise errors[0]

    def check(self) -> None:
        with self._disconnecting_on_error():
            self._lines.check()

    def follow(self, duty: float | None) -> None:
        """Tells what the chip is doing. None while it is dark or in reset."""
        if duty is not None:
            self._startup.set_duty(duty)
            if not self._running:
                self._running = True
                self._startup.start(self._chip.startup)
        elif self._running:
            self._running = False
            self._startup.cancel()
            self._stop_watching()
            self._forget()

    def close(self) -> None:
        self.follow(None)
        self._lines.close()
        if self._sampler:
            self._sampler.close()

    def _stop_watching(self) -> None:
        self._debounce.cancel()
        self._poll.cancel()
        if self._sampler:
            self._sampler.stop()

    @contextmanager
    def _disconnecting_on_error(self) -> Iterator[None]:
        try:
            yield
        except DeviceError:
            self._connected = False
            self.reading = None
            self._stop_watching()
            raise

    def _begin(self) -> None:
        self.started = True
        if not self._connected:
            return
        if self._sampler:
            self._sampler.start()
        # No event tells the level that a line has to begin with.
        self._poll_levels()

    def _poll_levels(self) -> None:
        if not all(line.has_edges for line in self._lines.ports.values()):
            self._poll.start(self._timing.poll_ms * MS)
        asserted = self._read_levels()
        if not asserted and self._asserted is None:
            self._asserted = asserted
            self._conclude()
        elif asserted != self._asserted and not self._debounce.pending:
            self._debounce.start(self._timing.debounce_ms * MS)

    def _on_edge(self, role: Role) -> None:
        if not self.started or not self._connected:
            return
        if self._debounce.pending:
            self._disturbed.add(role)
        else:
            self._debounce.start(self._timing.debounce_ms * MS)

    def _accept_levels(self) -> None:
        disturbed, self._disturbed = self._disturbed, set()
        if disturbed:
            self._debounce.start(max(self._timing.debounce_ms, 1) * MS)
            self._restless_periods += 1
            if self._restless_periods < CHATTER_PERIODS:
                return
        else:
            self._restless_periods = 0
        # The level is read again because the kernel's event queue can overflow.
        self._asserted = self._read_levels() | disturbed
        self._conclude()

    def _read_levels(self) -> set[Role]:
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
        self._conclude()

    def _conclude(self) -> None:
        faults = {self._chip.FAULT_PINS[role].fault for role in self._asserted or ()}
        reading = {fault: self._chip.explain(fault, faults) for fault in sorted(faults)}
        if self._vout_detail:
            reading[NO_OUTPUT] = self._vout_detail
        if reading or (self._asserted is not None and self._vout_known):
            self.reading = reading
