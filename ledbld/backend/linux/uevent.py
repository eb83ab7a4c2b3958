"""Hears that a device has come or gone, or that udev has set its permissions."""

import logging
import re
import socket
from pathlib import Path

from ledbld.base.clock import Action
from ledbld.base.loop import Loop

log = logging.getLogger(__name__)

NETLINK_KOBJECT_UEVENT = 15
FROM_KERNEL, FROM_UDEV = 1, 2
RELEVANT = re.compile(rb"\0SUBSYSTEM=(gpio|pwm|iio|input|leds|misc|backlight)\0")
# It exists while udev has events to handle. `udevadm settle` waits for the same file.
UDEV_QUEUE = Path("/run/udev/queue")


def watch_uevents(loop: Loop, on_change: Action) -> None:
    """A message is only a reason to look again, so nothing in it has to be trusted."""
    try:
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        events = socket.socket(socket.AF_NETLINK, kind, NETLINK_KOBJECT_UEVENT)
        events.bind((0, FROM_KERNEL | FROM_UDEV))
    except OSError as error:
        log.warning("Hotplug is off: %s. Allow the service AF_NETLINK sockets.", error.strerror)
        return

    def read() -> None:
        relevant = False
        try:
            while True:
                relevant |= bool(RELEVANT.search(events.recv(8192)))
        except BlockingIOError:
            pass
        except OSError:
            # The queue has overflowed, and what was lost may have mattered.
            relevant = True
        if relevant:
            on_change()

    loop.watch(events.fileno(), read)
