"""Exit statuses, error reporting and standard output handling for `ledbld` and `ledblctl`."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

STDOUT = 1
EXIT_FAILED = 1
EXIT_USAGE = 2
EXIT_CONFIG = 78
CLEAR_LINE = "\r\x1b[K"


class CommandError(Exception):
    """A failure that ends the command. The message gives the cause and the fix."""

    def __init__(self, message: str, status: int = EXIT_FAILED) -> None:
        super().__init__(message)
        self.status = status


def add_bus_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bus", choices=("system", "session"), default="system", help="system by default"
    )


class OutputError(Exception):
    """A write to standard output failed. Not an OSError, because argparse ignores those."""


class _Output(io.RawIOBase):
    """Standard output. Discards data after a failure, so that the flush at exit does not fail."""

    _failed = False

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return os.isatty(STDOUT)

    def write(self, data: Any) -> int:
        try:
            return len(data) if self._failed else os.write(STDOUT, data)
        except OSError as error:
            self._failed = True
            raise OutputError(error.strerror) from error


def _open_standard_streams() -> None:
    """Opens /dev/null on any closed standard descriptor, and wraps stdout in `_Output`.

    Otherwise the next file to be opened would take that descriptor and receive the output.
    """
    for fd in range(3):
        try:
            os.fstat(fd)
        except OSError:
            # Read-only, so that a write still fails.
            os.open(os.devnull, os.O_RDONLY if fd <= STDOUT else os.O_WRONLY)
    sys.stderr = sys.stderr or os.fdopen(2, "w")
    encoding = sys.stdout.encoding if sys.stdout else None
    sys.stdout = io.TextIOWrapper(io.BufferedWriter(_Output()), encoding, "backslashreplace")


def run_command(program: str, command: Callable[[], int]) -> int:
    """Runs `command`, prints any error with `program` as prefix, and returns the exit status."""
    _open_standard_streams()
    try:
        try:
            return command()
        finally:
            sys.stdout.flush()
    except CommandError as error:
        message, status = str(error), error.status
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except OutputError as error:
        if isinstance(error.__cause__, BrokenPipeError):
            # The reader closed the pipe, as `head` does. That is not an error.
            return 0
        message = f"cannot write to standard output: {error}; send it somewhere else"
        status = EXIT_FAILED
    with suppress(OSError):
        print(f"{program}: {message}", file=sys.stderr, flush=True)
    return status
