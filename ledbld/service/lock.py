"""Tells a second daemon from the first where there is no bus to ask."""

import fcntl
import os
from pathlib import Path

from ledbld.backend.ports import DeviceError

SERVICE_RUNTIME_DIR = Path("/run/ledbld")


def lock(directory: Path) -> bool:
    """Locks a directory until the process ends. Returns False if there is no such directory."""
    try:
        fd = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    except OSError:
        return False
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        raise DeviceError(
            f"another ledbld is already running with {directory}; stop it first"
        ) from error
    return True
