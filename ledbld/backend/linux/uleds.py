"""An LED class device created through /dev/uleds."""

import os
import struct
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from ledbld.backend.linux.sysfs import Attribute, device_error
from ledbld.backend.ports import DeviceError
from ledbld.base.loop import Loop

# struct uleds_user_dev, from <linux/uleds.h>, and what a read returns.
SETUP = struct.Struct("64si")
LEVEL = struct.Struct("i")


class UserLed:
    """An Led that calls `on_request` with each new level that another program writes."""

    def __init__(
        self, sys: Path, name: str, max_level: int, loop: Loop, on_request: Callable[[int], None]
    ) -> None:
        self._path = sys / "class/leds" / name / "brightness"
        self._on_request = on_request
        self._brightness: Attribute | None = None
        # The LED's last known level. Reading this value is not a request: it is the echo of
        # `publish`, or the 0 that the first read always returns.
        self._level = 0
        # The kernel would silently register a duplicate LED under another name.
        if self._path.exists():
            raise DeviceError(f"an LED named {name!r} already exists; set another uleds.name")
        with ExitStack() as opened:
            try:
                self._fd = os.open("/dev/uleds", os.O_RDWR | os.O_NONBLOCK)
                opened.callback(os.close, self._fd)
                os.write(self._fd, SETUP.pack(name.encode(), max_level))
            except OSError as error:
                raise device_error("use /dev/uleds", error, "load the uleds module") from error
            opened.callback(loop.watch(self._fd, self._read))
            self._opened = opened.pop_all()

    def _read(self) -> None:
        with suppress(BlockingIOError):
            (level,) = LEVEL.unpack(os.read(self._fd, LEVEL.size))
            if level != self._level:
                self._level = level
                self._on_request(level)

    def publish(self, level: int) -> None:
        """Writes the level to the LED's sysfs file, because /dev/uleds cannot set it."""
        if level == self._level:
            return
        if not self._brightness:
            self._brightness = Attribute(self._path)
            self._opened.callback(self._brightness.close)
        self._brightness.write(level)
        self._level = level

    def close(self) -> None:
        self._opened.close()
