"""The wait for a device that may only be late."""

from collections.abc import Callable

from ledbld.base.clock import MS, SECOND, Action, Clock, Timer

LOOK_NS = 250 * MS
# A device that keeps sending events would keep udev busy for ever.
LONGEST_WAIT_NS = 600 * SECOND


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
