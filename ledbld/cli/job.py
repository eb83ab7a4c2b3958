"""`ledblctl inhibit` and `ledblctl hold`, which act on panels for as long as a command runs.

The daemon releases the inhibitors and the holds when this process disconnects from the bus.
"""

import signal
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress

from ledbld.cli.client import Client, RemotePanel
from ledbld.cli.common import CommandError
from ledbld.cli.ledblctl_arguments import Value

# The same exit statuses as a shell uses.
EXIT_NOT_EXECUTABLE, EXIT_NOT_FOUND, EXIT_SIGNALLED = 126, 127, 128


def inhibit(client: Client, panels: list[RemotePanel], why: str, command: list[str]) -> int:
    """Runs `command` with the idle timeouts inhibited, and returns its exit status."""

    def add_inhibitors() -> None:
        for panel in panels:
            panel.call("Inhibit", "s", why)

    for panel in panels:
        panel.call("ReportActivity")
    return _run(client, add_inhibitors, command)


def hold(
    client: Client, panels: list[RemotePanel], level: Value, why: str, command: list[str]
) -> int:
    """Runs `command` with the panels at `level` or above, and returns its exit status."""
    cookies: dict[str, int] = {}

    def add_holds() -> None:
        for panel in panels:
            panel.refresh()
            levels = level.levels(panel.properties["MaxBrightness"])
            old = cookies.get(panel.name)
            (cookies[panel.name],) = panel.call("HoldBrightness", "us", levels, why)
            # The old hold has survived a restart, but not a stop followed by a start.
            if old not in (None, cookies[panel.name]):
                with suppress(CommandError):
                    panel.call("ReleaseBrightness", "u", old)

    return _run(client, add_holds, command)


def _run(client: Client, request: Callable[[], None], command: list[str]) -> int:
    """Runs `command`. It calls `request` before that, and whenever the daemon has restarted."""

    def renew_after_restarts() -> None:
        # An event is True when a daemon may have started, and False when it has stopped.
        for _ in filter(None, client.events()):
            with suppress(CommandError):
                request()

    client.subscribe(to_changes=False)
    request()
    # A terminal sends these to the command as well. A handler, unlike SIG_IGN, is not inherited.
    for number in (signal.SIGINT, signal.SIGQUIT):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
    try:
        process = subprocess.Popen(command, close_fds=False)
    except OSError as error:
        status = EXIT_NOT_FOUND if isinstance(error, FileNotFoundError) else EXIT_NOT_EXECUTABLE
        message = f"cannot run {command[0]}: {error.strerror}; check its name and its permissions"
        raise CommandError(message, status) from error
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: process.send_signal(number))
    threading.Thread(target=renew_after_restarts, daemon=True).start()
    status = process.wait()
    return status if status >= 0 else EXIT_SIGNALLED - status
