"""Notifications to systemd: readiness, the status line and the watchdog keep-alive."""

import os

from ledbld.base.clock import SECOND, US, Timer
from ledbld.base.loop import Loop
from ledbld.base.notify import notify, notify_status, under_systemd
from ledbld.panel.panel import Panel
from ledbld.service.daemon import Daemon

STATUS_DELAY_NS = 1 * SECOND


def _status(panel: Panel) -> str:
    parts = [panel.state, f"{panel.target_level}/{panel.max_level}", *panel.faults.active]
    return f"{panel.name}: {', '.join(parts)}"


class SystemdLink:
    """Sends the daemon's sd_notify messages."""

    def __init__(self, loop: Loop, daemon: Daemon) -> None:
        self._loop = loop
        self._daemon = daemon
        self._panels = list(daemon.panels.values())
        self._status_timer = Timer(loop, self._send_status)
        self._sent = ""

    def ready(self) -> None:
        """Reports readiness, and starts the status updates and the watchdog keep-alive."""
        if not under_systemd():
            return
        for panel in self._panels:
            panel.listeners.append(self._on_panel_updated)
        self._send_status()
        notify("READY=1")
        own_pid = str(os.getpid())
        if "WATCHDOG_USEC" in os.environ and os.environ.get("WATCHDOG_PID", own_pid) == own_pid:
            self._feed_watchdog()
            timeout_ns = int(os.environ["WATCHDOG_USEC"]) * US
            self._daemon.call_periodically(self._feed_watchdog, timeout_ns / 3)

    def stopping(self) -> None:
        notify("STOPPING=1")

    def _on_panel_updated(self) -> None:
        if not self._status_timer.pending and self._status_line() != self._sent:
            self._status_timer.start(STATUS_DELAY_NS)

    def _status_line(self) -> str:
        errors = (panel.io_error for panel in self._panels)
        return "; ".join((*map(_status, self._panels), *dict.fromkeys(filter(None, errors))))

    def _send_status(self) -> None:
        sent, self._sent = self._sent, self._status_line()
        if self._sent != sent:
            notify_status(self._sent)

    def _feed_watchdog(self) -> None:
        # After an unhandled exception, any part of the daemon may have stopped. So let the watchdog
        # expire: a restart is safe, and the backlight does not blink.
        if self._loop.healthy:
            notify("WATCHDOG=1")
