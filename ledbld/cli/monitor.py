"""`ledblctl monitor`. It outlives the daemon and the bus, as a status bar needs it to."""

import json
import shutil
import signal
from collections.abc import Callable
from contextlib import suppress
from itertools import chain

from ledbld.cli import report
from ledbld.cli.client import Client, Properties, RemotePanel
from ledbld.cli.common import CLEAR_LINE, CommandError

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


def monitor(client: Client, panels: list[RemotePanel], render: Callable[[Properties], str]) -> None:
    shown: dict[str, str] = {}
    client.subscribe(to_changes=True)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        # What has changed before the subscription is read as if the daemon had just come.
        for event in chain([True], client.events()):
            for panel in panels:
                _take(event, panel)
                if (text := render(panel.properties)) != shown.get(panel.path):
                    shown[panel.path] = text
                    print(text, end="", flush=True)
    except KeyboardInterrupt:
        pass
    finally:
        if render is as_bar:
            print()


def _take(event: bool | tuple[str, Properties], panel: RemotePanel) -> None:
    if isinstance(event, tuple):
        path, changed = event
        panel.properties |= changed if path == panel.path else {}
        return
    panel.properties |= WITHOUT_DAEMON
    if event:
        with suppress(CommandError):
            panel.refresh()
