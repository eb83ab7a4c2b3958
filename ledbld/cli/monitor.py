"""`ledblctl monitor`. It outlives the daemon, as a status bar needs it to."""

import json
import shutil
import signal
import sys
from collections.abc import Callable
from contextlib import suppress

from ledbld.base.loop import Loop
from ledbld.base.names import PANEL, PROPERTIES, SERVICE
from ledbld.bus.connection import BusError, Connection, Remote
from ledbld.cli import report
from ledbld.cli.client import Properties, RemotePanel
from ledbld.cli.common import CLEAR_LINE, CommandError, OutputError

BAR_CELLS = 30
WITHOUT_DAEMON = {"State": "not-running", "LimitedBy": "", "Faults": []}


def as_line(panel: Properties) -> str:
    return f"{panel['Name']} {report.percent(panel)}% {report.condition(panel)}\n"


def as_machine_line(panel: Properties) -> str:
    return f"{report.machine_line(panel)}\n"


def as_json_line(panel: Properties) -> str:
    # The last three are the keys that waybar reads.
    percent = report.percent(panel)
    for_bars = {"text": f"{percent}%", "percentage": percent, "class": panel["State"]}
    return f"{json.dumps(report.as_json(panel) | for_bars)}\n"


def as_bar(panel: Properties) -> str:
    filled = -(-BAR_CELLS * panel["ActualBrightness"] // panel["MaxBrightness"])
    bar = ("#" * filled).ljust(BAR_CELLS, "-")
    line = f"{panel['Name']} [{bar}] {report.percent(panel):3}% {report.condition(panel)}"
    return CLEAR_LINE + line[: shutil.get_terminal_size().columns - 1]


class Monitor:
    def __init__(
        self, connection: Connection, panel: RemotePanel, render: Callable[[Properties], str]
    ) -> None:
        self._connection = connection
        self._panel = panel
        self._render = render
        self._loop = Loop()
        self._shown = ""
        self._failure: Exception | None = None

    def run(self) -> None:
        changes = Remote(SERVICE, self._panel.path, PROPERTIES)
        self._connection.subscribe(changes, "PropertiesChanged", self._on_change)
        self._connection.watch_name(SERVICE, self._on_presence)
        self._connection.on_closed(lambda: self._end(CommandError("the bus has gone; start it")))
        for number in (signal.SIGINT, signal.SIGTERM):
            self._loop.on_signal(number, self._loop.quit)
        self._loop.run()
        if self._render is as_bar:
            print()
        if self._failure:
            raise self._failure

    def _on_presence(self, present: bool) -> None:
        self._panel.properties |= WITHOUT_DAEMON
        if present:
            with suppress(BusError):
                self._panel.refresh()
        self._show()

    def _on_change(self, interface: str, changed: Properties, invalidated: list[str]) -> None:
        if interface == PANEL:
            self._panel.properties |= changed
            self._show()

    def _show(self) -> None:
        shown, self._shown = self._shown, self._render(self._panel.properties)
        if self._shown != shown:
            try:
                sys.stdout.write(self._shown)
                sys.stdout.flush()
            except OutputError as error:
                self._end(error)

    def _end(self, failure: Exception) -> None:
        self._failure = failure
        self._loop.quit()
