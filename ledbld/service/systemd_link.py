"""What the daemon tells systemd: readiness, a status line, and that it still works."""

import os
from collections.abc import Iterable

from ledbld.base.clock import SECOND, US, Timer
from ledbld.base.loop import Loop
from ledbld.base.notify import notify, notify_status, under_systemd
from ledbld.panel.panel import Panel

STATUS_DELAY_NS = 1 * SECOND


def _status(panel: Panel) -> str:
    parts = [panel.state, f"{panel.target_level}/{panel.max_level}", *panel.faults.active]
    return f"{panel.name}: {', '.join(parts)}"


class SystemdLink:
    def __init__(self, loop: Loop, panels: Iterable[Panel]) -> None:
        self._loop = loop
        self._panels = list(panels)
        self._feeding = Timer(loop, self._feed)
        self._status_due = Timer(loop, self._send_status)
        self._sent = ""

    def ready(self) -> None:
        if not under_systemd():
            return
        for panel in self._panels:
            panel.listeners.append(self._on_event)
        self._send_status()
        notify("READY=1")
        own_pid = str(os.getpid())
        if "WATCHDOG_USEC" in os.environ and os.environ.get("WATCHDOG_PID", own_pid) == own_pid:
            self._feed()

    def stopping(self) -> None:
        notify("STOPPING=1")

    def _on_event(self) -> None:
        if not self._status_due.pending:
            self._status_due.start(STATUS_DELAY_NS)

    def _send_status(self) -> None:
        errors = (panel.io_error for panel in self._panels)
        parts = *map(_status, self._panels), *dict.fromkeys(filter(None, errors))
        sent, self._sent = self._sent, "; ".join(parts)
        if self._sent != sent:
            notify_status(self._sent)

    def _feed(self) -> None:
        # The daemon is awake now in any case, so this look costs no wake-up.
        for panel in self._panels:
            panel.poll()
        # After an exception nobody knows what has stopped. A restart is safe and does not blink.
        if self._loop.healthy:
            notify("WATCHDOG=1")
            self._feeding.start(int(os.environ["WATCHDOG_USEC"]) * US / 3)
