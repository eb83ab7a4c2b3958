"""Reports and retries the host's own errors: a failed write, a missing device, or a bug."""

import logging
from collections.abc import Callable

from ledbld.backend.device_wait import DeviceWait
from ledbld.backend.ports import DeviceError
from ledbld.base.clock import MS, SECOND, Action, Backoff, Clock, Timer
from ledbld.watchdog.faults import IO_ERROR, FaultLog, Outcome, clear_delays

log = logging.getLogger(__name__)

FIRST_RETRY_NS = 50 * MS
MAX_RETRY_NS = 10 * SECOND
# A uevent announces a late device, and frequent retries would only take CPU time from udev.
MAX_LATE_DEVICE_RETRY_NS = 1 * SECOND
# After this long without an error, `io-error` is cleared after the shortest delay again.
RESET_DELAYS_AFTER_NS = 60 * SECOND


class IoRetry:
    """Raises `io-error`, and calls `reconnect` until that succeeds and `is_working` returns True.

    `error` is the message of the error that the next retry is for, or None.
    """

    def __init__(
        self,
        clock: Clock,
        faults: FaultLog,
        udev_is_busy: Callable[[], bool],
        reconnect: Action,
        is_working: Callable[[], bool],
    ) -> None:
        self.error: str | None = None
        self._clock = clock
        self._faults = faults
        self._reconnect = reconnect
        self._is_working = is_working
        self._device_wait = DeviceWait(clock, udev_is_busy, self._on_device_wait_over)
        self._late_delays = Backoff(FIRST_RETRY_NS, MAX_LATE_DEVICE_RETRY_NS)
        self._failed_ns = self._clear_delay_ns = 0
        self._reported_detail = ""
        self._delays = Backoff(FIRST_RETRY_NS, MAX_RETRY_NS)
        self._clear_delays = clear_delays()
        self._retry = Timer(clock, self.retry)
        self._confirmation = Timer(clock, self._confirm_recovery)

    def start(self, device_wait_ns: float) -> None:
        """Makes the first attempt to connect.

        A device can appear late during a boot. So a missing one is not a fault until udev has been
        idle for `device_wait_ns`, or until `end_device_wait` is called.
        """
        self._device_wait.start(device_wait_ns)
        self.retry()

    def end_device_wait(self) -> None:
        self._device_wait.cancel()

    def on_error(self, error: Exception) -> None:
        """Records an error, and schedules a retry."""
        now_ns = self._clock.now_ns()
        if now_ns - self._failed_ns > RESET_DELAYS_AFTER_NS:
            self._clear_delays.reset()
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
            self._clear_delay_ns = self._clear_delays.next_ns()
            self._faults.raise_(IO_ERROR, detail)
        elif detail != self._reported_detail:
            self._faults.log_event(logging.INFO, "waiting", f"waiting: {detail}")
        if not expected and detail != self._reported_detail:
            log.error("Internal error", exc_info=error)
        self._reported_detail = detail

    def retry(self) -> None:
        self._retry.cancel()
        self.error = None
        self._reconnect()
        if not self.error and IO_ERROR in self._faults.active:
            self._confirmation.start(0)

    def _on_device_wait_over(self) -> None:
        if self.error:
            self.retry()

    def _confirm_recovery(self) -> None:
        if not self._is_working():
            self._confirmation.start(FIRST_RETRY_NS)
            return
        # The next error is a new one, and must not inherit this one's delay.
        self._delays.reset()
        if (wait_ns := self._failed_ns + self._clear_delay_ns - self._clock.now_ns()) > 0:
            self._confirmation.start(wait_ns)
        else:
            self._faults.clear(IO_ERROR, Outcome.RECOVERED)
