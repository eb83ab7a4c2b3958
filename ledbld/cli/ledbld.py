"""The `ledbld` command."""

import os
import signal
import sys


def main() -> int:
    if is_daemon := sys.argv[1:2] == ["run"]:
        # Before any slow import. They wait until the daemon can obey them.
        held = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
        signal.pthread_sigmask(signal.SIG_BLOCK, held)

    from ledbld.cli.common import run_command
    from ledbld.cli.subcommands import command

    status = run_command("ledbld", command)
    if is_daemon:
        # All is closed and saved. Python's own clean-up would only make a restart longer.
        os._exit(status)
    return status
