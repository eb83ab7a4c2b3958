"""Reads a sensor at an interval, and notices one that has stopped answering."""

from collections.abc import Callable
from functools import partial

from ledbld.backend.ports import DeviceError, Sensor
from ledbld.base.clock import MS, SECOND, Clock, Timer

PATIENCE_S = 5

Sample = float | DeviceError


class Sampler:
    def __init__(
        self,
        sensor: Sensor,
        clock: Clock,
        interval_ms: float,
        on_sample: Callable[[Sample], None],
    ) -> None:
        self._sensor = sensor
        self._interval_ns = interval_ms * MS
        self._on_sample = on_sample
        self._next = Timer(clock, self._read)
        self._overdue = Timer(clock, self._report_silence)
        self._running = self._reading = False
        self._run = 0

    def start(self) -> None:
        self._running = True
        self._run += 1
        self._read()

    def read_within(self, delay_ns: int) -> None:
        """Brings the next reading forward, to confirm a doubtful one soon."""
        if self._next.pending:
            self._next.start(min(delay_ns, self._interval_ns))

    def stop(self) -> None:
        self._running = False
        self._next.cancel()
        self._overdue.cancel()

    def close(self) -> None:
        self.stop()
        self._sensor.close()

    def _read(self) -> None:
        self._overdue.start(PATIENCE_S * SECOND)
        # One read at a time, or a sensor that hangs would collect them for ever.
        if not self._reading:
            self._reading = True
            self._sensor.read(partial(self._receive, self._run))

    def _receive(self, run: int, sample: Sample) -> None:
        self._reading = False
        if not self._running:
            return
        if run != self._run:
            self._read()
            return
        self._overdue.cancel()
        self._next.start(self._interval_ns)
        self._on_sample(sample)

    def _report_silence(self) -> None:
        self._on_sample(
            DeviceError(f"{self._sensor} has not answered for {PATIENCE_S} s; check its wiring")
        )
