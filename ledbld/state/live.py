"""A copy of the user's choices in RAM, so that a restart or a crash changes nothing at all."""

import logging
import os
import struct
from contextlib import suppress
from pathlib import Path

from ledbld.state.choice import Choice

log = logging.getLogger(__name__)

# Level, maximum, auto (an index into AUTO), shift and power. It is rewritten on every change,
# so it is one small write that a signal cannot tear. Another layout needs another file name.
RECORD = struct.Struct("<IIBi?")
AUTO = (False, True, None)


class LiveCopy:
    def __init__(self, directory: Path, panel_name: str) -> None:
        self._fd: int | None = None
        try:
            directory.mkdir(parents=True, exist_ok=True)
            self._fd = os.open(directory / f"{panel_name}.1", os.O_RDWR | os.O_CREAT, 0o644)
        except OSError as error:
            log.warning("A restart may change the level: %s. Correct --runtime-dir.", error)

    def read(self) -> tuple[Choice, bool] | None:
        """The choice and the power, or None at the first start since boot."""
        if self._fd is not None:
            with suppress(OSError, struct.error, ValueError, IndexError):
                level, highest, auto, shift, power = RECORD.unpack(os.pread(self._fd, 64, 0))
                return Choice.parse(Choice(level, highest, AUTO[auto], shift)._asdict()), power
        return None

    def write(self, choice: Choice, power: bool) -> None:
        level, highest, auto, shift = choice
        if self._fd is not None:
            with suppress(OSError):
                os.pwrite(self._fd, RECORD.pack(level, highest, AUTO.index(auto), shift, power), 0)
