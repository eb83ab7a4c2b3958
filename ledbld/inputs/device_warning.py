"""Warnings about a device that an input goes on without."""

import logging
from collections.abc import Callable

from ledbld.backend.device_wait import DeviceWait
from ledbld.backend.ports import DeviceError
from ledbld.base.clock import SECOND, Action, Clock

log = logging.getLogger(__name__)

# udev sets a new device's permissions some time after the kernel has announced it.
UDEV_PATIENCE_NS = 2 * SECOND


class DeviceWarning:
    """Warns of a device once for each time that it fails, unless it was only late.

    `on_warning` is called with the warning.
    """

    def __init__(
        self,
        clock: Clock,
        udev_is_busy: Callable[[], bool],
        outcome: str,
        on_warning: Action | None = None,
    ) -> None:
        self._outcome = outcome
        self._on_warning = on_warning
        self._error: DeviceError | None = None
        self._timer = DeviceWait(clock, udev_is_busy, self._warn)

    @property
    def pending(self) -> bool:
        """Whether the device has failed, and may still be only late."""
        return self._timer.pending

    def report(self, error: DeviceError) -> None:
        if not self._error:
            self._timer.start(UDEV_PATIENCE_NS)
        self._error = error

    def clear(self) -> None:
        self._error = None
        self._timer.cancel()

    def _warn(self) -> None:
        log.warning("%s: %s", self._outcome, self._error)
        if self._on_warning:
            self._on_warning()
