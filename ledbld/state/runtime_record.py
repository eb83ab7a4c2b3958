"""Records in RAM, through which a restart or a crash changes nothing at all."""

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
    """A JSON value, rewritten in place by one write that no signal can tear.

    What a longer one has left behind it is ignored. Another layout needs another file name.
    """

    def __init__(self, path: Path) -> None:
        self._fd: int | None = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._fd = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        except OSError as error:
            log.warning("A restart may change the light: %s. Correct --runtime-dir.", error)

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
    """Returns a record of format 1 in the layout of format 2.

    It is empty if release 0.1 ran and nothing was changed, and None if there is no such file.
    """
    try:
        level, highest, auto, shift, power = FORMAT_1.unpack(path.read_bytes())
        settings = {"level": level, "max": highest, "auto": AUTO[auto], "ambient_shift": shift}
    except OSError:
        return None
    except (struct.error, IndexError):
        return {}
    return {"choice": settings, "power": power}
