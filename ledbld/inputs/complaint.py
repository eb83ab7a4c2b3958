"""Warnings about a device that an input goes on without."""

import logging

from ledbld.backend.ports import DeviceError
from ledbld.base.clock import SECOND, Clock, Timer

log = logging.getLogger(__name__)

# udev sets a new device's permissions some time after the kernel has announced it.
UDEV_PATIENCE_NS = 2 * SECOND


class Complaint:
    """Warns of a device once for each time that it fails, unless it works again in a moment."""

    def __init__(self, clock: Clock, outcome: str) -> None:
        self._error: DeviceError | None = None
        self._timer = Timer(clock, lambda: log.warning("%s: %s", outcome, self._error))

    def file(self, error: DeviceError) -> None:
        if not self._error:
            self._timer.start(UDEV_PATIENCE_NS)
        self._error = error

    def withdraw(self) -> None:
        self._error = None
        self._timer.cancel()
