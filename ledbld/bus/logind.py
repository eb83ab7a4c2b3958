"""Sleep, through logind's delay lock.

The kernel stops an exported PWM at suspend and starts it again before any program runs, so each
chip has to be in reset before the lock is let go.
"""

import logging
import os

from ledbld.bus.connection import BusError, Connection, Remote, Variant
from ledbld.panel.panels import Panels

log = logging.getLogger(__name__)

LOGIND = Remote(
    "org.freedesktop.login1", "/org/freedesktop/login1", "org.freedesktop.login1.Manager"
)
LOCK = ("sleep", "ledbld", "The backlight must be in reset before sleep", "delay")


class SleepWatch:
    """Follows logind as it comes and goes. Without it, nothing happens."""

    def __init__(self, connection: Connection, panels: Panels) -> None:
        self._connection = connection
        self._panels = panels
        self._lock: int | None = None
        self._asleep = False
        connection.subscribe(LOGIND, "PrepareForSleep", self._on_sleep)
        connection.watch_name(LOGIND.service, self._on_presence)

    def _on_presence(self, present: bool) -> None:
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
        self._connection.request_fd(LOGIND, "Inhibit", Variant("(ssss)", LOCK), self._on_lock)

    def _on_lock(self, result: int | BusError) -> None:
        if isinstance(result, BusError):
            log.warning(
                "logind gives no delay lock (%s), so sleep may begin before the chip is in reset. "
                "Install polkitd.",
                result,
            )
            return
        self._release()
        self._lock = result
        if self._asleep:
            self._panels.suspend(self._release)

    def _release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
