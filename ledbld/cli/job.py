"""`ledblctl inhibit`: keeps panels awake while a command runs.

The daemon releases the inhibitors when this process disconnects from the bus.
"""

import signal
import subprocess
import threading
from contextlib import suppress

from ledbld.cli.client import Client, RemotePanel
from ledbld.cli.common import CommandError

# The same exit statuses as a shell uses.
EXIT_NOT_EXECUTABLE, EXIT_NOT_FOUND, EXIT_SIGNALLED = 126, 127, 128


def inhibit(client: Client, panels: list[RemotePanel], why: str, command: list[str]) -> int:
    """Runs `command` with the idle timeouts inhibited, and returns its exit status."""

    def add_inhibitors() -> None:
        for panel in panels:
            panel.call("Inhibit", "s", why)

    def renew_after_restarts() -> None:
        # An event is True when a daemon may have started, and False when it has stopped.
        for _ in filter(None, client.events()):
            with suppress(CommandError):
                add_inhibitors()

    client.subscribe(to_changes=False)
    for panel in panels:
        panel.call("ReportActivity")
    add_inhibitors()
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
