"""Display state: backlight devices of the ledbld_bl module, and DPMS of DRM connectors."""

import errno
import os
import struct
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from ledbld.backend.linux.backlight_discovery import connectors
from ledbld.backend.linux.sysfs import device_error, read_attribute
from ledbld.backend.ports import BacklightEvent, DeviceError
from ledbld.base.loop import Loop

NODE = "/dev/ledbld_bl"
# struct ledbld_event, its flags, and struct ledbld_reply.
EVENT = struct.Struct("IIII")
FLAGS = BLANK, AWAITING_DISPLAY, REQUESTED, SUSPENDING = 1, 2, 4, 8
REPLY = struct.Struct("II")
ALREADY_ON = b"L"
ATTACH_ERRORS = {
    errno.ENXIO: "has no such device; name one in its takeover or create option",
    errno.ENOTUNIQ: "has several devices; set backlight.name",
    errno.EBUSY: "has assigned that device to another panel or daemon; give each its own",
}


class ModuleBacklight:
    """A ModuleBacklightPort on /dev/ledbld_bl. kernel/README.md describes the protocol.

    `name` selects the backlight device. None selects the module's only device.
    """

    def __init__(self, name: str | None, loop: Loop) -> None:
        self._loop = loop
        self._read_serial = self._handled_serial = self._brightness = 0
        with ExitStack() as opened:
            try:
                self._fd = os.open(NODE, os.O_RDWR)
                opened.callback(os.close, self._fd)
                os.write(self._fd, (name or "\0").encode())
            except OSError as error:
                if error.errno in ATTACH_ERRORS:
                    raise DeviceError(
                        f"the module ledbld_bl {ATTACH_ERRORS[error.errno]}"
                    ) from error
                fix = "install ledbld-dkms, load ledbld_bl and restart ledbld"
                raise device_error(f"use {NODE}", error, fix) from error
            self._opened = opened.pop_all()

    def listen(self, on_event: Callable[[BacklightEvent], None]) -> None:
        def read() -> None:
            try:
                event = os.read(self._fd, EVENT.size)
            except BlockingIOError:
                return
            self._read_serial, flags, self._brightness, max_raw = EVENT.unpack(event)
            blank, awaiting, requested, suspending = (bool(flags & bit) for bit in FLAGS)
            on_event(
                BacklightEvent(blank, awaiting, requested, suspending, self._brightness, max_raw)
            )

        self._opened.callback(self._loop.watch(self._fd, read))
        read()

    def acknowledge(self) -> None:
        if self._handled_serial != self._read_serial:
            self._handled_serial = self._read_serial
            self.publish(self._brightness)

    def publish(self, brightness: int) -> None:
        self._brightness = brightness
        os.write(self._fd, REPLY.pack(self._handled_serial, brightness))

    def report_already_on(self) -> None:
        # After an upgrade, the module that is still loaded may not support this message.
        with suppress(OSError):
            os.write(self._fd, ALREADY_ON)

    def close(self) -> None:
        self._opened.close()


def display_is_blank(sys: Path, connector: str) -> bool:
    path = connectors(sys).get(connector)
    if not path or not (dpms := read_attribute(path / "dpms")):
        raise DeviceError(f"there is no connector {connector!r}; `ledbld probe` lists them")
    return dpms != "On"
