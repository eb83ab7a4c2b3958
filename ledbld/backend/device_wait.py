"""The wait for a device that may only be late."""

import logging
from collections.abc import Callable

from ledbld.backend.ports import DeviceError
from ledbld.base.clock import MS, SECOND, Action, Clock, Timer

LOOK_NS = 250 * MS
# A device that keeps sending events would keep udev busy for ever.
LONGEST_WAIT_NS = 600 * SECOND

log = logging.getLogger(__name__)

# udev sets a new device's permissions some time after the kernel has announced it.
UDEV_GRACE_NS = 2 * SECOND


class DeviceWait:
    """A timer that starts again whenever udev is busy.

    udev loads a device's driver and sets its permissions. On a slow board it can be a minute
    behind, so no fixed time tells a late device from a missing one.
    """

    def __init__(self, clock: Clock, udev_is_busy: Callable[[], bool], action: Action) -> None:
        self._clock = clock
        self._udev_is_busy = udev_is_busy
        self._action = action
        self._timer = Timer(clock, self._look)
        self._idle_ns = self._due_ns = self._latest_ns = 0.0

    @property
    def pending(self) -> bool:
        return self._timer.pending

    def start(self, idle_ns: float) -> None:
        """Runs the action when udev has been idle for this long."""
        now_ns = self._clock.now_ns()
        self._idle_ns = idle_ns
        self._due_ns, self._latest_ns = now_ns + idle_ns, now_ns + LONGEST_WAIT_NS
        self._timer.start(min(idle_ns, LOOK_NS))

    def cancel(self) -> None:
        self._timer.cancel()

    def _look(self) -> None:
        now_ns = self._clock.now_ns()
        if now_ns < self._latest_ns and self._udev_is_busy():
            self._due_ns = now_ns + max(self._idle_ns, LOOK_NS)
        if now_ns < self._due_ns:
            self._timer.start(min(self._due_ns - now_ns, LOOK_NS))
        else:
            self._action()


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
            self._timer.start(UDEV_GRACE_NS)
        self._error = error

    def clear(self) -> None:
        self._error = None
        self._timer.cancel()

    def _warn(self) -> None:
        log.warning("%s: %s", self._outcome, self._error)
        if self._on_warning:
            self._on_warning()
