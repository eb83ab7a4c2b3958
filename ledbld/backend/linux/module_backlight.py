"""A backlight class device, through the module in kernel/, and a DRM connector's state."""

import errno
import os
import struct
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from ledbld.backend.linux.backlight_discovery import connectors
from ledbld.backend.linux.sysfs import failure, read_attribute
from ledbld.backend.ports import BacklightEvent, DeviceError
from ledbld.base.loop import Loop

NODE = "/dev/ledbld_bl"
# struct ledbld_event, its flags, and struct ledbld_reply.
EVENT = struct.Struct("IIII")
BLANK, AWAITED, REQUESTED = 1, 2, 4
REPLY = struct.Struct("II")
FOUND_LIT = b"L"
REFUSALS = {
    errno.ENXIO: "has no such device; name one in its takeover or create option",
    errno.ENOTUNIQ: "has several devices; set backlight.name",
    errno.EBUSY: "has given that device to another panel or daemon; give each its own",
}


class ModuleBacklight:
    def __init__(self, name: str | None, loop: Loop) -> None:
        self._loop = loop
        self._obeyed = self._shown = 0
        with ExitStack() as opened:
            try:
                self._fd = os.open(NODE, os.O_RDWR)
                opened.callback(os.close, self._fd)
                os.write(self._fd, (name or "\0").encode())
            except OSError as error:
                if error.errno in REFUSALS:
                    raise DeviceError(f"the module ledbld_bl {REFUSALS[error.errno]}") from error
                fix = "install ledbld-dkms, load ledbld_bl and restart ledbld"
                raise failure(f"use {NODE}", error, fix) from error
            self._opened = opened.pop_all()

    def listen(self, on_event: Callable[[BacklightEvent], None]) -> None:
        def read() -> None:
            try:
                serial, flags, self._shown, highest = EVENT.unpack(os.read(self._fd, EVENT.size))
            except BlockingIOError:
                return
            blank, awaited, requested = (bool(flags & bit) for bit in (BLANK, AWAITED, REQUESTED))
            on_event(BacklightEvent(blank, awaited, requested, self._shown, highest))
            self._obeyed = serial
            self.show(self._shown)

        self._opened.callback(self._loop.watch(self._fd, read))
        read()

    def show(self, brightness: int) -> None:
        self._shown = brightness
        os.write(self._fd, REPLY.pack(self._obeyed, brightness))

    def report_already_on(self) -> None:
        # After an upgrade, the module that is still loaded may not know this message.
        with suppress(OSError):
            os.write(self._fd, FOUND_LIT)

    def close(self) -> None:
        self._opened.close()


def display_is_blank(sys: Path, connector: str) -> bool:
    path = connectors(sys).get(connector)
    if not path or not (dpms := read_attribute(path / "dpms")):
        raise DeviceError(f"there is no connector {connector!r}; take one from `ledbld probe`")
    return dpms != "On"
