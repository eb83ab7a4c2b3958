"""Periodic reading of a sensor, with a timeout."""

from collections.abc import Callable
from functools import partial

from ledbld.backend.ports import DeviceError, Sensor
from ledbld.base.clock import MS, SECOND, Clock, Timer

READ_TIMEOUT_S = 5

Sample = float | DeviceError


class Sampler:
    """Passes each reading, or a DeviceError for a failed or timed-out read, to `on_sample`."""

    def __init__(
        self, sensor: Sensor, clock: Clock, interval_ms: float, on_sample: Callable[[Sample], None]
    ) -> None:
        self._sensor = sensor
        self._interval_ns = interval_ms * MS
        self._on_sample = on_sample
        self._next_read = Timer(clock, self._read)
        self._timeout = Timer(clock, self._on_timeout)
        self._running = self._reading = False
        self._generation = 0

    def start(self) -> None:
        self._running = True
        self._generation += 1
        self._read()

    def read_within(self, delay_ns: int) -> None:
        """Brings the next read forward, so that a suspect reading is confirmed soon."""
        if self._next_read.pending:
            self._next_read.start(min(delay_ns, self._interval_ns))

    def stop(self) -> None:
        self._running = False
        self._next_read.cancel()
        self._timeout.cancel()

    def close(self) -> None:
        self.stop()
        self._sensor.close()

    def _read(self) -> None:
        self._timeout.start(READ_TIMEOUT_S * SECOND)
        # Only one read at a time, or reads of a hung sensor would queue up without limit.
        if not self._reading:
            self._reading = True
            self._sensor.read(partial(self._receive, self._generation))

    def _receive(self, generation: int, sample: Sample) -> None:
        self._reading = False
        if not self._running:
            return
        if generation != self._generation:
            # The read began before the last `start`, so its result is stale.
            self._read()
            return
        self._timeout.cancel()
        self._next_read.start(self._interval_ns)
        self._on_sample(sample)

    def _on_timeout(self) -> None:
        self._on_sample(
            DeviceError(f"{self._sensor} has not answered for {READ_TIMEOUT_S} s; check its wiring")
        )
