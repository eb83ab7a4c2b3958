"""Grace periods for devices that are unavailable only because udev has not set them up yet."""

import logging
from collections.abc import Callable

from ledbld.backend.ports import DeviceError
from ledbld.base.clock import MS, SECOND, Action, Clock, Timer

POLL_INTERVAL_NS = 250 * MS
# A device that keeps sending events could keep udev busy indefinitely.
MAX_WAIT_NS = 600 * SECOND
# udev sets a new device's permissions some time after the kernel has sent its uevent.
UDEV_GRACE_NS = 2 * SECOND

log = logging.getLogger(__name__)


class DeviceWait:
    """A timer that restarts whenever udev is busy.

    udev loads a device's driver and sets its permissions. On a slow board it can be a minute
    behind, so no fixed timeout can distinguish a late device from a missing one.
    """

    def __init__(self, clock: Clock, udev_is_busy: Callable[[], bool], action: Action) -> None:
        self._clock = clock
        self._udev_is_busy = udev_is_busy
        self._action = action
        self._timer = Timer(clock, self._poll)
        self._idle_ns = self._due_ns = self._deadline_ns = 0.0

    @property
    def pending(self) -> bool:
        return self._timer.pending

    def start(self, idle_ns: float) -> None:
        """Runs the action once udev has been idle for `idle_ns`.

        After MAX_WAIT_NS, a busy udev no longer restarts the timer.
        """
        now_ns = self._clock.now_ns()
        self._idle_ns = idle_ns
        self._due_ns, self._deadline_ns = now_ns + idle_ns, now_ns + MAX_WAIT_NS
        self._timer.start(min(idle_ns, POLL_INTERVAL_NS))

    def cancel(self) -> None:
        self._timer.cancel()

    def _poll(self) -> None:
        now_ns = self._clock.now_ns()
        if now_ns < self._deadline_ns and self._udev_is_busy():
            self._due_ns = now_ns + max(self._idle_ns, POLL_INTERVAL_NS)
        if now_ns < self._due_ns:
            self._timer.start(min(self._due_ns - now_ns, POLL_INTERVAL_NS))
        else:
            self._action()


class DeviceWarning:
    """Logs one warning each time that a device fails, unless it recovers within a grace period.

    `outcome` starts the message and states the effect of the failure. `on_warning` is called, with
    no arguments, when the warning is logged.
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
        """Whether the device has failed and its grace period is still running."""
        return self._timer.pending

    def report(self, error: DeviceError) -> None:
        """Records an error. The first error of a failure starts the grace period."""
        if not self._error:
            self._timer.start(UDEV_GRACE_NS)
        self._error = error

    def clear(self) -> None:
        """Records that the device works, and cancels any pending warning."""
        self._error = None
        self._timer.cancel()

    def _warn(self) -> None:
        log.warning("%s: %s", self._outcome, self._error)
        if self._on_warning:
            self._on_warning()
