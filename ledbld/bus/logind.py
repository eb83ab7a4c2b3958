"""Sleep, through logind's delay lock.

The kernel stops an exported PWM at suspend and starts it again before any program runs, so each
chip has to be in reset before the lock is let go.
"""

import logging
import os

from ledbld.base.clock import SECOND, Backoff, Clock, Timer
from ledbld.bus.connection import BusError, Connection, Remote, Variant
from ledbld.panel.panels import Panels

log = logging.getLogger(__name__)

LOGIND = Remote(
    "org.freedesktop.login1", "/org/freedesktop/login1", "org.freedesktop.login1.Manager"
)
LOCK = ("sleep", "ledbld", "The backlight must be in reset before sleep", "delay")


class SleepWatch:
    """Follows logind as it comes and goes. Without it, nothing happens."""

    def __init__(self, connection: Connection, panels: Panels, clock: Clock) -> None:
        self._connection = connection
        self._panels = panels
        self._lock: int | None = None
        self._asleep = self._warned = self._present = False
        self._retry = Timer(clock, self._take_lock)
        self._delays = Backoff(1 * SECOND, 60 * SECOND)
        connection.subscribe(LOGIND, "PrepareForSleep", self._on_sleep)
        connection.watch_name(LOGIND.service, self._on_presence)

    def _on_presence(self, present: bool) -> None:
        self._retry.cancel()
        self._present = present
        self._release()
        # A logind that has gone will never say that the machine is awake again.
        self._wake()
        if present:
            self._take_lock()

    def _on_sleep(self, going: bool) -> None:
        if going:
            self._asleep = True
            self._panels.suspend(self._release)
        else:
            self._wake()
            self._take_lock()

    def _wake(self) -> None:
        if self._asleep:
            self._asleep = False
            self._panels.resume()

    def _take_lock(self) -> None:
        self._retry.cancel()
        self._connection.request_fd(LOGIND, "Inhibit", Variant("(ssss)", LOCK), self._on_lock)

    def _on_lock(self, result: int | BusError) -> None:
        if isinstance(result, BusError):
            self._on_refusal(result)
            return
        self._delays.reset()
        self._release()
        self._lock = result
        if self._asleep:
            self._panels.suspend(self._release)

    def _on_refusal(self, error: BusError) -> None:
        if error.name.endswith("OperationInProgress"):
            # Sleep was announced before this daemon could hear it.
            self._on_sleep(True)
            return
        denied = error.name.endswith(("AccessDenied", "InteractiveAuthorizationRequired"))
        if not self._warned:
            self._warned = True
            log.warning(
                "logind gives no delay lock (%s), so sleep may come before the chip's reset. %s",
                error,
                "Install polkitd." if denied else "It will be asked again.",
            )
        if self._present and not denied:
            self._retry.start(self._delays.next_ns())

    def _release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
