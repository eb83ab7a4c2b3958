"""The entry point of the `ledbld` command."""

import os
import signal
import sys


def main() -> int:
    if is_daemon := sys.argv[1:2] == ["run"]:
        # Block these before any slow import, so they stay pending until the daemon handles them.
        blocked = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)
        signal.pthread_sigmask(signal.SIG_BLOCK, blocked)

    from ledbld.cli.common import run_command
    from ledbld.cli.subcommands import command

    status = run_command("ledbld", command)
    if is_daemon:
        # Everything is closed and saved. Interpreter shutdown would only slow down a restart.
        os._exit(status)
    return status
