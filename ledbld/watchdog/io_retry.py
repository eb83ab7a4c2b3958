"""The host's own faults: a failed write, a missing device, or a bug."""

import logging
from collections.abc import Callable

from ledbld.backend.device_wait import DeviceWait
from ledbld.backend.ports import DeviceError
from ledbld.base.clock import MS, SECOND, Action, Backoff, Clock, Timer
from ledbld.watchdog.faults import IO_ERROR, FaultLog, Outcome
from ledbld.watchdog.recovery import hold_off

log = logging.getLogger(__name__)

FIRST_RETRY_NS = 50 * MS
LONGEST_RETRY_NS = 10 * SECOND
# A late device is announced when it comes. Frequent tries would only take the core from udev.
LONGEST_LATE_RETRY_NS = 1 * SECOND
FORGIVEN_AFTER_NS = 60 * SECOND


class IoRetry:
    """Calls `reconnect` until it brings no new failure, and the panel is `working` again.

    After the start a device may be late. That is no fault until udev has been idle for
    `device_wait_ns`.
    """

    def __init__(
        self,
        clock: Clock,
        faults: FaultLog,
        device_wait_ns: float,
        udev_is_busy: Callable[[], bool],
        reconnect: Action,
        working: Callable[[], bool],
    ) -> None:
        self.error: str | None = None
        self._clock = clock
        self._faults = faults
        self._reconnect = reconnect
        self._working = working
        self._device_wait = DeviceWait(clock, udev_is_busy, self._report_late_device)
        self._device_wait_ns = device_wait_ns
        self._late_delays = Backoff(FIRST_RETRY_NS, LONGEST_LATE_RETRY_NS)
        self._failed_ns = self._quiet_ns = 0
        self._reported_detail = ""
        self._delays = Backoff(FIRST_RETRY_NS, LONGEST_RETRY_NS)
        self._hold_off = hold_off()
        self._retry = Timer(clock, self.retry)
        self._confirmation = Timer(clock, self._confirm)

    def start(self) -> None:
        self._device_wait.start(self._device_wait_ns)
        self.retry()

    def end_device_wait(self) -> None:
        self._device_wait.cancel()

    def _report_late_device(self) -> None:
        if self.error:
            self.retry()

    def failed(self, error: Exception) -> None:
        now_ns = self._clock.now_ns()
        if now_ns - self._failed_ns > FORGIVEN_AFTER_NS:
            self._delays.reset()
            self._hold_off.reset()
        self._failed_ns = now_ns
        self._confirmation.cancel()
        expected = isinstance(error, DeviceError)
        late = expected and self._device_wait.pending
        if not self._retry.pending:
            self._retry.start((self._late_delays if late else self._delays).next_ns())
        if self.error:
            return

        self.error = detail = str(error) if expected else f"internal error: {error!r}"
        if late:
            return
        if IO_ERROR not in self._faults.active:
            self._quiet_ns = self._hold_off.next_ns()
            self._faults.raise_(IO_ERROR, detail)
        elif detail != self._reported_detail:
            self._faults.note(logging.INFO, "waiting", f"waiting: {detail}")
        if not expected and detail != self._reported_detail:
            log.error("Internal error", exc_info=error)
        self._reported_detail = detail

    def retry(self) -> None:
        self._retry.cancel()
        self.error = None
        self._reconnect()
        if not self.error and IO_ERROR in self._faults.active:
            self._confirmation.start(0)

    def _confirm(self) -> None:
        if not self._working():
            self._confirmation.start(FIRST_RETRY_NS)
        elif (wait_ns := self._failed_ns + self._quiet_ns - self._clock.now_ns()) > 0:
            self._confirmation.start(wait_ns)
        else:
            self._faults.clear(IO_ERROR, Outcome.RECOVERED)
