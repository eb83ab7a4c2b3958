"""What the two commands share."""

import argparse
import os
import signal
import sys
from collections.abc import Callable

EXIT_FAILED = 1
EXIT_CONFIG = 78


class CommandError(Exception):
    """Its message gives the cause and the fix."""


def add_bus_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bus", choices=("system", "session"), default="system", help="system by default"
    )


def run_command(program: str, command: Callable[[], int]) -> int:
    try:
        status = command()
        sys.stdout.flush()
    except CommandError as error:
        print(f"{program}: {error}", file=sys.stderr)
        return EXIT_FAILED
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader has had enough. Without this, Python tries the pipe again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return status
