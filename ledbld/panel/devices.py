"""Opens a panel's devices, and opens them again after a failure."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ledbld.backend.ports import Board
from ledbld.base.clock import MS, Action, Clock
from ledbld.chips.chip import Chip
from ledbld.chips.generic import Kernel
from ledbld.output.kernel_output import KernelOutput
from ledbld.output.output import Output, OutputEvents
from ledbld.output.pin_output import PinOutput
from ledbld.watchdog.detector import FaultDetector
from ledbld.watchdog.faults import FaultLog
from ledbld.watchdog.io_retry import IoRetry


def output_for(name: str, chip: Chip, board: Board, clock: Clock, events: OutputEvents) -> Output:
    kind = KernelOutput if isinstance(chip, Kernel) else PinOutput
    return kind(name, chip, board, clock, events)


class EventClock(NamedTuple):
    """A clock whose timers are all events of the control, which `run` handles."""

    plain: Clock
    run: Callable[[Action], None]

    def now_ns(self) -> int:
        return self.plain.now_ns()

    def sleep(self, delay_ns: int) -> None:
        self.plain.sleep(delay_ns)

    def call_later(self, delay_ns: int, action: Action) -> Action:
        return self.plain.call_later(delay_ns, partial(self.run, action))


class DeviceEvents(NamedTuple):
    """`found` is called once, when the output first opens. The last two are `OutputEvents`."""

    found: Action
    likely_level: Callable[[], int]
    request: Callable[[int], bool]
    in_use: Callable[[], bool]


class Devices:
    """The output, the fault inputs, and the watch on the host's own faults."""

    def __init__(
        self, name: str, chip: Chip, board: Board, clock: EventClock, events: DeviceEvents
    ) -> None:
        self.found = False
        self.taken_over = False
        """Whether the light has begun to follow the rule."""
        self.faults = FaultLog(name, clock.plain)
        self.sense = FaultDetector(chip, board, clock, clock.run)
        output_events = OutputEvents(
            partial(self.sense.follow, None), events.request, events.in_use
        )
        self.output = output_for(name, chip, board, clock, output_events)
        wait_ns = chip.config.timing.device_wait_ms * MS
        self.host = IoRetry(
            clock, self.faults, wait_ns, board.udev_is_busy, self._connect, self._work
        )
        self._has_adc = bool(chip.config.vout)
        self._events = events

    def guard(self, step: Action) -> None:
        """Publishes an exception of the step as `io-error`."""
        try:
            step()
        except Exception as error:
            self.host.failed(error)

    def check(self) -> None:
        self.guard(self.output.check)
        self.sense.check()

    def close(self) -> None:
        self.sense.close()
        self.output.close()

    def _connect(self) -> None:
        self.guard(self._connect_output)
        self.guard(self.sense.connect)
        # The ADC for VOUT is only looked for at its first reading.
        if not (self.host.error or self._has_adc):
            self.host.end_device_wait()

    def _connect_output(self) -> None:
        self.output.connect(self._events.likely_level())
        if not self.found:
            self.found = True
            self._events.found()

    def _work(self) -> bool:
        watched = not self.output.is_on or self.sense.reading is not None
        return self.taken_over and self.output.settled and watched
