"""Records in the runtime directory (in RAM), which carry state across a daemon restart or crash."""

import json
import logging
import os
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

MAX_RECORD_BYTES = 1 << 18
# Level, maximum, auto (an index into AUTO), shift and power.
FORMAT_1 = struct.Struct("<IIBi?")
AUTO = (False, True, None)


class RuntimeRecord:
    """A file with one JSON value, overwritten in place by a single write that no signal can tear.

    The file is never truncated, so `read` ignores any bytes left over from a longer value. A change
    of format needs a new file name.
    """

    def __init__(self, path: Path) -> None:
        self._fd: int | None = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._fd = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o644)
        except OSError as error:
            log.warning("A restart may change the brightness: %s. Correct --runtime-dir.", error)

    def read(self) -> Any:
        """Returns the record, or None at the first start since boot."""
        if self._fd is not None:
            with suppress(OSError, ValueError, RecursionError):
                text = os.pread(self._fd, MAX_RECORD_BYTES, 0).decode()
                return json.JSONDecoder().raw_decode(text)[0]
        return None

    def write(self, value: Any) -> None:
        if self._fd is not None:
            with suppress(OSError):
                os.pwrite(self._fd, json.dumps(value).encode(), 0)

    def close(self) -> None:
        if self._fd is not None:
            os.close(self._fd)
            self._fd = None


def read_format_1(path: Path) -> dict[str, Any] | None:
    """Reads a record of format 1, from release 0.1, and returns it in the layout of format 2.

    Returns an empty dict if that release ran but no setting was changed, and None if there is no
    such file.
    """
    try:
        level, max_level, auto, shift, power = FORMAT_1.unpack(path.read_bytes())
        settings = {"level": level, "max": max_level, "auto": AUTO[auto], "ambient_shift": shift}
    except OSError:
        return None
    except (struct.error, IndexError):
        return {}
    return {"choice": settings, "power": power}
