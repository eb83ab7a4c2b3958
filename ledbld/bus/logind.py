"""Handles system suspend, using a delay inhibitor lock from logind.

The kernel stops an exported PWM at suspend and restarts it before any program runs, so each chip
must be in reset before the lock is released.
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
    """Suspends and resumes the panels on logind's PrepareForSleep signal.

    logind may start late or restart. Without it, this class does nothing. A closed connection
    counts as logind's exit, which releases the lock and ends the retries.
    """

    def __init__(self, connection: Connection, panels: Panels, clock: Clock) -> None:
        self._connection = connection
        self._panels = panels
        self._lock: int | None = None
        self._suspended = self._warned = self._present = False
        self._retry = Timer(clock, self._take_lock)
        self._delays = Backoff(1 * SECOND, 60 * SECOND)
        connection.subscribe(LOGIND, "PrepareForSleep", self._on_sleep)
        connection.watch_name(LOGIND.service, self._on_presence)

    def _on_presence(self, present: bool) -> None:
        self._retry.cancel()
        self._present = present
        self._release_lock()
        # If logind has exited during a suspend, it will never signal the resume.
        self._resume()
        if present:
            self._take_lock()

    def _on_sleep(self, suspending: bool) -> None:
        if suspending:
            self._suspended = True
            self._panels.suspend(self._release_lock)
        else:
            self._resume()
            self._take_lock()

    def _resume(self) -> None:
        if self._suspended:
            self._suspended = False
            self._panels.resume()

    def _take_lock(self) -> None:
        self._retry.cancel()
        self._connection.request_fd(LOGIND, "Inhibit", Variant("(ssss)", LOCK), self._on_lock)

    def _on_lock(self, result: int | BusError) -> None:
        if isinstance(result, BusError):
            self._on_lock_failed(result)
            return
        self._delays.reset()
        self._release_lock()
        self._lock = result
        if self._suspended:
            self._panels.suspend(self._release_lock)

    def _on_lock_failed(self, error: BusError) -> None:
        if error.name.endswith("OperationInProgress"):
            # PrepareForSleep was sent before this daemon subscribed to it.
            self._on_sleep(True)
            return
        denied = error.name.endswith(("AccessDenied", "InteractiveAuthorizationRequired"))
        if not self._warned:
            self._warned = True
            log.warning(
                "No delay lock from logind (%s), so a suspend may precede the chip's reset. %s",
                error,
                "Install polkitd." if denied else "The request will be retried.",
            )
        if self._present and not denied:
            self._retry.start(self._delays.next_ns())

    def _release_lock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
