"""What the daemon tells systemd: readiness, a status line, and that it still works."""

import os
from collections.abc import Iterable

from ledbld.clock import SECOND, US, Throttle, Timer
from ledbld.loop import Loop
from ledbld.notify import notify
from ledbld.panel import Panel


def _status(panel: Panel) -> str:
    parts = [panel.state, f"{panel.facts.level}/{panel.max_level}", *panel.faults.active]
    return f"{panel.name}: {', '.join(parts)}"


class Supervisor:
    def __init__(self, loop: Loop, panels: Iterable[Panel]) -> None:
        self._loop = loop
        self._panels = list(panels)
        self._feeding = Timer(loop, self._feed)
        self._status = Throttle(loop, SECOND, self._send_status)
        self._lines: dict[Panel, str] = {}

    def ready(self) -> None:
        if "NOTIFY_SOCKET" not in os.environ:
            return
        for panel in self._panels:
            self._follow(panel)
        notify("READY=1")
        own_pid = str(os.getpid())
        if "WATCHDOG_USEC" in os.environ and os.environ.get("WATCHDOG_PID", own_pid) == own_pid:
            self._feed()

    def stopping(self) -> None:
        notify("STOPPING=1")

    def _follow(self, panel: Panel) -> None:
        def on_event() -> None:
            if (line := _status(panel)) != self._lines.get(panel):
                self._lines[panel] = line
                self._status.request()

        panel.listeners.append(on_event)
        on_event()

    def _send_status(self) -> None:
        notify(f"STATUS={'; '.join(map(_status, self._panels))}")

    def _feed(self) -> None:
        # After an exception nobody knows what has stopped. A restart is safe and does not blink.
        if self._loop.sound:
            notify("WATCHDOG=1")
            self._feeding.start(int(os.environ["WATCHDOG_USEC"]) * US / 3)
