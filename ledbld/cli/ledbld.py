"""The `ledbld` command."""

import signal
import sys


def main() -> int:
    if sys.argv[1:2] == ["run"]:
        # Before any slow import. They wait until the daemon can obey them.
        held = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
        signal.pthread_sigmask(signal.SIG_BLOCK, held)

    from ledbld.cli.common import run_command
    from ledbld.cli.subcommands import command

    return run_command("ledbld", command)
