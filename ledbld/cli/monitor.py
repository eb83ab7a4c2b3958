"""`ledblctl monitor`: prints the state of panels whenever it changes.

It keeps running across restarts of the daemon and of the bus, as a status bar requires.
"""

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
    # `text`, `percentage` and `class` are the keys that waybar reads.
    percent = report.percent(panel)
    for_bars = {"text": f"{percent}%", "percentage": percent, "class": panel["State"]}
    return f"{json.dumps(report.as_json(panel) | for_bars)}\n"


def as_bar(panel: Properties) -> str:
    """Renders a bar graph that overwrites the current line of the terminal."""
    filled = -(-BAR_CELLS * panel["ActualBrightness"] // panel["MaxBrightness"])
    bar = ("#" * filled).ljust(BAR_CELLS, "-")
    line = f"{panel['Name']} [{bar}] {report.percent(panel):3}% {report.condition(panel)}"
    return CLEAR_LINE + line[: shutil.get_terminal_size().columns - 1]


def monitor(client: Client, panels: list[RemotePanel], render: Callable[[Properties], str]) -> None:
    """Prints `render` of each panel whenever that text changes, until SIGINT or SIGTERM."""
    shown: dict[str, str] = {}
    client.subscribe(to_changes=True)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        # The initial True forces a refresh, to pick up changes made before the subscription.
        for event in chain([True], client.events()):
            for panel in panels:
                _apply_event(event, panel)
                if (text := render(panel.properties)) != shown.get(panel.path):
                    shown[panel.path] = text
                    print(text, end="", flush=True)
    except KeyboardInterrupt:
        pass
    finally:
        if render is as_bar:
            print()


def _apply_event(event: bool | tuple[str, Properties], panel: RemotePanel) -> None:
    """Updates a panel's properties from an event of `Client.events`."""
    if isinstance(event, tuple):
        path, changed = event
        panel.properties |= changed if path == panel.path else {}
        return
    panel.properties |= WITHOUT_DAEMON
    if event:
        with suppress(CommandError):
            panel.refresh()
