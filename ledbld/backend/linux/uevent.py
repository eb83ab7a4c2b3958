"""Hears that a device has come or gone, or that udev has set its permissions."""

import logging
import re
import socket
from pathlib import Path

from ledbld.base.clock import MS, Action, Clock
from ledbld.base.loop import Loop

log = logging.getLogger(__name__)

NETLINK_KOBJECT_UEVENT = 15
FROM_KERNEL, FROM_UDEV = 1, 2
RELEVANT = re.compile(rb"\0SUBSYSTEM=(gpio|pwm|iio|input|leds|misc|backlight)\0")
BRIGHTNESS_CHANGE = re.compile(rb"\0SOURCE=(sysfs|hotkey)\0")
INTERVAL_OVER_WORK = 8
LONGEST_INTERVAL_NS = 1000 * MS
# It exists while udev has events to handle. `udevadm settle` waits for the same file.
UDEV_QUEUE = Path("/run/udev/queue")


class UdevPace:
    """Keeps the work that backlight writes make for udev to a small share of a core.

    udev takes a millisecond for each on a PC, and fifty on a slow board. So that is measured.
    """

    def __init__(self, clock: Clock) -> None:
        self.interval_ns = 0
        self._clock = clock
        self._written_ns: int | None = None

    def on_write(self) -> None:
        if self._written_ns is None:
            self._written_ns = self._clock.now_ns()

    def on_handled(self) -> None:
        if self._written_ns is not None:
            took_ns, self._written_ns = self._clock.now_ns() - self._written_ns, None
            self.interval_ns = min(INTERVAL_OVER_WORK * took_ns, LONGEST_INTERVAL_NS)


def watch_uevents(loop: Loop, pace: UdevPace, on_change: Action) -> None:
    """Calls `on_change` after a relevant uevent. Nothing in the message has to be trusted."""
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
                message = events.recv(8192)
                if not BRIGHTNESS_CHANGE.search(message):
                    relevant |= bool(RELEVANT.search(message))
                elif message.startswith(b"libudev"):
                    pace.on_handled()
        except BlockingIOError:
            pass
        except OSError:
            # The queue has overflowed, and what was lost may have mattered.
            relevant = True
        if relevant:
            on_change()

    loop.watch(events.fileno(), read)
