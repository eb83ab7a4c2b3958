"""Listens for uevents: a device was added or removed, or udev has set its permissions."""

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
# The interval between backlight writes, as a multiple of the time that udev takes for one.
INTERVAL_FACTOR = 8
MAX_INTERVAL_NS = 1000 * MS
# This file exists while udev has pending events. `udevadm settle` waits for the same file.
UDEV_QUEUE = Path("/run/udev/queue")


class UdevThrottle:
    """Computes an interval between backlight writes that keeps udev's CPU load small.

    udev processes a uevent for each write. That takes 1 ms on a PC and 50 ms on a slow board, so
    the time is measured.
    """

    def __init__(self, clock: Clock) -> None:
        self.interval_ns = 0
        self._clock = clock
        self._written_ns: int | None = None

    def on_write(self) -> None:
        """Starts a measurement, unless one is in progress."""
        if self._written_ns is None:
            self._written_ns = self._clock.now_ns()

    def on_handled(self) -> None:
        """Ends the measurement when udev has processed a brightness event."""
        if self._written_ns is not None:
            took_ns, self._written_ns = self._clock.now_ns() - self._written_ns, None
            self.interval_ns = min(INTERVAL_FACTOR * took_ns, MAX_INTERVAL_NS)


def watch_uevents(loop: Loop, throttle: UdevThrottle, on_change: Action) -> None:
    """Calls `on_change` after a relevant uevent. Messages are only hints, and are not trusted."""
    try:
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        events = socket.socket(socket.AF_NETLINK, kind, NETLINK_KOBJECT_UEVENT)
        events.bind((0, FROM_KERNEL | FROM_UDEV))
    except OSError as error:
        log.warning("Hotplug is disabled: %s. Allow the service to use AF_NETLINK.", error.strerror)
        return

    def read() -> None:
        relevant = False
        try:
            while True:
                message = events.recv(8192)
                if not BRIGHTNESS_CHANGE.search(message):
                    relevant |= bool(RELEVANT.search(message))
                elif message.startswith(b"libudev"):
                    throttle.on_handled()
        except BlockingIOError:
            pass
        except OSError:
            # The receive queue has overflowed, so a relevant event may have been lost.
            relevant = True
        if relevant:
            on_change()

    loop.watch(events.fileno(), read)
